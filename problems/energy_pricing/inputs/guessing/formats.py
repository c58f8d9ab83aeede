"""Guesses the formats of dates and of times of day."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from ..layouts.formats import read_dates, read_time
from ..layouts.layout import Layout
from ..tables import words
from ..tables.cells import Cell
from ..tables.columns import Column, combinations
from ..tables.numerals import number_in
from ..tables.sheet import Sheet
from ..times.moments import DATE_ORDERS, DAY, HOUR
from .fields import Candidate, Field, date_format_of, moments_in

_STEPS = (60, 30, 15, 10, 5)
"""In minutes."""
SAMPLED = 400


def guess_time_format(best: Candidate, layout: Layout) -> dict[str, Any] | None:
    """Returns `time_format`, with `minutes` for numbered periods. None if the periods are mere labels."""
    last = best.fields[-1]
    if best.times and last.kind in ("number", "name"):
        if not best.dates and not layout.time_columns:
            return None
        if layout.time_format not in (None, "number"):
            return {"time_format": layout.time_format}
        found = _numbered_format(best.times)
        return found or ({"time_format": "number"} if layout.time_columns or layout.minutes else None)
    times = [time for time in moments_in(list(last.cells.cells[:SAMPLED])) if time]
    if times and times[0].number is not None:
        minutes = _minutes(last.heading, [time.number or 0 for time in times])
        return {"time_format": "number", "minutes": minutes or 0}
    return {"time_format": "clock to 24:00" if _closes_at_midnight(best, bool(layout.across)) else "clock"}


def _numbered_format(fields: Sequence[Field]) -> dict[str, Any] | None:
    """Numbers beside a date may count periods, or hours and their parts, or be times such as 730, 7.30 and 0.3125."""
    cells = [cell for cell in fields[0].cells.cells[: 4 * SAMPLED] if cell != ""]
    numbers = sorted({number for cell in cells if (number := number_in(cell)) is not None})
    is_numeric = len(fields) == 1 and 0 < len(numbers) == len(cells)
    if is_numeric and (found := _clock_format(numbers, fields[0].heading)):
        return {"time_format": found}
    counts = [_numbers(field.cells) for field in fields]
    if len(fields) > 2 or any(2 * len(own) <= len(f.cells.cells) for own, f in zip(counts, fields, strict=True)):
        return None
    if len(fields) == 1:
        minutes = _minutes(fields[0].heading, counts[0])
        return {"time_format": "number", "minutes": minutes} if minutes else None
    hours, parts = counts
    if 60 / len(parts) not in _STEPS:
        return None
    if min(hours) == 0 and max(parts) > len(parts):
        return {"time_format": "hours"}
    return {"time_format": "number", "minutes": 60 // len(parts)}


def _numbers(column: Column) -> list[int]:
    return [time.number or 0 for cell in column.cells[: 4 * SAMPLED] if (time := read_time(cell, "number"))]


def _clock_format(numbers: list[float], heading: str) -> str | None:
    if all(number.is_integer() for number in numbers):
        if min((after - before for before, after in pairwise(numbers)), default=0) < 5:
            return None
        formats = ["hhmm"] if numbers[-1] >= 100 else []
        formats.append("hours" if words.has(heading, "hour") else "minutes")
    elif numbers[-1] <= 1:
        formats = ["days"]
    else:
        formats = ["hh.mm", "hours"] if any(round(100 * number) % 100 == 30 for number in numbers) else ["hours"]
    return next((own for own in formats if all(read_time(number, own) for number in numbers)), None)


def _minutes(heading: str, numbers: list[int]) -> int | None:
    """Returns the length of numbered periods: from their count in a whole day, or else from the heading."""
    count = max(numbers) + 1 if min(numbers) == 0 else max(numbers)
    if words.has(heading, "half_hour") and count <= 50:
        return 30
    for minutes in _STEPS:
        if count * minutes in (23 * 60, 24 * 60, 25 * 60):
            return minutes
    return 60 if count < 24 and words.has(heading, "hour") and not words.has(heading, "part_of_hour") else None


def _closes_at_midnight(best: Candidate, is_across: bool) -> bool:
    """True if 0:00 follows the last time of its own date, and so is 24:00."""
    last = best.fields[-1]
    if is_across and last.kind == "clock":
        (time,) = moments_in([last.cells.at(-1)])
        return bool(time and time.seconds == 0 and time.until is None)
    if not best.dates:
        return False
    rows = combinations(*(field.cells.codes[:100_000] for field in best.fields))[1][:SAMPLED].tolist()
    times = moments_in([last.cells.at(k) for k in rows])
    dates = [(t and t.date_text, *(f.cells.at(k) for f in best.fields[:-1])) for k, t in zip(rows, times, strict=True)]
    clocks = [time.seconds if time and time.until is None else None for time in times]
    midnights = [k for k, clock in enumerate(clocks) if clock == 0]
    return bool(midnights) and all(
        k > 20 and dates[k - 20] == dates[k] and (clocks[k - 1] or 0) >= DAY - HOUR for k in midnights
    )


def guess_date_formats(sheet: Sheet, cells: list[Cell]) -> tuple[list[str], bool]:
    """Returns the formats that put the dates closest together, and whether the next download will have the first."""
    if (counted := date_format_of(cells)) != "ymd":
        return [counted], True
    times = [time for time in read_dates(cells, "ymd") if time]
    if all(len(set(time.dates)) == 1 for time in times):
        return ["ymd"], True
    readings = {}
    for k, order in enumerate(DATE_ORDERS):
        dates = [date for time in times if (date := time.dates[k])]
        # With points, the month is never first.
        if len(dates) == len(times) and not (order == "mdy" and any("." in time.date_text[:3] for time in times)):
            readings[order] = dates
    spans = {order: (max(dates) - min(dates)).days for order, dates in readings.items()}
    year_first = spans.pop("ymd", None)
    least = min(spans.values(), default=None)
    if year_first is not None and (least is None or least > max(366, 4 * year_first)):
        return ["ymd"], True  # As in 24/03/04, 24/03/05.
    if least is None:
        raise sheet.error(None, "some dates have the day first and others the month. Write them all as 2024-01-31")
    orders = sorted((order for order in spans if spans[order] == least), key=lambda order: readings[order])
    return orders[:1] if readings[orders[0]] == readings[orders[-1]] else orders, len(orders) == 1
