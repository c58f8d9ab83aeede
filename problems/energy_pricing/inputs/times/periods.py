"""Turns stamps into a timeline: by their starts, in the order of time, and by the local clock."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..tables.columns import Codes, Flags
from .moments import clock_text, moment, offset_text
from .stamps import StampError, Stamps, changes_among
from .timeline import (
    NO_TIME,
    ONE_DAY,
    ONE_HOUR,
    ONE_MINUTE,
    ONE_SECOND,
    SOME_DAY,
    Label,
    Timeline,
    Times,
    clocks_of,
    days_of,
)

_RUN = 4
"""So many equal steps in a row are a resolution, and no gaps."""


@dataclass(frozen=True)
class Clock:
    """What is known of a table's stamps, beside what they say themselves."""

    marks_ends: bool = False
    length: np.timedelta64 | None = None
    stated_zone: dt.tzinfo | None = None
    """The file's."""
    local_zone: dt.tzinfo | None = None
    """The user's. It gives the local clock, and is the zone of stamps that state none."""
    is_open: bool = False
    """Whether the day and the month could be the other way round. Labels then have the dates as written."""
    is_one_date: bool = False
    """Whether the date stands in a column of its own, and never changes. Labels then leave it out."""
    shows_offsets: bool = True

    @property
    def zone(self) -> dt.tzinfo | None:
        """That of stamps without an offset."""
        return self.stated_zone or self.local_zone


def resolve(stamps: Stamps, clock: Clock, labels: Sequence[Label] | None = None) -> tuple[Timeline, Codes]:
    """Returns the timeline, and the stamp of each of its periods. `labels` are the table's own names for the stamps.

    Raises:
        StampError: If a time does not exist, or periods overlap.
    """
    if stamps.step is not None:
        stamps = stamps.unnumbered(clock.marks_ends, clock.zone)
        clock = replace(clock, marks_ends=False)
    if clock.marks_ends and (np.diff(np.unique(stamps.written)) > ONE_MINUTE).all():
        stamps = replace(stamps, clocks=_rounded_up(stamps.clocks))
    lengths = _lengths(stamps, clock.marks_ends) if clock.length is None else np.full(len(stamps), clock.length)
    if clock.marks_ends and not lengths.all():
        raise StampError(0, "it has the end of a period, but nothing shows its length. Add a column of starts")
    starts = stamps.written - lengths if clock.marks_ends else stamps.written
    if labels is not None and len(set(labels)) < len(labels):
        labels = None
    timeline = (_dated if stamps.is_dated else _undated)(stamps, starts, lengths, clock, labels)
    order = np.argsort(timeline.axis, kind="stable")
    timeline = timeline.take(order)
    steps = np.diff(timeline.axis)
    # A day's length may be an hour off, where the clocks change.
    room = np.where(timeline.lengths >= ONE_DAY, timeline.lengths - ONE_HOUR, timeline.lengths)[:-1]
    if (overlaps := np.flatnonzero((steps == NO_TIME) | (steps < room))).size:
        k = int(overlaps[0])
        first, second = timeline.labels[k : k + 2]
        problem = (
            f"starts before '{first}' ends. Keep one resolution" if steps[k] else "comes twice. Keep one row of it"
        )
        raise StampError(int(order[k + 1]), f"period '{second}' {problem}")
    return timeline, order


def timeline_of(labels: Sequence[Label]) -> Timeline:
    """Returns a market's periods with the times that their labels give, if any."""
    moments = [time for label in labels if (time := moment(str(label)))]
    if len(moments) < len(labels):
        return Timeline(tuple(labels))
    order = "mdy" if any(time.date_text and not time.dates[0] for time in moments) else "dmy"
    try:
        timeline, positions = resolve(Stamps.of(moments, order), Clock(), labels)
    except StampError:
        return Timeline(tuple(labels))
    return timeline.take(np.argsort(positions))


def to_local(instants: Times, zone: dt.tzinfo) -> Times:
    """Returns times in UTC by a zone's clock."""
    import pandas as pd

    local = pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone).tz_localize(None)
    return np.asarray(local.to_numpy("datetime64[s]"))


def _to_utc(local: Times, repeats: Flags, zone: dt.tzinfo) -> Times:
    import pandas as pd

    index = pd.DatetimeIndex(local)
    instants = index.tz_localize(zone, ambiguous=~repeats, nonexistent="NaT").tz_convert(None).to_numpy("datetime64[s]")
    if (skipped := np.flatnonzero(np.isnat(instants))).size:
        time = index[skipped[0]].to_pydatetime()
        fixed = f"UTC{offset_text(zone.utcoffset(time) or dt.timedelta())}"
        problem = f"there was no {time:%Y-%m-%d %H:%M} in {zone}, as the clocks went forward. Delete the row"
        raise StampError(int(skipped[0]), problem, fixed)
    twice = np.flatnonzero(repeats)
    if (single := twice[index[twice].tz_localize(zone, ambiguous="NaT").notna()]).size:
        time = index[single[0]]
        raise StampError(int(single[0]), f"{time:%Y-%m-%d %H:%M} comes twice, but not in {zone}. Correct timezone=")
    return np.asarray(instants)


def _undated(stamps: Stamps, starts: Times, lengths: Times, clock: Clock, labels: Sequence[Label] | None) -> Timeline:
    if stamps.repeats.any():
        raise StampError(int(stamps.repeats.argmax()), "an hour comes twice, in a table without dates. Add the dates")
    # A start of 24:00 stays last, and keeps its name.
    clocks = clocks_of(starts) if clock.marks_ends else starts - SOME_DAY
    axis = SOME_DAY + clocks
    # A day may start at any time, and so run through midnight once.
    if (np.diff(clocks, append=clocks[0]) < NO_TIME).sum() == 1:
        axis[clocks < clocks[0]] += ONE_DAY
    labels = labels or [clock_text(seconds) for seconds in (clocks // ONE_SECOND).tolist()]
    local = SOME_DAY + clocks % ONE_DAY
    return Timeline(tuple(labels), "", local, axis, lengths, is_utc=clock.stated_zone is dt.UTC, zone=clock.stated_zone)


def _dated(stamps: Stamps, starts: Times, lengths: Times, clock: Clock, labels: Sequence[Label] | None) -> Timeline:
    has_offset = ~np.isnat(stamps.offsets)
    if has_offset.any() and not has_offset.all():
        raise StampError(int(has_offset.argmin()), "it has no UTC offset, as other stamps have. Write them all alike")
    zone = None if has_offset.all() else clock.zone
    if not has_offset.all() and zone is None:
        axis = starts + _shifts(starts, lengths, stamps.repeats)
        labels = labels or _labels(stamps, starts, None, clock)
        return Timeline(tuple(labels), "", starts, axis, lengths, is_dated=True, is_open=clock.is_open)
    axis = starts - stamps.offsets if zone is None else _starts_in_utc(stamps, starts, zone)
    is_fixed = zone is None or isinstance(zone, dt.timezone)
    is_utc = is_fixed and not clock.local_zone and np.array_equal(axis, starts)
    zone = clock.local_zone or zone
    local = starts if zone is None else to_local(axis, zone)
    if zone is None and clock.marks_ends:
        # A period starts by the clock at which the one before it ended.
        ends = dict(zip((axis + lengths).tolist(), stamps.written.tolist(), strict=True))
        local = np.array([ends.get(*own) for own in zip(axis.tolist(), starts.tolist(), strict=True)], "datetime64[s]")
    if not np.array_equal(local, starts):
        labels = None
        clock = replace(clock, is_open=False, is_one_date=False)
    shows_offsets = (has_offset.all() and clock.shows_offsets) or len(np.unique(local)) < len(local)
    labels = labels or _labels(stamps, local, local - axis if shows_offsets else None, clock)
    return Timeline(tuple(labels), "", local, axis, lengths, True, True, is_utc, zone, clock.is_open)


def _starts_in_utc(stamps: Stamps, starts: Times, zone: dt.tzinfo) -> Times:
    try:
        return _to_utc(starts, stamps.repeats, zone)
    except StampError:
        if np.array_equal(starts, stamps.written):
            raise
    # Each end is by the clock as it then stood.
    return np.asarray(_to_utc(stamps.written, stamps.repeats, zone) - (stamps.written - starts))


def _shifts(starts: Times, lengths: Times, repeats: Flags) -> Times:
    """Returns what to add to times of no zone, from the hours that they repeat or skip on days when clocks change."""
    added = np.full(len(starts), NO_TIME)
    is_unexplained = repeats.copy()
    days = days_of(starts)
    for change in changes_among(starts, None):
        on_day = days == np.datetime64(change.start.date())
        twice = on_day & repeats
        if change.is_back and twice.any() and (starts + lengths)[twice].max() - starts[twice].min() == ONE_HOUR:
            added[twice | (starts >= starts[twice].min() + ONE_HOUR)] += ONE_HOUR
            is_unexplained &= ~twice
        elif not change.is_back:
            ends = np.sort((starts + lengths)[on_day])[:-1]
            is_skip = np.sort(starts[on_day])[1:] - ends == ONE_HOUR
            is_skip &= abs(ends - np.datetime64(change.start, "s")) <= 2 * ONE_HOUR
            if is_skip.any():
                added[starts > ends[is_skip.argmax()]] -= ONE_HOUR
    if is_unexplained.any():
        k = int(is_unexplained.argmax())
        raise StampError(k, f"{starts[k].item():%Y-%m-%d %H:%M} comes twice. Keep one row for each period")
    return added


def _labels(stamps: Stamps, local: Times, offsets: Times | None, clock: Clock) -> list[str]:
    days = days_of(local)
    dates = np.datetime_as_string(days)
    if clock.is_open:
        dates = np.where(days == stamps.dates, stamps.texts, dates)
    seconds = (clocks_of(local) // ONE_SECOND).tolist()
    if not stamps.has_clocks and not any(seconds):
        return list(dates.tolist())
    clocks = {own: clock_text(own) for own in set(seconds)}
    if clock.is_one_date and (days == days[0]).all() and offsets is None and not stamps.repeats.any():
        return [clocks[own] for own in seconds]
    if offsets is None:
        marks = [" B" if is_repeat else "" for is_repeat in stamps.repeats.tolist()]
    else:
        texts = {own: offset_text(own) for own in np.unique(offsets).tolist()}
        marks = [texts[own] for own in offsets.tolist()]
    return [f"{date} {clocks[own]}{mark}" for date, own, mark in zip(dates.tolist(), seconds, marks, strict=True)]


def _lengths(stamps: Stamps, marks_ends: bool) -> Times:
    """Returns the lengths that ranges give, or else the spacing of the stamps. Zero where nothing shows it."""
    if not np.isnat(stamps.ranges).any():
        return _stated_lengths(stamps.ranges)
    # A period reaches to the next stamp, which for ending stamps is the one before.
    times = SOME_DAY - stamps.instants if marks_ends else stamps.instants - SOME_DAY
    distinct, places = np.unique(times, return_inverse=True)
    if len(distinct) == 1:
        return np.full(len(stamps), NO_TIME if stamps.has_clocks else ONE_DAY)
    steps = np.diff(distinct) if stamps.is_dated else np.diff(distinct, append=distinct[0] + ONE_DAY)
    sizes, counts = np.unique(steps, return_counts=True)
    usual = sizes[counts.argmax()]
    if not stamps.is_dated and counts.max() < 0.6 * len(steps):
        return np.asarray(steps[places])  # Blocks of a day, of any length.
    runs = np.cumsum(np.r_[True, steps[1:] != steps[:-1]])
    is_whole = (steps == usual) | ((np.bincount(runs)[runs] >= _RUN) & (steps <= max(ONE_HOUR, usual)))
    if usual >= 4 * ONE_HOUR:
        is_whole |= steps <= usual + max(ONE_HOUR, usual // 8)  # Days and months vary in length.
    known = np.flatnonzero(is_whole)
    # Before a gap, a period is as long as the last one that had none.
    before = steps[known[np.maximum(np.searchsorted(known, np.arange(len(distinct)), "right") - 1, 0)]]
    return np.asarray(np.minimum(before, np.append(steps, before[-1])[: len(distinct)])[places])


def _stated_lengths(ranges: Times) -> Times:
    lengths = _rounded_up(ranges % ONE_DAY)
    sizes, counts = np.unique(lengths, return_counts=True)
    usual = sizes[counts.argmax()]
    # A range over a change of the clocks is an hour off.
    is_off = np.isin((lengths - usual) % ONE_DAY, (ONE_HOUR, ONE_DAY - ONE_HOUR))
    if is_off.sum() <= 2 * (len(lengths) // 20):
        lengths[is_off] = usual
    return np.where(lengths == NO_TIME, ONE_DAY, lengths)


def _rounded_up(ends: Times) -> Times:
    """A period that ends at 07:59 or 07:59:59 lasts until 08:00."""
    ends = np.where(ends % (5 * ONE_MINUTE) == 4 * ONE_MINUTE, ends + ONE_MINUTE, ends)
    return np.where(ends % ONE_MINUTE == 59 * ONE_SECOND, ends + ONE_SECOND, ends)
