"""Network design: for dangerous goods (Kara and Verter 2004), or against congestion (LeBlanc 1975)."""

from typing import Any, Literal

import networkx as nx
import numpy as np
import pyomo.environ as pyo

import bilevel

from ._networks import grid, outflow
from ._parameters import check_range


def build(
    *,
    goal: Literal["risk", "congestion"] = "risk",
    rows: int = 4,
    columns: int = 5,
    trips: int = 8,
    projects: int = 8,
    budget: int = 3,
    seed: int = 0,
) -> Any:
    """The leader closes roads so that shortest routes expose few people, or builds some so that traffic flows best.

    Args:
        goal: "risk" closes roads to dangerous goods, and "congestion" builds diagonal roads.
        rows: Of the grid.
        columns: Of the grid.
        trips: The number of origin-destination pairs, each with 1 to 9 vehicles.
        projects: For "congestion", how many diagonals could be built.
        budget: For "congestion", how many of them may be.
        seed: Picks the data.
    """
    network = grid(rows, columns)
    check_range("seed", seed, 0)
    check_range("trips", trips, 1, 1000)
    random = np.random.default_rng(seed)
    model = pyo.ConcreteModel("network-design")
    model.trips = [_trip(network, random) for _ in range(trips)]
    if goal == "risk":
        _dangerous_goods(model, network, random)
        return model
    diagonals = _diagonals(rows, columns)
    check_range("projects", projects, 1, len(diagonals))
    check_range("budget", budget, 0)
    chosen = sorted(random.choice(len(diagonals), projects, replace=False))
    _congestion(model, network, [diagonals[k] for k in chosen], random)
    model.budget = pyo.Constraint(expr=sum(model.open.values()) <= budget)
    return model


def _trip(network: nx.DiGraph, random: np.random.Generator) -> tuple[int, int, int]:
    """An origin, a destination and a number of vehicles."""
    origin, destination = random.choice(len(network), 2, replace=False).tolist()
    return origin, destination, int(random.integers(1, 10))


def _diagonals(rows: int, columns: int) -> list[tuple[int, int]]:
    """Both diagonals of each cell of the grid."""
    diagonals = []
    for row in range(rows - 1):
        for column in range(columns - 1):
            top_left = row * columns + column
            diagonals += [(top_left, top_left + columns + 1), (top_left + 1, top_left + columns)]
    return diagonals


def _road(arc: tuple[int, ...]) -> tuple[int, int]:
    """What an arc and its reverse share."""
    return min(arc), max(arc)


def _drawn(network: nx.DiGraph, random: np.random.Generator, low: int, high: int) -> Any:
    """A whole number for each arc, the same in both directions."""
    numbers = {arc: int(random.integers(low, high + 1)) for arc in network.edges}
    return pyo.Param(list(network.edges), initialize={arc: numbers[_road(arc)] for arc in network.edges})


def _dangerous_goods(model: Any, network: nx.DiGraph, random: np.random.Generator) -> None:
    """Each carrier takes a shortest route on the open roads, and the leader counts the people exposed."""
    arcs = list(network.edges)
    model.length = _drawn(network, random, 5, 30)
    model.exposure = _drawn(network, random, 1, 100)
    model.open = pyo.Var(sorted(set(map(_road, arcs))), within=pyo.Binary)

    def carrier(block: Any, k: int) -> None:
        origin, destination, _ = model.trips[k]
        supply = {origin: 1, destination: -1}
        block.flow = pyo.Var(arcs, within=pyo.NonNegativeReals)
        block.balance = pyo.Constraint(
            list(network), rule=lambda _, n: outflow(network, block.flow, n) == supply.get(n, 0)
        )
        block.if_open = pyo.Constraint(arcs, rule=lambda _, *arc: block.flow[arc] <= model.open[_road(arc)])
        block.distance = pyo.Objective(expr=sum(model.length[arc] * block.flow[arc] for arc in arcs))

    model.carrier = bilevel.Follower(range(len(model.trips)), rule=carrier)
    loads = ((trucks, model.carrier[k].flow) for k, (_, _, trucks) in enumerate(model.trips))
    model.risk = pyo.Objective(expr=sum(trucks * model.exposure[a] * flow[a] for trucks, flow in loads for a in arcs))


def _congestion(model: Any, network: nx.DiGraph, projects: list[tuple[int, int]], random: np.random.Generator) -> None:
    """An arc takes free_time * (1 + 0.15 * (volume / capacity)^4). Wardrop's equilibrium minimises its integral."""
    new = [arc for project in projects for arc in (project, project[::-1])]
    network.add_edges_from(new)
    arcs = list(network.edges)
    trips = range(len(model.trips))
    all_cars = sum(cars for _, _, cars in model.trips)
    model.free_time = _drawn(network, random, 3, 8)
    model.capacity = _drawn(network, random, 3, 6)
    model.open = pyo.Var(projects, within=pyo.Binary)

    model.drivers = drivers = bilevel.Follower()
    drivers.flow = pyo.Var(trips, arcs, within=pyo.NonNegativeReals)
    drivers.volume = volume = pyo.Var(arcs, bounds=(0, all_cars))
    drivers.total = pyo.Constraint(arcs, rule=lambda _, *a: volume[a] == sum(drivers.flow[k, a] for k in trips))
    drivers.if_open = pyo.Constraint(new, rule=lambda _, *a: volume[a] <= all_cars * model.open[_road(a)])
    drivers.balance = pyo.ConstraintList()
    for k, (origin, destination, cars) in enumerate(model.trips):
        flow = {arc: drivers.flow[k, arc] for arc in arcs}
        supply = {origin: cars, destination: -cars}
        for node in network:
            drivers.balance.add(outflow(network, flow, node) == supply.get(node, 0))

    def total(factor: float) -> Any:
        return sum(model.free_time[a] * (volume[a] + factor * volume[a] ** 5 / model.capacity[a] ** 4) for a in arcs)

    drivers.integral = pyo.Objective(expr=total(0.15 / 5))
    model.travel_time = pyo.Objective(expr=total(0.15))
