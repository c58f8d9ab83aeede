"""Gives each row of a table its stamp or its label, by the layout's fields for times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from bilevel import InputError

from ..tables.cells import Cell, quoted, text_of
from ..tables.columns import Codes, coded, combinations
from ..tables.grid import Row
from ..tables.numerals import number_in, numeral
from ..tables.sheet import Sheet
from ..tables.table import LARGEST
from ..times.moments import DATE_ORDERS, DAY, Moment, any_moment, moment
from ..times.stamps import Stamps
from ..times.timeline import ONE_DAY, ONE_HOUR, ONE_MINUTE, Label, Times, label_key
from ..times.zones import offset_of
from .formats import read_dates, read_time
from .layout import Layout

_Found = TypeVar("_Found")


@dataclass(frozen=True, eq=False)
class Records:
    sheet: Sheet
    when: Codes
    """Each row's stamp, or its label if there are none."""
    stamps: Stamps | None
    labels: list[Label] | None


def read_records(sheet: Sheet, layout: Layout) -> Records:
    """Reads each distinct time once, and gives all spellings of a time the same stamp."""
    if not layout.timing:
        return Records(sheet, np.arange(len(sheet.lines)), None, list(range(1, len(sheet.lines) + 1)))
    names = [*(layout.date_columns or ()), *(layout.time_columns or ())]
    telling = filter(None, [*names, layout.offset_column]) if names else layout.timing
    when, rows = combinations(*(sheet.cells_under(name).codes for name in telling))
    distinct = sheet.take(rows)
    labels = _labels(distinct, layout) if layout.label_columns else None
    stamps = _stamps(distinct, layout) if names else None
    if stamps is None:
        same, firsts = combinations(coded(map(label_key, labels or ()))[0])
    else:
        # The 25th hour of one date is not the first of the next.
        keys = [stamps.dates, stamps.clocks] if stamps.step else [stamps.instants]
        keys = keys if stamps.is_dated else [stamps.clocks % ONE_DAY]
        same, firsts = combinations(*(np.unique(key, return_inverse=True)[1] for key in [*keys, stamps.repeats]))
        stamps = stamps.take(firsts)
    return Records(sheet, same[when], stamps, labels and [labels[k] for k in firsts.tolist()])


def _read(
    sheet: Sheet, name: str, noun: str, read: Callable[[Sequence[Cell]], Sequence[_Found | None]]
) -> list[_Found]:
    """Returns what `read` makes of each cell of a column. It gets the distinct ones, and none may give None."""
    column = sheet.cells_under(name)
    distinct = read(column.cells)
    found = []
    for k, code in enumerate(column.codes.tolist()):
        cell, own = column.cells[code], distinct[code]
        if cell == "" or own is None:
            raise _unreadable(
                sheet, k, "the period is missing" if cell == "" else f"period {quoted(cell)} is not {noun}"
            )
        found.append(own)
    return found


def _unreadable(sheet: Sheet, position: int, problem: str) -> InputError:
    row = sheet.row(position)
    fix = sheet.dialect.advice("If the table ends above it", last_row=row.number - 1) if position > 1 else ""
    return sheet.error(row, f"{problem}. Correct it, or delete the row{fix}")


def _stamps(sheet: Sheet, layout: Layout) -> Stamps:
    order = layout.date_format if layout.date_format in DATE_ORDERS else "ymd"
    moments = _dates(sheet, layout, order)
    if layout.time_columns:
        times = _times(sheet, layout)
        moments = [t._replace(date_text=d.date_text, dates=d.dates) for t, d in zip(times, moments, strict=True)]
    if layout.time_format == "clock to 24:00":
        moments = [own._replace(seconds=DAY) if own.seconds == 0 and own.until is None else own for own in moments]
    is_numbered = [own.number is not None for own in moments]
    if any(is_numbered) and not all(is_numbered):
        raise _unreadable(sheet, is_numbered.index(not is_numbered[0]), "some periods are numbers, and others times")
    if is_numbered[0] and not layout.minutes:
        fix = sheet.dialect.advice("If they are hours", minutes=60)
        raise sheet.error(None, f"its periods are numbered, and nothing shows their length{fix}")
    stamps = Stamps.of(moments, order, (layout.minutes or 0) * ONE_MINUTE if is_numbered[0] else None)
    if layout.offset_column:
        stamps = replace(stamps, offsets=_offsets(sheet, layout.offset_column, stamps))
    elif layout.timezone:
        stamps = _by_local_clock(stamps, layout.timezone)
    return replace(stamps, ranges=_ranges(sheet, layout.end_column, stamps)) if layout.end_column else stamps


def _dates(sheet: Sheet, layout: Layout, order: str) -> list[Moment]:
    names = layout.date_columns or ()
    date_format = layout.date_format or order

    def read(cells: Sequence[Cell]) -> list[Moment | None]:
        return [own if own and own.dates[DATE_ORDERS.index(order)] else None for own in read_dates(cells, date_format)]

    if not names:
        return [Moment()] * len(sheet.lines)
    if len(names) == 1:
        return _read(sheet, names[0], f"a {'date' if layout.time_columns else 'timestamp'} ({date_format})", read)
    parts = [_read(sheet, name, "a part of a date", lambda cells: list(map(text_of, cells))) for name in names]
    dates = read(["-".join(own) for own in zip(*parts, strict=True)])
    if None in dates:
        raise _unreadable(sheet, dates.index(None), "its year, month and day are no date")
    return list(filter(None, dates))


def _times(sheet: Sheet, layout: Layout) -> list[Moment]:
    def read(name: str, time_format: str) -> list[Moment]:
        noun = {"number": "a number", "clock": "a clock time"}.get(time_format.split()[0], f"a time in {time_format}")
        return _read(sheet, name, noun, lambda cells: [read_time(cell, time_format) for cell in cells])

    first, *others = layout.time_columns or ()
    times = read(first, layout.time_format or "clock")
    if not others:
        return times
    # The second column counts the parts of the hour: as 1 to 4, or by their minutes.
    parts = [own.number or 0 for own in read(others[0], "number")]
    if layout.time_format != "number":
        return [Moment((hour.seconds or 0) + 60 * minute) for hour, minute in zip(times, parts, strict=True)]
    ranks = {part: rank for rank, part in enumerate(sorted(set(parts)))}
    base = 1 if layout.stamps == "end" else 0
    numbers = [
        ((hour.number or 0) - base) * len(ranks) + ranks[part] + base for hour, part in zip(times, parts, strict=True)
    ]
    return [hour._replace(number=number) for hour, number in zip(times, numbers, strict=True)]


def _offsets(sheet: Sheet, name: str, stamps: Stamps) -> Times:
    if offset_of(text_of(sheet.cells_under(name).at(0))) is not None:
        offsets = _read(sheet, name, "an offset from UTC", lambda cells: [offset_of(text_of(cell)) for cell in cells])
        return np.array(offsets, "timedelta64[s]")
    in_utc = _read(sheet, name, "a timestamp", lambda cells: read_dates(cells, "ymd"))
    for order in DATE_ORDERS:
        differences = stamps.written - Stamps.of(in_utc, order).written
        if abs(differences).max() <= 14 * ONE_HOUR and np.ptp(differences) <= ONE_HOUR:
            return np.asarray(differences)
    fix = sheet.dialect.advice("To read the local times alone", offset_column="")
    raise sheet.error(None, f"{quoted(name)} does not have the same times in UTC{fix}")


def _by_local_clock(stamps: Stamps, zone: str) -> Stamps:
    """Drops offsets that are written only where the clocks change, and those of "CST" where that is China's."""
    has_offset = ~np.isnat(stamps.offsets)
    is_chinese = zone == "Asia/Shanghai" and (stamps.offsets == -6 * ONE_HOUR).all()
    if not has_offset.any() or (has_offset.all() and not is_chinese) or np.ptp(stamps.offsets[has_offset]) > ONE_HOUR:
        return stamps
    is_summer = stamps.offsets == stamps.offsets[has_offset].max()
    repeats = has_offset & ~is_summer & np.isin(stamps.written, stamps.written[is_summer])
    return replace(stamps, offsets=np.full(len(stamps), "NaT", "timedelta64[s]"), repeats=repeats)


def _ranges(sheet: Sheet, name: str, starts: Stamps) -> Times:
    """Returns NaT unless all the ends can be read. The stamps then show the lengths."""
    column = sheet.cells_under(name)
    times = [time for cell in column.cells if (time := any_moment(text_of(cell))) and time.number is None]
    if len(times) < len(column.cells):
        return starts.ranges
    ends = Stamps.of(times).take(column.codes)
    shifts = starts.offsets - ends.offsets
    ranges = ends.clocks - starts.clocks
    return np.asarray(ranges if np.isnat(shifts).any() else ranges + shifts)


def _labels(sheet: Sheet, layout: Layout) -> list[Label]:
    names = layout.label_columns or ()

    def number(cell: Cell) -> Label | None:
        if (value := number_in(cell)) is None:
            return (read_time(cell, "number") or Moment()).number if layout.across else None
        if len(numeral(cell).readings) > 1 or abs(value) > LARGEST:
            value = sheet.number(Row(-1, [cell]), 0, "a period")
        value = round(value, 6)
        return int(value) if value.is_integer() else value

    def text(cell: Cell) -> str | None:
        if cell == "" or (len(names) == 1 and moment(text_of(cell))):
            return None  # Among names, a time is a mistake.
        return sheet.name(Row(-1, [cell]), 0, "period").removesuffix(" 00:00:00")

    distinct = sheet.cells_under(names[0]).cells
    if len(names) == 1 and (layout.across or 2 * sum(number_in(cell) is not None for cell in distinct) > len(distinct)):
        return _read(sheet, names[0], "a number, as others are", lambda cells: list(map(number, cells)))
    columns = [_read(sheet, name, "a name, as others are", lambda cells: list(map(text, cells))) for name in names]
    return [" ".join(own) for own in zip(*columns, strict=True)]
