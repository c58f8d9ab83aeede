"""Recognises a follower that solves a shortest-path problem, or sends flow along the path that loses least.

Conditions: the follower is linear, with no shadow price in use, and its variables start at 0. Its equations are the
flow balances of a network with one destination. No cycle pays. Each capacity is either enough for any path, or is
switched between that and nothing by one binary variable. Rows and variables may come in any sign and scale.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

from ... import numerics
from ...algebra.expr import Expr, ratio
from ...algebra.intervals import interval
from ...model.conditions import Side, optimality_conditions
from ...model.structure import Kind, Level, Structure
from ..components import independent_parts
from ..linearization import is_binary
from .columns import Column, ConstraintMatrix, Incidence, Limit, constraint_matrix, incidence

EXIT = -1
"""The head of an arc that leaves the network."""


class ArcSwitch(NamedTuple):
    """An arc is closed while the binary `variable` has the value `closing`."""

    variable: int
    closing: int

    @property
    def closed(self) -> Expr:
        """1 while the arc is closed, and else 0."""
        return Expr.variable(self.variable) if self.closing else 1 - Expr.variable(self.variable)


@dataclass
class Arc:
    """One flow variable. Nodes are numbered in the order of their rows."""

    variable: int
    tail: int
    head: int
    rate: float
    """What leaves the tail for each unit of the variable."""
    gain: float
    """What arrives at the head for each unit that leaves."""
    cost: Expr
    """For each unit that leaves."""
    switches: tuple[ArcSwitch, ...] = ()

    @property
    def is_exit(self) -> bool:
        """True if it leaves the network. Its `head` is then -1."""
        return self.head == EXIT


@dataclass
class Routes:
    """A follower as a shortest-path problem: its optimal value is that of the best simple paths over open arcs."""

    arcs: list[Arc]
    nodes: int
    """How many there are."""
    supplies: dict[int, float]
    """What each origin sends."""
    destination: int
    """A node, or -1 if the flow leaves by exits."""
    is_lossy: bool
    """Only what arrives counts. Otherwise nothing is lost, and no cost is negative."""
    scale: float
    """The follower's objective, over the arcs' costs."""


_known: WeakKeyDictionary[Structure, dict[Level, Routes | None]] = WeakKeyDictionary()


def routes_of(problem: Structure, follower: Level) -> Routes | None:
    """Returns the follower as a shortest-path problem, or None if it is not one. The result is cached.

    Args:
        problem: Its box bounds the arcs' costs and capacities.
        follower: One of its followers.
    """
    known = _known.setdefault(problem, {})
    if follower not in known:
        known[follower] = _recognise(problem, follower)
    return known[follower]


def routes_of_parts(problem: Structure, follower: Level) -> list[Routes] | None:
    """Returns a shortest-path problem for each independent part of the follower, or None if some part is not one.

    Args:
        problem: Its box bounds the arcs' costs and capacities.
        follower: One of its followers.
    """
    whole = routes_of(problem, follower)
    if whole is not None:
        return [whole]
    found = []
    for part in independent_parts(follower):
        routes = routes_of(problem, part)
        if routes is None:
            return None
        found.append(routes)
    return found


def _recognise(problem: Structure, follower: Level) -> Routes | None:
    if follower.duals or follower.kind is not Kind.LINEAR:
        return None
    conditions = optimality_conditions(problem, follower, problem.program(()))
    # No box: it may show an arc to be always in use, and the arc still has to keep its lower limit.
    matrix = constraint_matrix(conditions)
    _add_slack_arcs(matrix, conditions.objective)
    routes = _read_network(matrix, conditions.objective_scale)
    if routes is None:
        return None
    costs = [interval(arc.cost, problem.box) for arc in routes.arcs]
    if not all(math.isfinite(high - low) for low, high in costs):
        return None
    routes.is_lossy |= any(low < 0 for low, _ in costs)
    if routes.is_lossy and not _only_exits_pay(routes, costs):
        return None
    reach = _most_that_arrives(routes)
    return routes if reach is not None and _read_switches(routes, matrix, reach, problem) else None


def _add_slack_arcs(matrix: ConstraintMatrix, objective: Expr) -> None:
    """Makes each balance that is an inequality an equation, with an arc for its slack.

    If the objective is a multiple of that slack, the new arc takes all the cost.
    """
    for i, side in list(matrix.rows.items()):
        slopes = side.slack.linear
        is_in_own_variables = side.slack.degree() == 1 and slopes.keys() <= matrix.columns.keys()
        if side.equality or not is_in_own_variables or max(slopes.values()) < 0:
            continue
        slack = Expr.variable(i)
        matrix.rows[i] = side._replace(slack=side.slack - slack, equality=True)
        matrix.columns[i] = Column(i, Expr(), {i: Expr.of(-1.0)}, [Limit(side._replace(slack=slack, row=None), 1.0)])
        factor = None if side.slack.constant else ratio(objective, side.slack)
        if factor is not None:
            for column in matrix.columns.values():
                column.cost = Expr.of(factor if column.variable == i else 0.0)


def _read_network(matrix: ConstraintMatrix, objective_scale: float) -> Routes | None:
    """Reads nodes, arcs and supplies from the equations. None unless all flow goes to one node, or to the exits."""
    rows = [i for i, side in matrix.rows.items() if side.equality]
    network = incidence(matrix.columns.values(), rows)
    if not rows or network is None or not all(network.entries.values()):
        return None
    if any(not matrix.rows[i].slack.variables <= matrix.columns.keys() for i in rows):
        return None
    scales = _outflow_scales(matrix, network)
    supplies = {i: -matrix.rows[i].slack.constant * scales[i] for i in rows if matrix.rows[i].slack.constant}
    sinks = [i for i, supply in supplies.items() if supply < 0]
    if any(len(entries) == 1 for entries in network.entries.values()):
        has_one_destination = not sinks
    else:
        is_balanced = abs(sum(supplies.values())) <= numerics.ROUNDOFF * sum(map(abs, supplies.values()))
        has_one_destination = network.is_pure and len(sinks) == 1 and is_balanced
    if not supplies or not has_one_destination:
        return None
    node, arcs = {i: k for k, i in enumerate(rows)}, []
    for j, entries in network.entries.items():
        (rate, tail), *rest = sorted(((entry * scales[i], node[i]) for i, entry in entries.items()), reverse=True)
        at_head, head = rest[0] if rest else (-rate, EXIT)
        column = matrix.columns[j]
        if rate < 0 or at_head > 0 or not column.starts_at_zero:
            return None
        arcs.append(Arc(j, tail, head, rate, 1.0 if network.is_pure else -at_head / rate, column.cost / rate))
    origins = {node[i]: supply for i, supply in supplies.items() if supply > 0}
    destination = node[sinks[0]] if sinks else EXIT
    return Routes(arcs, len(rows), origins, destination, not network.is_pure, objective_scale)


def _outflow_scales(matrix: ConstraintMatrix, network: Incidence) -> dict[int, float]:
    """A factor for each balance, with which it reads "out - in = supply" and the flow runs to a single end."""
    scales = network.scales
    if not network.is_pure:
        scales = {i: math.copysign(1.0, scale) for i, scale in scales.items()}
    exits = [entry * scales[i] for own in network.entries.values() if len(own) == 1 for i, entry in own.items()]
    if exits:
        is_reversed = exits[0] < 0
    else:
        is_reversed = sum(matrix.rows[i].slack.constant * scale > 0 for i, scale in scales.items()) > 1
    return {i: -scale for i, scale in scales.items()} if is_reversed else scales


def _only_exits_pay(routes: Routes, costs: list[tuple[float, float]]) -> bool:
    """True if there is one origin, exits cost nothing or less, and no other arc has a cost."""
    if routes.destination != EXIT or len(routes.supplies) != 1:
        return False
    spans = zip(routes.arcs, costs, strict=True)
    return all(high <= 0 if arc.is_exit else low == high == 0 for arc, (low, high) in spans)


def _most_that_arrives(routes: Routes) -> list[float] | None:
    """The most flow that simple paths bring to each node. None if a cycle gains flow."""
    if not routes.is_lossy:
        return [sum(routes.supplies.values())] * routes.nodes
    reach = [routes.supplies.get(k, 0.0) for k in range(routes.nodes)]
    for _ in range(routes.nodes + 1):
        before = list(reach)
        for arc in routes.arcs:
            if not arc.is_exit:
                reach[arc.head] = max(reach[arc.head], reach[arc.tail] * arc.gain)
        if reach == before:
            return reach
    return None


def _read_switches(routes: Routes, matrix: ConstraintMatrix, reach: list[float], problem: Structure) -> bool:
    """Gives the arcs their switches. False if some capacity may be neither nothing nor enough for any path."""
    arc_of = {arc.variable: arc for arc in routes.arcs}
    capacities: list[Side] = [limit.side for column in matrix.columns.values() for limit in column.upper_limits]
    capacities += [side for side in matrix.rows.values() if not side.equality]
    for side in capacities:
        uses = {j: -slope for j, slope in side.slack.linear.items() if j in arc_of}
        arcs = [arc_of[j] for j in uses]
        if not side.slack.is_affine or not uses or min(uses.values()) < 0 or not _exclude_each_other(arcs):
            return False
        room = side.slack.substitute(dict.fromkeys(uses, 0.0))
        needed = max(reach[arc.tail] / arc.rate * uses[arc.variable] for arc in arcs) * (1 - numerics.ROUNDOFF)
        if interval(room, problem.box)[0] >= needed:
            continue
        switch = as_switch(room, needed, problem)
        if switch is None:
            return False
        for arc in arcs:
            arc.switches += (switch,)
    return True


def as_switch(room: Expr, needed: float, problem: Structure) -> ArcSwitch | None:
    """The binary variable and value at which `room` is 0, if at the other value it is at least `needed`."""
    if len(room.variables) != 1:
        return None
    (j,) = room.variables
    if not is_binary(problem.variables[j]):
        return None
    for closing in (0, 1):
        if room.value({j: closing}) == 0 and room.value({j: 1 - closing}) >= needed:
            return ArcSwitch(j, closing)
    return None


def _exclude_each_other(arcs: list[Arc]) -> bool:
    """True if a simple path uses at most one of the arcs."""
    tails, heads = {arc.tail for arc in arcs}, {arc.head for arc in arcs}
    return len(tails) == 1 or len(heads) == 1 or len(tails | heads) == 2
