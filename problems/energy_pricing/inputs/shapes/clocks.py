"""Chooses among the columns of times, and reads each record's stamp from them."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..tables.cells import text_of
from ..tables.columns import Codes, Column, joined
from ..tables.layout import heading_key
from ..tables.sheet import Sheet
from ..times.moments import Moment, moment
from ..times.stamps import Fault, Stamps, date_orders
from ..times.zones import DAY, HOUR, offset_of, offsets_at, zone_called, zone_in
from . import words
from .fields import Field
from .parsing import bare_labels, moments_of

Clock = tuple[Field, ...]
"""Columns that tell the time together."""
_ZONE_HEADINGS = r"time ?zone|tz|zeitzone|utc ?offset|zone"
_ENDING_TITLE = re.compile(
    r"(?i)\b(?:hour|period|interval)s?[ -]end(?:ing)?\b|\bend of (?:the |each )?(?:hour|period|interval)"
)


class Stamped(NamedTuple):
    codes: Codes
    """Each record's stamp."""
    readings: list[Stamps]
    """Two if the day and the month could be either way round."""
    used: list[Field]


def read_stamps(sheet: Sheet, fields: list[Field], columns: Mapping[int, Column], notes: list[str]) -> Stamped:
    """A `Fault` gives the position of a record. `notes` are the titles that may speak of the stamps."""
    clocks = _clocks(fields)
    counts = [len(joined(*(field.cells.codes for field in clock))[1]) for clock in clocks]
    telling = [clock for clock, count in zip(clocks, counts, strict=True) if count >= 0.9 * max(counts)]
    if not any(map(_is_dated, telling)):
        telling = [clock for clock, count in zip(clocks, counts, strict=True) if count == max(counts)]
    best = max(telling, key=lambda clock: _worth(sheet, clock))
    zoning = [own for k, own in columns.items() if _is_dated(best) and words.has(_ZONE_HEADINGS, sheet.heading(k))]
    zones = list(filter(_holds_offsets, zoning))[:1]
    codes, firsts = joined(*(field.cells.codes for field in best), *(column.codes for column in zones))
    order = np.argsort(firsts)
    codes, firsts = np.argsort(order).astype(np.int32)[codes], firsts[order]
    heading = best[-1].heading if heading_key(best[-1].heading) in words.PERIOD_HEADINGS else "period"
    parsed = moments_of(best, firsts) if _is_dated(best) or _is_timed(best) else None
    if parsed is None:
        varying = [field for field in best if len(field.cells.cells) > 1] or best[-1:]
        labels = bare_labels(sheet, varying, firsts)
        kind = "name" if isinstance(labels[0], str) else "number"
        return Stamped(codes, [Stamps(kind, heading if len(varying) == 1 else "period", [], [], labels)], list(best))  # type: ignore[arg-type]
    moments, step = parsed
    for column in zones:
        moments = [
            m._replace(offset=offset_of(text_of(column.at(k)))) for m, k in zip(moments, firsts.tolist(), strict=True)
        ]
    is_end = _is_end(best) or (False if words.has(words.START, best[-1].heading) else None)
    if is_end is None and any(map(_ENDING_TITLE.search, notes)):
        is_end = True
    used = list(best)
    others = [clock for clock in telling if clock is not best and _is_timed(clock)]
    if not step and not is_end and (end := _ends(sheet, best, others, firsts)):
        moments = [m._replace(until=_until(m, other)) for m, other in zip(moments, end[1], strict=True)]
        used += end[0]
    titles = {zone for note in notes if (zone := zone_in(note))}
    named = {zone_called(text) for own in zoning for cell in own.sample() if "/" in (text := text_of(cell))} - {None}
    if len(named) > 1 and all(m.offset is None for m in moments):
        raise Fault(None, "its rows are in several time zones. Keep the rows of one, or write the stamps in UTC")
    zone = _zone(sheet, best) or (named.pop() if len(named) == 1 else None)
    zone = zone or (titles.pop() if len(titles) == 1 else None)
    moments = _marked_at_changes(moments, zone)
    is_one_date = len(best) > 1 and _is_dated(best) and len({m.date_text for m in moments}) == 1
    stamps = Stamps(
        "clock",
        heading if len(best) == 1 or is_one_date else "period",
        moments,
        [0] * len(moments),
        None,
        is_end,
        zone,
        None,
        step,
        is_one_date,
    )
    naming = next(
        (clock[0] for clock in telling if len(clock) == 1 and not _is_timed(clock) and not _is_dated(clock)), None
    )
    if naming and (naming in best or naming.column < best[0].column) and len(naming.cells.cells) == len(moments):
        labels = bare_labels(sheet, [naming], firsts)
        if naming not in best or not isinstance(labels[0], str):
            stamps = replace(
                stamps,
                labels=labels,
                heading=naming.heading if heading_key(naming.heading) in words.PERIOD_HEADINGS else "period",
            )
    elif not _is_dated(best) and best[0].column >= 0 and not moment(text_of(best[0].cells.at(0))):
        stamps = replace(stamps, labels=[text_of(best[0].cells.at(k)) for k in firsts.tolist()])
    if not _is_dated(best):
        return Stamped(codes, [stamps], used)
    orders = date_orders(moments)
    readings = [replace(stamps, kind="dated", days=days, is_open=len(orders) > 1) for days in orders]
    if not step and (zone is dt.UTC or {m.offset for m in moments} == {0}):
        for clock in (own for own in others if _is_dated(own) and _is_end(own) == _is_end(best)):
            if offsets := _local_offsets(readings[0], clock, firsts):
                return Stamped(codes, [replace(own, local_offsets=offsets) for own in readings], [*used, *clock])
    return Stamped(codes, readings, used)


def _clocks(fields: list[Field]) -> list[Clock]:
    useful = [
        f for f in fields if not words.has(f"{words.BOOKKEEPING}|duration|length|resolution", f.heading)
    ] or fields
    parts = [tuple(f for f in useful if f.kind == kind)[:1] for kind in ("year", "month", "day")]
    dates: list[Clock] = [(f,) for f in useful if f.kind == "date"] or [sum(parts, ())] * all(parts)
    timed = [f for f in useful if f.kind in ("stamp", "clock", "number", "name")]
    clocks: list[Clock] = []
    for field in timed:
        # A start goes with the date of the start, and of several such dates, with the one that varies most.
        date = max(dates, key=lambda own: (_is_end(own) == _is_end((field,)), len(own[0].cells.cells)), default=())
        if date and field.kind != "stamp":
            clocks.append((*date, field))
        clocks.append((field,))
    slots = tuple(f for f in timed if f.kind in ("number", "name") and len(f.cells.cells) > 1)
    if len(slots) > 1:
        clocks.append((*(dates[0] if dates else ()), *slots))
    return clocks + dates


def _worth(sheet: Sheet, clock: Clock) -> tuple[int, ...]:
    is_counted = clock[-1].kind == "number" and len(clock[-1].cells.cells) > 1
    is_whole = _is_dated(clock) and (_is_timed(clock) or is_counted)
    return is_whole, _is_timed(clock), _is_dated(clock), _exactness(sheet, clock), not _is_end(clock), -len(clock)


def _is_dated(clock: Clock) -> bool:
    return clock[0].kind in ("stamp", "date", "year")


def _is_timed(clock: Clock) -> bool:
    return clock[-1].kind in ("stamp", "clock")


def _is_end(clock: Clock) -> bool:
    text = " ".join(field.heading for field in clock[-1:])
    return words.has(words.END, text) and not words.has(words.START, text) and not words.has(r"do \w+", text)


def _zone(sheet: Sheet, clock: Clock) -> dt.tzinfo | None:
    texts = [sheet.described(field.column) if field.column >= 0 else field.heading for field in reversed(clock)]
    return next(filter(None, map(zone_in, texts)), None)


def _exactness(sheet: Sheet, clock: Clock) -> int:
    """An offset is surer than a zone, whose clocks repeat an hour."""
    zone, time = _zone(sheet, clock), moment(text_of(clock[0].cells.at(0)))
    return 2 if isinstance(zone, dt.timezone) or (time and time.offset is not None) else int(zone is not None)


def _holds_offsets(column: Column) -> bool:
    return len(column.sample()) < 4 and all(isinstance(c, str) and offset_of(c) is not None for c in column.cells)


def _ends(sheet: Sheet, start: Clock, others: list[Clock], firsts: Codes) -> tuple[Clock, list[Moment]] | None:
    for clock in others:
        if _is_end(clock) and _zone(sheet, clock) in (None, _zone(sheet, start)) and (parsed := _tried(clock, firsts)):
            return clock, parsed
    return None


def _marked_at_changes(moments: list[Moment], zone: dt.tzinfo | None) -> list[Moment]:
    """Local times may have an offset only where the clocks change. There it shows which of two is the later."""
    offsets = {m.offset for m in moments}
    if None not in offsets or len(offsets) == 1 or zone is None:
        return moments
    seasons = {offsets_at(zone, dt.date(2024, month, 1).toordinal() * DAY)[0] for month in (1, 7)}
    if not offsets <= {None, *seasons}:
        return moments
    summer = {(m.date_text, m.seconds) for m in moments if m.offset == max(seasons)}
    later = [m.offset not in (None, max(seasons)) and (m.date_text, m.seconds) in summer for m in moments]
    return [m._replace(offset=None, is_repeat=own) for m, own in zip(moments, later, strict=True)]


def _until(start: Moment, end: Moment) -> int:
    """By the start's clock."""
    return (end.seconds or 0) + (
        start.offset - end.offset if start.offset is not None and end.offset is not None else 0
    )


def _local_offsets(stamps: Stamps, clock: Clock, firsts: Codes) -> list[int] | None:
    if not (local := _tried(clock, firsts)):
        return None
    for order in (0, 1):
        offsets = [
            (date.toordinal() - day) * DAY + (own.seconds or 0) - (utc.seconds or 0)
            if (date := own.dates[order])
            else DAY
            for own, utc, day in zip(local, stamps.moments, stamps.days, strict=True)
        ]
        if max(map(abs, offsets)) <= 14 * HOUR and max(offsets) - min(offsets) <= HOUR:
            return offsets
    return None


def _tried(clock: Clock, firsts: Codes) -> list[Moment] | None:
    try:
        parsed = moments_of(clock, firsts)
    except Fault:
        return None
    return parsed and parsed[0]
