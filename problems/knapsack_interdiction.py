"""Knapsack interdiction (DeNegre 2011), with random data after Caprara, Carvalho, Lodi and Woeginger (2016)."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

import bilevel

from ._parameters import check_range


def build(*, size: int = 10, seed: int = 0, capacity_share: float = 0.3, budget_share: float = 0.3) -> Any:
    """The leader removes items within a budget, so that the best knapsack of the rest is worth least.

    Args:
        size: The number of items. Profits, weights and costs of removal are from 1 to 100.
        seed: Picks the data.
        capacity_share: The knapsack's capacity, as a share of all weights.
        budget_share: The leader's budget, as a share of all costs of removal.
    """
    check_range("size", size, 1, 100_000)
    check_range("seed", seed, 0)
    check_range("capacity_share", capacity_share, 0, 1)
    check_range("budget_share", budget_share, 0, 1)
    profit, weight, removal_cost = np.random.default_rng(seed).integers(1, 101, (3, size)).tolist()
    items = range(size)

    model = pyo.ConcreteModel("knapsack-interdiction")
    model.remove = pyo.Var(items, within=pyo.Binary)
    model.budget = pyo.Constraint(
        expr=sum(removal_cost[i] * model.remove[i] for i in items) <= math.ceil(budget_share * sum(removal_cost))
    )

    model.packer = packer = bilevel.Follower()
    packer.pack = pyo.Var(items, within=pyo.Binary)
    packer.capacity = pyo.Constraint(
        expr=sum(weight[i] * packer.pack[i] for i in items) <= math.ceil(capacity_share * sum(weight))
    )
    packer.available = pyo.Constraint(items, rule=lambda _, i: packer.pack[i] <= 1 - model.remove[i])
    packer.profit = pyo.Objective(expr=sum(profit[i] * packer.pack[i] for i in items), sense=pyo.maximize)

    model.loss = pyo.Objective(expr=packer.profit.expr)
    return model
