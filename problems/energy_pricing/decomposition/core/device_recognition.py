"""Reads a linear follower as a device: stores of energy that trade with the meter and pass energy to one another."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bilevel import Unsupported, numerics
from bilevel.toolkit import Expr, Level, Row, Structure


@dataclass(eq=False, slots=True)
class Flow:
    """A device's variable. A unit of it costs `cost` + `rate` * its price."""

    lower: float
    upper: float
    cost: float = 0.0
    price: int | None = None
    rate: float = 0.0
    balances: dict[int, float] = field(default_factory=dict)
    """Its coefficient in each of the device's balances that holds it."""


@dataclass(eq=False)
class LinearDevice:
    """A follower that minimizes the cost of its flows, within their bounds and its energy balances."""

    follower: Level
    bill: int
    """A new variable, which stands for the sum of the payments."""
    flows: dict[int, Flow]
    needs: list[float] = field(default_factory=list)
    """The right-hand sides of its balances."""
    payments: dict[Any, float] = field(default_factory=dict)
    """The terms of its objective that are a price times a flow."""


def read_device(problem: Structure, follower: Level, bill: int) -> LinearDevice:
    """Recognizes a linear follower, and numbers its bill. Raises `Unsupported`."""
    flows = {j: Flow(problem.variables[j].lower, problem.variables[j].upper) for j in follower.variables}
    device = LinearDevice(follower, bill, flows)
    for monomial, coefficient in follower.own_objective.terms.items():
        own = [j for j in monomial if isinstance(j, int) and j in flows]
        prices = [j for j in monomial if isinstance(j, int) and j in problem.leader.own]
        if len(monomial) == len(own) == 1:
            flows[own[0]].cost = coefficient
        elif len(monomial) == 2 and len(own) == len(prices) == 1 and flows[own[0]].price is None:
            flows[own[0]].price, flows[own[0]].rate = prices[0], coefficient
            device.payments[monomial] = coefficient
        else:
            raise Unsupported(f"'{follower.objective_name}' is not a device's cost, a sum of (price + cost) * energy")
    for row in follower.rows:
        _read_row(device, row)
    for j, flow in flows.items():
        if not -math.inf < flow.lower <= flow.upper < math.inf:
            raise Unsupported(f"'{problem.name(j)}' has no finite range")
        passes_on = len(flow.balances) == 2 and not (sum(flow.balances.values()) or flow.cost or flow.rate)
        if len(flow.balances) > 1 and not passes_on:
            raise Unsupported(f"'{problem.name(j)}' is in several balances, and is not energy carried at no cost")
    return device


def _read_row(device: LinearDevice, row: Row) -> None:
    linear = row.body.linear
    own = len(linear) == len(row.body.terms) and device.follower.own.issuperset(linear)
    if own and len(linear) == 1:
        ((j, coefficient),) = linear.items()
        low, high = sorted((row.lower / coefficient, row.upper / coefficient))
        flow = device.flows[j]
        # Ends that cross by rounding alone, as when a window of one period just holds its energy, are one value.
        low = min(low, flow.upper) if math.isclose(low, flow.upper, rel_tol=numerics.EPSILON) else low
        flow.lower, flow.upper = max(flow.lower, low), min(flow.upper, high)
    elif own and row.lower == row.upper:
        for j, coefficient in linear.items():
            device.flows[j].balances[len(device.needs)] = coefficient
        device.needs.append(row.lower)
    else:
        raise Unsupported(f"'{row.name}' is neither a bound nor an energy balance of the device alone")


def with_bills(name: str, expr: Expr, payers: Mapping[Any, LinearDevice]) -> Expr:
    """The expression with each device's bill in place of its payments. Strong duality gives only their sum."""
    terms: dict[Any, float] = {}
    seen: Counter[LinearDevice] = Counter()
    for monomial, coefficient in expr.terms.items():
        if (device := payers.get(monomial)) is None:
            terms[monomial] = coefficient
            continue
        share = coefficient / device.payments[monomial]
        first_share = terms.setdefault((device.bill,), share)
        if math.isclose(first_share, share, rel_tol=numerics.ROUNDOFF):
            seen[device] += 1
    for device, count in seen.items():
        if count != len(device.payments):
            raise Unsupported(f"'{name}' weighs the payments of '{device.follower.name}' unequally")
    return Expr(terms) if seen else expr
