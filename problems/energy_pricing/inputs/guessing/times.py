"""Guesses which columns tell the time, and in what zone."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..layouts.choices import Choices
from ..layouts.formats import read_dates
from ..layouts.layout import Layout
from ..tables import words
from ..tables.cells import text_of
from ..tables.columns import Column, combinations
from ..tables.numerals import number_in
from ..tables.sheet import Sheet
from ..times.moments import DAY, moment
from ..times.zones import offset_of, zone_called, zone_in
from .fields import (
    TELLING,
    Candidate,
    Field,
    Kind,
    first_field,
    heads_ends,
    moments_in,
    time_fields,
    untimed_columns,
)
from .formats import SAMPLED, guess_date_formats, guess_time_format


def guess_times(sheet: Sheet, layout: Layout, choices: Choices) -> tuple[Layout, list[str]]:
    """Returns the layout with its fields of time, and the formats that its dates may have.

    `stamps` stays open unless a heading, a title, the user or numbered periods settle it.
    """
    fields = _fields(sheet, layout, choices)
    best, others = _given(sheet, layout, fields) or _best(sheet, fields)
    guess: dict[str, Any] = {"end_column": "", "minutes": 0, "offset_column": "", "repeat_column": "", "timezone": ""}
    guess |= {"date_columns": (), "time_columns": (), "label_columns": (), "time_format": "clock"}
    formats = guess_time_format(best, layout) if best.fields else None
    if formats is None:
        varying = [field for field in best.fields if len(field.cells.cells) > 1] or best.fields[-1:]
        return layout.completed(guess | {"label_columns": _names(sheet, varying)}), ["ymd"]
    guess |= formats | {"stamps": _stamps(sheet, best, formats, choices)}
    guess |= _other_columns(sheet, best, others, guess)
    if local := _local_beside_utc(sheet, best, others, choices):
        offsets = "" if _has_offset(local) else sheet.reference(best.dates[0].column)
        guess |= {"offset_column": offsets, "timezone": "", "end_column": ""}
        best = local
    guess |= {"date_columns": _names(sheet, best.dates), "time_columns": _names(sheet, best.times)}
    layout = layout.completed(guess)
    if layout.date_format or len(best.dates) != 1:
        return layout, [layout.date_format or "ymd"]
    orders, is_sure = guess_date_formats(sheet, best.dates[0].cells.sample(SAMPLED))
    return replace(layout, date_format=orders[0] if is_sure else None), orders


def _names(sheet: Sheet, fields: Sequence[Field]) -> tuple[str, ...]:
    return tuple(sheet.reference(field.column) for field in fields)


def _fields(sheet: Sheet, layout: Layout, choices: Choices) -> list[Field]:
    named = filter(None, (*(layout.columns or ()), layout.class_column))
    others = {*untimed_columns(sheet, choices), *map(sheet.column_called, named)}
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


def _given(sheet: Sheet, layout: Layout, fields: list[Field]) -> tuple[Candidate, list[Candidate]] | None:
    """Returns the columns that the layout names. If it names only a date's or only a time's, the other is guessed."""
    if layout.date_columns is None and layout.time_columns is None:
        return (Candidate(), []) if layout.label_columns else None
    dates = tuple(_field(sheet, sheet.column_called(name), fields, True) for name in layout.date_columns or ())
    times = tuple(_field(sheet, sheet.column_called(name), fields, False) for name in layout.time_columns or ())
    rest = [own for own in fields if own.column not in [used.column for used in dates + times]]
    if layout.date_columns is None:
        dates = tuple(own for own in rest if own.kind == "date")[:1]
    elif layout.time_columns is None and dates and not any(own.kind == "stamp" for own in dates):
        times = tuple(own for own in rest if own.kind in ("clock", "number"))[:1]
    return Candidate(dates, times), []


def _best(sheet: Sheet, fields: list[Field]) -> tuple[Candidate, list[Candidate]]:
    """Returns the best of the candidates that tell most rows apart, and the others."""
    candidates = _candidates(fields)
    if not candidates:
        if sheet.grid.is_positional:
            return Candidate(), []
        fix = sheet.dialect.advice("If the first column names them", label_columns=[sheet.reference(0)])
        problem = "no column holds the periods. Add one, or head it 'period'"
        raise sheet.error(sheet.header, problem + fix if len(sheet.columns) > 1 else problem)
    if len(candidates) > 1:
        counts = [_count_distinct(own) for own in candidates]
        is_dated = any(own.dates and count >= 0.9 * max(counts) for own, count in zip(candidates, counts, strict=True))
        # Local times tell one hour less apart than UTC does.
        least = 0.9 * max(counts) if is_dated else max(counts)
        candidates = [own for own, count in zip(candidates, counts, strict=True) if count >= least]
    best = max(candidates, key=lambda own: _worth(sheet, own))
    return best, [own for own in candidates if own is not best]


def _candidates(fields: list[Field]) -> list[Candidate]:
    useful = [field for field in fields if not words.has(field.heading, "bookkeeping", "length")] or fields
    parts = [next((field for field in useful if field.kind == kind), None) for kind in ("year", "month", "day")]
    dates: list[tuple[Field, ...]] = [(field,) for field in useful if field.kind == "date"]
    if not dates and all(parts):
        dates = [tuple(filter(None, parts))]
    found = []
    for field in useful:
        if field.kind == "stamp":
            found.append(Candidate((field,)))
        elif field.kind in ("clock", "number", "name"):
            if dates:
                # A start goes with the date of the start, and of several such dates, with the one that varies most.
                date = max(dates, key=lambda own: (heads_ends(own[0]) == heads_ends(field), len(own[0].cells.cells)))
                found.append(Candidate(date, (field,)))
            found.append(Candidate((), (field,)))
    slots = tuple(field for field in useful if field.kind in ("number", "name") and len(field.cells.cells) > 1)
    if len(slots) > 1:
        hours_first = sorted(slots, key=lambda field: not words.has(field.heading, "hour"))
        found.append(Candidate(dates[0] if dates else (), tuple(hours_first)))
    return found + [Candidate(date) for date in dates]


def _count_distinct(candidate: Candidate) -> int:
    if len(candidate.fields) == 1:
        return len(candidate.fields[0].cells.cells)
    return len(combinations(*(field.cells.codes for field in candidate.fields))[1])


def _worth(sheet: Sheet, candidate: Candidate) -> tuple[int, ...]:
    """Returns a key for sorting: first by how much the columns tell, and then by how surely and simply."""
    last = candidate.fields[-1]
    is_counted = last.kind == "number" and len(last.cells.cells) > 1
    is_whole = bool(candidate.dates) and (candidate.is_timed or is_counted)
    zone = _zone(sheet, candidate)
    # An offset is surer than a zone, whose clocks repeat an hour.
    has_offset = isinstance(zone, dt.timezone) or _has_offset(candidate)
    sureness = (has_offset, zone is not None, not candidate.is_end, -len(candidate.fields))
    return is_whole, candidate.is_timed, bool(candidate.dates), *sureness


def _has_offset(candidate: Candidate) -> bool:
    (time,) = moments_in([candidate.fields[0].cells.at(0)])
    return bool(time and time.offset is not None)


def _zone(sheet: Sheet, candidate: Candidate) -> dt.tzinfo | None:
    return next(filter(None, (zone_in(sheet.described(field.column)) for field in reversed(candidate.fields))), None)


def _titles(sheet: Sheet) -> list[str]:
    """Returns titles and footnotes, without those that say when the file was made."""
    texts = [" ".join(map(text_of, row.filled)) for row in sheet.notes]
    return [text for text in texts if not (re.search(r"\d:\d\d", text) and words.has(text, "bookkeeping"))]


def _stamps(sheet: Sheet, best: Candidate, formats: dict[str, Any], choices: Choices) -> str | None:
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
    numbers = [time.number or 0 for time in moments_in(list(counted.cells.cells[:SAMPLED])) if time] or [0]
    minutes = 60 if len(best.times) > 1 else formats.get("minutes", 0)
    return "end" if min(numbers) > 0 and (said != "start" or max(numbers) * minutes >= 24 * 60) else "start"


def _other_columns(sheet: Sheet, best: Candidate, others: list[Candidate], guess: dict[str, Any]) -> dict[str, Any]:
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


def _zone_name(sheet: Sheet, best: Candidate, zone: dt.tzinfo | None) -> str:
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


def _label_field(best: Candidate, others: list[Candidate], is_melted: bool) -> Field | None:
    """Returns a column that names the periods: one before the times, one date's numbers, or such as "07 - 08"."""
    first = best.fields[0]
    for own in others:
        if not own.dates and len(own.times) == 1 and not own.is_timed:
            field = own.times[0]
            is_numbered = is_melted or all(number_in(cell) is not None for cell in field.cells.sample())
            is_used = field.column == best.fields[-1].column
            if (is_used and is_numbered) or (not is_used and field.column < first.column):
                return field if len(field.cells.cells) == _count_distinct(best) else None
    is_range = not best.dates and not moment(text_of(first.cells.at(0)))
    return first if is_range and first.kind == "clock" else None


def _local_beside_utc(sheet: Sheet, best: Candidate, others: list[Candidate], choices: Choices) -> Candidate | None:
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
