"""The supply cost of each of the load's periods."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel import InputError

from ..market import Array
from .alignment.days import Days
from .alignment.matching import align
from .alignment.selection import averaged, on_days, typical_day
from .choices import Choices, setting
from .load import settled
from .parameters import checked, is_number
from .series import Series, open_sheet, read_series
from .tables.table import LARGEST
from .times.timeline import Timeline
from .times.zones import DAY
from .units.spellings import Unit
from .units.stated import unit_of_costs


@dataclass(frozen=True, eq=False)
class Costs:
    values: Array
    """As they were given: for each period of the load, or of its typical day."""
    unit: Unit | None
    series: Series | None = None
    how: str = ""


def read_costs(source: Any, loads: list[Series], choices: Choices, days: Days) -> tuple[Series, Costs]:
    """With the one of the load's readings that the prices fit."""
    load = loads[0]
    source = 0.0 if source is None else source
    is_list = isinstance(source, list | tuple) or (isinstance(source, np.ndarray) and source.ndim == 1)
    if is_list or is_number(source):
        if choices.columns or choices.where or choices.is_end is not None:
            raise InputError("cost_column, cost_where and cost_stamps need a table. Give one as supply_cost.")
        if days.rules and not load.timeline.is_dated:
            raise load.sheet.error(None, "it has no dates for days= to choose from. Leave that out")
        values = np.array(
            [checked("supply_cost", cost, -LARGEST, LARGEST) for cost in (source if is_list else [source])]
        )
        count = len(typical_day(load) if days.is_typical and load.timeline.is_dated else load.timeline)
        if is_list and len(values) not in (count, len(load.timeline)):
            raise InputError(f"'supply_cost' has {len(source)} numbers for {count} periods. Give one for each.")
        return load, Costs(values if is_list else np.full(len(load.timeline), values[0]), choices.unit)
    dates = {date for own in loads for date in own.timeline.dates or ()}
    sheet = open_sheet(source, "supply_cost", "period,supply_cost", choices)
    readings = read_series(sheet, choices, dates.__contains__ if dates else days.keeps if days.rules else None)
    if not dates:
        readings = [
            _typical(own) if days.is_typical and own.timeline.is_dated else own for own in on_days(readings, days)
        ]
    fits, errors = [], []
    for own, prices in ((own, prices) for own in loads for prices in readings):
        try:
            fits.append((own, prices, align(prices, _wanted(own, prices, days), "the supply cost")))
        except InputError as error:
            errors.append(error)
    if not fits:
        raise errors[0]
    fits = [fit for fit in fits if not fit[2].is_shifted] or fits
    load, prices, aligned = fits[0]
    if any(not np.array_equal(other.values, aligned.values) for _, _, other in fits):
        options = " or ".join(setting("days", str((own.timeline.dates or [""])[0])) for own in loads)
        raise load.sheet.error(
            None, f"its date may have the day or the month first, and the prices have both. Add {options}"
        )
    prices.warn_of_unsaid_ends("cost_stamps")
    if len(loads) > 1 and all(own is load for own, _, _ in fits):
        load = settled(load)
    if all(own is prices for _, own, _ in fits):
        prices = settled(prices)
    return load, Costs(aligned.values[0], unit_of_costs(prices, choices), prices, aligned.how)


def _wanted(load: Series, prices: Series, days: Days) -> Timeline:
    """A typical day may take one other day's prices."""
    if (
        days.is_typical
        and load.timeline.is_dated
        and (prices.is_positional or prices.timeline.is_one_day or not prices.timeline.is_dated)
    ):
        return typical_day(load)
    return load.timeline


def _typical(series: Series) -> Series:
    for period in np.flatnonzero(np.isinf(series.values[0]))[:1].tolist():
        series.check(0, period, "the supply cost")
    day = typical_day(series)
    assert series.timeline.local is not None and day.local is not None
    firsts = np.unique(series.timeline.local % DAY, return_index=True)[1]
    return replace(series.take(firsts), timeline=day, values=averaged(series.timeline, series.values))
