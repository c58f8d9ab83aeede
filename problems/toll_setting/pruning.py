"""Path-based preprocessing: the arcs that a commodity can ever use, and the highest toll that it would pay on each.

A path is bilevel feasible if some tolls make it shortest, that is, if no path that pays a subset of its tolls costs
as little. Only those paths' arcs are kept (Bui, Gendron and Carvalho, "A Catalog of Formulations for the Network
Pricing Problem"). This holds for any tolls of 0 or more, if the leader gains from nothing but the tolls paid.
"""

import heapq
import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

from bilevel.numerics import ROUNDOFF
from bilevel.toolkit import Clock

from .network import Arc, Commodity, Network, Path, infinite_tolls, zero_tolls

_log = logging.getLogger(__name__)

# Paths can be exponentially many. Each commodity may take a share of the labels that are left.
_MOST_LABELS = 400_000
_SHARE_OF_LABELS = 0.25

TolledArcs = tuple[int, ...]
"""The positions of a path's tolled arcs in its network."""


class PrunedGraph(NamedTuple):
    """What is left to a commodity. Whatever the tolls, it holds a shortest path that pays as much as any."""

    commodity: Commodity
    network: Network
    toll_bounds: dict[Arc, float]
    """For each tolled arc: with a toll this high, a path that avoids the arc is as short."""
    paths: list[Path]
    """Bilevel-feasible paths, cheapest first. Not all, if the enumeration was cut short."""

    @property
    def revenue_bound(self) -> float:
        """The demand, times what the shortest path at zero tolls saves over the toll-free one."""
        origin, destination, demand = self.commodity
        toll_free = self.network.distances_from(origin, infinite_tolls)[destination]
        shortest = self.network.distances_from(origin, zero_tolls)[destination]
        return demand * (toll_free - shortest)


def pruned_graphs(networks: Iterable[tuple[Commodity, Network]], clock: Clock) -> Iterator[PrunedGraph]:
    """Prunes each commodity's network, which must have a toll-free path: by distances, and then by listing paths."""
    labels_left = _MOST_LABELS
    for commodity, network in networks:
        bounds = _bounds_by_distances(commodity, network)
        remaining = Network(bounds)
        enumeration = _PathEnumeration(commodity, remaining)
        if enumeration.run(int(labels_left * _SHARE_OF_LABELS), clock):
            kept = {arc for path in enumeration.paths for arc in path}
            for arc, bound in enumeration.toll_bounds().items():
                bounds[arc] = min(bounds[arc], bound)
        else:
            _log.info("pruning %s by distances alone: stopped after %d labels", commodity, enumeration.labels)
            kept = _arcs_on_some_path(commodity, remaining)
        labels_left -= enumeration.labels
        arcs = [arc for arc in bounds if arc in kept]
        toll_bounds = {arc: bounds[arc] for arc in arcs if arc.toll is not None}
        yield PrunedGraph(commodity, Network(arcs), toll_bounds, enumeration.paths)


def highest_tolls(graphs: Iterable[PrunedGraph]) -> dict[Any, float]:
    """Returns for each toll a level past which it earns nothing and changes nobody's cost; 0 if nobody can use it."""
    highest: dict[Any, float] = defaultdict(float)
    for graph in graphs:
        for arc, bound in graph.toll_bounds.items():
            highest[arc.toll] = max(highest[arc.toll], bound)
    return highest


def _with_roundoff(length: float) -> float:
    """Sums of the same costs in another order differ, and a tie must not be pruned for that."""
    return length * (1 + ROUNDOFF)


def _bounds_by_distances(commodity: Commodity, network: Network) -> dict[Arc, float]:
    """Returns the arcs that no toll-free detour always beats, each with the most that it can save."""
    origin, destination, _ = commodity
    shortest_to = network.distances_from(origin, zero_tolls)
    toll_free_to = network.distances_from(origin, infinite_tolls)
    shortest_from = network.distances_to(destination, zero_tolls)
    toll_free_from = network.distances_to(destination, infinite_tolls)
    bounds = {}
    for arc in network.arcs:
        before, after = shortest_to[arc.tail], shortest_from[arc.head]
        if before + after == math.inf or arc.tail in (destination, arc.head) or arc.head == origin:
            continue
        # Each is a toll-free detour, and the least that the same stretch costs through the arc.
        stretches = (
            (toll_free_to[arc.head], before + arc.cost),
            (toll_free_from[arc.tail], arc.cost + after),
            (toll_free_from[origin], before + arc.cost + after),
        )
        if all(through <= _with_roundoff(detour) for detour, through in stretches):
            bounds[arc] = max(min(detour - through for detour, through in stretches), 0.0)
    return bounds


def _arcs_on_some_path(commodity: Commodity, network: Network) -> set[Arc]:
    before = network.distances_from(commodity.origin, zero_tolls)
    after = network.distances_to(commodity.destination, zero_tolls)
    return {arc for arc in network.arcs if before[arc.tail] + after[arc.head] < math.inf}


class _SubsetTrie:
    """Sets of tolled arcs, each with a cost, stored so that the subsets of a given set are quick to find."""

    def __init__(self) -> None:
        self._root: dict[int | None, Any] = {}

    def add(self, tolled: TolledArcs, cost: float) -> None:
        node = self._root
        for position in tolled:
            node = node.setdefault(position, {})
        node[None] = (tolled, cost)

    def subsets(self, tolled: TolledArcs) -> Iterator[tuple[TolledArcs, float]]:
        pending = [self._root]
        while pending:
            node = pending.pop()
            if None in node:
                yield node[None]
            pending += [node[position] for position in tolled if position in node]


class _PathEnumeration:
    """Lists bilevel-feasible paths by label setting, in A* order at zero tolls.

    Labels come cheapest first, so one is dominated if an earlier one, at its node or at the destination, pays a subset
    of its tolls.
    """

    def __init__(self, commodity: Commodity, network: Network) -> None:
        self._commodity = commodity
        self._network = network
        self._settled: dict[Hashable, _SubsetTrie] = defaultdict(_SubsetTrie)
        self._at_destination = self._settled[commodity.destination]
        self._found: list[tuple[TolledArcs, float]] = []
        self.paths: list[Path] = []
        self.labels = 0

    def run(self, most_labels: int, clock: Clock) -> bool:
        """Fills `paths`, and returns whether it found them all."""
        origin, destination, _ = self._commodity
        shortest_from = self._network.distances_to(destination, zero_tolls)
        toll_free_from = self._network.distances_to(destination, infinite_tolls)
        leaving = defaultdict(list)
        for position, arc in enumerate(self._network.arcs):
            leaving[arc.tail].append((arc, () if arc.toll is None else (position,)))
        # The heap's order is by estimated cost, then by the number of tolls, then by age.
        ages = itertools.count()
        heap: list[Any] = [(shortest_from[origin], 0, next(ages), (origin, 0.0, (), (), math.inf))]
        while heap:
            clock.checkpoint()
            if self.labels >= most_labels or clock.expired:
                return False
            self.labels += 1
            node, cost, tolled, path, limit = heapq.heappop(heap)[-1]
            if any(self._settled[node].subsets(tolled)) or any(self._at_destination.subsets(tolled)):
                continue
            self._settled[node].add(tolled, cost)
            if node == destination:
                self._found.append((tolled, cost))
                self.paths.append(path)
                if not tolled:  # The toll-free path dominates all that follow.
                    break
                continue
            # No extension may cost more than going on toll-free from a node already passed.
            limit = min(limit, _with_roundoff(cost + toll_free_from[node]))
            for arc, toll in leaving[node]:
                estimate = cost + arc.cost + shortest_from[arc.head]
                if estimate <= limit:
                    label = (arc.head, cost + arc.cost, tolled + toll, (*path, arc), limit)
                    heapq.heappush(heap, (estimate, len(tolled) + len(toll), next(ages), label))
        return True

    def toll_bounds(self) -> dict[Arc, float]:
        """Returns for each tolled arc the most that a path through it saves over one that pays only its other tolls."""
        bounds: dict[int, float] = defaultdict(float)
        for tolled, cost in self._found:
            rivals = sorted(self._at_destination.subsets(tolled), key=lambda rival: rival[1])
            for position in tolled:
                detour = next(rival_cost for rival, rival_cost in rivals if position not in rival)
                bounds[position] = max(bounds[position], detour - cost)
        return {self._network.arcs[position]: bound for position, bound in bounds.items()}
