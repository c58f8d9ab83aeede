"""Places local times on a line that never runs backwards, through days of 23 and 25 hours."""

import datetime as dt
from collections import defaultdict
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from ..tables.columns import Codes
from .stamps import Fault, Stamps
from .zones import DAY, HOUR, change_on, offsets_at, wall_time

_BRUSSELS = "Europe/Brussels"
_FIXED = "If the file keeps one offset all year, give that as timezone=, such as UTC+1"


def placeholders(stamps: Stamps, is_empty: list[bool], is_zero: list[bool], zone: dt.tzinfo | None) -> list[bool]:
    """Which stamps only fill the layout: for an hour that was skipped, or for a 25th that the day does not have."""
    found = [False] * len(stamps)
    idle = defaultdict(list)
    for k in np.flatnonzero(is_zero).tolist():
        time, change = stamps.moments[k], change_on(stamps.days[k], zone)
        is_extra = time.is_repeat or (time.number or 0) * (stamps.step or 0) > DAY
        if is_extra:
            found[k] = is_empty[k] or not (change and change.shift > 0)
        elif change and change.shift < 0 and (is_empty[k] or zone):
            idle[stamps.days[k], change.clock].append(k)
    for (_, clock), own in idle.items():
        times = {
            k: (m.seconds if (m := stamps.moments[k]).seconds is not None else (m.number or 0) * (stamps.step or 0))
            for k in own
        }
        # Without a zone the hour is uncertain, and ending stamps or numbers put it later.
        near = [k for k in own if -HOUR * (zone is None) <= times[k] - clock <= HOUR]
        last = [k for k in own if stamps.moments[k].seconds is None and times[k] > DAY - HOUR]
        for k in last or near:
            found[k] = max(times[j] for j in last or near) - min(times[j] for j in last or near) < HOUR
    return found


def with_clock_times(stamps: Stamps, is_from_zero: bool, zone: dt.tzinfo | None) -> Stamps:
    """Numbered periods by their starts. Where the clocks change, numbers may follow them, or count on."""
    step = stamps.step
    assert step
    numbers = defaultdict(list)
    for day, time in zip(stamps.days, stamps.moments, strict=True):
        numbers[day].append((time.number or 0) - (not is_from_zero))
    counted = {}
    for day, own in numbers.items():
        change = change_on(day, zone)
        is_whole = change and sorted(own) == list(range((DAY + change.shift) // step))
        if change and (is_whole or max(own) * step >= DAY):
            # Half-hours are numbered in Britain and Ireland, where clocks change at 01:00 and not at 02:00.
            is_early = zone is None and step == HOUR // 2 and change == change_on(day, ZoneInfo(_BRUSSELS))
            counted[day] = change._replace(clock=change.clock - HOUR * is_early)
    moments = []
    for k, (day, time) in enumerate(zip(stamps.days, stamps.moments, strict=True)):
        seconds, is_repeat = step * ((time.number or 0) - (not is_from_zero)), time.is_repeat
        if (change := counted.get(day)) and seconds >= change.clock + max(change.shift, 0):
            seconds -= change.shift
            is_repeat = change.shift > 0 and seconds < change.clock + change.shift
        if not 0 <= seconds < DAY:
            raise Fault(k, f"that day has no period {time.number}. Correct it, or delete the row")
        moments.append(time._replace(seconds=seconds, until=seconds + step, is_repeat=is_repeat))
    return replace(stamps, moments=moments, is_end=False)


def zone_offsets(local: Codes, is_repeat: list[bool], zone: dt.tzinfo) -> Codes:
    offsets = []
    for k, time in enumerate(local.tolist()):
        first, second = offsets_at(zone, time)
        if first < second:
            raise Fault(
                k, f"there was no {wall_time(time):%Y-%m-%d %H:%M} in {zone}, as the clocks went forward. {_FIXED}"
            )
        if is_repeat[k] and first == second:
            raise Fault(k, f"{wall_time(time):%Y-%m-%d %H:%M} comes twice, but not in {zone}. Correct it, or timezone=")
        offsets.append(second if is_repeat[k] else first)
    return np.array(offsets)


def shifts(local: Codes, lengths: Codes, is_repeat: list[bool]) -> Codes:
    """What to add to times of no zone, from the hours that they repeat or skip on days when clocks change."""
    added = np.zeros(len(local), np.int64)
    repeats = np.array(is_repeat)
    days = local // DAY
    for day in np.unique(days).tolist():
        change, own = change_on(day, None), days == day
        if (twice := np.flatnonzero(own & repeats)).size:
            start = local[twice].min()
            if not change or change.shift < 0 or (local + lengths)[twice].max() - start != HOUR:
                raise Fault(
                    int(twice[0]),
                    f"{wall_time(int(local[twice[0]])):%Y-%m-%d %H:%M} comes twice. Keep one row for each period",
                )
            added[(local >= start + HOUR) | (own & repeats)] += HOUR
        elif change and change.shift < 0:
            starts, ends = np.sort(local[own]), np.sort((local + lengths)[own])
            skipped = (starts[1:] - ends[:-1] == HOUR) & (abs(ends[:-1] % DAY - change.clock) <= 2 * HOUR)
            if skipped.any():
                added[local > ends[skipped.argmax()]] -= HOUR
    return added
