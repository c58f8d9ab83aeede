"""Picks days from a series, and averages them to a typical one."""

import datetime as dt

import numpy as np

from ..layouts.series import Series
from ..tables.cells import listed, setting
from ..tables.columns import Array
from ..times.moments import clock_text
from ..times.timeline import ONE_SECOND, SOME_DAY, Timeline, span
from .days import Days


def on_days(readings: list[Series], days: Days) -> list[Series]:
    """Returns those readings of one table that have the days, with only those days."""
    if not days.rules:
        return readings
    found = []
    for series in readings:
        dates = series.timeline.dates or ()
        kept = set(filter(days.keeps, set(dates)))
        if kept and kept.issuperset(days.named):
            found.append(series.take(np.flatnonzero([date in kept for date in dates])))
    if not found:
        timeline = readings[0].timeline
        missing = sorted(set(days.named).difference(timeline.dates or ()))
        what = f"no period on {listed(map(dt.date.isoformat, missing))}" if missing else "none of the days"
        raise readings[0].sheet.error(
            None, f"it has {what} that days= asks for. Its periods are {span(timeline.labels)}"
        )
    return found


def typical_day(series: Series) -> Timeline:
    """Returns the times of day of a series with dates."""
    timeline = series.timeline
    clocks = np.unique(timeline.clocks)
    if len(np.unique(timeline.lengths)) > 1 and len(clocks) > 1:
        dates = timeline.dates or ()
        changed = int(np.argmax(timeline.lengths != timeline.lengths[0]))
        days = setting("days", f"typical {dates[0]}..{max(dates[changed] - dt.timedelta(1), dates[0])}")
        raise series.sheet.error(
            None, f"its periods differ in length, so they make no typical day. Choose days of one kind, as in {days}"
        )
    labels = tuple(map(clock_text, (clocks // ONE_SECOND).tolist()))
    starts = SOME_DAY + clocks
    return Timeline(labels, "time", starts, starts, np.full(len(clocks), timeline.lengths[0]), is_utc=timeline.is_utc)


def averaged(timeline: Timeline, values: Array, weights: Array | None = None) -> Array:
    """Returns for each row and time of day the mean of the numbers that there are."""
    _, slots = np.unique(timeline.clocks, return_inverse=True)
    weights = np.ones(len(slots)) if weights is None else np.where(np.bincount(slots, weights)[slots] > 0, weights, 1.0)
    sums = np.array([np.bincount(slots, np.nan_to_num(row) * weights) for row in values])
    with np.errstate(invalid="ignore"):
        return np.asarray(sums / [np.bincount(slots, ~np.isnan(row) * weights) for row in values])
