"""What the leader's budget says of a route: some way always stays open, so no detour costs more than it."""

import math
from itertools import accumulate, pairwise

import networkx as nx

from bilevel.toolkit import Structure
from bilevel.toolkit.algebra import excesses, interval
from bilevel.toolkit.optimality import Routes

_ROUNDING = 1e-9
_MOST_SEARCHES = 40


def dearest_detour(routes: Routes, problem: Structure) -> float:
    """No allowed decision makes the best way from an origin cost more.

    If at most k switches can be closed, one of any k + 1 paths that share none stays open.
    """
    if routes.is_lossy or not any(arc.switches for arc in routes.arcs):
        return math.inf
    paths = _most_closed(routes, problem) + 1
    if paths * len(routes.supplies) > _MOST_SEARCHES:
        return math.inf
    dearest = 0.0
    for origin in routes.supplies:
        network = nx.MultiDiGraph()
        for arc in routes.arcs:
            network.add_edge(arc.tail, arc.head, weight=interval(arc.cost, problem.box)[1], switches=set(arc.switches))
        for _ in range(paths):
            try:
                length, path = nx.bidirectional_dijkstra(network, origin, routes.destination)
            except nx.NetworkXException:
                return math.inf
            taken = [min(network[a][b].values(), key=lambda arc: arc["weight"]) for a, b in pairwise(path)]
            used = set().union(*(arc["switches"] for arc in taken))
            network.remove_edges_from([e[:3] for e in network.edges(keys=True, data="switches") if e[3] & used])
            dearest = max(dearest, length)
    return dearest * (1 + _ROUNDING)


def _most_closed(routes: Routes, problem: Structure) -> int:
    switches = {switch for arc in routes.arcs for switch in arc.switches}
    most = len(switches)
    for row in problem.leader.rows:
        for excess in excesses(row) if row.body.degree() == 1 and len(row.body.terms) > 1 else ():
            slopes, room = excess.linear, -interval(excess, problem.box)[0]
            free = (s for s in switches if problem.box[s.variable][0] < problem.box[s.variable][1] - 0.5)
            costs = [max(slopes.get(s.variable, 0.0) * (1 if s.closing else -1), 0.0) for s in free]
            affordable = sum(spent <= room + _ROUNDING * (1 + abs(room)) for spent in accumulate(sorted(costs)))
            most = min(most, affordable + len(switches) - len(costs))
    return most
