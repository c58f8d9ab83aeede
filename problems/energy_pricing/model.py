"""The model of Huertas, Eslava, Pardo and González (2014). Numbers in brackets are the paper's equations."""

# Pyomo's decorators have no types.
# mypy: allow-untyped-decorators

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

import bilevel

from .devices import add_devices
from .hints import hints_for
from .market import Array, CustomerClass, Label, Market


def formulate(
    market: Market,
    policy: Mapping[str, float],
    blocks: Sequence[Sequence[Label]] | Mapping[str, Sequence[Label]] = (),
) -> Any:
    """The policy's numbers become mutable Params of the same names. Each block's periods share one price."""
    if not isinstance(blocks, Mapping):
        blocks = {f"block {number}": block for number, block in enumerate(blocks, 1)}
    model = pyo.ConcreteModel("energy-pricing")
    named = {name: tuple(block) for name, block in blocks.items()}
    peak_rules = tuple(name for name in ("peak_limit", "peak_cost") if name in policy)
    model.market = market = replace(market, blocks=named, peak_rules=peak_rules)
    model.classes = pyo.Set(initialize=[c.name for c in market.classes])
    model.periods = pyo.Set(initialize=market.periods)
    model.profiles = pyo.Set(initialize=[(c.name, m) for c in market.classes for m in c.profiles], dimen=2)
    for name, value in policy.items():
        model.add_component(name, pyo.Param(initialize=value, mutable=True, within=pyo.NonNegativeReals))

    model.price = pyo.Var(model.classes, model.periods, within=pyo.NonNegativeReals)  # (9)
    model.customer = bilevel.Follower(model.profiles)
    for c in market.classes:
        for m in range(len(c.profiles)):
            _add_customer(model, c, m)
    if market.devices:
        add_devices(model, market)
    _add_distributor(model, market)
    _add_tariff_rules(model, market, list(blocks.values()))
    if market.devices or peak_rules:
        _add_peak(model, market)
    model.hints = hints_for(model, market)
    return model


def _add_customer(model: Any, c: CustomerClass, m: int) -> None:
    customer, representative = model.customer[c.name, c.profiles[m]], model.customer[c.name, c.profiles[0]]
    customer.consumption = consumption = pyo.Var(model.periods, within=pyo.NonNegativeReals)  # (14)
    curvature = {t: 1 / reach for t, reach in zip(model.periods, c.reach[m].tolist(), strict=True) if reach}
    for t in model.periods:
        if t not in curvature:  # As a load tends to 0, so do its consumption at any price and its term in (15).
            consumption[t].fix(0.0)

    customer.net_cost = pyo.Objective(  # (15)
        expr=sum(
            model.price[c.name, t] * consumption[t] + c.utility_weight * pyo.exp(-a * consumption[t])
            for t, a in curvature.items()
        )
    )
    customer.energy_limit = pyo.Constraint(  # (13)
        expr=sum(consumption[t] for t in curvature) <= _energy_limit(model, c, c.baseline[m])
    )
    if m > 0:
        scale, slack = float(c.profile_scales[m]), model.profile_tolerance
        least, most = scale - slack, scale + slack
        customer.profile_floor = pyo.Constraint(  # (22)
            list(curvature), rule=lambda _, t: consumption[t] >= least * representative.consumption[t]
        )
        customer.profile_ceiling = pyo.Constraint(  # (23)
            list(curvature), rule=lambda _, t: consumption[t] <= most * representative.consumption[t]
        )


def _energy_limit(model: Any, c: CustomerClass, today: Array) -> Any:
    return (1 + (model.energy_allowance if c.energy_allowance is None else c.energy_allowance)) * float(today.sum())


def _add_distributor(model: Any, market: Market) -> None:
    classes = {c.name: c for c in market.classes}
    position = {t: k for k, t in enumerate(market.periods)}
    weights = market.group_weights()
    next_group = dict(pairwise(weights))

    def over_profiles(i: str, quantity: Any) -> Any:
        c = classes[i]
        return sum(float(s) * quantity(model.customer[i, m]) for m, s in zip(c.profiles, c.profile_shares, strict=True))

    @model.Expression(model.classes, model.periods)
    def mean_consumption(_: Any, i: str, t: Label) -> Any:
        return over_profiles(i, lambda customer: customer.consumption[t])

    @model.Objective(sense=pyo.maximize)
    def revenue(_: Any) -> Any:  # (5)
        costs = dict(zip(market.periods, market.supply_cost.tolist(), strict=True))
        return sum(count * (model.price[i, t] - costs[t]) * load for i, t, count, load in _meters(model, market))

    @model.Expression(list(weights), model.periods)
    def group_price(_: Any, group: int, t: Label) -> Any:  # (6)
        return sum(weight * model.price[i, t] for i, weight in weights[group].items())

    @model.Constraint(list(next_group), model.periods)
    def equity(_: Any, group: int, t: Label) -> Any:  # (7)
        return model.group_price[group, t] <= model.equity_ratio * model.group_price[next_group[group], t]

    @model.Expression(model.classes, model.periods)
    def price_line(_: Any, i: str, t: Label) -> Any:
        slope, intercept = (float(numbers[position[t]]) for numbers in classes[i].price_line)
        return slope * model.mean_consumption[i, t] + intercept

    @model.Constraint(model.classes, model.periods)
    def band_floor(_: Any, i: str, t: Label) -> Any:  # (10)
        return model.price[i, t] >= (1 - model.price_band) * model.price_line[i, t]

    @model.Constraint(model.classes, model.periods)
    def band_ceiling(_: Any, i: str, t: Label) -> Any:  # (11)
        return model.price[i, t] <= (1 + model.price_band) * model.price_line[i, t]

    @model.Constraint(model.classes)
    def net_cost_cap(_: Any, i: str) -> Any:  # the promise that the cuts (24) enforce
        net_cost = over_profiles(i, lambda customer: customer.net_cost.expr)
        for device in market.devices_of[i]:
            net_cost += device.share * model.device[device.name].net_cost.expr
        return net_cost <= (1 + model.net_cost_allowance) * market.net_cost_today(classes[i])


def _meters(model: Any, market: Market) -> Iterator[tuple[str, Label, float, Any]]:
    """All that is metered: the class, the period, how many draw it, and the load of one."""
    for c in market.classes:
        for t in market.periods:
            yield c.name, t, market.customers * c.share, model.mean_consumption[c.name, t]
    for device, owners in zip(market.devices, market.owners.tolist(), strict=True):
        for t, load in model.device[device.name].load.items():
            yield device.owner, t, owners, load


def _add_peak(model: Any, market: Market) -> None:
    loads: dict[Label, list[Any]] = {t: [] for t in market.periods}
    for _, t, count, load in _meters(model, market):
        loads[t].append(count * load)
    model.total_load = pyo.Expression(model.periods, rule=lambda _, t: sum(loads[t]))
    if hasattr(model, "peak_limit"):
        model.peak_cap = pyo.Constraint(model.periods, rule=lambda _, t: model.total_load[t] <= model.peak_limit)
    if hasattr(model, "peak_cost"):
        # The whole energy limit in one period, with every device at full power.
        most = sum(c.share * _energy_limit(model, c, c.profile_shares @ c.baseline) for c in market.classes)
        most = market.customers * most + float(market.owners @ [device.power for device in market.devices])
        model.peak = pyo.Var(bounds=(0, most))
        model.under_peak = pyo.Constraint(model.periods, rule=lambda _, t: model.total_load[t] <= model.peak)
        model.revenue.expr = model.revenue.expr - model.peak_cost * model.peak


def _add_tariff_rules(model: Any, market: Market, blocks: Sequence[Sequence[Label]]) -> None:
    """What makes a tariff one that can be sold. The paper has none of these."""
    cells = model.classes, model.periods
    if hasattr(model, "price_floor"):
        model.least_price = pyo.Constraint(*cells, rule=lambda _, i, t: model.price[i, t] >= model.price_floor)
    if hasattr(model, "price_ceiling"):
        model.greatest_price = pyo.Constraint(*cells, rule=lambda _, i, t: model.price[i, t] <= model.price_ceiling)
    if first := {t: block[0] for block in blocks for t in block[1:]}:
        model.time_of_use = pyo.Constraint(
            model.classes, list(first), rule=lambda _, i, t: model.price[i, t] == model.price[i, first[t]]
        )
    # An idle period's flat price line must not hold down the price of a block that has load.
    for c in market.classes:
        idle = {t for t, load in zip(market.periods, c.load, strict=True) if load == 0 and c.given_line is None}
        for t in (t for block in blocks if not idle.issuperset(block) for t in idle.intersection(block)):
            model.band_floor[c.name, t].deactivate()
            model.band_ceiling[c.name, t].deactivate()
