"""Network interdiction: of a maximum flow (Wood 1993), or of a shortest path (Israeli and Wood 2002)."""

from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo

import bilevel

from ._networks import grid, outflow
from ._parameters import check_range


def build(
    *, target: Literal["flow", "path"] = "flow", rows: int = 8, columns: int = 8, budget: int = 8, seed: int = 0
) -> Any:
    """The leader attacks arcs within a budget, to cut the flow across a grid or slow the quickest crossing.

    Args:
        target: With "flow" an attack removes an arc, and with "path" it delays it.
        rows: Of the grid, which is crossed from left to right.
        columns: Of the grid.
        budget: For attacks, each of which costs from 1 to 4.
        seed: Picks the data.
    """
    network = grid(rows, columns)
    check_range("seed", seed, 0)
    check_range("budget", budget, 0)
    roads = list(network.edges)
    random = np.random.default_rng(seed)
    source, sink = rows * columns, rows * columns + 1
    network.add_edges_from((source, row * columns) for row in range(rows))
    network.add_edges_from(((row + 1) * columns - 1, sink) for row in range(rows))

    def drawn(low: int, high: int) -> Any:
        numbers = random.integers(low, high + 1, len(roads)).tolist()
        return pyo.Param(roads, initialize=dict(zip(roads, numbers, strict=True)))

    model = pyo.ConcreteModel("network-interdiction")
    model.effort = drawn(1, 4)
    model.attack = pyo.Var(roads, within=pyo.Binary)
    model.budget = pyo.Constraint(expr=sum(model.effort[a] * model.attack[a] for a in roads) <= budget)

    model.user = user = bilevel.Follower()
    user.flow = pyo.Var(list(network.edges), within=pyo.NonNegativeReals)
    user.balance = pyo.Constraint(range(rows * columns), rule=lambda _, node: outflow(network, user.flow, node) == 0)
    sent = outflow(network, user.flow, source)
    if target == "flow":
        model.capacity = drawn(10, 50)
        user.room = pyo.Constraint(roads, rule=lambda _, *a: user.flow[a] <= model.capacity[a] * (1 - model.attack[a]))
        user.shipped = pyo.Objective(expr=sent, sense=pyo.maximize)
        model.shipped = pyo.Objective(expr=sent)
    else:
        model.length, model.delay = drawn(1, 10), drawn(1, 10)
        user.sets_out = pyo.Constraint(expr=sent == 1)
        time = sum((model.length[a] + model.delay[a] * model.attack[a]) * user.flow[a] for a in roads)
        user.time = pyo.Objective(expr=time)
        model.time = pyo.Objective(expr=time, sense=pyo.maximize)
    return model
