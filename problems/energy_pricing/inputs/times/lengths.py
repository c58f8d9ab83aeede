"""How long each period is."""

import numpy as np

from ..tables.columns import Codes
from .stamps import Stamps
from .zones import DAY, HOUR

_RUN = 4
"""So many equal steps in a row are a resolution, and no gaps."""


def lengths_of(stamps: Stamps, times: Codes, is_end: bool) -> Codes:
    """From the ends that the table gives, or else from the spacing of `times`. 0 where nothing shows it."""
    if all(time.until is not None for time in stamps.moments):
        return _stated(np.array([(time.until or 0) - (time.seconds or 0) for time in stamps.moments]))
    distinct, places = np.unique(-times if is_end else times, return_inverse=True)
    if len(distinct) == 1:
        return np.full(len(times), DAY if stamps.moments[0].seconds is None else 0)
    steps = np.diff(distinct)
    if stamps.kind == "clock":
        steps = np.append(steps, distinct[0] + DAY - distinct[-1])
    sizes, counts = np.unique(steps, return_counts=True)
    usual = int(sizes[counts.argmax()])
    if stamps.kind == "clock" and counts.max() < 0.6 * len(steps):
        return steps[places]  # Blocks of a day, of any length.
    edges = np.flatnonzero(np.diff(steps, prepend=-1, append=-1))
    in_run = np.repeat(np.diff(edges) >= _RUN, np.diff(edges)) & (steps <= max(HOUR, usual))
    # Days and months vary in length.
    is_whole = in_run | (steps == usual) | ((usual >= 4 * HOUR) & (steps <= usual + max(HOUR, usual // 8)))
    if not is_whole.any():
        is_whole[:] = True
    known = np.flatnonzero(is_whole)
    before = steps[known[np.maximum(np.searchsorted(known, np.arange(len(distinct)), "right") - 1, 0)]]
    return np.asarray(np.minimum(before, np.append(steps, before[-1])[: len(distinct)])[places])


def rounded_up(ends: Codes) -> Codes:
    """A period that ends at 07:59 or 07:59:59 lasts until 08:00."""
    return np.asarray(ends + np.select([ends % 300 == 240, ends % 60 == 59], [60, 1], 0))


def _stated(differences: Codes) -> Codes:
    lengths = rounded_up(differences % DAY)
    sizes, counts = np.unique(lengths, return_counts=True)
    usual = sizes[counts.argmax()]
    # A range over a change of the clocks is an hour off.
    is_off = np.isin((lengths - usual) % DAY, (HOUR, DAY - HOUR))
    if is_off.sum() <= max(len(lengths) // 20, len(lengths) > 20) * 2:
        lengths[is_off] = usual
    return np.where(lengths == 0, DAY, lengths)
