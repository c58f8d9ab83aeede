"""Guesses whether stamps mark the starts or the ends of periods, where no heading says."""

from dataclasses import replace

import numpy as np

from ..layouts.choices import Choices
from ..layouts.layout import Layout
from ..layouts.records import Records
from ..layouts.series import value_columns
from ..tables.cells import setting
from ..tables.numerals import number_in
from ..times.stamps import Stamps
from ..times.timeline import NO_TIME, ONE_DAY, clocks_of
from .evidence import are_in_proportion

_FEWEST = 23
"""The hours of the shortest day."""
_MOST_COLUMNS = 30
_SAMPLED = 2000


def guess_stamps(records: Records, layout: Layout, choices: Choices) -> tuple[Layout, str]:
    """Returns the layout with `stamps`, and a warning if they are taken for starts but look like ends."""
    stamps = records.stamps
    if layout.readings == "cumulative" and choices.layout.stamps is None:
        return replace(layout, stamps="end"), ""
    if layout.stamps or stamps is None or not np.isnat(stamps.ranges).any():
        return replace(layout, stamps=layout.stamps or "start"), ""
    closes_days = (stamps.clocks == ONE_DAY).any() and (stamps.clocks > NO_TIME).all()
    if closes_days and (stamps.is_dated or len(stamps) >= _FEWEST):
        return replace(layout, stamps="end"), ""
    if shown := _shown_by_a_register(records, stamps, layout):
        return replace(layout, stamps=shown), ""
    # Without dates, a day runs as the table lists it.
    first, last = clocks_of((np.sort(stamps.written) if stamps.is_dated else stamps.written)[[0, -1]])
    warning = ""
    is_newest_first = not stamps.is_dated and stamps.clocks[0] == stamps.clocks.max()
    if len(stamps) >= _FEWEST and first and not last and not is_newest_first:
        parameter = "cost_stamps" if choices.prefix == "cost" else "stamps"
        warning = (
            "its last stamp is midnight and its first is not, but they are read as the starts of periods. If they "
            f"are the ends, add {setting(parameter, 'end')}. {setting(parameter, 'start')} silences this"
        )
    # A doubt is not saved with the layout, which would silence it.
    return replace(layout, stamps=None if warning else "start"), warning


def _shown_by_a_register(records: Records, stamps: Stamps, layout: Layout) -> str | None:
    """A meter's running total rises by a row's use either since the row before, or until the row after."""
    sheet = records.sheet
    if layout.class_column or not layout.columns or len(sheet.columns) > _MOST_COLUMNS:
        return None
    used = value_columns(sheet, layout)[0]
    rows = np.argsort(stamps.instants[records.when[:_SAMPLED]], kind="stable")
    use = sheet.numbers(used)[rows]
    for k in sheet.columns:
        if k != used and any(number_in(cell) is not None for cell in sheet.body[k].sample(4)):
            with np.errstate(invalid="ignore"):
                rises = np.diff(sheet.numbers(k)[rows])
            if are_in_proportion(rises, use[1:]):
                return "end"
            if are_in_proportion(rises, use[:-1]):
                return "start"
    return None
