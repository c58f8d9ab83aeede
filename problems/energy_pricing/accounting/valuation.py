"""Reads a tariff's accounts from the model as it stands, with whatever the user has changed in it."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

import bilevel

from ..market import Array, Market
from .accounts import Accounts, Stated, agree
from .answers import answer, keeping_values
from .ties import worst_case

POLICY = (
    "equity_ratio",
    "energy_allowance",
    "price_band",
    "profile_tolerance",
    "net_cost_allowance",
    "price_floor",
    "price_ceiling",
)
_OTHER_MODEL = "Pass the model that was solved."

Kind = TypeVar("Kind", bound=Accounts)


def market_of(model: Any) -> Market:
    market = getattr(model, "market", None)
    if not isinstance(market, Market):
        raise bilevel.InputError('This is not an energy pricing model. Build one with bilevel.load("energy-pricing").')
    return market


def policy_of(model: Any) -> dict[str, float]:
    names = (*POLICY, *model.market.peak_rules)
    return {name: model.component(name).value for name in names if hasattr(model, name)}


def valued(kind: type[Kind], model: Any, values: Mapping[str, float], objective: float | None = None) -> Kind:
    """`objective` is what the values are said to be worth. It tells a result of another market."""
    market, goal = market_of(model), _leaders_objective(model)
    own = {id(variable) for variable in _standard_variables(model)}
    with keeping_values(model):
        added = _assign(model, values, own)
        price = np.array([_held(model.price[c.name, t] for t in market.periods) for c in market.classes])
        use = tuple(
            np.array([_held(model.customer[c.name, m].consumption.values()) for m in c.profiles])
            for c in market.classes
        )
        additions = tuple(dict.fromkeys(variable.parent_component().name for variable in added))
        accounts = kind(market, price, use, policy_of(model), devices=_devices(model), additions=additions)
        if objective is not None and not agree(_value(goal), objective):
            # The objective may have been changed after the solve.
            if agree(accounts.standard_revenue, objective):
                return accounts
            raise bilevel.InputError(f"This result is of another market. {_OTHER_MODEL}")
        _set_peak(model, accounts)
        revenue = goal if goal.sense == pyo.maximize else model.component("revenue")
        revenue = revenue if revenue is not None and math.isfinite(_value(revenue)) else None
        worst = worst_case(model, revenue.expr, accounts.total_load) if market.devices and revenue is not None else None
        shown = [expr for expr in (revenue, goal) if expr is not None]
        now = [_value(expr) for expr in shown]
        _assign_today(model, accounts.today, added, shown)
        stated = [Stated(expr.name, value, _value(expr)) for expr, value in zip(shown, now, strict=True)]
    earnings = None if revenue is None else stated[0]
    return replace(accounts, earnings=earnings, goal=None if goal is revenue else stated[-1], worst_case=worst)


def _leaders_objective(model: Any) -> Any:
    objectives = [o for o in model.component_data_objects(pyo.Objective, active=True) if not _in_follower(o)]
    if len(objectives) != 1:
        raise bilevel.InputError(f"The utility has {len(objectives)} active objectives. {_OTHER_MODEL}")
    return objectives[0]


def _in_follower(component: Any) -> bool:
    while (component := component.parent_block()) is not None:
        if isinstance(component.parent_component(), bilevel.Follower):
            return True
    return False


def _standard_variables(model: Any) -> Iterable[Any]:
    yield from model.price.values()
    for customer in model.customer.values():
        yield from customer.consumption.values()
    for device in model.market.devices:
        for name in ("draw",) if device.kind == "shiftable" else ("charge", "discharge", "level"):
            yield from model.device[device.name].component(name).values()
    if "peak_cost" in model.market.peak_rules:
        yield model.peak


def _assign(model: Any, values: Mapping[str, float], own: set[int]) -> list[Any]:
    """Returns the free variables that the user has added."""
    added = []
    for variable in model.component_data_objects(pyo.Var):
        if (value := values.get(variable.name)) is not None:
            variable.set_value(value, skip_validation=True)
            if id(variable) not in own:
                added.append(variable)
        elif id(variable) in own and not variable.fixed:
            raise bilevel.InputError(f"The result has no '{variable.name}'. {_OTHER_MODEL}")
    return added


def _assign_today(model: Any, today: Accounts, added: list[Any], shown: list[Any]) -> None:
    """Followers that the user added answer today's prices. The utility's own new decisions have no value today."""
    market, values = today.market, {}
    used = {id(variable) for expr in shown for variable in identify_variables(expr.expr)} if added else set()
    if any(id(variable) in used for variable in added) and all(map(_in_follower, added)):
        with suppress(bilevel.InputError):
            values = answer(model, today.price)[0]
    for variable in added:
        variable.set_value(values.get(variable.name), skip_validation=True)
    for c in market.classes:
        _set((model.price[c.name, t] for t in market.periods), np.full(len(market.periods), c.current_price))
        for m, load in zip(c.profiles, c.baseline, strict=True):
            _set(model.customer[c.name, m].consumption.values(), load)
    for device, load in zip(market.devices, market.device_load_today, strict=True):
        follower = model.device[device.name]
        if device.kind == "shiftable":
            _set(follower.draw.values(), load[[k for window in device.windows for k in window]])
        else:
            for flow in (follower.charge, follower.discharge, follower.level):
                _set(flow.values(), load)
    _set_peak(model, today)


def _devices(model: Any) -> tuple[Array, Array] | None:
    market = model.market
    if not market.devices:
        return None
    followers = [model.device[device.name] for device in market.devices]
    loads = [[pyo.value(f.load[t]) if t in f.load else 0.0 for t in market.periods] for f in followers]
    return np.array(loads, dtype=float), np.array([_value(follower.net_cost) for follower in followers])


def _set_peak(model: Any, accounts: Accounts) -> None:
    if "peak_cost" in accounts.policy:
        model.peak.set_value(accounts.peak_load, skip_validation=True)


def _set(variables: Iterable[Any], values: Array) -> None:
    for variable, value in zip(variables, values.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)


def _held(variables: Iterable[Any]) -> list[float]:
    return [float(variable.value) for variable in variables]


def _value(expr: Any) -> float:
    value = pyo.value(expr, exception=False)
    return math.nan if value is None else float(value)
