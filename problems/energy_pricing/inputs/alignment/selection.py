"""Picks days from a series, and averages them to a typical one."""

import datetime as dt

import numpy as np

from ...market import Array
from ..choices import setting
from ..series import Series
from ..tables.cells import listed
from ..times.moments import clock_text
from ..times.timeline import Timeline, span
from ..times.zones import DAY
from .days import Days


def on_days(readings: list[Series], days: Days) -> list[Series]:
    """Of the readings of one table, those that have the days."""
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
        missing = [day for day in days.named if day not in set(timeline.dates or ())]
        what = f"no period on {listed(map(dt.date.isoformat, missing))}" if missing else "none of the days"
        raise readings[0].sheet.error(
            None, f"it has {what} that days= asks for. Its periods are {span(timeline.labels)}"
        )
    return found


def typical_day(series: Series) -> Timeline:
    timeline = series.timeline
    assert timeline.local is not None and timeline.lengths is not None
    clocks = np.unique(timeline.local % DAY)
    if len(set(timeline.lengths.tolist())) > 1 and len(clocks) > 1:
        raise series.sheet.error(
            None,
            f"its periods differ in length, so they make no typical day. Choose days of one kind, as in "
            f"{setting('days', 'typical 2024-01')}",
        )
    lengths = np.full(len(clocks), timeline.lengths[0])
    return Timeline(tuple(map(clock_text, clocks.tolist())), "time", clocks, clocks, lengths, is_utc=timeline.is_utc)


def averaged(timeline: Timeline, values: Array, weights: Array | None = None) -> Array:
    """For each row and time of day, the mean of the numbers that there are."""
    assert timeline.local is not None
    _, slots = np.unique(timeline.local % DAY, return_inverse=True)
    weights = np.ones(len(slots)) if weights is None else np.where(np.bincount(slots, weights)[slots] > 0, weights, 1.0)
    with np.errstate(invalid="ignore"):
        return np.array(
            [
                np.bincount(slots, np.nan_to_num(row) * weights) / np.bincount(slots, ~np.isnan(row) * weights)
                for row in values
            ]
        )
