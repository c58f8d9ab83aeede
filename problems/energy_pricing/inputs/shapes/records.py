"""Melts a table into records: the rows that are wanted, and one for each cell if the times run across."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bilevel import InputError

from ...market import Array
from ..choices import Choices
from ..tables.cells import key_of, listed, quoted, text_of
from ..tables.columns import Codes, Column
from ..tables.grid import Row
from ..tables.layout import CLASS_HEADINGS, heading_key
from ..tables.names import among
from ..tables.sheet import Sheet
from ..times.moments import Moment, clock_text, moment
from ..times.zones import DAY
from . import words
from .fields import Field, first_column, number_in, time_fields, time_in, times_across

ACROSS = -1
"""Stands for the columns of a day's times."""


@dataclass(frozen=True, eq=False)
class Records:
    sheet: Sheet
    positions: Codes
    """Of the sheet's rows that are kept."""
    columns: dict[int, Column]
    """By row, and without those of the times that run across."""
    across: list[int]
    fields: list[Field]
    """By record."""
    kept: Codes | None = None
    """The records that remain, if not all."""

    def __len__(self) -> int:
        return len(self.positions) * (len(self.across) or 1) if self.kept is None else len(self.kept)

    def take(self, records: Codes) -> "Records":
        return replace(self, kept=records if self.kept is None else self.kept[records])

    def spread(self, by_row: "np.ndarray[tuple[int, ...], np.dtype]") -> "np.ndarray[tuple[int, ...], np.dtype]":
        """For each record, what its row has."""
        if self.kept is not None:
            return by_row[self.kept // (len(self.across) or 1)]
        return np.repeat(by_row, len(self.across)) if self.across else by_row

    def numbers(self, column: int) -> Array:
        if column != ACROSS:
            return self.spread(self.sheet.numbers(column)[self.positions])
        cells = np.column_stack([self.sheet.numbers(k)[self.positions] for k in self.across]).ravel()
        return cells if self.kept is None else cells[self.kept]

    def cell(self, record: int, column: int = ACROSS) -> tuple[Row, int]:
        row, place = divmod(record if self.kept is None else int(self.kept[record]), len(self.across) or 1)
        return self.sheet.row(int(self.positions[row])), self.across[place] if self.across else column

    def error(self, record: int | None, message: str) -> InputError:
        return self.sheet.error(None if record is None else self.cell(record)[0], message)


def find_column(sheet: Sheet, name: str, parameter: str) -> int:
    found = sheet.called(name)
    if len(found) == 1:
        return found[0]
    if found:
        choices = listed(map(sheet.full_heading, found))
        raise sheet.error(sheet.header, f"{parameter} names {quoted(name)}, which heads several columns: {choices}")
    choices = listed((sheet.title(k) for k in sheet.columns if sheet.title(k)), 20, 100)
    raise sheet.error(sheet.header, f"{parameter} names {quoted(name)}, which heads no column. They are {choices}")


def class_columns(sheet: Sheet, choices: Choices) -> list[int]:
    """Those that another table names as classes, whatever their headings suggest."""
    titles = among(map(sheet.title, sheet.columns), choices.classes)
    return [
        k for k in sheet.columns if sheet.title(k) in titles and heading_key(sheet.title(k)) not in words.KEY_HEADINGS
    ]


def melt(sheet: Sheet, choices: Choices, others: list[int], positions: Codes | None = None) -> Records:
    """`others` are columns that are known to hold no times."""
    positions = _wanted(sheet, choices) if positions is None else positions
    is_all = len(positions) == len(sheet.lines)
    columns = {k: column if is_all else column.take(positions) for k, column in enumerate(sheet.body)}
    others = [*others, *sheet.headed(CLASS_HEADINGS)]
    across = times_across(sheet.header, is_header=True)
    fields = time_fields(sheet, {k: own for k, own in columns.items() if k not in across}, others)
    has_dates = any(time.date_text for time in across.values())
    if any(
        f.kind in ("stamp",) or (f.kind in ("clock", "number") and not has_dates)
        for f in fields
        if not words.has(words.BOOKKEEPING, f.heading)
    ):
        across = {}  # Meters may be numbered too.
    fields = [_filled_down(field, sheet, positions) if len(fields) > 1 or across else field for field in fields]
    if not across:
        if not any(f.kind in ("stamp", "date", "clock", "number", "name") for f in fields):
            fields += first_column(sheet, columns, [*others, *(f.column for f in fields)])
        return Records(sheet, positions, columns, [], fields)
    columns = {k: own for k, own in columns.items() if k not in across}
    rows = np.repeat(np.arange(len(positions), dtype=np.int32), len(across))
    fields = [field._replace(cells=field.cells.take(rows)) for field in fields if field.kind != "name"]
    if not has_dates and not any(f.kind in ("date", "day") for f in fields) and (date := _titled_date(sheet)):
        fields.append(Field(ACROSS, "", "date", Column(np.zeros(len(rows), np.int32), [date])))
    return Records(sheet, positions, columns, list(across), [*fields, _across_field(sheet, across, len(positions))])


def _wanted(sheet: Sheet, choices: Choices) -> Codes:
    is_kept = np.ones(len(sheet.lines), bool)
    parameter = f"{choices.prefix}_where"
    for heading, texts in choices.where.items():
        column = sheet.body[find_column(sheet, heading, parameter)]
        cells = [text_of(cell) for cell in column.cells]
        fitting = np.zeros(len(cells), bool)
        for text in texts:
            number, time = number_in(text), moment(text)
            fits = [cell.casefold() == text.casefold() for cell in cells]
            fits = fits if any(fits) else [key_of(cell) == key_of(text) for cell in cells]
            if not any(fits) and (time or (number is not None and abs(number) < 1e15)):
                fits = [time_in(c) == time._replace(seconds=0) if time else number_in(c) == number for c in cells]
            if not (np.array(fits)[column.codes] & is_kept).any():
                held = listed((cells[code] for code in np.unique(column.codes[is_kept])[:1000].tolist()), 20)
                raise sheet.error(
                    None, f"{parameter} wants {quoted(text)} under {quoted(heading)}, but the rows have {held}"
                )
            fitting |= fits
        is_kept &= fitting[column.codes]
    return np.flatnonzero(is_kept)


def _filled_down(field: Field, sheet: Sheet, positions: Codes) -> Field:
    """A date that is written once, in a merged cell, holds for the rows below."""
    if field.kind != "date" or "" not in field.cells.cells:
        return field
    column = sheet.body[field.column]
    is_filled = column.codes != list(column.cells).index("")
    if len(column.cells) - 1 < is_filled.sum():
        return field
    above = np.maximum.accumulate(np.where(is_filled, np.arange(len(is_filled)), 0))
    return field._replace(cells=column.take(above[positions]))


def _titled_date(sheet: Sheet) -> str | None:
    dates = set()
    for row in sheet.layout.notes:
        *label, last = map(text_of, row.filled)
        time = moment(last)
        if (
            time
            and time.date_text
            and not time.seconds
            and (
                not label or words.is_only("date|day|datum|fecha", " ".join(label), "delivery|operating|trading|market")
            )
        ):
            dates.add(last)
    return dates.pop() if len(dates) == 1 else None


def _across_field(sheet: Sheet, across: dict[int, Moment], rows: int) -> Field:
    times = list(across.values())
    texts = [sheet.heading(k) for k in across]
    kind = "number" if times[0].number is not None else "clock"
    if times[0].date_text:
        kind = "stamp" if any(time.seconds for time in times) else "date"
    elif kind == "number":
        texts = [f"{time.number}{'B' * time.is_repeat}" for time in times]
    else:
        clocks = [time.seconds or 0 for time in times]
        if clocks[-1] == 0 and times[-1].until is None:
            clocks[-1] = DAY
        if (
            any(after < before - DAY // 2 for before, after in pairwise(clocks))
            and len(sheet.lines) > 1
            and any(sheet.body[k].sample() and time_in(sheet.body[k].at(0)) for k in range(min(across)))
        ):
            raise sheet.error(sheet.header, "its times run past midnight into another date. Give a row to each period")
        texts = [
            clock_text(clock) + ("" if time.until is None else f"-{clock_text(time.until)}") + "B" * time.is_repeat
            for clock, time in zip(clocks, times, strict=True)
        ]
    cells = Column.of(texts)
    first = next(iter(across))
    heading = (
        re.sub(r"[\d:]+", " ", f"{sheet.full_heading(first)} {sheet.units_cell(first)}")
        if kind != "clock" or times[0].until is None
        else ""
    )
    return Field(ACROSS, " ".join(heading.split()), kind, Column(np.tile(cells.codes, rows), cells.cells))  # type: ignore[arg-type]
