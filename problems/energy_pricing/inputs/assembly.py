"""Puts the tables together into a market."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bilevel import InputError, numerics
from bilevel._building import cached_property

from ..market import Array, CustomerClass, Device, Label, Market, Units
from .alignment.days import read_days
from .alignment.selection import averaged
from .costs import read_costs
from .layouts.choices import Choices, read_choices
from .layouts.layout import Layout
from .load import Load, checked_load, read_load, settled
from .summary import summary_of
from .tables.cells import quoted
from .tables.grid import Dialect
from .tables.table import LARGEST, SMALLEST
from .terms.blocks import block_definitions, named_blocks
from .terms.calibration import calibrated, check_size, doubt_about_totals, warn_of_strange_prices
from .terms.customers import classes_named
from .terms.defaults import Customers, read_customers
from .terms.devices import DeviceContext, read_devices
from .terms.horizon import Horizon
from .terms.parameters import DATA, Parameters, checked, is_number, true_or_false, whole
from .terms.tariffs import read_price_lines, read_price_table
from .times.timeline import Timeline
from .units.scale import Scale, choose_scale
from .units.spellings import Unit, money_unit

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
    doubt: str
    """Why the load is beyond belief; empty if it is not."""
    layouts: dict[str, Layout]
    """How the user's load and supply cost were read, under the names `load_layout` and `cost_layout`."""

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
    """Reads and checks the parameters of `build`. Demand is calibrated only when the market is asked for."""
    p = Parameters.of(parameters)
    policy, dialect, days = p.policy(), Dialect(p.decimal, p.encoding), read_days(p.days)
    for_load = read_choices(
        "load", dialect, p.load_columns, p.load_where, p.stamps, p.load_unit, p.timezone, p.load_layout
    )
    for_load = replace(for_load, classes=classes_named(p, dialect))
    for_costs = read_choices(
        "cost", dialect, p.cost_column, p.cost_where, p.cost_stamps, p.cost_unit, p.timezone, p.cost_layout
    )
    price_unit = money_unit("price_unit", p.price_unit)

    readings = read_load(DATA / "load.csv" if p.load is None else p.load, for_load, days)
    readings = [settled(readings[0])] if len(readings) == 1 and readings[0].timeline.is_open else readings
    load = checked_load(readings[0], days)
    series, costs = read_costs(p.supply_cost, readings, for_costs, days)
    load = replace(load, series=replace(load.series, timeline=series.timeline))
    timeline = load.typical or series.timeline
    horizon = Horizon.of_timeline(timeline)
    customers = read_customers(p, load.names, series.sheet, dialect)

    whole_market = _with_todays_tariff(_market_as_given(p, load, customers, timeline), p, customers, dialect)
    prices = {c.current_price for c in whole_market.classes}
    price_unit = price_unit or customers.price_unit
    scale = choose_scale(prices, policy, load.units, costs, price_unit)
    _check_price_step(policy, prices)
    load_kwh = scale.kwh if any(load.units) else 1.0
    for_lines = Choices(dialect, zone=for_load.zone)
    lines = {} if p.price_line is None else read_price_lines(p.price_line, load.names, timeline, for_lines)
    classes = tuple(replace(c, load=c.load / load_kwh, given_line=lines.get(c.name)) for c in whole_market.classes)
    supply_cost = costs.values * (costs.unit.factor / scale.per_kwh if costs.unit else 1.0)
    if load.typical and len(supply_cost) != len(timeline):
        weights = customers.sizes(load.names) @ np.nan_to_num(_load_of_one(p, load, customers))
        supply_cost = averaged(series.timeline, supply_cost[None], weights)[0]
    warn_of_strange_prices(classes, supply_cost)
    units = Units(_currency(p, scale, price_unit or costs.unit), scale.energy)
    whole_market = replace(whole_market, classes=classes, supply_cost=supply_cost, units=units)

    periods = len(timeline) if p.periods is None else whole("periods", p.periods)
    draft = whole_market.merged(periods)
    if p.devices is not None:
        context = DeviceContext(tuple(load.names), horizon, timeline, len(timeline) // periods, scale)
        draft = _with_devices(draft, whole_market, read_devices(p.devices, context, dialect))
    blocks = named_blocks(p.blocks, Horizon.of_market(draft))
    summary = summary_of(load, costs, scale, whole_market, draft, blocks, p.load is None)
    hours = timeline.hours()
    kilowatts = scale.kwh / (1.0 if hours is None else float(hours.mean()))
    doubt = doubt_about_totals(whole_market, kilowatts) if p.class_totals is None else ""
    draft = replace(draft, summary=(*summary, *_summary_of_terms(p, doubt)))

    def calibrate() -> Market:
        check_size(len(classes), sum(len(c.profiles) for c in classes), len(timeline), periods)
        found = tuple(calibrated(c, customers.terms[c.name], _error_at(load, k)) for k, c in enumerate(classes))
        return replace(draft, classes=replace(whole_market, classes=found).merged(periods).classes)

    layouts = {} if p.load is None else {"load_layout": load.series.layout}
    if costs.series:
        layouts["cost_layout"] = costs.series.layout
    return Inputs(policy, blocks, draft, scale, load_kwh, calibrate, doubt, layouts)


def _customer_count(p: Parameters, customers: Customers) -> float:
    if p.customers is not None:
        return checked("customers", p.customers, SMALLEST, LARGEST)
    return customers.number or float(_CUSTOMERS)


def _load_of_one(p: Parameters, load: Load, customers: Customers) -> Array:
    """A representative customer's load, by class and period."""
    if p.class_totals is None or not true_or_false("class_totals", p.class_totals):
        return load.values
    return np.asarray(load.values / (_customer_count(p, customers) * customers.sizes(load.names))[:, None])


def _market_as_given(p: Parameters, load: Load, customers: Customers, timeline: Timeline) -> Market:
    """The market in the load's own periods and unit, still without prices, costs, devices or utility weights."""
    values = _load_of_one(p, load, customers)
    if load.typical:
        values = _typical(load, values)
    responsive_share = checked("responsive_customers", p.responsive_customers, 0, 1)
    classes = []
    for name, own in zip(load.names, values, strict=True):
        terms, profiles = customers.terms[name], customers.profiles[name]
        classes.append(
            CustomerClass(
                name=name,
                group=terms.group,
                share=terms.share,
                utility_weight=math.nan,
                current_price=math.nan,
                load=own,
                profiles=profiles.names,
                profile_shares=profiles.shares,
                profile_scales=profiles.scales,
                energy_allowance=terms.energy_allowance,
                responsive_share=responsive_share,
            )
        )
    horizon = Horizon.of_timeline(timeline)
    tables = (p.load, p.classes, p.profiles, p.supply_cost, p.price_line, p.devices, p.current_price)
    return Market(
        customers=_customer_count(p, customers),
        periods=timeline.labels,
        classes=tuple(classes),
        supply_cost=np.zeros(len(timeline)),
        period_heading=timeline.heading,
        files=files_among(*tables, p.load_layout, p.cost_layout),
        starts=horizon.starts,
        clocks=horizon.clocks,
        block_definitions=block_definitions(p.blocks),
        one_tariff=true_or_false("one_tariff", p.one_tariff),
        responsive_devices=checked("responsive_devices", p.responsive_devices, 0, 1),
    )


def _with_todays_tariff(market: Market, p: Parameters, customers: Customers, dialect: Dialect) -> Market:
    """A class's own price in `classes` comes before the parameter `current_price`."""
    if _is_table(p.current_price):
        tariff = read_price_table(p.current_price, "current_price", market, dialect).prices
        if tariff.min() < SMALLEST:
            raise InputError(
                "'current_price' has a price of 0, at which demand cannot be calibrated. Give a small one."
            )
    else:
        tariff = np.full((len(market.classes), 1), checked("current_price", p.current_price, SMALLEST, LARGEST))
    classes = []
    for c, prices in zip(market.classes, tariff, strict=True):
        own_price = customers.terms[c.name].current_price
        if own_price is not None or np.ptp(prices) == 0:
            classes.append(replace(c, current_price=own_price or float(prices[0])))
        else:
            classes.append(replace(c, current_price=float(np.average(prices, weights=c.load)), current_tariff=prices))
    return replace(market, classes=tuple(classes))


def _is_table(value: Any) -> bool:
    """False for a number, and for text that was meant as one, such as "0,1" or "10%"."""
    if isinstance(value, str):
        return not re.fullmatch(r"[\d\s.,%$€£+-]*", value)
    return isinstance(value, os.PathLike) or hasattr(value, "to_frame") or hasattr(value, "columns")


def _check_price_step(policy: dict[str, float], prices: set[float]) -> None:
    step, highest = policy.get("price_step"), max(prices)
    # A finer grid would lie within the certificate's tolerance, and a coarser one has no price near today's.
    finest, coarsest = 10 * numerics.FEASIBILITY * highest, 2 * highest
    if step is not None and not finest * (1 - numerics.ROUNDOFF) <= step <= coarsest:
        raise InputError(
            f"price_step={step:g} does not suit a current price of {highest:g}. Give it in the same unit, "
            f"from {finest:.2g} to {coarsest:.2g}."
        )


def _currency(p: Parameters, scale: Scale, stated: Unit | None) -> str:
    """What the model's money is called; empty if nothing says."""
    if p.currency is not None and not (isinstance(p.currency, str) and 0 < len(p.currency.strip()) <= 12):
        raise InputError(f"'currency' must be a short name such as EUR or $, not {quoted(p.currency)}.")
    if scale.price and scale.price.is_cents:
        return scale.price.name.partition("/")[0]
    if p.currency is not None:
        return str(p.currency).strip()
    if stated is not None and not stated.is_cents:
        return stated.name.partition("/")[0].replace("money", "")
    return "$" if p.load is None and is_number(p.current_price) and p.current_price == Parameters.current_price else ""


def _summary_of_terms(p: Parameters, doubt: str) -> list[tuple[str, str]]:
    lines = [("warning", doubt)] if doubt else []
    if p.class_totals:
        lines.append(("totals", "the load holds each class's total, and was divided by its customers"))
    if _is_table(p.current_price):
        name = Path(p.current_price).name if isinstance(p.current_price, str | os.PathLike) else "a DataFrame"
        lines.append(("tariff today", f"from {name}; today's price above is its mean, weighted by the load"))
    return lines


def files_among(*sources: Any) -> tuple[Path, ...]:
    return tuple(Path(source).expanduser().resolve() for source in sources if isinstance(source, str | os.PathLike))


def _with_devices(merged: Market, whole: Market, devices: tuple[Device, ...]) -> Market:
    """Adds the devices. Their load weighs on the merged periods' supply costs, so that today's cost of supply stays."""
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
    if np.isnan(means).any():
        name, period = np.argwhere(np.isnan(means))[0]
        raise load.series.sheet.error(
            None, f"{quoted(load.names[name])} has no load at {load.typical.labels[period]} on any day. Fill one in"
        )
    return means


def _error_at(load: Load, name: int) -> Callable[[int, str], InputError]:
    series = load.series
    return lambda period, message: series.sheet.error(None if load.typical else series.row(name, period), message)
