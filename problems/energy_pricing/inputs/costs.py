"""The supply cost of each of the load's periods."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from bilevel import InputError

from .alignment.days import Days
from .alignment.matching import align
from .alignment.selection import averaged, on_days, typical_day
from .guessing import open_sheet, read_series
from .layouts.choices import Choices
from .layouts.layout import Layout
from .layouts.series import Series
from .load import settled
from .tables.cells import setting
from .tables.columns import Array
from .tables.table import LARGEST
from .terms.parameters import checked, is_number
from .times.timeline import Timeline
from .units.spellings import Unit


@dataclass(frozen=True, eq=False)
class Costs:
    values: Array
    """As they were given: for each period of the load, or of its typical day."""
    unit: Unit | None
    series: Series | None = None
    how: str = ""


def read_costs(source: Any, loads: list[Series], choices: Choices, days: Days) -> tuple[Series, Costs]:
    """Returns the one of the load's readings that the prices fit, and the prices."""
    source = 0.0 if source is None else source
    if is_number(source) or isinstance(source, list | tuple) or (isinstance(source, np.ndarray) and source.ndim == 1):
        return loads[0], _from_numbers(source, loads[0], choices, days)
    dates = {date for own in loads for date in own.timeline.dates or ()}
    sheet = open_sheet(source, "supply_cost", "period,supply_cost", choices)
    if dates:
        readings = read_series(sheet, choices, dates.__contains__)
    else:
        readings = on_days(read_series(sheet, choices, days.keeps if days.rules else None), days)
        readings = [_typical(own) if days.is_typical and own.timeline.is_dated else own for own in readings]
    fits, errors = [], []
    for load, prices in product(loads, readings):
        try:
            fits.append((load, prices, align(prices, _wanted(load, prices, days), "the supply cost")))
        except InputError as error:
            errors.append(error)
    if not fits:
        raise errors[0]
    fits = [(load, prices, aligned) for load, prices, aligned in fits if not aligned.is_shifted] or fits
    load, prices, aligned = fits[0]
    if any(not np.array_equal(other.values, aligned.values) for _, _, other in fits):
        options = " or ".join(setting("days", str((own.timeline.dates or [""])[0])) for own in loads)
        raise load.sheet.error(
            None, f"its date may have the day or the month first, and the prices have both. Add {options}"
        )
    if prices.warning:
        sheet.warn(None, prices.warning)
    if len(loads) > 1 and all(own is load for own, _, _ in fits):
        load = settled(load)
    if all(own is prices for _, own, _ in fits):
        prices = settled(prices)
    return load, Costs(aligned.values[0], prices.units(is_price=True)[0], prices, aligned.how)


def _from_numbers(source: Any, load: Series, choices: Choices, days: Days) -> Costs:
    if choices.layout != Layout() or choices.stamps:
        raise InputError("cost_column, cost_where, cost_stamps and cost_layout need a table. Give one as supply_cost.")
    if days.rules and not load.timeline.is_dated:
        raise load.sheet.error(None, "it has no dates for days= to choose from. Leave that out")
    if is_number(source):
        return Costs(np.full(len(load.timeline), checked("supply_cost", source, -LARGEST, LARGEST)), choices.unit)
    count = len(typical_day(load) if days.is_typical and load.timeline.is_dated else load.timeline)
    if len(source) not in (count, len(load.timeline)):
        raise InputError(f"'supply_cost' has {len(source)} numbers for {count} periods. Give one for each.")
    return Costs(np.array([checked("supply_cost", cost, -LARGEST, LARGEST) for cost in source]), choices.unit)


def _wanted(load: Series, prices: Series, days: Days) -> Timeline:
    """A typical day may take one other day's prices."""
    is_one_day = prices.timeline.is_one_day or not prices.timeline.is_dated
    return typical_day(load) if days.is_typical and load.timeline.is_dated and is_one_day else load.timeline


def _typical(series: Series) -> Series:
    if (is_faulty := np.isinf(series.values[0])).any():
        series.check(0, int(is_faulty.argmax()), "the supply cost")
    firsts = np.unique(series.timeline.clocks, return_index=True)[1]
    return replace(series.take(firsts), timeline=typical_day(series), values=averaged(series.timeline, series.values))
