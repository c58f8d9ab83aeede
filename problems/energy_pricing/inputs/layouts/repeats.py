"""Rows that share a class and a stamp: a repeated hour, a row that is there twice, or a mistake."""

from collections.abc import Sequence

import numpy as np

from ..tables.cells import quoted, text_of
from ..tables.columns import Array, Codes, Flags, combinations
from ..times.stamps import Stamps
from .layout import Layout
from .records import Records

FIRST, SECOND, SPARE = 0, 1, -1
"""A row of its own; that of the second of a repeated hour; one that only says again what another does."""


def occurrences(records: Records, layout: Layout, who: Codes, may_repeat: Flags, numbers: Sequence[Array]) -> Codes:
    """Returns `FIRST`, `SECOND` or `SPARE` for each row. `who` has each row's class."""
    sheet, when, stamps = records.sheet, records.when, records.stamps
    found = np.full(len(when), FIRST, np.int8)
    pairs, firsts = combinations(who, when)
    if len(firsts) == len(when):
        return found
    later = np.flatnonzero(firsts[pairs] != np.arange(len(when)))
    earlier = firsts[pairs[later]]

    def duplicate(k: int) -> Exception:
        names = [*(layout.date_columns or ()), *(layout.time_columns or ())] or layout.timing
        period = quoted(" ".join(text_of(sheet.cells_under(name).at(later[k])) for name in names))
        first = f"{sheet.grid.unit} {sheet.lines[earlier[k]]}"
        return sheet.error(
            sheet.row(later[k]), f"period {period} is a duplicate of {first}. Keep one row for each period"
        )

    if stamps is None or not stamps.is_dated:
        raise duplicate(0)
    agree = np.all([np.isclose(own[later], own[earlier], 0, 0, equal_nan=True) for own in numbers], axis=0)
    is_twice = may_repeat[when[later]] & (np.bincount(earlier)[earlier] == 1)
    # A repeated hour has all its periods twice, and no others of that day.
    dates = stamps.dates[when[later]]
    is_twice &= ~np.isin(dates, dates[~may_repeat[when[later]]]) | ~agree
    if (is_faulty := ~is_twice & ~agree).any():
        raise duplicate(int(is_faulty.argmax()))
    found[later[~is_twice]] = SPARE
    for date in np.unique(dates[is_twice]):
        own = is_twice & (dates == date)
        day = np.flatnonzero((stamps.dates == date)[when] & (who == who[later[own][0]]))
        is_reversed = _is_reversed(records, stamps, layout, day, earlier[own], later[own])
        found[np.where(is_reversed, earlier[own], later[own])] = SECOND
    return found


def _is_reversed(records: Records, stamps: Stamps, layout: Layout, day: Codes, earlier: Codes, later: Codes) -> Flags:
    """Returns for each pair of rows whether the file has the second hour first. `day` has one class's rows."""
    clocks = stamps.clocks[records.when[day]]
    if layout.repeat_column:
        flags = records.sheet.cells_under(layout.repeat_column).codes
        if (flags[earlier] != flags[later]).all():
            # The first is flagged as the hours before it are.
            return np.asarray(flags[later] == flags[day[clocks.argmin()]])
    steps = np.sign(np.diff(clocks).astype(int))
    if abs(steps.sum()) < 0.7 * np.count_nonzero(steps):
        raise records.sheet.error(
            records.sheet.row(int(later[0])),
            "an hour comes twice, and the rows are in no order that shows which is first. Sort them by time",
        )
    return np.full(len(later), steps.sum() < 0)
