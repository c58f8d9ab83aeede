"""The load: its classes, its periods, and its numbers in kWh."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .alignment.days import Days
from .alignment.matching import whole_days
from .alignment.selection import on_days, typical_day
from .guessing import open_sheet, read_series
from .layouts.choices import Choices
from .layouts.series import Series
from .tables.cells import listed, quoted, setting
from .tables.columns import Array
from .tables.table import SMALLEST
from .times.timeline import NO_TIME, Timeline, clocks_of, days_of
from .units.spellings import Unit

_MANY = 10
"""Among more classes than this, one may be a meter that stood idle."""


@dataclass(frozen=True, eq=False)
class Load:
    series: Series
    values: Array
    """By class and period, in kWh if there is a unit. NaN for a missing reading, in days that will be averaged."""
    units: list[Unit | None]
    gaps: list[int]
    typical: Timeline | None

    @property
    def names(self) -> list[str]:
        return self.series.names


def read_load(source: Any, choices: Choices, days: Days) -> list[Series]:
    """Returns two readings of the table if the day and the month could be either way round."""
    sheet = open_sheet(source, "load", "period,homes,shops", choices)
    readings = read_series(sheet, choices, days.keeps if days.rules else None)
    if readings[0].warning:
        sheet.warn(None, readings[0].warning)
    if not readings[0].timeline.is_dated:
        return readings
    return on_days([_without_empty_days(series) for series in readings], days)


def checked_load(series: Series, days: Days) -> Load:
    """Refuses missing and negative numbers, and converts the others."""
    typical = typical_day(series) if days.is_typical and series.timeline.is_dated else None
    _check_numbers(series, typical is not None)
    series = _without_idle_classes(series)
    units = series.units(is_price=False)
    values = _in_kwh(series, units)
    # Rounding noise would otherwise give a demand curve that is too steep to compute with.
    values[values < SMALLEST * np.nanmax(values, axis=1, keepdims=True)] = 0.0
    return Load(series, values, units, _gaps(series, days), typical)


def settled(series: Series) -> Series:
    """Returns the series once something else has shown the order of day and month."""
    return replace(series, timeline=replace(series.timeline, is_open=False))


def _without_empty_days(series: Series) -> Series:
    """A download may list days at either end for which the meter has sent nothing yet."""
    days = days_of(series.timeline.local)
    filled = days[~np.isnan(series.values).all(axis=0)]
    if not filled.size or len(np.unique(days)) == len(days):
        return series
    is_kept = (filled[0] <= days) & (days <= filled[-1])
    if is_kept.all():
        return series
    empty = dict.fromkeys(map(str, np.unique(days[~is_kept])), "a day without readings")
    return replace(series.take(np.flatnonzero(is_kept)), passed={**series.passed, **empty})


def _without_idle_classes(series: Series) -> Series:
    sheet = series.sheet
    is_idle = np.asarray(~(series.values >= SMALLEST).any(axis=1))
    if not is_idle.any():
        return series
    idle = [name for name, own in zip(series.names, is_idle, strict=True) if own]
    if is_idle.all() or len(series.names) <= _MANY:
        fix = (
            ""
            if is_idle.all()
            else sheet.dialect.advice("To leave it out", exclude=[*(series.layout.exclude or ()), *idle])
        )
        row = sheet.header if series.key is None else series.row(int(is_idle.argmax()), 0)
        raise sheet.error(row, f"the load of {quoted(idle[0])} is zero in every period. Remove the class{fix}")
    sheet.warn(None, f"{listed(idle)} has no load, and is left out")
    return series.without(dict.fromkeys(idle, "without load"))


def _check_numbers(series: Series, is_averaged: bool) -> None:
    values, timeline = series.values, series.timeline
    is_bad = np.isinf(values) | (values < 0)
    fix = ""
    if not is_bad.any() and not is_averaged:
        is_bad = np.isnan(values)
        if is_bad.any() and timeline.is_dated and not timeline.is_one_day:
            if days := whole_days(timeline, np.flatnonzero(is_bad.any(axis=0))):
                fix = f", or choose whole days, as in {setting('days', days)}"
            slots = np.unique(timeline.clocks, return_inverse=True)[1]
            if len(np.unique(timeline.lengths)) == 1 and all(np.bincount(slots, ~row).all() for row in is_bad):
                fix += f", or average what there is with {setting('days', 'typical')}"
    if is_bad.any():
        name, period = np.unravel_index(is_bad.argmax(), is_bad.shape)
        series.check(int(name), int(period), f"the load of {quoted(series.names[name])}", "not negative", fix)


def _in_kwh(series: Series, units: list[Unit | None]) -> Array:
    sheet, hours = series.sheet, series.timeline.hours()
    stated = [unit for unit in units if unit]
    is_hourly = hours is None or bool((hours == 1).all())
    if len(stated) < len(units) and any(unit.factor != 1 or (unit.is_power and not is_hourly) for unit in stated):
        bare = listed(name for name, unit in zip(series.names, units, strict=True) if not unit)
        fix = f"Add it, or {setting('load_unit', stated[0].name)}"
        if stated[0].name == "W":
            fix += ". If W is part of a name, list that class in classes="
        raise sheet.error(sheet.header, f"{bare} has no unit, beside loads in {stated[0].name}. {fix}")
    values: Array = series.values * np.array([[unit.factor if unit else 1.0] for unit in units])
    if powers := [k for k, unit in enumerate(units) if unit and unit.is_power]:
        if hours is None:
            name = next(unit.name for unit in stated if unit.is_power)
            raise sheet.error(
                sheet.header,
                f"the load is in {name}, but nothing shows how long a period is. Give the periods as times, or if "
                f"each is an hour, add {setting('load_unit', f'{name}h')}",
            )
        values[powers] *= hours
    return values


def _gaps(series: Series, days: Days) -> list[int]:
    """Returns the gaps that `days` did not ask for, and warns of the first."""
    timeline = series.timeline
    gaps = timeline.gaps()
    if days.rules and timeline.dates:
        starts, ends = timeline.clocks, clocks_of(timeline.local + timeline.lengths)
        gaps = [k for k in gaps if ends[k - 1] != NO_TIME or starts[k] != NO_TIME]
        if (starts[0] >= timeline.lengths[0] or ends[-1] >= timeline.lengths[-1]) and timeline.lengths.all():
            first, last = quoted(timeline.labels[0]), quoted(timeline.labels[-1])
            series.sheet.warn(None, f"it has only a part of a day that days= asks for: {first} to {last}")
    if gaps and not days.is_typical and len(gaps) <= len(timeline) // 5:
        after, before = quoted(timeline.labels[gaps[0]]), quoted(timeline.labels[gaps[0] - 1])
        series.sheet.warn(series.row(0, gaps[0]), f"period {after} follows {before}. A row may be missing")
    return gaps
