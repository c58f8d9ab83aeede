"""Puts the tables together into a market."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bilevel import InputError
from bilevel._building import cached_property

from ..market import Array, CustomerClass, Device, Label, Market
from .alignment.days import read_days
from .alignment.selection import averaged
from .choices import Choices, money_unit, read_choices
from .costs import read_costs
from .load import Load, checked_load, read_load, settled
from .parameters import DATA, Parameters, checked, whole
from .summary import summary_of
from .tables.cells import quoted
from .tables.table import LARGEST, SMALLEST, Dialect
from .terms.blocks import named_blocks
from .terms.calibration import calibrated, check_size, warn_of_strange_prices
from .terms.customers import classes_named
from .terms.defaults import read_customers
from .terms.devices import Setting, read_devices
from .terms.horizon import Horizon
from .terms.tariffs import read_price_lines
from .units.scale import Scale, choose_scale

if TYPE_CHECKING:
    import pandas as pd

_CUSTOMERS = 16_000


@dataclass(frozen=True, eq=False, repr=False)
class Inputs:
    """What was understood of the parameters. Printed, it gives the summary."""

    policy: dict[str, float]
    blocks: dict[str, list[Label]]
    draft: Market
    """Without utility weights, which only a market within the model's limits gets."""
    scale: Scale
    load_kwh: float
    """What 1 of the draft's load is in kWh."""
    calibrate: Callable[[], Market]

    @cached_property
    def market(self) -> Market:
        """As the model has it."""
        return self.calibrate()

    @property
    def load(self) -> pd.DataFrame:
        """A column for each class and a row for each period, in kWh for one customer."""
        import pandas as pd

        values = np.column_stack([c.load for c in self.draft.classes]) * self.load_kwh
        index = pd.Index(self.draft.periods, name=self.draft.period_heading)
        return pd.DataFrame(values, index, [c.name for c in self.draft.classes], copy=False)

    @property
    def supply_cost(self) -> Array:
        """For each period, per kWh."""
        return self.draft.supply_cost * self.scale.per_kwh

    @property
    def summary(self) -> tuple[tuple[str, str], ...]:
        return self.draft.summary

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not (name in Market.__dataclass_fields__ or hasattr(Market, name)):
            raise AttributeError(name)
        return getattr(self.draft if name in ("periods", "customers", "starts", "devices") else self.market, name)

    def __repr__(self) -> str:
        return "\n".join(f"{label:14}{text}" for label, text in self.summary)


def read_market(**parameters: Any) -> Market:
    return read_inputs(**parameters).market


def read_inputs(**parameters: Any) -> Inputs:
    """The parameters are those of `build`."""
    p = Parameters.of(parameters)
    policy, dialect, days = p.policy(), Dialect(p.decimal, p.encoding), read_days(p.days)
    price = checked("current_price", p.current_price, SMALLEST, LARGEST)
    number = None if p.customers is None else checked("customers", p.customers, SMALLEST, LARGEST)
    for_load = read_choices("load", dialect, p.load_columns, p.load_where, p.stamps, p.load_unit, p.timezone)
    for_load = replace(for_load, classes=classes_named(p, dialect))
    for_costs = read_choices("cost", dialect, p.cost_column, p.cost_where, p.cost_stamps, p.cost_unit, p.timezone)
    price_unit = money_unit("price_unit", p.price_unit)

    readings = read_load(DATA / "load.csv" if p.load is None else p.load, for_load, days)
    readings = [settled(readings[0])] if len(readings) == 1 and readings[0].timeline.is_open else readings
    load = checked_load(readings[0], for_load, days)
    series, costs = read_costs(p.supply_cost, readings, for_costs, days)
    load = replace(load, series=replace(load.series, timeline=series.timeline))
    timeline = load.typical or series.timeline
    customers = read_customers(p, load.names, series.sheet, dialect)
    prices = {name: terms.current_price or price for name, terms in customers.terms.items()}
    scale = choose_scale(set(prices.values()), policy, load.units, costs, price_unit or customers.price_unit)

    load_kwh = scale.kwh if any(load.units) else 1.0
    values = load.values if load_kwh == 1 else load.values / load_kwh
    supply_cost = costs.values * (costs.unit.factor / scale.per_kwh if costs.unit else 1.0)
    if load.typical:
        if len(supply_cost) != len(timeline):
            supply_cost = averaged(
                series.timeline, supply_cost[None], customers.sizes(load.names) @ np.nan_to_num(values)
            )[0]
        values = _typical(load, values)
    for_lines = Choices(dialect, zone=for_load.zone)
    lines = {} if p.price_line is None else read_price_lines(p.price_line, load.names, timeline, for_lines)
    classes = tuple(
        CustomerClass(
            name,
            t.group,
            t.share,
            math.nan,
            prices[name],
            own,
            *customers.profiles[name],
            t.energy_allowance,
            lines.get(name),
        )
        for name, own, t in zip(load.names, values, map(customers.terms.__getitem__, load.names), strict=True)
    )
    warn_of_strange_prices(classes, supply_cost)
    horizon = Horizon.of_timeline(timeline)
    files = files_among(p.load, p.classes, p.profiles, p.supply_cost, p.price_line, p.devices)
    count = number or customers.number or float(_CUSTOMERS)
    whole_market = Market(count, timeline.labels, classes, supply_cost, timeline.heading, files, starts=horizon.starts)
    periods = len(timeline) if p.periods is None else whole("periods", p.periods)
    draft = whole_market.merged(periods)
    if p.devices is not None:
        setting = Setting(tuple(load.names), horizon, timeline, len(timeline) // periods, scale)
        draft = _with_devices(draft, whole_market, read_devices(p.devices, setting, dialect))
    blocks = named_blocks(p.blocks, horizon.merged(draft.periods))
    draft = replace(draft, summary=summary_of(load, costs, scale, whole_market, draft, blocks, p.load is None))

    def calibrate() -> Market:
        check_size(len(classes), sum(len(c.profiles) for c in classes), len(timeline), periods)
        found = tuple(calibrated(c, customers.terms[c.name], _error_at(load, k)) for k, c in enumerate(classes))
        return replace(draft, classes=replace(whole_market, classes=found).merged(periods).classes)

    return Inputs(policy, blocks, draft, scale, load_kwh, calibrate)


def files_among(*sources: Any) -> tuple[Path, ...]:
    return tuple(Path(source).expanduser().resolve() for source in sources if isinstance(source, str | os.PathLike))


def _with_devices(merged: Market, whole: Market, devices: tuple[Device, ...]) -> Market:
    """Their load weighs on the supply costs of merged periods too, so that today's cost of supply stays."""
    length = len(whole.periods) // len(merged.periods)
    if length == 1:
        return replace(merged, devices=devices)
    unmerged = []
    for device in devices:
        windows = tuple(tuple(length * k + j for k in window for j in range(length)) for window in device.windows)
        unmerged.append(replace(device, power=device.power / length, windows=windows))
    load = replace(whole, devices=tuple(unmerged)).load_today.reshape(-1, length)
    weights = np.where(load.any(axis=1, keepdims=True), load, 1.0)
    costs = np.average(whole.supply_cost.reshape(-1, length), 1, weights)
    return replace(merged, devices=devices, supply_cost=costs)


def _typical(load: Load, values: Array) -> Array:
    assert load.typical
    means = averaged(load.series.timeline, values)
    for name, period in np.argwhere(np.isnan(means))[:1].tolist():
        raise load.series.sheet.error(
            None, f"{quoted(load.names[name])} has no load at {load.typical.labels[period]} on any day. Fill one in"
        )
    return means


def _error_at(load: Load, name: int) -> Callable[[int, str], InputError]:
    series = load.series
    return lambda period, message: series.sheet.error(None if load.typical else series.row(name, period), message)
