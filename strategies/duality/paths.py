"""Implied integrality of a shortest-path follower's flows.

Conditions: the follower has one origin and positive costs, so its optimal responses are the mixtures of its shortest
paths. Only the leader's objective depends on it, and linearly. Then a single path is among the best for the leader,
and each flow is either nothing or the whole supply.
"""

from collections import defaultdict

from bilevel._building.duality.routes import Routes, routes_of
from bilevel.toolkit import Expr, Level, Program, Structure
from bilevel.toolkit.algebra import interval

from .opposition import seen_by_followers


def single_path_followers(problem: Structure, candidates: list[Level]) -> dict[Level, Routes]:
    """Those of the candidates that meet the conditions, with their networks."""
    seen, found = seen_by_followers(problem), {}
    for follower in candidates:
        goal, coupling_rows = problem.leader_terms[follower]
        if coupling_rows or goal.degree(follower.own) > 1 or not follower.own.isdisjoint(seen):
            continue
        if not _has_one_origin_and_destination(follower):
            continue
        routes = routes_of(problem, follower)
        if routes is None or routes.is_lossy or len(routes.supplies) > 1:
            continue
        if all(arc.variable in follower.own and interval(arc.cost, problem.box)[0] > 0 for arc in routes.arcs):
            found[follower] = routes
    return found


def _has_one_origin_and_destination(follower: Level) -> bool:
    """A quick test, which spares reading the network: one or two equations have a right-hand side."""
    equations = (row for row in follower.rows if row.lower == row.upper and row.body.variables & follower.own)
    return 1 <= sum(row.body.constant != row.lower for row in equations) <= 2


def add_path_binaries(routes: Routes, program: Program) -> None:
    """Ties each of the follower's flows to a new binary variable.

    A path passes between two nodes at most once, so both directions of a road share the row of their switch.
    """
    (supply,) = routes.supplies.values()
    roads = defaultdict(list)
    for arc in routes.arcs:
        used = program.add_variable(f"{program.variables[arc.variable].name}.used", 0.0, 1.0, integer=True)
        program.add_row(Expr.affine({arc.variable: 1.0, used: -supply / arc.rate}), 0.0, 0.0)
        for switch in dict.fromkeys(arc.switches):
            roads[switch, frozenset((arc.tail, arc.head))].append(used)
    for (switch, _), directions in roads.items():
        if len(directions) > 1:
            program.add_row(Expr.affine(dict.fromkeys(directions, 1.0)) + switch.closed, upper=1.0)
