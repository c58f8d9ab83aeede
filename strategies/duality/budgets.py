"""A bound on a shortest path's length under every decision, from the leader's budget.

If at most k switches can be closed, one of any k + 1 paths that share no switch stays open.
"""

import math
from itertools import accumulate, pairwise

import networkx as nx

from bilevel import numerics
from bilevel._building.duality.routes import ArcSwitch, Routes
from bilevel._building.linearization import integer_span
from bilevel.toolkit import Expr, Structure
from bilevel.toolkit.algebra import excesses, interval

_MOST_PATH_SEARCHES = 40


def longest_detour(routes: Routes, problem: Structure) -> float:
    """Returns a length that no origin's shortest path exceeds, under any feasible decision; inf if none is proven."""
    switches = {switch for arc in routes.arcs for switch in arc.switches}
    if routes.is_lossy or not switches:
        return math.inf
    paths = _most_closed(switches, problem) + 1
    if numerics.exceeds_size_limit("the budget bound", paths * len(routes.supplies), _MOST_PATH_SEARCHES, "paths"):
        return math.inf
    longest = max(_longest_of_disjoint_paths(routes, origin, paths, problem) for origin in routes.supplies)
    return longest * (1 + numerics.PROPAGATION_PADDING)


def _longest_of_disjoint_paths(routes: Routes, origin: int, count: int, problem: Structure) -> float:
    """Picks `count` paths greedily, at the arcs' highest costs, so that no two share a switch. inf if that fails."""
    network = nx.MultiDiGraph()
    for arc in routes.arcs:
        network.add_edge(arc.tail, arc.head, weight=interval(arc.cost, problem.box)[1], switches=set(arc.switches))
    longest = 0.0
    for _ in range(count):
        try:
            length, path = nx.bidirectional_dijkstra(network, origin, routes.destination)
        except nx.NetworkXException:
            return math.inf
        taken = [min(network[a][b].values(), key=lambda arc: arc["weight"]) for a, b in pairwise(path)]
        used = set().union(*(arc["switches"] for arc in taken))
        edges = network.edges(keys=True, data="switches")
        network.remove_edges_from([(tail, head, key) for tail, head, key, switches in edges if switches & used])
        longest = max(longest, length)
    return longest


def _most_closed(switches: set[ArcSwitch], problem: Structure) -> int:
    """An upper bound on how many of the switches are closed at once, from each linear row of the leader alone."""
    most = len(switches)
    for row in problem.leader.rows:
        if row.body.is_affine and len(row.body.variables) > 1:
            for excess in excesses(row):
                most = min(most, _most_affordable(switches, excess, problem))
    return most


def _most_affordable(switches: set[ArcSwitch], excess: Expr, problem: Structure) -> int:
    """How many switches can be closed while excess <= 0: the cheapest first, from the least value of `excess`."""
    # Closing a switch is charged its whole coefficient, so the least value must be taken at integer points.
    box = {
        j: integer_span(problem.box[j]) if problem.variables[j].integer else problem.box[j] for j in excess.variables
    }
    slopes, room = excess.linear, -interval(excess, box)[0]
    costs = []
    for j, closing in switches:
        is_free = j in box and box[j][0] < box[j][1]
        rise = (slopes[j] if closing else -slopes[j]) if is_free else 0.0
        costs.append(max(rise, 0.0))
    # The certificate lets a decision break the row by its tolerance.
    limit = numerics.relax_upper(room, numerics.FEASIBILITY)
    return sum(spent <= limit for spent in accumulate(sorted(costs)))
