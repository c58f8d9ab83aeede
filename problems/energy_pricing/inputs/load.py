"""The load: its classes, its periods, and its numbers in kWh."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..market import Array
from .alignment.days import Days
from .alignment.selection import on_days, typical_day
from .choices import Choices, setting
from .series import Series, open_sheet, read_series
from .shapes import words
from .shapes.fields import counts_rows
from .tables.cells import listed, quoted
from .tables.layout import CLASS_HEADINGS
from .tables.names import among
from .tables.table import SMALLEST
from .times.timeline import Timeline
from .times.zones import DAY
from .units.spellings import Unit
from .units.stated import units_of_loads

_SUM_ROUNDING, _NEAR_SUM, _FEWEST_PERIODS = 0.01, 0.05, 4
_MANY = 10
"""Among more classes than this, one may be a meter that stood idle."""


@dataclass(frozen=True, eq=False)
class Load:
    series: Series
    values: Array
    """By class and period, in kWh if there is a unit. NaN for a missing reading, in days that will be averaged."""
    units: list[Unit | None]
    left_out: dict[str, str]
    """Names that are no classes, and why."""
    gaps: list[int]
    typical: Timeline | None

    @property
    def names(self) -> list[str]:
        return self.series.names


def read_load(source: Any, choices: Choices, days: Days) -> list[Series]:
    """Two readings if the day and the month could be either way round."""
    sheet = open_sheet(source, "load", "period,homes,shops", choices)
    readings = read_series(sheet, choices, days.keeps if days.rules else None)
    readings[0].warn_of_unsaid_ends("stamps")
    return on_days(readings, days) if readings[0].timeline.is_dated else readings


def checked_load(series: Series, choices: Choices, days: Days) -> Load:
    series, left_out = _classes(series, choices)
    timeline = series.timeline
    typical = typical_day(series) if days.is_typical and timeline.is_dated else None
    _check_numbers(series, typical is not None)
    if idle := np.flatnonzero(~(series.values >= SMALLEST).any(axis=1)).tolist():
        if len(idle) == len(series.names) or len(series.names) <= _MANY:
            raise series.sheet.error(
                series.row(idle[0], 0) if series.key is not None else series.sheet.header,
                f"the load of {quoted(series.names[idle[0]])} is zero in every period. Remove the class, or choose "
                f"the others with load_{'columns' if series.key is None else 'where'}",
            )
        series.sheet.warn(None, f"{listed(series.names[k] for k in idle)} has no load, and is left out")
        left_out |= {series.names[k]: "without load" for k in idle}
        series = series.keep([k for k in range(len(series.names)) if k not in idle])
    units = units_of_loads(series, choices)
    values = _in_kwh(series, units)
    # Rounding noise would otherwise give a demand curve that is too steep to compute with.
    values[values < SMALLEST * np.nanmax(values, axis=1, keepdims=True)] = 0.0
    return Load(series, values, units, left_out, _gaps(series, days), typical)


def _classes(series: Series, choices: Choices) -> tuple[Series, dict[str, str]]:
    """Without the totals and forecasts among named rows, and those that only their numbers give away."""
    sheet, names = series.sheet, series.names
    left_out: dict[str, str] = {}
    known = among(names, choices.classes)
    if series.key is not None and not any(sheet.called(heading) == [series.key] for heading in choices.where):
        rest, are_classes = [name for name in names if name not in known], series.key in sheet.headed(CLASS_HEADINGS)
        forecasts = [name for name in rest if words.role_of(name) == "a forecast"]
        left_out |= {
            name: "a forecast" for name in forecasts if not are_classes or words.is_plainly("a forecast", name)
        }
        left_out |= {name: "a total" for name in rest if words.is_total(name) and name not in left_out}
        if len(left_out) == len(names):
            left_out = {name: reason for name, reason in left_out.items() if reason != "a total"}
    if not choices.columns:
        left_out |= {
            name: "a running total" for name, own in zip(names, series.values, strict=True) if _is_register(series, own)
        }
    if len(left_out) == len(names):
        name, reason = next(iter(left_out.items()))
        heading = sheet.title(series.sources[names.index(name)][1])
        fix = (
            f"Give the energy of each period. If it is that, add {setting('load_columns', [heading])}"
            if reason == "a running total"
            else "Name it in load_where if it is the load"
        )
        raise sheet.error(sheet.header, f"{quoted(name)} seems to be {reason}, and no load. {fix}")
    kept = [k for k, name in enumerate(names) if name not in left_out]
    if not choices.columns and len(kept) > 2 and (total := _sum_among(series.keep(kept), known)) is not None:
        sheet.warn(
            sheet.header,
            f"{quoted(names[kept[total]])} is the sum of the other classes, and is left out. If it is a class, list "
            f"the classes in load_columns",
        )
        left_out[names[kept.pop(total)]] = "the sum of the others"
    for name, (_, column) in zip(names, series.sources, strict=True):
        if column >= 0 and len(series.timeline) >= 8 and counts_rows(series.records.columns[column]):
            sheet.warn(
                sheet.header, f"the load of {quoted(name)} counts the rows. If that column is not a class, remove it"
            )
    return series.keep(kept) if left_out else series, left_out


def _is_register(series: Series, values: Array) -> bool:
    """A meter's dial never falls. It stands far above what one period adds, or rises for longer than a load would."""
    if not series.timeline.is_dated or len(values) < 12 or not values[0] < values[-1]:
        return False
    steps = np.diff(values[np.isfinite(values)])
    if (rises := (steps > 0).sum()) < 6 or steps.min() < 0 or np.ptp(steps) < 0.01 * steps.mean():
        return False
    return bool(values[0] > 200 * steps.mean() or (rises > 48 and np.ptp(steps) > steps.mean()))


def _sum_among(series: Series, known: set[str]) -> int | None:
    values = series.values[:, np.isfinite(series.values).all(axis=0)][:, :2000]
    largest = int(values.sum(axis=1).argmax())
    total = values[largest]
    others = values.sum(axis=0) - total
    if series.names[largest] in known or len(set(total.tolist())) < _FEWEST_PERIODS:
        return None
    if not np.allclose(total, others, _NEAR_SUM, 0):
        return None
    if np.allclose(values * total.sum(), np.outer(values.sum(axis=1), total), 1e-3, 0):
        return None  # Classes of one shape may add up by chance.
    if np.allclose(total, others, _SUM_ROUNDING, 0):
        return largest
    if len(values) > 4 and series.key is None:
        rest = [name for k, name in enumerate(series.names) if k != largest][:20]
        raise series.sheet.error(
            series.sheet.header,
            f"{quoted(series.names[largest])} is nearly the sum of the other columns. List the classes, as in "
            f"{setting('load_columns', rest)}",
        )
    return None


def _check_numbers(series: Series, is_averaged: bool) -> None:
    values = series.values
    is_bad = np.isinf(values) | (values < 0)
    fix = ""
    if not is_bad.any() and not is_averaged:
        is_bad = np.isnan(values)
        if series.timeline.dates and not series.timeline.is_one_day:
            whole = sorted(
                set(series.timeline.dates) - {series.timeline.dates[k] for k in np.flatnonzero(is_bad.any(axis=0))}
            )
            fix = f", or choose whole days, as in {setting('days', str(whole[0]))}" if whole else ""
            fix += f", or average what there is with {setting('days', 'typical')}"
    if is_bad.any():
        name, period = np.unravel_index(is_bad.argmax(), is_bad.shape)
        series.check(int(name), int(period), f"the load of {quoted(series.names[name])}", "not negative", fix)


def _in_kwh(series: Series, units: list[Unit | None]) -> Array:
    sheet, hours = series.sheet, series.timeline.hours()
    stated = [unit for unit in units if unit]
    if len(stated) < len(units) and any(
        unit.factor != 1 or (unit.is_power and hours is not None and (hours != 1).any()) for unit in stated
    ):
        bare = listed(name for name, unit in zip(series.names, units, strict=True) if not unit)
        west = ". If W is part of a name, list that class in classes=" * (stated[0].name == "W")
        raise sheet.error(
            sheet.header,
            f"{bare} has no unit, beside loads in {stated[0].name}. Add it, or {setting('load_unit', stated[0].name)}"
            + west,
        )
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
    timeline = series.timeline
    gaps, dates = timeline.gaps(), timeline.dates
    if days.rules and dates and timeline.local is not None and timeline.lengths is not None:
        ends = (timeline.local + timeline.lengths) % DAY
        gaps = [k for k in gaps if dates[k] == dates[k - 1] or ends[k - 1] or timeline.local[k] % DAY]
        if (
            timeline.local[0] % DAY >= timeline.lengths[0] or ends[-1] >= timeline.lengths[-1]
        ) and timeline.lengths.all():
            series.sheet.warn(
                None,
                f"it has only a part of a day that days= asks for: {quoted(timeline.labels[0])} to "
                f"{quoted(timeline.labels[-1])}",
            )
    if gaps and not days.is_typical and len(gaps) <= len(timeline) // 5:
        after, before = (quoted(timeline.labels[gaps[0] - k]) for k in (0, 1))
        series.sheet.warn(series.row(0, gaps[0]), f"period {after} follows {before}. A row may be missing")
    return gaps


def settled(series: Series) -> Series:
    """Once something else has shown the order of day and month."""
    return replace(series, timeline=replace(series.timeline, is_open=False))
