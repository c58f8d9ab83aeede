"""Turns stamps into a timeline: by their starts, in the order of time, and by the local clock."""

import datetime as dt
from dataclasses import replace

import numpy as np

from ...market import Label
from ..tables.columns import Codes
from .changes import shifts, with_clock_times, zone_offsets
from .lengths import lengths_of, rounded_up
from .moments import clock_text, offset_text
from .stamps import Fault, Stamps
from .timeline import Timeline
from .zones import DAY, HOUR, offsets_of


def resolve(stamps: Stamps, is_end: bool | None, zone: dt.tzinfo | None, is_hourly: bool) -> tuple[Timeline, Codes]:
    """The timeline, and the stamp of each of its periods. `is_end` and `zone` are the user's word."""
    if stamps.kind in ("number", "name"):
        assert stamps.labels
        order = np.argsort(stamps.labels) if stamps.kind == "number" else np.arange(len(stamps))
        return Timeline(tuple(stamps.labels), stamps.heading, is_hourly=is_hourly and stamps.kind == "number").take(
            order
        ), order
    marks_ends = _marks_ends(stamps, is_end)
    if stamps.step:
        stamps = with_clock_times(
            stamps, not marks_ends and not (stamps.is_end is False and _reaches_24(stamps)), stamps.zone or zone
        )
    is_end = marks_ends and not stamps.step
    written = np.array([day * DAY + (m.seconds or 0) for day, m in zip(stamps.days, stamps.moments, strict=True)])
    if is_end and np.diff(np.unique(written)).min(initial=HOUR) > 60:
        written = rounded_up(written)
    stated = np.array([m.offset or 0 for m in stamps.moments])
    lengths = lengths_of(stamps, written - stated, is_end)
    if is_end and not lengths.all():
        if not is_hourly:
            raise Fault(0, "it has the end of a period, but nothing shows its length. Add a column of starts")
        lengths[:] = HOUR
    timeline = (_dated if stamps.kind == "dated" else _undated)(stamps, written, lengths, is_end, zone)
    assert timeline.axis is not None
    order = np.argsort(timeline.axis, kind="stable")
    if (same := np.flatnonzero(np.diff(timeline.axis[order]) == 0)).size:
        position = int(order[same[0] + 1])
        raise Fault(position, f"period '{timeline.labels[position]}' comes twice. Keep one row for each period")
    is_moved = is_end or timeline.zone is not stamps.zone
    timeline = replace(
        timeline,
        heading="period" if is_moved else stamps.heading,
        marks_ends=marks_ends,
        is_settled=marks_ends or stamps.is_end is not None or stamps.moments[0].until is not None,
    ).take(order)
    assert timeline.axis is not None and timeline.lengths is not None
    if (
        overlaps := np.flatnonzero(
            np.diff(timeline.axis) < timeline.lengths[:-1] - HOUR * (timeline.lengths[:-1] >= DAY)
        )
    ).size:
        first, second = (timeline.labels[overlaps[0] + k] for k in (0, 1))
        raise Fault(int(order[overlaps[0] + 1]), f"period '{second}' starts before '{first}' ends. Keep one resolution")
    return timeline, order


def _marks_ends(stamps: Stamps, given: bool | None) -> bool:
    """What the file says comes first, then the user's word, then what the stamps suggest."""
    if stamps.step:
        said = stamps.is_end if stamps.is_end is not None else given
        return all(m.number for m in stamps.moments) and (said is not False or _reaches_24(stamps))
    if stamps.moments[0].until is not None or all(m.seconds is None for m in stamps.moments):
        return False
    if stamps.is_end is not None or given is not None:
        return bool(given if stamps.is_end is None else stamps.is_end)
    clocks = {m.seconds for m in stamps.moments}
    return DAY in clocks and 0 not in clocks and (stamps.kind == "dated" or len(clocks) >= 23)


def _reaches_24(stamps: Stamps) -> bool:
    return max(m.number or 0 for m in stamps.moments) * (stamps.step or 0) >= DAY


def _undated(stamps: Stamps, written: Codes, lengths: Codes, is_end: bool, _: dt.tzinfo | None) -> Timeline:
    if repeats := [k for k, m in enumerate(stamps.moments) if m.is_repeat]:
        raise Fault(repeats[0], "an hour comes twice, in a table without dates. Add a column of dates")
    local = (written - lengths) % DAY if is_end else written
    # A day may start at any time, and so run through midnight once.
    wraps = int((np.diff(local, append=local[0]) < 0).sum()) == 1
    axis = local + DAY * (wraps & (local < local[0]))
    labels = stamps.labels or [clock_text(clock) for clock in local.tolist()]
    return Timeline(tuple(labels), "", local % DAY, axis, lengths, is_utc=stamps.zone is dt.UTC, zone=stamps.zone)


def _dated(stamps: Stamps, written: Codes, lengths: Codes, is_end: bool, given: dt.tzinfo | None) -> Timeline:
    stated = [m.offset for m in stamps.moments]
    if None in stated and len(set(stated)) > 1:
        raise Fault(stated.index(None), "it has no UTC offset, as other stamps have. Write them all the same way")
    repeats = [m.is_repeat for m in stamps.moments]
    local, zone = written - lengths * is_end, stamps.zone if None in stated else None
    if None in stated and not (zone or given):
        labels = _labels(stamps, local, repeats, None)
        return Timeline(
            labels, "", local, local + shifts(local, lengths, repeats), lengths, True, is_open=stamps.is_open
        )
    if None not in stated:
        offsets = np.array(stated)
    else:
        zone = zone or given
        assert zone
        try:
            offsets = zone_offsets(local, repeats, zone)
        except Fault:
            if not is_end:
                raise
            offsets = zone_offsets(written, repeats, zone)  # The end is by the clock as it then stood.
    axis = local - offsets
    is_utc = (
        not offsets.any() and (zone is None or isinstance(zone, dt.timezone)) and not (given or stamps.local_offsets)
    )
    if stamps.local_offsets and not given:
        offsets, zone = np.array(stamps.local_offsets), None
    if zone := given or zone:
        offsets = np.array(offsets_of(zone, axis.tolist()))
    elif is_end:
        # A period starts by the clock at which the one before it ended.
        ends = dict(zip((axis + lengths).tolist(), offsets.tolist(), strict=True))
        offsets = np.array([ends.get(start, own) for start, own in zip(axis.tolist(), offsets.tolist(), strict=True)])
    if not np.array_equal(axis + offsets, local):
        stamps = replace(stamps, labels=None, is_one_date=False, is_open=False)
    shows_offsets = None not in stated or len(np.unique(axis + offsets)) < len(axis)
    labels = _labels(stamps, axis + offsets, repeats, offsets if shows_offsets else None)
    return Timeline(labels, "", axis + offsets, axis, lengths, True, True, is_utc, zone, stamps.is_open)


def _labels(stamps: Stamps, local: Codes, repeats: list[bool], offsets: Codes | None) -> tuple[Label, ...]:
    if stamps.labels and len(set(stamps.labels)) == len(stamps):
        return tuple(stamps.labels)
    days, clocks = (part.tolist() for part in np.divmod(local, DAY))
    dates = {day: dt.date.fromordinal(day).isoformat() for day in set(days)}
    if stamps.is_open:
        dates |= {day: m.date_text for day, m in zip(stamps.days, stamps.moments, strict=True)}
    if all(m.seconds is None for m in stamps.moments) and not any(clocks):
        return tuple(dates[day] for day in days)
    times = {clock: clock_text(clock) for clock in set(clocks)}
    is_bare = stamps.is_one_date and len(dates) == 1 and offsets is None and not any(repeats)
    labels = [
        times[clock] if is_bare else f"{dates[day]} {times[clock]}" for day, clock in zip(days, clocks, strict=True)
    ]
    marks = [" B" * own for own in repeats] if offsets is None else map(offset_text, offsets.tolist())
    return tuple(label + mark for label, mark in zip(labels, marks, strict=True))
