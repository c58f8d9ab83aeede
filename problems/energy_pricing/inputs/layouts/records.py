"""Gives each reading of a table its stamp, by the layout's fields for rows and times."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from bilevel import InputError

from ..tables.cells import Cell, key_of, listed, quoted, text_of
from ..tables.columns import Codes, Column, coded, combinations
from ..tables.grid import Row
from ..tables.numerals import number_in
from ..tables.sheet import Sheet
from ..times.moments import DATE_ORDERS, DAY, Moment, any_moment, moment
from ..times.stamps import StampError, Stamps
from ..times.timeline import ONE_DAY, ONE_HOUR, ONE_MINUTE, Label, Times, label_key
from ..times.zones import offset_of
from .across import times_across, without_unit
from .formats import read_dates, read_time
from .layout import HEADINGS, Layout

_Found = TypeVar("_Found")


@dataclass(frozen=True, eq=False)
class Records:
    """A record is a row of the sheet or, where the times run across, one of its cells. They are counted row by row."""

    sheet: Sheet
    across: list[int]
    """The columns whose headings are times."""
    row_times: Codes
    """The same for rows whose own cells tell the same time."""
    when: Codes
    """Each record's stamp, or its label if there are none."""
    stamps: Stamps | None
    labels: list[Label] | None

    @property
    def width(self) -> int:
        return len(self.across) or 1

    def row(self, record: int) -> Row:
        return self.sheet.row(record // self.width)


def select_rows(sheet: Sheet, where: Mapping[str, Sequence[str]], parameter: str) -> Sheet:
    """Returns the rows that have one of the texts under each heading."""
    for heading, texts in where.items():
        column = sheet.body[sheet.column_called(heading, parameter)]
        is_wanted = np.zeros(len(column.cells), bool)
        for text in texts:
            fitting = _cells_like(column.cells, text)
            if not fitting:
                held = listed(column.cells[:1000], 20)
                raise sheet.error(
                    None, f"{parameter} wants {quoted(text)} under {quoted(heading)}, but the rows have {held}"
                )
            is_wanted[fitting] = True
        sheet = sheet.take(np.flatnonzero(is_wanted[column.codes]))
    return sheet


def _cells_like(cells: Sequence[Cell], text: str) -> list[int]:
    """Returns the places of the cells that are this text, or else another spelling of it."""

    def value(own: str) -> object:
        number = number_in(own)
        if number is not None:
            return number if abs(number) < 1e15 else own
        return time._replace(seconds=time.seconds or 0) if (time := moment(own)) else own

    for spelling in (str.casefold, key_of, value):
        wanted = spelling(text)
        if found := [k for k, cell in enumerate(cells) if spelling(text_of(cell)) == wanted]:
            return found
    return []


def filled_down(column: Column) -> Column:
    """A date that is written once, in a merged cell, holds for the rows below."""
    is_filled = ~column.equals("")
    if is_filled.all() or len(column.cells) - 1 < is_filled.sum():
        return column
    return column.take(np.maximum.accumulate(np.where(is_filled, np.arange(len(column)), 0)))


def read_records(sheet: Sheet, layout: Layout) -> Records:
    """Reads each distinct time once, and gives all spellings of a time the same stamp."""
    cells = _TimeCells(sheet, layout)
    try:
        stamps = _stamps(cells, layout) if layout.date_columns or layout.time_columns else None
        labels = _labels(cells, layout.label_columns) if layout.label_columns else None
    except StampError as error:
        raise cells.error(error.position, str(error)) from None
    if stamps is None:
        labels = labels or list(range(1, len(sheet.lines) + 1))
        same, firsts = combinations(coded(map(label_key, labels))[0])
    else:
        # The last hour of one date is not the 25th of the date before.
        is_by_day = stamps.step is not None or not stamps.is_dated
        times = (
            (stamps.clocks if stamps.step is not None else stamps.clocks % ONE_DAY) if is_by_day else stamps.instants
        )
        parts = [stamps.dates, times] if is_by_day else [times]
        same, firsts = combinations(
            *(np.unique(own, return_inverse=True)[1] for own in parts), stamps.repeats.astype(int)
        )
        stamps = stamps.take(firsts)
    when = same.reshape(-1, cells.width)[cells.row_times].ravel()
    row_times = cells.row_times if cells.across else when
    return Records(sheet, cells.across, row_times, when, stamps, labels and [labels[k] for k in firsts.tolist()])


class _TimeCells:
    """The cells that tell the time, once for each distinct combination of them."""

    def __init__(self, sheet: Sheet, layout: Layout) -> None:
        self.sheet = sheet
        parameter = sheet.dialect.layout_parameter
        dates = layout.date_columns or ()
        names = layout.timing
        self.across = list(times_across(sheet.header)) if HEADINGS in names else []
        if HEADINGS in names and not self.across:
            raise sheet.error(sheet.header, f"{parameter} has {HEADINGS}, but no heading is a time. Name a column")
        self.width = len(self.across) or 1
        self._columns = {}
        for name in names:
            if name != HEADINGS:
                column = sheet.body[sheet.column_called(name, parameter)]
                is_date = name in dates and bool(layout.time_columns)
                self._columns[name] = filled_down(column) if is_date else column
        telling = layout.label_columns if not (dates or layout.time_columns) else [*dates, *(layout.time_columns or ())]
        codes = [own.codes for name, own in self._columns.items() if name in (*(telling or ()), layout.offset_column)]
        rows = np.zeros(len(sheet.lines), int) if self.across else np.arange(len(sheet.lines))
        self.row_times, self._rows = combinations(*codes or [rows])

    def __len__(self) -> int:
        return len(self._rows) * self.width

    def column(self, name: str) -> Column:
        if name == HEADINGS:
            codes, cells = coded(without_unit(self.sheet.header.at(k)) for k in self.across)
            return Column(np.tile(codes, len(self._rows)), cells)
        return self._columns[name].take(np.repeat(self._rows, self.width))

    def read(self, name: str, noun: str, read: Callable[[Sequence[Cell]], Sequence[_Found | None]]) -> list[_Found]:
        """Returns what `read` makes of each cell of a column. It gets the distinct ones, and none may give None."""
        column = self.column(name)
        distinct = read(column.cells)
        found = []
        for k, code in enumerate(column.codes.tolist()):
            if column.cells[code] == "":
                raise StampError(k, "the period is missing. Fill it in, or delete the row")
            if (own := distinct[code]) is None:
                raise StampError(k, f"period {quoted(column.cells[code])} is not {noun}. Correct it, or delete the row")
            found.append(own)
        return found

    def error(self, position: int, message: str) -> InputError:
        row = self.sheet.row(int(self._rows[position // self.width]))
        if position >= self.width and "delete the row" in message:
            message += self.sheet.dialect.advice("If the table ends above it", last_row=row.number - 1)
        return self.sheet.error(row, message)


def _stamps(cells: _TimeCells, layout: Layout) -> Stamps:
    order = layout.date_format if layout.date_format in DATE_ORDERS else "ymd"
    moments = _dates(cells, layout, order)
    if layout.time_columns:
        times = _times(cells, layout)
        moments = [t._replace(date_text=d.date_text, dates=d.dates) for t, d in zip(times, moments, strict=True)]
    if layout.time_format == "clock to 24:00":
        moments = [own._replace(seconds=DAY) if own.seconds == 0 and own.until is None else own for own in moments]
    is_numbered = [own.number is not None for own in moments]
    if any(is_numbered) and not all(is_numbered):
        raise StampError(
            is_numbered.index(not is_numbered[0]), "some periods are numbers, and others times. Correct it"
        )
    if is_numbered[0] and not layout.minutes:
        fix = cells.sheet.dialect.advice("If they are hours", minutes=60)
        raise StampError(0, f"its periods are numbered, and nothing shows their length{fix}")
    stamps = Stamps.of(moments, order, (layout.minutes or 0) * ONE_MINUTE if is_numbered[0] else None)
    if layout.offset_column:
        stamps = replace(stamps, offsets=_offsets(cells, layout.offset_column, stamps))
    elif layout.timezone:
        stamps = _by_local_clock(stamps, cells, layout)
    return replace(stamps, ranges=_ranges(cells, layout.end_column, stamps, layout)) if layout.end_column else stamps


def _dates(cells: _TimeCells, layout: Layout, order: str) -> list[Moment]:
    names = layout.date_columns or ()
    date_format = layout.date_format or order

    def read(own: Sequence[Cell]) -> list[Moment | None]:
        return [
            time if time and time.dates[DATE_ORDERS.index(order)] else None for time in read_dates(own, date_format)
        ]

    if len(names) == 1:
        return cells.read(names[0], f"a {'date' if layout.time_columns else 'timestamp'} ({date_format})", read)
    if names:
        parts = [cells.read(name, "a part of a date", lambda own: list(map(text_of, own))) for name in names]
        texts = ["-".join(own) for own in zip(*parts, strict=True)]
    elif layout.date_row:
        title = next((row for row in cells.sheet.notes if row.number == layout.date_row), Row(0, [" "]))
        texts = [text_of(title.filled[-1])] * len(cells)
    else:
        return [Moment()] * len(cells)
    codes, distinct = coded(texts)
    dates = read(distinct)
    if None in dates:
        raise StampError(texts.index(text := distinct[dates.index(None)]), f"{quoted(text)} is no date. Correct it")
    return [dates[code] or Moment() for code in codes.tolist()]


def _times(cells: _TimeCells, layout: Layout) -> list[Moment]:
    time_format = layout.time_format or "clock"
    noun = {"number": "a number", "clock": "a clock time"}.get(time_format.split()[0], f"a time in {time_format}")
    first, *others = layout.time_columns or ()
    times = cells.read(first, noun, lambda own: [read_time(cell, time_format) for cell in own])
    if not others:
        return times
    # The second column counts the parts of the hour: as 1 to 4, or by their minutes.
    parts = [
        own.number or 0 for own in cells.read(others[0], "a number", lambda own: [read_time(c, "number") for c in own])
    ]
    if time_format != "number":
        return [Moment((hour.seconds or 0) + 60 * minute) for hour, minute in zip(times, parts, strict=True)]
    ranks = {part: rank for rank, part in enumerate(sorted(set(parts)))}
    base = 1 if layout.stamps == "end" else 0
    return [
        hour._replace(number=((hour.number or 0) - base) * len(ranks) + ranks[part] + base)
        for hour, part in zip(times, parts, strict=True)
    ]


def _offsets(cells: _TimeCells, name: str, stamps: Stamps) -> Times:
    if offset_of(text_of(cells.column(name).at(0))) is not None:
        offsets = cells.read(name, "an offset from UTC", lambda own: [offset_of(text_of(cell)) for cell in own])
        return np.array(offsets, "timedelta64[s]")
    in_utc = cells.read(name, "a timestamp", lambda own: read_dates(own, "ymd"))
    for order in DATE_ORDERS:
        differences = stamps.written - Stamps.of(in_utc, order).written
        if abs(differences).max() <= 14 * ONE_HOUR and np.ptp(differences) <= ONE_HOUR:
            return np.asarray(differences)
    fix = cells.sheet.dialect.advice("To read the local times alone", offset_column="")
    raise StampError(0, f"{quoted(name)} does not have the same times in UTC{fix}")


def _by_local_clock(stamps: Stamps, cells: _TimeCells, layout: Layout) -> Stamps:
    """Drops offsets that are written only where the clocks change, and "CST", which is Chicago's and Shanghai's."""
    has_offset = ~np.isnat(stamps.offsets)
    is_cst = any("CST" in text_of(cells.column(name).at(0)) for name in (layout.date_columns or ())[:1])
    if not has_offset.any() or (has_offset.all() and not (is_cst and layout.timezone == "Asia/Shanghai")):
        return stamps
    if np.ptp(stamps.offsets[has_offset]) > ONE_HOUR:
        return stamps
    is_summer = stamps.offsets == stamps.offsets[has_offset].max()
    repeats = has_offset & ~is_summer & np.isin(stamps.written, stamps.written[is_summer])
    return replace(stamps, offsets=np.full(len(stamps), "NaT", "timedelta64[s]"), repeats=repeats)


def _ranges(cells: _TimeCells, name: str, starts: Stamps, layout: Layout) -> Times:
    """Returns NaT unless all the ends can be read. The stamps then show the lengths."""
    column = cells.column(name)
    is_counted = layout.date_format not in DATE_ORDERS and not layout.time_columns
    times = (
        read_dates(column.cells, layout.date_format or "")
        if is_counted
        else [any_moment(text_of(c)) for c in column.cells]
    )
    if not all(time and time.number is None for time in times):
        return starts.ranges
    ends = Stamps.of([time for time in times if time]).take(column.codes)
    shifts = starts.offsets - ends.offsets
    ranges = ends.clocks - starts.clocks
    return np.asarray(ranges if np.isnat(shifts).any() else ranges + shifts)


def _labels(cells: _TimeCells, names: Sequence[str]) -> list[Label]:
    sheet = cells.sheet

    def numbers(own: Sequence[Cell]) -> list[Label | None]:
        found = [
            None if number_in(cell) is None else round(sheet.number(Row(-1, [cell]), 0, "a period"), 6) for cell in own
        ]
        return [int(number) if number is not None and number.is_integer() else number for number in found]

    def texts(own: Sequence[Cell]) -> list[str | None]:
        # Among names, a time is a mistake.
        found = [sheet.name(Row(-1, [cell]), 0, "period") if cell != "" else None for cell in own]
        return [
            None if text is None or (len(names) == 1 and moment(text)) else text.removesuffix(" 00:00:00")
            for text in found
        ]

    if names[0] == HEADINGS and len(names) == 1:
        return list(
            cells.read(HEADINGS, "a number", lambda own: [(any_moment(text_of(c)) or Moment()).number for c in own])
        )
    distinct = cells.column(names[0]).cells
    if len(names) == 1 and 2 * sum(number_in(cell) is not None for cell in distinct) > len(distinct):
        return cells.read(names[0], "a number, as others are", numbers)
    return [
        " ".join(own) for own in zip(*(cells.read(name, "a name, as others are", texts) for name in names), strict=True)
    ]
