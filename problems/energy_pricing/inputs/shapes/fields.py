"""Finds the columns that tell the time, and a row of headings that does."""

import re
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Literal, NamedTuple

from ..tables.cells import Cell, text_of
from ..tables.columns import Column
from ..tables.grid import Row
from ..tables.layout import heading_key
from ..tables.numerals import is_gap, is_value, numeral
from ..tables.sheet import Sheet
from ..times.moments import Moment, loose_moment, moment, moment_of_number, stem_of
from ..units.spellings import load_units
from . import words

Kind = Literal["stamp", "date", "clock", "number", "name", "year", "month", "day", "other"]
_CALENDAR: dict[str, tuple[Kind, range]] = {
    r"year|yr|año|ano|année|jahr": ("year", range(1900, 2200)),
    r"month|mes|mois|monat": ("month", range(1, 13)),
    r"day|day of (?:the )?month|día|dia|jour|tag": ("day", range(367)),
    r"day of (?:the )?year|week|week ?day|day of (?:the )?week|dow|quarter|season": ("other", range(367)),
    r"(?:is )?(?:holiday|weekend|dst)": ("other", range(2)),
}
_DATE_PARTS = [headings for headings, (kind, _) in _CALENDAR.items() if kind != "other"]
_UNIT = re.compile(r"(?i)[ _]*(?:[(\[].*[)\]]|(?<![a-z])[kmg]?wh?(?![a-z]))[ _]*")
_FEWEST_CLOCKS, _FEWEST_NUMBERS = 3, 23


class Field(NamedTuple):
    column: int
    heading: str
    kind: Kind
    cells: Column


def number_in(cell: Cell) -> float | None:
    """Of a period, whose decimal mark is never in doubt."""
    return min(numeral(cell).readings.values(), default=None)


def time_in(cell: Cell) -> Moment | None:
    """In a column that is known to hold times."""
    if isinstance(cell, str) and (time := moment(cell)):
        return time
    number = number_in(cell)
    return loose_moment(text_of(cell)) if number is None else moment_of_number(number)


def times_across(row: Row, is_header: bool = False) -> dict[int, Moment]:
    """The headings that are times of a day, or dates: a run of them, with nothing but flags between."""
    runs: list[dict[int, Moment]] = [{}]
    last = None
    for k, cell in enumerate(row.cells):
        if last and isinstance(cell, str) and words.has(r"\w*status|\w*flag|qualit\w*", cell):
            continue
        text = _UNIT.sub("", text_of(cell)) or text_of(cell)
        time = moment(text) if not re.fullmatch(r"\d+h", text) else None
        time, stem = time or loose_moment(text), stem_of(text).lower()
        shape = time and (stem if time.number is not None else None, bool(time.date_text))
        if shape != last:
            runs.append({})
        if time and (
            time.number is None
            or not stem
            or words.is_only(words.SLOTS + "|[hptqv]", stem, words.END + "|" + words.LOAD)
            or words.is_plain_load(stem)
        ):
            runs[-1][k] = time
        last = shape
    run = max(runs, key=len)
    numbers = [time.number for time in run.values() if time.number is not None]
    if numbers:
        is_counted = numbers[0] in (0, 1) and set(numbers) == set(range(numbers[0], max(numbers) + 1))
        return run if is_counted and len(numbers) >= _FEWEST_NUMBERS else {}
    count, has_dates = len(set(run.values())), any(time.date_text for time in run.values())
    if has_dates:
        is_enough = is_header and count > 1
    else:
        is_enough = count >= _FEWEST_CLOCKS and not any(map(_is_number, row.filled))
    # A row of data has a start and an end, in two zones at most.
    return run if is_enough or count > 4 else {}


def time_fields(sheet: Sheet, columns: Mapping[int, Column], others: Collection[int]) -> list[Field]:
    """`others` are columns that are known to hold something else."""
    is_calendar = all(any(re.fullmatch(own, heading_key(sheet.heading(k))) for k in columns) for own in _DATE_PARTS)
    fields = [
        Field(k, sheet.heading(k), kind, column)
        for k, column in columns.items()
        if k not in others and (kind := _kind(sheet.heading(k), column, k == 0, is_calendar))
    ]
    kinds = {field.kind for field in fields}
    if kinds & {"date", "day"} and not kinds & {"stamp", "clock", "number"}:
        # Under a heading in any language, the periods of a day give themselves away.
        taken = {field.column for field in fields}
        for k, column in columns.items():
            if k not in taken and k not in others and (kind := _beside_a_date(sheet.heading(k), column)):
                return [*fields, Field(k, sheet.heading(k), kind, column)]
    return fields


def first_column(sheet: Sheet, columns: Mapping[int, Column], others: Collection[int]) -> list[Field]:
    """Without a column of times: one headed by a letter, or a first one of names or evenly spaced numbers."""
    filled = [k for k, column in columns.items() if k not in others and column.sample()]
    # Any other column with such a heading is more likely a class named by a letter.
    short = [k for k in sheet.headed(("t", "h")) if k in filled and (k == filled[0] or counts_rows(columns[k]))]
    if not filled:
        return []
    k = (short or filled)[0]
    cells = columns[k].cells
    field = Field(k, sheet.heading(k), "number" if any(map(is_value, cells)) else "name", columns[k])
    if field.kind == "name" and _are_hour_ranges(columns[k]):
        return [field._replace(kind="clock")]
    if sheet.grid.is_positional and not short:
        return [field] if len(columns[k]) >= 8 and counts_rows(columns[k]) else []
    if short or field.kind == "name" or (sheet.header.number < 0 and not field.heading):
        return [field]
    numbers = sorted({-1.0 if (number := number_in(cell)) is None else number for cell in cells})
    steps = {round(after - before, 6) for before, after in pairwise(numbers)}
    return [field] if len(steps) <= 1 and numbers[0] in {0, 1, *steps} else []


def counts_rows(column: Column) -> bool:
    start = number_in(column.at(0))
    return start in (0, 1) and all(number_in(column.at(k)) == start + k for k in range(min(len(column), 500)))


def _kind(heading: str, column: Column, is_first: bool, is_calendar: bool) -> Kind | None:
    """`is_calendar` says that the table has headings for a year, a month and a day."""
    key, sample = heading_key(heading), column.sample()
    is_exact = key in words.PERIOD_HEADINGS
    if not sample:
        return None
    if _mostly([isinstance(cell, str) and moment(cell) is not None for cell in sample]):
        return _kind_of_times(column)
    for headings, (kind, values) in _CALENDAR.items():
        if re.fullmatch(headings, key) and all(text_of(c).isdecimal() and int(text_of(c)) in values for c in sample):
            # A date changes far more slowly than the load of a class called "day" would.
            is_slow = len(column.cells) <= max(1, len(column) // 4)
            return kind if is_slow or (kind != "other" and (is_calendar or len(column) > 31)) else None
    is_timed = is_exact or (
        words.has(words.TIMES, heading) and not (load_units(heading) or words.has(words.LOAD, heading))
    )
    is_numeric = _mostly([_is_number(cell) for cell in sample])
    if (is_timed or (is_first and not is_numeric)) and _mostly(
        [bool((t := time_in(c)) and t.date_text) for c in sample]
    ):
        return _kind_of_times(column)
    if not is_timed or words.is_price(heading):
        return None
    if _are_hour_ranges(column):
        return "clock"
    if is_exact:
        return "number" if is_numeric else "name"
    is_slot = words.has(f"{words.SLOTS}|minutes?", heading) and not words.has("length|duration|pas|size", heading)
    return "number" if is_slot and _counts_periods(column, 1) else None


def _kind_of_times(column: Column) -> Kind:
    times = [time for cell in [*column.cells[:50], *column.sample()] if (time := time_in(cell))]
    if not _mostly([bool(time.date_text) for time in times]):
        return "clock"
    return "stamp" if any(time.seconds or time.number is not None or time.until for time in times) else "date"


def _beside_a_date(heading: str, column: Column) -> Kind | None:
    if (
        words.role_of(heading)
        or words.has(f"{words.LOAD}|meters?|customers?", heading)
        or not (sample := column.sample())
    ):
        return None
    if _counts_periods(column, _FEWEST_NUMBERS) or (words.has(words.TIMES, heading) and all(map(_is_number, sample))):
        return "number"
    is_range = all((time := time_in(cell)) and time.until is not None for cell in sample)
    return "clock" if is_range else None


def _counts_periods(column: Column, fewest: int) -> bool:
    if not all((time := loose_moment(text_of(cell))) and time.number is not None for cell in column.sample()):
        return False
    numbers = sorted({time.number or 0 for cell in column.cells[:400] if (time := loose_moment(text_of(cell)))})
    steps = [after - before for before, after in pairwise(numbers)]
    is_even = not steps or steps.count(min(steps)) >= len(steps) - 1
    return is_even and fewest <= len(numbers) <= 300 and numbers[0] in (0, 1, *steps[:1], *numbers[: fewest == 1])


def _are_hour_ranges(column: Column) -> bool:
    """Only a day of them, since "0-6" is a fair name too."""
    times = [time_in(cell) for cell in column.sample() if not is_gap(cell)]
    return len(column.cells) >= _FEWEST_NUMBERS and all(time and time.until is not None for time in times)


def _is_number(cell: Cell) -> bool:
    return number_in(cell) is not None


def _mostly(facts: list[bool]) -> bool:
    return 2 * sum(facts) > len(facts)
