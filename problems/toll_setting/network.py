"""Arcs, commodities and shortest paths."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import networkx as nx


class Arc(NamedTuple):
    """A directed arc, whose length is its cost plus its toll."""

    key: Any
    tail: Hashable
    head: Hashable
    cost: float
    toll: Any = None
    """Which toll is charged here; None on a toll-free arc."""


class Commodity(NamedTuple):
    """Traffic that takes one shortest path."""

    origin: Hashable
    destination: Hashable
    demand: float


Path = tuple[Arc, ...]
Length = Callable[[Arc], float]


def zero_tolls(arc: Arc) -> float:
    """Returns an arc's length when every toll is 0."""
    return arc.cost


def infinite_tolls(arc: Arc) -> float:
    """Returns an arc's length when every toll is infinite, so that shortest paths are toll-free."""
    return arc.cost if arc.toll is None else math.inf


class Network:
    """A directed multigraph of `Arc`s."""

    def __init__(self, arcs: Iterable[Arc]) -> None:
        self.arcs = tuple(arcs)
        self.graph = nx.MultiDiGraph()
        self.graph.add_edges_from((arc.tail, arc.head, arc, {}) for arc in self.arcs)

    def distances_from(self, node: Hashable, length: Length) -> dict[Hashable, float]:
        """Returns the distance to each node, which is infinite where no path leads."""
        return _distances(self.graph, node, length)

    def distances_to(self, node: Hashable, length: Length) -> dict[Hashable, float]:
        """Returns the distance from each node, which is infinite where no path leads."""
        return _distances(self.graph.reverse(copy=False), node, length)

    def shortest_path(self, commodity: Commodity, length: Length) -> Path:
        """Returns a shortest path from the commodity's origin to its destination."""
        nodes = nx.dijkstra_path(self.graph, commodity.origin, commodity.destination, _of_parallel_arcs(length))
        return tuple(min(self.graph[tail][head], key=length) for tail, head in nx.utils.pairwise(nodes))

    def has_toll_free_path(self, commodity: Commodity) -> bool:
        """Returns whether the commodity can avoid every toll."""
        ends_exist = commodity.origin in self.graph and commodity.destination in self.graph
        return ends_exist and self.distances_from(commodity.origin, infinite_tolls)[commodity.destination] < math.inf


def _distances(graph: Any, source: Hashable, length: Length) -> dict[Hashable, float]:
    found = nx.single_source_dijkstra_path_length(graph, source, weight=_of_parallel_arcs(length))
    return defaultdict(lambda: math.inf, found)


def _of_parallel_arcs(length: Length) -> Callable[[Hashable, Hashable, Iterable[Arc]], float]:
    return lambda _tail, _head, arcs: min(map(length, arcs))
