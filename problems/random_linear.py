"""Random problems that are linear at both levels."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import bilevel

from ._parameters import check_range


def build(*, size: int = 20, seed: int = 0, density: float = 0.3, integer: bool = False) -> Any:
    """A seeded linear problem with `size` variables at each level, and 3/4 as many follower rows.

    Args:
        size: The number of variables at each level, all from 0 to 10.
        seed: Picks the data.
        density: The share of the rows' coefficients that are drawn, and not left at 0.
        integer: Whether all variables are integer.
    """
    check_range("size", size, 1, 1000)
    check_range("seed", seed, 0)
    check_range("density", density, 0, 1)
    random = np.random.default_rng(seed)
    shape = (max(3 * size // 4, 1), 2 * size)
    matrix = (random.integers(-20, 50, shape) * (random.random(shape) < density)).tolist()
    limits = random.integers(5 * size, 15 * size, shape[0]).tolist()
    leader_costs = random.integers(-50, 50, 2 * size).tolist()
    follower_costs = random.integers(-50, 50, size).tolist()

    domain = pyo.Integers if integer else pyo.Reals
    model = pyo.ConcreteModel("random-linear")
    model.x = pyo.Var(range(size), within=domain, bounds=(0, 10))
    model.follower = follower = bilevel.Follower()
    follower.y = pyo.Var(range(size), within=domain, bounds=(0, 10))
    both = [*model.x.values(), *follower.y.values()]

    model.cost = pyo.Objective(expr=_dot(leader_costs, both))
    follower.cost = pyo.Objective(expr=_dot(follower_costs, both[size:]))
    model.rows, follower.rows = pyo.ConstraintList(), pyo.ConstraintList()
    for row, limit in zip(matrix, limits, strict=True):
        if any(row):  # In a small problem, a row may miss every y. It then restricts the leader alone.
            owner = follower if any(row[size:]) else model
            owner.rows.add(_dot(row, both) <= limit)
    return model


def _dot(coefficients: list[int], variables: list[Any]) -> Any:
    return pyo.quicksum(c * variable for c, variable in zip(coefficients, variables, strict=True) if c)
