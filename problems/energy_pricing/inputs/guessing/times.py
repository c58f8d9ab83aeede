"""Guesses which columns tell the time, and in what format and zone."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from ..layouts.choices import Choices
from ..layouts.formats import read_dates, read_time
from ..layouts.layout import Layout
from ..layouts.reshaping import times_across
from ..tables import words
from ..tables.cells import Cell, heading_key, text_of
from ..tables.columns import Column, combinations
from ..tables.names import among
from ..tables.numerals import number_in
from ..tables.sheet import Sheet
from ..times.moments import DATE_ORDERS, DAY, HOUR, moment
from ..times.zones import offset_of, zone_called, zone_in
from .fields import TELLING, Field, Kind, date_format_of, first_field, heads_times, moments_in, time_fields

_STEPS = (60, 30, 15, 10, 5)
"""In minutes."""
_SAMPLED = 400


class _Candidate(NamedTuple):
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
        return _is_end(self.fields[-1])


def guess_shape(sheet: Sheet, layout: Layout, choices: Choices) -> Layout:
    """Returns the layout with `across` and `date_row`."""
    times = (
        times_across(sheet.header) if layout.across is not False and heads_times(sheet.header, is_header=True) else {}
    )
    if not times:
        return _completed(layout, {"across": False, "date_row": 0})
    fields = time_fields(sheet, {*times, *_untimed(sheet, choices)})
    kinds = {field.kind for field in fields if not words.has(field.heading, "bookkeeping")}
    has_dates = any(time.date_text for time in times.values())
    # Where the rows have their own times, such headings are the numbers of meters.
    is_across = "stamp" not in kinds and (has_dates or not kinds & {"clock", "number"})
    dates = {}
    for row in sheet.notes:
        *label, last = map(text_of, row.filled)
        if (
            (time := moment(last))
            and time.date_text
            and not time.seconds
            and not words.without(" ".join(label), "date")
        ):
            dates[last] = row.number
    is_titled = is_across and len(dates) == 1 and not (has_dates or kinds & {"date", "day"})
    return _completed(layout, {"across": is_across, "date_row": max(dates.values()) if is_titled else 0})


def guess_times(sheet: Sheet, layout: Layout, choices: Choices) -> tuple[Layout, list[str]]:
    """Returns the layout with its fields of time, and the formats that its dates may have.

    `stamps` stays open unless a heading, a title, the user or numbered periods settle it.
    """
    fields = _fields(sheet, layout, choices)
    best, others = _given(sheet, layout, fields) or _best(sheet, fields)
    guess: dict[str, Any] = {"end_column": "", "minutes": 0, "offset_column": "", "repeat_column": "", "timezone": ""}
    guess |= {"date_columns": (), "time_columns": (), "label_columns": (), "time_format": "clock"}
    formats = _time_format(best, layout) if best.fields else None
    if formats is None:
        varying = [field for field in best.fields if len(field.cells.cells) > 1] or best.fields[-1:]
        return _completed(layout, guess | {"label_columns": _names(sheet, varying)}), ["ymd"]
    guess |= formats | {"stamps": _stamps(sheet, best, formats, choices)}
    guess |= _other_columns(sheet, best, others, guess)
    if local := _local_beside_utc(sheet, best, others, choices):
        offsets = "" if _has_offset(local) else sheet.reference(best.dates[0].column)
        guess |= {"offset_column": offsets, "timezone": "", "end_column": ""}
        best = local
    guess |= {"date_columns": _names(sheet, best.dates), "time_columns": _names(sheet, best.times)}
    layout = _completed(layout, guess)
    if layout.date_format or len(best.dates) != 1:
        return layout, [layout.date_format or "ymd"]
    orders, is_sure = _date_formats(sheet, best.dates[0].cells.sample(_SAMPLED))
    return replace(layout, date_format=orders[0] if is_sure else None), orders


def _completed(layout: Layout, guess: dict[str, Any]) -> Layout:
    return replace(layout, **{name: value for name, value in guess.items() if getattr(layout, name) is None})


def _names(sheet: Sheet, fields: Sequence[Field]) -> tuple[str, ...]:
    return tuple(sheet.reference(field.column) for field in fields)


def class_columns(sheet: Sheet, choices: Choices) -> list[int]:
    """Returns those that another table names as classes, whatever their headings suggest."""
    titles = among(map(sheet.title, sheet.columns), choices.classes) if choices.classes else set()
    return [
        k for k in sheet.columns if sheet.title(k) in titles and heading_key(sheet.title(k)) not in words.KEY_HEADINGS
    ]


def _untimed(sheet: Sheet, choices: Choices) -> set[int]:
    return {*sheet.headed(words.COST_HEADINGS), *sheet.headed(words.CLASS_HEADINGS), *class_columns(sheet, choices)}


def _fields(sheet: Sheet, layout: Layout, choices: Choices) -> list[Field]:
    named = filter(None, (*(layout.columns or ()), layout.class_column))
    others = {*_untimed(sheet, choices), *map(sheet.column_called, named)}
    fields = time_fields(sheet, others)
    if layout.across:
        k = len(sheet.columns) - (3 if layout.date_row else 2)
        heading = _field(sheet, k, fields, is_date=False)
        return [*(field for field in fields if field.kind != "name" and field.column != k), heading]
    if not any(field.kind in TELLING for field in fields):
        fields += first_field(sheet, {*others, *(field.column for field in fields)})
    return fields


def _field(sheet: Sheet, k: int, known: list[Field], is_date: bool) -> Field:
    """Returns a column that is known to tell the time, whatever its heading."""
    (time,) = moments_in([sheet.body[k].at(0)])
    kind: Kind = "stamp" if is_date else "clock" if time and time.number is None else "number"
    found = next((field for field in known if field.column == k and field.kind != "name"), None)
    return found or Field(k, sheet.heading(k), kind, sheet.body[k])


def _given(sheet: Sheet, layout: Layout, fields: list[Field]) -> tuple[_Candidate, list[_Candidate]] | None:
    """Returns the columns that the layout names. If it names only a date's or only a time's, the other is guessed."""
    if layout.date_columns is None and layout.time_columns is None:
        return (_Candidate(), []) if layout.label_columns else None
    dates = tuple(_field(sheet, sheet.column_called(name), fields, True) for name in layout.date_columns or ())
    times = tuple(_field(sheet, sheet.column_called(name), fields, False) for name in layout.time_columns or ())
    rest = [own for own in fields if own.column not in [used.column for used in dates + times]]
    if layout.date_columns is None:
        dates = tuple(own for own in rest if own.kind == "date")[:1]
    elif layout.time_columns is None and dates and not any(own.kind == "stamp" for own in dates):
        times = tuple(own for own in rest if own.kind in ("clock", "number"))[:1]
    return _Candidate(dates, times), []


def _best(sheet: Sheet, fields: list[Field]) -> tuple[_Candidate, list[_Candidate]]:
    """Returns the best of the candidates that tell most rows apart, and the others."""
    candidates = _candidates(fields)
    if not candidates:
        if sheet.grid.is_positional:
            return _Candidate(), []
        fix = sheet.dialect.advice("If the first column names them", label_columns=[sheet.reference(0)])
        raise sheet.error(sheet.header, f"no column holds the periods. Add one, or head it 'period'{fix}")
    if len(candidates) > 1:
        counts = [_count_distinct(own) for own in candidates]
        is_dated = any(own.dates and count >= 0.9 * max(counts) for own, count in zip(candidates, counts, strict=True))
        # Local times tell one hour less apart than UTC does.
        least = 0.9 * max(counts) if is_dated else max(counts)
        candidates = [own for own, count in zip(candidates, counts, strict=True) if count >= least]
    best = max(candidates, key=lambda own: _worth(sheet, own))
    return best, [own for own in candidates if own is not best]


def _candidates(fields: list[Field]) -> list[_Candidate]:
    useful = [field for field in fields if not words.has(field.heading, "bookkeeping", "length")] or fields
    parts = [next((field for field in useful if field.kind == kind), None) for kind in ("year", "month", "day")]
    dates: list[tuple[Field, ...]] = [(field,) for field in useful if field.kind == "date"]
    if not dates and all(parts):
        dates = [tuple(filter(None, parts))]
    found = []
    for field in useful:
        if field.kind == "stamp":
            found.append(_Candidate((field,)))
        elif field.kind in ("clock", "number", "name"):
            if dates:
                # A start goes with the date of the start, and of several such dates, with the one that varies most.
                date = max(dates, key=lambda own: (_is_end(own[0]) == _is_end(field), len(own[0].cells.cells)))
                found.append(_Candidate(date, (field,)))
            found.append(_Candidate((), (field,)))
    slots = tuple(field for field in useful if field.kind in ("number", "name") and len(field.cells.cells) > 1)
    if len(slots) > 1:
        hours_first = sorted(slots, key=lambda field: not words.has(field.heading, "hour"))
        found.append(_Candidate(dates[0] if dates else (), tuple(hours_first)))
    return found + [_Candidate(date) for date in dates]


def _count_distinct(candidate: _Candidate) -> int:
    if len(candidate.fields) == 1:
        return len(candidate.fields[0].cells.cells)
    return len(combinations(*(field.cells.codes for field in candidate.fields))[1])


def _worth(sheet: Sheet, candidate: _Candidate) -> tuple[int, ...]:
    last = candidate.fields[-1]
    is_counted = last.kind == "number" and len(last.cells.cells) > 1
    is_whole = bool(candidate.dates) and (candidate.is_timed or is_counted)
    zone = _zone(sheet, candidate)
    # An offset is surer than a zone, whose clocks repeat an hour.
    has_offset = isinstance(zone, dt.timezone) or _has_offset(candidate)
    is_start = not candidate.is_end
    return (
        is_whole,
        candidate.is_timed,
        bool(candidate.dates),
        has_offset,
        zone is not None,
        is_start,
        -len(candidate.fields),
    )


def _is_end(field: Field) -> bool:
    return words.has(field.heading, "end") and not words.has(field.heading, "start")


def _has_offset(candidate: _Candidate) -> bool:
    (time,) = moments_in([candidate.fields[0].cells.at(0)])
    return bool(time and time.offset is not None)


def _zone(sheet: Sheet, candidate: _Candidate) -> dt.tzinfo | None:
    return next(filter(None, (zone_in(sheet.described(field.column)) for field in reversed(candidate.fields))), None)


def _titles(sheet: Sheet) -> list[str]:
    """Returns titles and footnotes, without those that say when the file was made."""
    texts = [" ".join(map(text_of, row.filled)) for row in sheet.notes]
    return [text for text in texts if not (re.search(r"\d:\d\d", text) and words.has(text, "bookkeeping"))]


def _time_format(best: _Candidate, layout: Layout) -> dict[str, Any] | None:
    """Returns `time_format`, `minutes` and the numbers of periods. None if they are mere labels."""
    last = best.fields[-1]
    if best.times and last.kind in ("number", "name"):
        if not best.dates and not layout.time_columns:
            return None
        if layout.time_format not in (None, "number"):
            return {"time_format": layout.time_format}
        found = _numbered_format(best.times)
        return found or ({"time_format": "number"} if layout.time_columns or layout.minutes else None)
    times = [time for time in moments_in(list(last.cells.cells[:_SAMPLED])) if time]
    if times and times[0].number is not None:
        minutes = _minutes(last.heading, [time.number or 0 for time in times])
        return {"time_format": "number", "minutes": minutes or 0}
    return {"time_format": "clock to 24:00" if _closes_at_midnight(best, bool(layout.across)) else "clock"}


def _numbered_format(fields: Sequence[Field]) -> dict[str, Any] | None:
    """Numbers beside a date may count periods, or hours and their parts, or be times such as 730, 7.30 and 0.3125."""
    cells = [cell for cell in fields[0].cells.cells[: 4 * _SAMPLED] if cell != ""]
    numbers = sorted({number for cell in cells if (number := number_in(cell)) is not None})
    if (
        len(fields) == 1
        and numbers
        and len(numbers) == len(cells)
        and (found := _clock_format(numbers, fields[0].heading))
    ):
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
    return [time.number or 0 for cell in column.cells[: 4 * _SAMPLED] if (time := read_time(cell, "number"))]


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


def _closes_at_midnight(best: _Candidate, is_across: bool) -> bool:
    """True if 0:00 follows the last time of its own date, and so is 24:00."""
    last = best.fields[-1]
    if is_across and last.kind == "clock":
        (time,) = moments_in([last.cells.at(-1)])
        return bool(time and time.seconds == 0 and time.until is None)
    if not best.dates:
        return False
    rows = combinations(*(field.cells.codes[:100_000] for field in best.fields))[1][:_SAMPLED].tolist()
    times = moments_in([last.cells.at(k) for k in rows])
    dates = [(t and t.date_text, *(f.cells.at(k) for f in best.fields[:-1])) for k, t in zip(rows, times, strict=True)]
    clocks = [time.seconds if time and time.until is None else None for time in times]
    midnights = [k for k, clock in enumerate(clocks) if clock == 0]
    return bool(midnights) and all(
        k > 20 and dates[k - 20] == dates[k] and (clocks[k - 1] or 0) >= DAY - HOUR for k in midnights
    )


def _stamps(sheet: Sheet, best: _Candidate, formats: dict[str, Any], choices: Choices) -> str | None:
    """What the file says comes first, and then the user's word."""
    last = best.fields[-1]
    said = choices.stamps
    if best.is_end:
        said = "end"
    elif words.has(last.heading, "start"):
        said = "start"
    elif any(words.has(title, "ending_title") for title in _titles(sheet)):
        said = "end"
    if formats["time_format"] != "number":
        return "start" if last.kind == "date" else said
    counted = best.times[0] if best.times else last
    numbers = [time.number or 0 for time in moments_in(list(counted.cells.cells[:_SAMPLED])) if time] or [0]
    minutes = 60 if len(best.times) > 1 else formats.get("minutes", 0)
    return "end" if min(numbers) > 0 and (said != "start" or max(numbers) * minutes >= 24 * 60) else "start"


def _other_columns(sheet: Sheet, best: _Candidate, others: list[_Candidate], guess: dict[str, Any]) -> dict[str, Any]:
    """Returns the zone, and the columns of ends, offsets, flags and labels."""
    found: dict[str, Any] = {}
    zone = _zone(sheet, best)
    if guess["time_format"] != "number" and not best.is_end:
        ends = [own for own in others if own.is_timed and own.is_end and _zone(sheet, own) in (None, zone)]
        if ends:
            found = {"end_column": sheet.reference(ends[0].fields[-1].column), "stamps": "start"}
    for k in sheet.columns:
        if words.has(sheet.heading(k), "daylight_flag"):
            found.setdefault("repeat_column", sheet.reference(k))
        if best.dates and words.has(sheet.heading(k), "zone") and _holds_offsets(sheet.body[k]):
            found.setdefault("offset_column", sheet.reference(k))
    found["timezone"] = _zone_name(sheet, best, zone)
    if labels := _label_field(best, others, sheet.is_reshaped):
        found["label_columns"] = _names(sheet, [labels])
    return found


def _holds_offsets(column: Column) -> bool:
    return len(column.sample()) < 4 and all(isinstance(c, str) and offset_of(c) is not None for c in column.cells)


def _zone_name(sheet: Sheet, best: _Candidate, zone: dt.tzinfo | None) -> str:
    """A heading's zone comes first, then that of a column of zones, and then a title's."""
    cells = [cell for k in sheet.columns if words.has(sheet.heading(k), "zone") for cell in sheet.body[k].sample()]
    named = {zone_called(cell) for cell in cells if isinstance(cell, str) and "/" in cell} - {None}
    if len(named) > 1 and best.dates and not _has_offset(best):
        raise sheet.error(None, "its rows are in several time zones. Keep the rows of one, or write the stamps in UTC")
    titled = set(filter(None, map(zone_in, _titles(sheet))))
    zone = zone or next((own.pop() for own in (named, titled) if len(own) == 1), None)
    headings = " ".join(map(text_of, sheet.header.cells))
    if "CST" in f"{headings} {best.fields[0].cells.at(0)}" and re.search("[\u4e00-\u9fff]", headings):
        return "Asia/Shanghai"
    return str(zone or "")


def _label_field(best: _Candidate, others: list[_Candidate], is_melted: bool) -> Field | None:
    """Returns a column that names the periods: one before the times, one date's numbers, or such as "07 - 08"."""
    first = best.fields[0]
    for own in others:
        if not own.dates and len(own.times) == 1 and not own.is_timed:
            field = own.times[0]
            is_numbered = is_melted or all(number_in(cell) is not None for cell in field.cells.sample())
            is_used = field.column == best.fields[-1].column
            if is_numbered if is_used else field.column < first.column:
                return field if len(field.cells.cells) == _count_distinct(best) else None
    is_range = not best.dates and not moment(text_of(first.cells.at(0)))
    return first if is_range and first.kind == "clock" else None


def _local_beside_utc(sheet: Sheet, best: _Candidate, others: list[_Candidate], choices: Choices) -> _Candidate | None:
    """Returns a column of local times beside one in UTC. It gives the local clock, unless the user names a zone."""
    if choices.zone or best.fields[0].kind != "stamp":
        return None
    cells = [best.fields[0].cells.at(k) for k in (0, len(sheet.lines) // 2, -1)]
    in_utc = read_dates(cells, "ymd")
    if not all(t and t.number is None and (t.offset == dt.timedelta() or _zone(sheet, best) is dt.UTC) for t in in_utc):
        return None
    for own in others:
        if own.dates and own.is_timed and own.is_end == best.is_end and _zone(sheet, own) is not dt.UTC:
            local = moments_in([own.fields[-1].cells.at(k) for k in (0, len(sheet.lines) // 2, -1)])
            pairs = zip(local, in_utc, strict=True)
            shifts = {((a.seconds or 0) - (b.seconds or 0)) % DAY if a and b else None for a, b in pairs}
            if None not in shifts and len(shifts) <= 2 and (shifts != {0} or _zone(sheet, best) is dt.UTC):
                return own
    return None


def _date_formats(sheet: Sheet, cells: list[Cell]) -> tuple[list[str], bool]:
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
