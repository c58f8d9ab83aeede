"""Finds the columns that tell the time, and a row of headings that does."""

from collections.abc import Collection
from itertools import pairwise
from typing import Literal, NamedTuple

from ..layouts.choices import Choices
from ..layouts.formats import EXCEL_DAYS, read_dates
from ..layouts.reshaping import times_across
from ..tables import words
from ..tables.cells import Cell, heading_key, text_of
from ..tables.columns import Column
from ..tables.grid import Row
from ..tables.names import among
from ..tables.numerals import is_gap, is_value, number_in
from ..tables.sheet import Sheet
from ..times.moments import HOUR, Moment, any_moment, loose_moment, moment
from .evidence import counts_rows
from .headings import is_price, role_of, says_load

Kind = Literal["stamp", "date", "clock", "number", "name", "year", "month", "day", "calendar"]
TELLING = ("stamp", "date", "clock", "number", "name")
_PARTS: dict[str, tuple[Kind, range]] = {
    "year": ("year", range(1900, 2200)),
    "month": ("month", range(1, 13)),
    "day": ("day", range(367)),
    "calendar": ("calendar", range(367)),
    "calendar_flag": ("calendar", range(2)),
}
"""For a list of words, the kind of a column with such a heading, and the numbers that it may have."""
_STEPS = (HOUR, HOUR // 2, HOUR // 4, HOUR // 6, HOUR // 12)
_FEWEST_CLOCKS = 3
_FEWEST_NUMBERS = 23
"""The hours of the shortest day."""


class Field(NamedTuple):
    """A column that tells something of the time."""

    column: int
    heading: str
    kind: Kind
    cells: Column


class Candidate(NamedTuple):
    """Columns that tell the time together."""

    dates: tuple[Field, ...] = ()
    times: tuple[Field, ...] = ()

    @property
    def fields(self) -> tuple[Field, ...]:
        return self.dates + self.times

    @property
    def is_timed(self) -> bool:
        return self.fields[-1].kind in ("stamp", "clock")

    @property
    def is_end(self) -> bool:
        return heads_ends(self.fields[-1])


def heads_ends(field: Field) -> bool:
    return words.has(field.heading, "end") and not words.has(field.heading, "start")


def class_columns(sheet: Sheet, choices: Choices) -> list[int]:
    """Returns those that another table names as classes, whatever their headings suggest."""
    titles = among(map(sheet.title, sheet.columns), choices.classes) if choices.classes else set()
    return [
        k for k in sheet.columns if sheet.title(k) in titles and heading_key(sheet.title(k)) not in words.KEY_HEADINGS
    ]


def untimed_columns(sheet: Sheet, choices: Choices) -> set[int]:
    return {*sheet.headed(words.COST_HEADINGS), *sheet.headed(words.CLASS_HEADINGS), *class_columns(sheet, choices)}


def date_format_of(cells: Collection[Cell]) -> str:
    """Returns "excel" or "unix" if most cells are such counts, and otherwise an order of day, month and year."""
    numbers = [number for cell in cells if (number := number_in(cell)) and not loose_moment(text_of(cell))]
    if 2 * len(numbers) <= len(cells):
        return "ymd"
    return "excel" if sorted(numbers)[len(numbers) // 2] < EXCEL_DAYS.stop else "unix"


def moments_in(cells: list[Cell]) -> list[Moment | None]:
    """Reads cells that are known to hold dates or times."""
    date_format = date_format_of(cells)
    return [any_moment(text_of(cell)) for cell in cells] if date_format == "ymd" else read_dates(cells, date_format)


def heads_times(row: Row, is_header: bool = False) -> bool:
    """True if a row's cells head the times of a day, or dates. Two dates do only in the known row of headings."""
    times = list(times_across(row).values()) if len(row.cells) > 2 else []
    if numbers := [time.number for time in times if time.number is not None]:
        is_counted = numbers[0] in (0, 1) and set(numbers) == set(range(numbers[0], max(numbers) + 1))
        return is_counted and len(numbers) >= _FEWEST_NUMBERS
    count = len(set(times))
    if any(time.date_text for time in times):
        # A row of data has a start and an end, in two zones at most.
        return count > 4 or (is_header and count > 1)
    if all(number_in(cell) is None for cell in row.filled):
        return count >= _FEWEST_CLOCKS
    # Readings such as 0.15 and 0.42 look like times too, but do not go through a day in even steps.
    steps = [(after.seconds or 0) - (before.seconds or 0) for before, after in pairwise(times)]
    return count >= _FEWEST_NUMBERS and max(map(steps.count, _STEPS)) >= len(steps) - 3


def time_fields(sheet: Sheet, others: Collection[int]) -> list[Field]:
    """Returns the columns that tell the time. `others` are known to hold something else."""
    columns = [k for k in sheet.columns if k not in others]
    has_parts = all(any(words.is_exactly(sheet.heading(k), part) for k in columns) for part in ("year", "month", "day"))
    found = {k: _kind(sheet.heading(k), sheet.body[k], k == 0, has_parts) for k in columns}
    fields = [Field(k, sheet.heading(k), kind, sheet.body[k]) for k, kind in found.items() if kind]
    kinds = {field.kind for field in fields}
    if kinds & {"date", "day"} and not kinds & {"stamp", "clock", "number"}:
        # Under a heading in any language, the periods of a day give themselves away.
        for k in sorted(set(columns) - {field.column for field in fields}):
            if kind := _kind_beside_a_date(sheet.heading(k), sheet.body[k]):
                return [*fields, Field(k, sheet.heading(k), kind, sheet.body[k])]
    return fields


def first_field(sheet: Sheet, others: Collection[int]) -> list[Field]:
    """Returns for a table without times a column headed by a letter, or a first one of names or even steps."""
    filled = [k for k in sheet.columns if k not in others and sheet.body[k].sample()]
    if not filled:
        return []
    # Any other column with such a heading is more likely a class named by a letter.
    short = [k for k in sheet.headed(("t", "h")) if k in filled and (k == filled[0] or counts_rows(sheet.body[k]))]
    k = (short or filled)[0]
    column = sheet.body[k]
    field = Field(k, sheet.heading(k), "number" if any(map(is_value, column.sample(400))) else "name", column)
    if field.kind == "name" and _are_hour_ranges(column):
        return [field._replace(kind="clock")]
    if sheet.grid.is_positional and not short:
        return [field] if len(column) >= 8 and counts_rows(column) else []
    if short or field.kind == "name" or (sheet.header.number < 0 and not field.heading):
        return [field]
    numbers = sorted({-1.0 if (number := number_in(cell)) is None else number for cell in column.cells})
    steps = {round(after - before, 6) for before, after in pairwise(numbers)}
    return [field] if len(steps) <= 1 and numbers[0] in {0, 1, *steps} else []


def _kind(heading: str, column: Column, is_first: bool, has_parts: bool) -> Kind | None:
    """`has_parts` says that the table has headings for a year, a month and a day."""
    if not (sample := column.sample()):
        return None
    if _mostly([isinstance(cell, str) and moment(cell) is not None for cell in sample]):
        return _kind_of_times(column)
    for name, (kind, values) in _PARTS.items():
        if words.is_exactly(heading_key(heading), name) and all(number_in(cell) in values for cell in sample):
            # A date changes far more slowly than the load of a class called "day" would.
            is_slow = len(column.cells) <= max(1, len(column) // 4)
            return kind if is_slow or (kind != "calendar" and (has_parts or len(column) > 31)) else None
    is_exact = heading_key(heading) in words.PERIOD_HEADINGS
    is_timed = is_exact or (words.has(heading, "hour", "slot", "time") and not says_load(heading))
    is_numeric = _mostly([number_in(cell) is not None for cell in sample])
    if (is_timed or (is_first and not is_numeric)) and _mostly([bool(t and t.date_text) for t in moments_in(sample)]):
        return _kind_of_times(column)
    if not is_timed or is_price(heading):
        return None
    if _are_hour_ranges(column):
        return "clock"
    if is_exact:
        return "number" if is_numeric else "name"
    is_slot = words.has(heading, "hour", "slot", "minute") and not words.has(heading, "length")
    return "number" if is_slot and _counts_periods(column, 1) else None


def _kind_of_times(column: Column) -> Kind:
    times = [time for time in moments_in([*column.cells[:50], *column.sample()]) if time]
    if not _mostly([bool(time.date_text) for time in times]):
        return "clock"
    return "stamp" if any(time.seconds or time.number is not None or time.until for time in times) else "date"


def _kind_beside_a_date(heading: str, column: Column) -> Kind | None:
    if role_of(heading) or words.has(heading, "load", "meter") or not (sample := column.sample()):
        return None
    if _counts_periods(column, _FEWEST_NUMBERS):
        return "number"
    if words.has(heading, "hour", "slot", "time") and all(number_in(cell) is not None for cell in sample):
        return "number"
    return "clock" if all(time and time.until is not None for time in moments_in(sample)) else None


def _counts_periods(column: Column, fewest: int) -> bool:
    if not all((time := loose_moment(text_of(cell))) and time.number is not None for cell in column.sample()):
        return False
    numbers = sorted({time.number or 0 for cell in column.cells[:400] if (time := loose_moment(text_of(cell)))})
    steps = [after - before for before, after in pairwise(numbers)]
    is_even = not steps or steps.count(min(steps)) >= len(steps) - 1
    return is_even and fewest <= len(numbers) <= 300 and (fewest == 1 or numbers[0] in (0, 1, steps[0]))


def _are_hour_ranges(column: Column) -> bool:
    """True only for a day of them, since "0-6" is a fair name too."""
    times = moments_in([cell for cell in column.sample() if not is_gap(cell)])
    return all(time and time.until is not None for time in times) and len(column.cells) >= _FEWEST_NUMBERS


def _mostly(facts: list[bool]) -> bool:
    return 2 * sum(facts) > len(facts)
