"""NetworkX graphs: checking a user's, and generating one."""

import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
from pyomo.core.base.indexed_component import normalize_index

from bilevel import InputError

from .network import Arc, Commodity, Network

MOST_FLOWS = 1_000_000
"""Arcs times commodities."""
MOST_COMMODITIES = 10_000
LARGEST_NUMBER = 1e9


def from_graph(graph: Any, commodities: Any) -> tuple[Network, list[Commodity]]:
    """Returns the network and commodities of a user's graph and trips. Raises `InputError` for a wrong entry."""
    if not isinstance(graph, nx.Graph):
        raise InputError(f"graph must be a NetworkX graph, not {reprlib.repr(graph)}.")
    if isinstance(commodities, str) or not isinstance(commodities, Iterable):
        raise InputError("With graph=, give commodities= as a list of (origin, destination, demand).")
    trips = list(commodities)
    directed = graph if graph.is_directed() else graph.to_directed(as_view=True)
    check_size(directed.number_of_edges(), len(trips))
    arcs = {}
    edges = directed.edges(keys=True, data=True) if graph.is_multigraph() else directed.edges(data=True)
    for *ends, data in edges:
        key = tuple(ends)
        where = f"Edge {key!r}"
        cost = amount(data.get("cost"), f"{where}: 'cost'")
        tolled = flag(data.get("toll", False), f"{where}: 'toll'")
        if ends[0] != ends[1]:  # A loop is on no path.
            arcs[key] = Arc(key, ends[0], ends[1], cost, key if tolled else None)
    for labels in (arcs, graph):
        if len(set(map(normalize_index, labels))) < len(labels):
            raise InputError("Pyomo flattens tuples, which makes two nodes or edges alike. Relabel the nodes.")
    network = Network(arcs.values())
    found = []
    for k, trip in enumerate(trips):
        if not (isinstance(trip, tuple | list) and len(trip) == 3):
            raise InputError(f"commodities[{k}] must be (origin, destination, demand), not {reprlib.repr(trip)}.")
        if strangers := [end for end in trip[:2] if end not in graph]:
            raise InputError(f"commodities[{k}]: {reprlib.repr(strangers[0])} is not a node of the graph.")
        found.append(Commodity(trip[0], trip[1], amount(trip[2], f"commodities[{k}]: the demand")))
        check_commodity(found[-1], network, f"commodities[{k}]")
    return network, found


def grid(rows: int, columns: int, commodities: int, toll_share: float, seed: int) -> tuple[Any, list[Commodity]]:
    """Returns a random grid of two-way roads, and trips. Tolled roads cost half, and a spanning tree is toll-free."""
    check_size(4 * rows * columns - 2 * (rows + columns), commodities)
    random = np.random.default_rng(seed)
    graph = nx.Graph()
    nodes = range(rows * columns)
    graph.add_nodes_from(nodes)
    roads = [(n, n + 1) for n in nodes if (n + 1) % columns] + [(n, n + columns) for n in nodes[:-columns]]
    connected = nx.utils.UnionFind(nodes)
    to_toll = round(toll_share * len(roads))
    for tail, head in random.permutation(roads).tolist():
        tolled = to_toll > 0 and connected[tail] == connected[head]
        if tolled:
            to_toll -= 1
        connected.union(tail, head)
        graph.add_edge(tail, head, cost=int(random.integers(5, 36)) / (2 if tolled else 1), toll=tolled)
    ends = [random.choice(len(nodes), 2, replace=False).tolist() for _ in range(commodities)]
    return graph, [Commodity(origin, destination, int(random.integers(1, 101))) for origin, destination in ends]


def check_size(arcs: int, commodities: int) -> None:
    """Raises `InputError` for a network that is empty or too large."""
    if not (arcs and commodities):
        raise InputError("A network needs at least one arc and one commodity.")
    if commodities > MOST_COMMODITIES:
        raise InputError(f"{commodities:,} commodities are past the limit of {MOST_COMMODITIES:,}.")
    if arcs * commodities > MOST_FLOWS:
        raise InputError(f"{arcs:,} arcs times {commodities:,} commodities is past the limit of {MOST_FLOWS:,}.")


def check_commodity(commodity: Commodity, network: Network, where: str) -> None:
    """Raises `InputError` for a commodity that goes nowhere, or has no toll-free path."""
    origin, destination, _ = commodity
    if origin == destination:
        raise InputError(f"{where} starts and ends at {origin!r}. Remove it, or correct one end.")
    if not network.has_toll_free_path(commodity):
        raise InputError(
            f"{where} has no toll-free path from {origin!r} to {destination!r}, so nothing limits its tolls. "
            "Add a toll-free arc that costs the most it would pay for the trip."
        )


def amount(value: Any, what: str) -> float:
    """Returns a cost or a demand. Raises `InputError`, which names `what`, for any other value."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 0 <= value <= LARGEST_NUMBER):
        raise InputError(f"{what} must be a number from 0 to {LARGEST_NUMBER:g}, not {shown(value)}.")
    return math.fabs(value)


def flag(value: Any, what: str) -> bool:
    """Returns a truth value. Raises `InputError`, which names `what`, for any other value."""
    if not (isinstance(value, numbers.Integral | np.bool_) and value in (0, 1)):
        raise InputError(f"{what} must be true or false, not {shown(value)}.")
    return bool(value)


def shown(value: Any) -> str:
    """Returns a value for a message. A number in quotes is easily overlooked, so text is called text."""
    return ("the text " if isinstance(value, str) else "") + reprlib.repr(value)
