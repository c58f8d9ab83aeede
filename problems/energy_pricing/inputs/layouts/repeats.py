"""Records that share a class and a stamp: a repeated hour, a row that is there twice, or a mistake."""

from collections.abc import Sequence

import numpy as np

from ..tables.cells import quoted, text_of
from ..tables.columns import Array, Codes, Flags
from ..times.stamps import Stamps
from .layout import HEADINGS, Layout
from .records import Records

FIRST, SECOND, SPARE = 0, 1, -1
"""A record of its own; that of the second of a repeated hour; one that only says again what another does."""


def occurrences(
    records: Records, layout: Layout, kept: Codes, who: Codes, may_repeat: Flags, numbers: Sequence[Array]
) -> Codes:
    """Returns `FIRST`, `SECOND` or `SPARE` for each of the `kept` records, which `who` and `numbers` describe."""
    when = records.when[kept]
    pairs = who.astype(np.int64) * len(may_repeat) + when
    order = np.arange(len(when), dtype=np.int32)
    firsts = np.empty((int(who.max()) + 1) * len(may_repeat), np.int32)
    firsts[pairs[::-1]] = order[::-1]
    found = np.full(len(when), FIRST, np.int8)
    later = np.flatnonzero(firsts[pairs] != order)
    if not later.size:
        return found
    earlier = firsts[pairs[later]]
    stamps = records.stamps
    if stamps is None or not stamps.is_dated:
        raise _duplicate(records, layout, int(kept[earlier[0]]), int(kept[later[0]]))
    agree = np.all([np.isclose(own[later], own[earlier], 0, 0, equal_nan=True) for own in numbers], axis=0)
    is_twice = may_repeat[when[later]] & (np.bincount(earlier)[earlier] == 1)
    # A repeated hour has all its periods twice, and no others of that day.
    dates = stamps.dates[when[later]]
    is_twice &= ~np.isin(dates, dates[~may_repeat[when[later]]]) | ~agree
    if (faulty := np.flatnonzero(~is_twice & ~agree)).size:
        raise _duplicate(records, layout, int(kept[earlier[faulty[0]]]), int(kept[later[faulty[0]]]))
    found[later[~is_twice]] = SPARE
    for date in np.unique(dates[is_twice]):
        own = is_twice & (dates == date)
        on_day = np.flatnonzero((stamps.dates == date)[when] & (who == who[later[own][0]]))
        is_reversed = _is_reversed(records, stamps, layout, kept[on_day], kept[earlier[own]], kept[later[own]])
        found[np.where(is_reversed, earlier[own], later[own])] = SECOND
    return found


def _is_reversed(records: Records, stamps: Stamps, layout: Layout, day: Codes, earlier: Codes, later: Codes) -> Flags:
    """Returns for each pair of records whether the file has the second hour first. `day` has one class's records."""
    sheet = records.sheet
    if records.across:
        return np.zeros(len(later), bool)
    clocks = stamps.clocks[records.when[day]]
    if layout.repeat_column:
        flags = sheet.body[sheet.column_called(layout.repeat_column, sheet.dialect.layout_parameter)].codes
        if (flags[earlier] != flags[later]).all():
            # The first is flagged as the hours before it are.
            return np.asarray(flags[later] == flags[day[clocks.argmin()]])
    steps = np.sign(np.diff(clocks).astype(int))
    if abs(steps.sum()) < 0.7 * np.count_nonzero(steps):
        raise sheet.error(
            records.row(int(later[0])),
            "an hour comes twice, and the rows are in no order that shows which is first. Sort them by time",
        )
    return np.full(len(later), steps.sum() < 0)


def _duplicate(records: Records, layout: Layout, earlier: int, later: int) -> Exception:
    sheet = records.sheet
    row = records.row(later)
    names = [*(layout.date_columns or ()), *(layout.time_columns or ())] or layout.label_columns or ()
    period = " ".join(text_of(row.at(sheet.column_called(name, ""))) for name in names if name != HEADINGS)
    first = f"{sheet.grid.unit} {records.row(earlier).number}"
    return sheet.error(row, f"period {quoted(period)} is a duplicate of {first}. Keep one row for each period")
