"""Reads the cells of the columns that tell the time, at the records where each stamp first occurs."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from ...market import Label
from ..tables.cells import Cell, quoted, text_of
from ..tables.columns import Codes
from ..tables.grid import Row
from ..tables.sheet import Sheet
from ..times.moments import Moment, loose_moment, moment
from ..times.stamps import Fault
from ..times.zones import DAY, HOUR
from . import words
from .fields import Field, number_in, time_in

_NOUNS = {"stamp": "a timestamp", "date": "a date", "clock": "a clock time", "number": "a number", "name": "a name"}
_STEPS = (HOUR, HOUR // 2, HOUR // 4, HOUR // 6, HOUR // 12)


def moments_of(clock: Sequence[Field], firsts: Codes) -> tuple[list[Moment], int | None] | None:
    """With the length of periods that are numbered. None if a date's periods are not times of its day."""
    dates = [field for field in clock if field.kind in ("date", "year", "month", "day")]
    rest = [field for field in clock if field not in dates]
    if not rest:
        return _dates(dates, firsts), None
    step = None
    if rest[0].kind in ("stamp", "clock"):
        times = _times(rest[0], firsts)
    elif (counted := _counted(rest, firsts)) is None:
        return None
    else:
        times, step = counted
    if all(time.number is not None for time in times):
        if not (step := step or _step(rest[0].heading, [time.number or 0 for time in times], bool(dates))):
            return None
    elif odd := [k for k, time in enumerate(times) if time.number is not None]:
        raise _odd(rest[0], int(firsts[odd[0]]))
    if dates:
        times = [
            t._replace(date_text=d.date_text, dates=d.dates) for t, d in zip(times, _dates(dates, firsts), strict=True)
        ]
    if dates or rest[0].kind == "clock":
        times = _with_24(times, bool(dates))
    return times, step


def bare_labels(sheet: Sheet, fields: Sequence[Field], firsts: Codes) -> list[Label]:
    rows = [[_filled(field, k) for field in fields] for k in firsts.tolist()]
    numbers = [number_in(cells[0]) if len(fields) == 1 else None for cells in rows]
    is_numbered = 2 * numbers.count(None) < len(numbers)
    for k, number, cells in zip(firsts.tolist(), numbers, rows, strict=True):
        if (number is None) == is_numbered or (not is_numbered and len(cells) == 1 and moment(text_of(cells[0]))):
            raise _odd(fields[0]._replace(kind="number" if is_numbered else "name"), k)
    if is_numbered:
        exact = [round(sheet.number(Row(-1, cells), 0, "a period"), 6) for cells in rows]
        return [int(number) if number.is_integer() else number for number in exact]
    names = [[sheet.name(Row(-1, cells), k, "period") for k in range(len(cells))] for cells in rows]
    return [" ".join(name.removesuffix(" 00:00:00") for name in own) for own in names]


def _filled(field: Field, position: int) -> Cell:
    if (cell := field.cells.at(position)) == "":
        raise Fault(position, "the period is missing. Fill it in, or delete the row")
    return cell


def _odd(field: Field, position: int) -> Fault:
    said = f"period {quoted(field.cells.at(position))} is not {_NOUNS.get(field.kind, 'a date')}, as others are"
    return Fault(position, f"{said}. Correct it, or delete the row")


def _times(field: Field, firsts: Codes) -> list[Moment]:
    parsed = [time_in(cell) for cell in field.cells.cells]
    if len({time.offset for time in parsed if time}) > 4:
        # No clock has so many offsets: "07:00-07:30" after a date is a range.
        parsed = [time_in(" - ".join(text_of(cell).rsplit("-", 1))) for cell in field.cells.cells]
    times = []
    for k, code in zip(firsts.tolist(), field.cells.codes[firsts].tolist(), strict=True):
        if (time := parsed[code]) is None or bool(time.date_text) == (field.kind == "clock"):
            _filled(field, k)
            raise _odd(field, k)
        times.append(time)
    return times


def _dates(fields: Sequence[Field], firsts: Codes) -> list[Moment]:
    if len(fields) == 1:
        return [time._replace(seconds=None) if time.offset is None else time for time in _times(fields[0], firsts)]
    found = []
    for k in firsts.tolist():
        try:
            date = dt.date(*(int(text_of(_filled(field, k))) for field in fields))
        except (ValueError, OverflowError):
            raise Fault(k, "its year, month and day are no date. Correct them") from None
        found.append(Moment(None, date.isoformat(), (date, date)))
    return found


def _counted(fields: Sequence[Field], firsts: Codes) -> tuple[list[Moment], int | None] | None:
    """Numbers beside a date: of periods, of hours and their parts, or times such as 730, 7.30 and 0.3125."""
    columns = [[_filled(field, k) for k in firsts.tolist()] for field in fields]
    marked = [{cell: loose_moment(text_of(cell)) for cell in set(cells)} for cells in columns]
    numbers = {cell: number for cell in marked[0] if (number := number_in(cell)) is not None}
    if len(fields) == 1 and len(numbers) == len(marked[0]) and (seconds := _as_clock(numbers, fields[0].heading)):
        return [Moment(seconds[cell]) for cell in columns[0]], None
    is_numbered = [all(time and time.number is not None for time in own.values()) for own in marked]
    if not is_numbered[0] and len(numbers) > len(marked[0]) / 2:
        raise _odd(fields[0], next((int(k) for k, c in zip(firsts, columns[0], strict=True) if not marked[0][c]), 0))
    if not all(is_numbered) or len(fields) > 2:
        return None
    hours, *parts = ([own[cell] or Moment() for cell in cells] for own, cells in zip(marked, columns, strict=True))
    if not parts:
        return hours, None
    if len(marked[0]) < len(marked[1]) and not words.has(words.HOURS, fields[0].heading):
        hours, parts = parts[0], [hours]
    within = sorted({part.number or 0 for part in parts[0]})
    first = min(1, *(hour.number or 0 for hour in hours))
    if HOUR // len(within) not in _STEPS:
        return None
    if first == 0 and within[-1] > len(within):
        return [
            Moment(HOUR * (h.number or 0) + 60 * (m.number or 0)) for h, m in zip(hours, parts[0], strict=True)
        ], None
    return [
        hour._replace(number=((hour.number or 0) - first) * len(within) + within.index(part.number or 0) + 1)
        for hour, part in zip(hours, parts[0], strict=True)
    ], HOUR // len(within)


def _as_clock(numbers: dict[Cell, float], heading: str) -> dict[Cell, int] | None:
    values = sorted(set(numbers.values()))
    is_whole = all(value.is_integer() for value in values)
    if values[0] < 0 or (is_whole and (len(values) < 2 or min(b - a for a, b in pairwise(values)) < 5)):
        return None
    scale = 1 if is_whole else 100
    if not is_whole and values[-1] <= 1:
        seconds = {cell: 60 * round(24 * 60 * number) for cell, number in numbers.items()}
    elif (
        all(round(scale * v) % 100 < 60 for v in values)
        and (is_whole or any(round(100 * v) % 100 == 30 for v in values))
        and scale * values[-1] >= 100
    ):
        seconds = {cell: 60 * (60 * (round(scale * n) // 100) + round(scale * n) % 100) for cell, n in numbers.items()}
    else:
        unit = 60 if is_whole and not words.has(words.HOURS, heading) else HOUR
        seconds = {cell: round(unit * number) for cell, number in numbers.items()}
    return seconds if max(seconds.values()) <= DAY else None


def _step(heading: str, numbers: list[int], has_dates: bool) -> int | None:
    """From the number of periods in a whole day, or else from the heading."""
    count = max(numbers) + (min(numbers) == 0)
    if words.has("settlement ?period|sp|half hour|hh", heading) and count <= 50:
        return HOUR // 2
    for step in _STEPS:
        if count in (DAY // step, (DAY + HOUR) // step, (DAY - HOUR) // step):
            return step
    if count < 24 and (not has_dates or (words.has(words.HOURS, heading) and not words.has("quarter|half", heading))):
        return HOUR
    return None


def _with_24(times: list[Moment], has_dates: bool) -> list[Moment]:
    """A 0:00 that closes its own date, or a whole day without dates, is 24:00."""
    midnights = [k for k, time in enumerate(times) if time.seconds == 0 and time.until is None]
    counts = Counter(time.date_text for time in times)

    def closes(k: int) -> bool:
        own = times[max(k + 1 - counts[times[k].date_text], 0) : k + 1]
        clocks = [time.seconds or 0 for time in own if time.date_text == times[k].date_text][:-1]
        return len(clocks) == counts[times[k].date_text] - 1 >= 22 and clocks[0] <= HOUR and clocks[-1] == max(clocks)

    if has_dates and midnights and all(map(closes, midnights)):
        return [time._replace(seconds=DAY) if time.seconds == 0 else time for time in times]
    return times
