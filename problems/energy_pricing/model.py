"""The model of Huertas, Eslava, Pardo and González (2014), with one named component for each of their equations.

    (5)       revenue                           the utility's objective
    (6, 7)    group_price, equity               each group's mean price against the next group's
    (9)       price                             is not negative
    (10, 11)  band_floor, band_ceiling          each price stays near the price line
    (13)      customer.energy_limit
    (14)      customer.consumption              is not negative
    (15)      customer.net_cost                 each customer's objective
    (22, 23)  customer.profile_floor, _ceiling  each profile follows its representative
    (24)      net_cost_cap                      the promise that the paper's cuts enforce

Devices, the peak, and the rules for the tariff's shape are additions to the paper.
"""

# Pyomo's decorators have no types.
# mypy: allow-untyped-decorators

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

import bilevel

from .devices import add_devices
from .hints import hints_for
from .market import Array, CustomerClass, Device, Label, Market

_OPTIONAL_RULES = ("peak_limit", "peak_cost", "price_step")


def formulate(
    market: Market,
    policy: Mapping[str, float],
    blocks: Sequence[Sequence[Label]] | Mapping[str, Sequence[Label]] = (),
) -> Any:
    """Builds the Pyomo model.

    Args:
        market: The data. The model keeps it as `model.market`.
        policy: The utility's rules. Each becomes a mutable Param of the same name.
        blocks: Sets of periods that share one price, with or without names.
    """
    if not isinstance(blocks, Mapping):
        blocks = {f"block {number}": block for number, block in enumerate(blocks, 1)}
    market = replace(
        market,
        blocks={name: tuple(block) for name, block in blocks.items()},
        optional_rules=tuple(name for name in _OPTIONAL_RULES if name in policy),
    )
    model = pyo.ConcreteModel("energy-pricing")
    model.market = market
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
    _add_revenue(model, market)
    _add_equity(model, market)
    _add_price_band(model, market)
    _add_net_cost_cap(model, market)
    _add_tariff_shape(model, market)
    _drop_idle_bands(model, market)
    if market.devices or "peak_limit" in policy or "peak_cost" in policy:
        _add_peak(model, market)
    model.hints = hints_for(model, market)
    return model


def _add_customer(model: Any, c: CustomerClass, m: int) -> None:
    customer = model.customer[c.name, c.profiles[m]]
    representative = model.customer[c.name, c.profiles[0]]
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


def _blend(share: float, responding: Any, others: Any) -> Any:
    """The mean over customers, of whom a share respond. Where all do, the expression stays as the paper has it."""
    return responding if share == 1 else share * responding + (1 - share) * others


def _mean_response(model: Any, c: CustomerClass, t: Label) -> Any:
    shares = zip(c.profiles, c.profile_shares.tolist(), strict=True)
    return sum(share * model.customer[c.name, m].consumption[t] for m, share in shares)


def _bill(model: Any, market: Market, name: str, load: Array) -> Any:
    """What a fixed load costs at a class's prices."""
    return sum(energy * model.price[name, t] for t, energy in zip(market.periods, load.tolist(), strict=True) if energy)


def _add_revenue(model: Any, market: Market) -> None:
    classes = {c.name: c for c in market.classes}
    position = {t: k for k, t in enumerate(market.periods)}
    costs = dict(zip(market.periods, market.supply_cost.tolist(), strict=True))

    @model.Expression(model.classes, model.periods)
    def mean_consumption(_: Any, i: str, t: Label) -> Any:
        c = classes[i]
        return _blend(c.responsive_share, _mean_response(model, c, t), float(c.mean_baseline[position[t]]))

    @model.Objective(sense=pyo.maximize)
    def revenue(_: Any) -> Any:  # (5)
        return sum(count * (model.price[i, t] - costs[t]) * load for i, t, count, load in _meters(model, market))


def _add_equity(model: Any, market: Market) -> None:
    weights = market.group_weights()
    next_group = dict(pairwise(weights))

    @model.Expression(list(weights), model.periods)
    def group_price(_: Any, group: int, t: Label) -> Any:  # (6)
        return sum(weight * model.price[i, t] for i, weight in weights[group].items())

    @model.Constraint(list(next_group), model.periods)
    def equity(_: Any, group: int, t: Label) -> Any:  # (7)
        return model.group_price[group, t] <= model.equity_ratio * model.group_price[next_group[group], t]


def _add_price_band(model: Any, market: Market) -> None:
    classes = {c.name: c for c in market.classes}
    position = {t: k for k, t in enumerate(market.periods)}

    @model.Expression(model.classes, model.periods)
    def price_line(_: Any, i: str, t: Label) -> Any:
        c = classes[i]
        slope, intercept = (float(numbers[position[t]]) for numbers in c.response_line)
        response = model.mean_consumption[i, t] if c.responsive_share == 1 else _mean_response(model, c, t)
        return slope * response + intercept

    @model.Constraint(model.classes, model.periods)
    def band_floor(_: Any, i: str, t: Label) -> Any:  # (10)
        return model.price[i, t] >= (1 - model.price_band) * model.price_line[i, t]

    @model.Constraint(model.classes, model.periods)
    def band_ceiling(_: Any, i: str, t: Label) -> Any:  # (11)
        return model.price[i, t] <= (1 + model.price_band) * model.price_line[i, t]


def _add_net_cost_cap(model: Any, market: Market) -> None:
    classes = {c.name: c for c in market.classes}

    @model.Constraint(model.classes)
    def net_cost_cap(_: Any, i: str) -> Any:  # (24)
        c = classes[i]
        shares = zip(c.profiles, c.profile_shares.tolist(), strict=True)
        net_cost = sum(share * model.customer[i, m].net_cost.expr for m, share in shares)
        if c.responsive_share < 1:
            net_cost = _blend(c.responsive_share, net_cost, _bill(model, market, i, c.mean_baseline))
        for device in market.devices_of[i]:
            net_cost += device.share * _device_net_cost(model, market, device)
        return net_cost <= (1 + model.net_cost_allowance) * market.net_cost_today(c)


def _device_net_cost(model: Any, market: Market, device: Device) -> Any:
    ignoring = market.unresponsive_schedules[device.name]
    cost_of_ignoring = _bill(model, market, device.owner, ignoring.load) + ignoring.own_cost
    return _blend(market.responsive_devices, model.device[device.name].net_cost.expr, cost_of_ignoring)


class _Meter(NamedTuple):
    customer_class: str
    period: Label
    customers: float
    load: Any
    """Of one of those customers."""


def _meters(model: Any, market: Market) -> Iterator[_Meter]:
    """All the load that is paid for."""
    for c in market.classes:
        for t in market.periods:
            yield _Meter(c.name, t, market.customers * c.share, model.mean_consumption[c.name, t])
    for device, owners in zip(market.devices, market.owners.tolist(), strict=True):
        ignoring = dict(zip(market.periods, market.unresponsive_schedules[device.name].load.tolist(), strict=True))
        for t, load in model.device[device.name].load.items():
            yield _Meter(device.owner, t, owners, _blend(market.responsive_devices, load, ignoring[t]))


def _add_peak(model: Any, market: Market) -> None:
    loads: dict[Label, list[Any]] = {t: [] for t in market.periods}
    for meter in _meters(model, market):
        loads[meter.period].append(meter.customers * meter.load)
    model.total_load = pyo.Expression(model.periods, rule=lambda _, t: sum(loads[t]))
    if hasattr(model, "peak_limit"):
        model.peak_cap = pyo.Constraint(model.periods, rule=lambda _, t: model.total_load[t] <= model.peak_limit)
    if hasattr(model, "peak_cost"):
        # The whole energy limit in one period, with every device at full power.
        most = sum(c.share * _energy_limit(model, c, c.mean_baseline) for c in market.classes)
        most = market.customers * most + float(market.owners @ [device.power for device in market.devices])
        model.peak = pyo.Var(bounds=(0, most))
        model.under_peak = pyo.Constraint(model.periods, rule=lambda _, t: model.total_load[t] <= model.peak)
        model.revenue.expr = model.revenue.expr - model.peak_cost * model.peak


def _add_tariff_shape(model: Any, market: Market) -> None:
    """Adds the rules that make a tariff one that can be sold."""
    price, cells = model.price, (model.classes, model.periods)
    if hasattr(model, "price_floor"):
        model.least_price = pyo.Constraint(*cells, rule=lambda _, i, t: price[i, t] >= model.price_floor)
    if hasattr(model, "price_ceiling"):
        model.greatest_price = pyo.Constraint(*cells, rule=lambda _, i, t: price[i, t] <= model.price_ceiling)
    first_of_block = {t: block[0] for block in market.blocks.values() for t in block[1:]}
    if first_of_block:
        model.time_of_use = pyo.Constraint(
            model.classes, list(first_of_block), rule=lambda _, i, t: price[i, t] == price[i, first_of_block[t]]
        )
    if market.one_tariff:
        first, *others = model.classes
        model.same_price = pyo.Constraint(others, model.periods, rule=lambda _, i, t: price[i, t] == price[first, t])
    if hasattr(model, "price_step"):
        model.steps = pyo.Var(*cells, within=pyo.NonNegativeIntegers)
        model.price_grid = pyo.Constraint(
            *cells, rule=lambda _, i, t: price[i, t] == model.price_step * model.steps[i, t]
        )


def _drop_idle_bands(model: Any, market: Market) -> None:
    """A period without load has a flat price line, which must not hold down a price that it shares with load."""
    has_load = np.array([(c.load > 0) | (c.given_line is not None) for c in market.classes])
    shares_load = has_load.copy()
    if market.one_tariff:
        shares_load[:] = has_load.any(axis=0)
    for positions in market.block_positions.values():
        shares_load[:, positions] = shares_load[:, positions].any(axis=1, keepdims=True)
    for i, k in np.argwhere(shares_load & ~has_load).tolist():
        model.band_floor[market.classes[i].name, market.periods[k]].deactivate()
        model.band_ceiling[market.classes[i].name, market.periods[k]].deactivate()
