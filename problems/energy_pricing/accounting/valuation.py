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
from bilevel import numerics

from ..market import Array, Market
from .accounts import Accounts, Stated, agree
from .responses import keeping_values, respond
from .ties import default_responses, worst_case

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
    """The model's data. Raises `InputError` for any other model."""
    market = getattr(model, "market", None)
    if not isinstance(market, Market):
        raise bilevel.InputError('This is not an energy pricing model. Build one with bilevel.load("energy-pricing").')
    return market


def policy_of(model: Any) -> dict[str, float]:
    """The utility's rules, with the values that the model's Params hold now."""
    names = (*POLICY, *model.market.optional_rules)
    return {name: model.component(name).value for name in names if hasattr(model, name)}


def read_accounts(kind: type[Kind], model: Any, values: Mapping[str, float], objective: float | None = None) -> Kind:
    """The accounts of a point of the model. The model keeps its own values.

    Args:
        kind: The class to make.
        model: The model as it stands.
        values: The point, by the names of the variables.
        objective: What a solver says that the point is worth. It tells a result of another market.
    """
    market, goal = market_of(model), _leaders_objective(model)
    with keeping_values(model):
        added = _assign(model, values)
        price = np.array([_held(model.price[c.name, t] for t in market.periods) for c in market.classes])
        if "price_step" in market.optional_rules:
            price = _as_printed(price, model.price_step.value)
        use = tuple(
            np.array([_held(model.customer[c.name, m].consumption.values()) for m in c.profiles])
            for c in market.classes
        )
        additions = tuple(dict.fromkeys(variable.parent_component().name for variable in added))
        accounts = kind(market, price, use, policy_of(model), devices=_devices(model), additions=additions)
        if objective is not None and not agree(_value(goal), objective):
            # The objective may have been changed after the solve.
            if not agree(accounts.standard_revenue, objective):
                raise bilevel.InputError(f"This result is of another market. {_OTHER_MODEL}")
            return replace(accounts, without_goodwill=_with_default_responses(model, accounts, None, None))

        _set_peak(model, accounts)
        revenue = goal if goal.sense == pyo.maximize else model.component("revenue")
        if revenue is not None and not math.isfinite(_value(revenue)):
            revenue = None
        if market.devices and revenue is not None:
            accounts = replace(accounts, worst_case=worst_case(model, revenue.expr, accounts.total_load))
        with keeping_values(model):
            _assign_today(model, accounts.today, added, [expr for expr in (revenue, goal) if expr is not None])
            revenue_today = math.nan if revenue is None else _value(revenue)
            goal_today = _value(goal)
        if revenue is not None:
            accounts = replace(accounts, earnings=Stated(revenue.name, _value(revenue), revenue_today))
        if goal is not revenue:
            accounts = replace(accounts, goal=Stated(goal.name, _value(goal), goal_today))
        if objective is None:
            return accounts
        return replace(accounts, without_goodwill=_with_default_responses(model, accounts, revenue, goal))


def _with_default_responses(model: Any, planned: Kind, revenue: Any, goal: Any) -> Kind | None:
    """Gives the model's devices their default responses, and returns those accounts; None if no load changes."""
    if not planned.market.devices:
        return None
    for variable, value in default_responses(model):
        variable.set_value(value, skip_validation=True)
    alone = replace(planned, devices=_devices(model))
    powers = np.array([device.power for device in planned.market.devices])
    if np.all(np.abs(alone.device_use - planned.device_use) <= numerics.FEASIBILITY * powers[:, None]):
        return None
    _set_peak(model, alone)
    return replace(
        alone,
        certificate=bilevel.certify(model),
        earnings=planned.earnings and replace(planned.earnings, value=_value(revenue)),
        goal=planned.goal and replace(planned.goal, value=_value(goal)),
    )


def _as_printed(prices: Array, step: float) -> Array:
    """Puts the prices that are on the grid exactly on it, so that 3 steps of 0.1 print as 0.3."""
    on_grid = np.array([float(f"{price:.12g}") for price in (np.round(prices / step) * step).ravel()])
    on_grid = on_grid.reshape(prices.shape)
    return np.where(np.abs(prices - on_grid) <= numerics.FEASIBILITY * on_grid, on_grid, prices)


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
    if "peak_cost" in model.market.optional_rules:
        yield model.peak
    if "price_step" in model.market.optional_rules:
        yield from model.steps.values()


def _assign(model: Any, values: Mapping[str, float]) -> list[Any]:
    """Gives the model the values. Returns the free variables that the user has added."""
    own = {id(variable) for variable in _standard_variables(model)}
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
    """Gives the model today's values. Followers that the user added respond; the utility's new decisions get none."""
    market, values = today.market, {}
    used = {id(variable) for expr in shown for variable in identify_variables(expr.expr)} if added else set()
    if any(id(variable) in used for variable in added) and all(map(_in_follower, added)):
        with suppress(bilevel.InputError):
            values = respond(model, today.price)[0]
    for variable in added:
        variable.set_value(values.get(variable.name), skip_validation=True)
    for c in market.classes:
        _set((model.price[c.name, t] for t in market.periods), c.prices_today)
        for m, load in zip(c.profiles, c.baseline, strict=True):
            _set(model.customer[c.name, m].consumption.values(), load)
    position = {t: k for k, t in enumerate(market.periods)}
    for name, schedule in market.schedules_today.items():
        for component, flows in schedule.flows.items():
            variables = model.device[name].component(component)
            _set(variables.values(), flows[[position[t] for t in variables]])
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
