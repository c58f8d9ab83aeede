"""A generator that can move the price of an electricity pool."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import bilevel

from ._parameters import check_range


def build(*, units: int = 2, rivals: int = 5, periods: int = 3, price_cap: float = 100.0, seed: int = 0) -> Any:
    """A generator bids its units into a market that the follower clears, and is paid the shadow price.

    Args:
        units: The generator's own, each with one bid for all periods.
        rivals: The number of fixed offers.
        periods: Each has its own demand, and is one follower.
        price_cap: The highest bid, and the cost of unserved demand.
        seed: Picks the data.
    """
    for name, count in {"units": units, "rivals": rivals, "periods": periods}.items():
        check_range(name, count, 1, 500)
    check_range("price_cap", price_cap, 1, 1e6)
    check_range("seed", seed, 0)
    random = np.random.default_rng(seed)
    own, others = range(units), range(rivals)
    cost = (price_cap * random.integers(5, 30, units) / 100).tolist()
    offer = (price_cap * random.integers(10, 90, rivals) / 100).tolist()
    capacity = random.integers(20, 100, units).tolist()
    rival_capacity = random.integers(20, 100, rivals).tolist()
    demand = np.round(sum(rival_capacity) * random.uniform(0.4, 1.0, periods)).tolist()

    model = pyo.ConcreteModel("strategic-bidding")
    model.bid = pyo.Var(own, bounds=(0, price_cap))  # One price a unit, for all periods.
    model.market = bilevel.Follower(range(periods))
    profits = []
    for t, market in model.market.items():
        market.output = pyo.Var(own, bounds=lambda _, u: (0, capacity[u]))
        market.rival_output = pyo.Var(others, bounds=lambda _, r: (0, rival_capacity[r]))
        market.unserved = pyo.Var(within=pyo.NonNegativeReals)
        market.balance = pyo.Constraint(
            expr=sum(market.output.values()) + sum(market.rival_output.values()) + market.unserved == demand[t]
        )
        market.cost = pyo.Objective(
            expr=sum(model.bid[u] * market.output[u] for u in own)
            + sum(offer[r] * market.rival_output[r] for r in others)
            + price_cap * market.unserved
        )
        price = market.dual(market.balance)
        # No bid is negative and unserved demand costs the cap, so these bounds cut nothing off. They help solvers.
        price.bounds = (0, price_cap)
        profits += [(price - cost[u]) * market.output[u] for u in own]

    model.profit = pyo.Objective(expr=sum(profits), sense=pyo.maximize)
    return model
