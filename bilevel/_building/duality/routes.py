"""Recognises a follower that picks the best open route: the shortest, or the one that loses least."""

import math
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple
from weakref import WeakKeyDictionary

from ...algebra.expr import Expr, ratio
from ...algebra.intervals import interval
from ...model.conditions import optimality_conditions
from ...model.structure import Kind, Level, Structure
from ..components import independent_parts
from .columns import Column, Table, constant_entries, network_scales, tabulate

EXIT = -1
ROUNDING = 1e-12


class Switch(NamedTuple):
    """An arc is closed while the binary variable has this value."""

    variable: int
    closing: int

    @property
    def closed(self) -> Expr:
        return Expr.variable(self.variable) if self.closing else 1 - Expr.variable(self.variable)


@dataclass
class Arc:
    """Nodes are numbered in the order of their rows."""

    variable: int
    tail: int
    head: int
    rate: float
    """What leaves the tail for each unit of the variable."""
    gain: float
    cost: Expr
    """For each unit that leaves."""
    switches: tuple[Switch, ...] = ()

    @property
    def is_exit(self) -> bool:
        """It leaves the network. Its `head` is then -1."""
        return self.head == EXIT


@dataclass
class Routes:
    """No open arc's capacity matters, so the follower's value is that of the best simple paths."""

    arcs: list[Arc]
    nodes: int
    supplies: dict[int, float]
    destination: int
    is_lossy: bool
    """Only what arrives counts. Otherwise nothing is lost, and no cost is negative."""
    scale: float
    """The follower's objective, over the arcs' costs."""


_known: WeakKeyDictionary[Structure, dict[Level, Routes | None]] = WeakKeyDictionary()


def routes_of(problem: Structure, follower: Level) -> Routes | None:
    """The follower as a choice of route, if it is one."""
    known = _known.setdefault(problem, {})
    if follower not in known:
        known[follower] = _recognised(problem, follower)
    return known[follower]


def routes_of_parts(problem: Structure, follower: Level) -> list[Routes] | None:
    """If each independent part of the follower is a choice of route."""
    if (whole := routes_of(problem, follower)) is not None:
        return [whole]
    parts = independent_parts(follower)
    found = list(filter(None, takewhile(bool, (routes_of(problem, part) for part in parts))))
    return found if len(found) == len(parts) else None


def _recognised(problem: Structure, follower: Level) -> Routes | None:
    if follower.duals or follower.kind is not Kind.LINEAR:
        return None
    conditions = optimality_conditions(problem, follower, problem.program(()))
    # Intervals may show an arc to be always in use, and it still has to keep its lower limit.
    table = tabulate(conditions)
    _add_spills(table, conditions.objective)
    routes = _network(table, conditions.objective_scale)
    if routes is None or not _has_no_use_for_cycles(routes, problem):
        return None
    reach = _most_that_arrives(routes)
    return routes if reach is not None and _read_switches(routes, table, reach, problem) else None


def _add_spills(table: Table, objective: Expr) -> None:
    """A balance that is an inequality gets an arc for its slack, and that arc the cost if it is all that counts."""
    for i, side in list(table.rows.items()):
        slopes = side.slack.linear
        is_own = side.slack.degree() == 1 and slopes.keys() <= table.columns.keys()
        if side.equality or not is_own or max(slopes.values()) < 0:
            continue
        spill = Expr.variable(i)
        table.rows[i] = side._replace(slack=side.slack - spill, equality=True)
        floor = side._replace(slack=spill, row=None)
        table.columns[i] = Column(i, Expr(), {i: Expr.of(-1.0)}, [(floor, 1.0)])
        if not side.slack.constant and (factor := ratio(objective, side.slack)) is not None:
            for column in table.columns.values():
                column.cost = Expr.of(factor if column.variable == i else 0.0)


def _network(table: Table, scale: float) -> Routes | None:
    rows = [i for i, side in table.rows.items() if side.equality]
    entries = constant_entries(table.columns.values(), set(rows))
    if not rows or entries is None or not all(entries.values()):
        return None
    scales, is_plain = network_scales(entries.values(), rows)
    if not is_plain:
        scales = {i: math.copysign(1.0, scale) for i, scale in scales.items()}
    if any(not table.rows[i].slack.variables <= table.columns.keys() for i in rows):
        return None
    supplies = {i: -table.rows[i].slack.constant * scales[i] for i in rows if table.rows[i].slack.constant}
    exits = [entry * scales[i] for own in entries.values() if len(own) == 1 for i, entry in own.items()]
    sinks = [i for i, supply in supplies.items() if supply < 0]
    if exits[0] < 0 if exits else len(sinks) > 1:
        scales, supplies = ({i: -value for i, value in each.items()} for each in (scales, supplies))
        sinks = [i for i, supply in supplies.items() if supply < 0]
    is_balanced = abs(sum(supplies.values())) <= ROUNDING * sum(map(abs, supplies.values()))
    if not supplies or not (not sinks if exits else is_plain and len(sinks) == 1 and is_balanced):
        return None
    node, arcs = {i: k for k, i in enumerate(rows)}, []
    for j, own in entries.items():
        (rate, tail), *rest = sorted(((entry * scales[i], node[i]) for i, entry in own.items()), reverse=True)
        arriving, head = rest[0] if rest else (-rate, EXIT)
        column = table.columns[j]
        if rate < 0 or arriving > 0 or not column.ends(1) or any(end.terms for end in column.ends(1)):
            return None
        arcs.append(Arc(j, tail, head, rate, 1.0 if is_plain else -arriving / rate, column.cost / rate))
    origins = {node[i]: supply for i, supply in supplies.items() if supply > 0}
    return Routes(arcs, len(rows), origins, node[sinks[0]] if sinks else EXIT, not is_plain, scale)


def _has_no_use_for_cycles(routes: Routes, problem: Structure) -> bool:
    costs = [(arc, *interval(arc.cost, problem.box)) for arc in routes.arcs]
    if not all(math.isfinite(high - low) for _, low, high in costs):
        return False
    if not routes.is_lossy and all(low >= 0 for _, low, _ in costs):
        return True
    routes.is_lossy = True
    only_exits_pay = all(high <= 0 if arc.head == EXIT else low == high == 0 for arc, low, high in costs)
    return only_exits_pay and routes.destination == EXIT and len(routes.supplies) == 1


def _most_that_arrives(routes: Routes) -> list[float] | None:
    """At each node. None if a loop gains."""
    if not routes.is_lossy:
        return [sum(routes.supplies.values())] * routes.nodes
    reach = [routes.supplies.get(k, 0.0) for k in range(routes.nodes)]
    for _ in range(routes.nodes + 1):
        before = list(reach)
        for arc in routes.arcs:
            if arc.head != EXIT:
                reach[arc.head] = max(reach[arc.head], reach[arc.tail] * arc.gain)
        if reach == before:
            return reach
    return None


def _read_switches(routes: Routes, table: Table, reach: list[float], problem: Structure) -> bool:
    """Each capacity must be nothing, or enough for any path. A path uses one at most of the arcs that share it."""
    arc_of = {arc.variable: arc for arc in routes.arcs}
    capacities = [side for column in table.columns.values() for side, _ in column.sides(-1)]
    for side in (*capacities, *(side for side in table.rows.values() if not side.equality)):
        uses = {j: -slope for j, slope in side.slack.linear.items() if j in arc_of}
        arcs, room = [arc_of[j] for j in uses], side.slack.substitute(dict.fromkeys(uses, 0.0))
        if side.slack.degree() > 1 or min(uses.values()) < 0 or not _exclude_each_other(arcs):
            return False
        needed = max(reach[arc.tail] / arc.rate * uses[arc.variable] for arc in arcs) * (1 - ROUNDING)
        if interval(room, problem.box)[0] >= needed:
            continue
        if len(room.variables) != 1 or problem.variables[j := min(room.variables)][1:] != (0, 1, True):
            return False
        (least, closing), (most, _) = sorted((room.value({j: value}), value) for value in (0, 1))
        if least != 0 or most < needed:
            return False
        for arc in arcs:
            arc.switches += (Switch(j, closing),)
    return True


def _exclude_each_other(arcs: list[Arc]) -> bool:
    tails, heads = {arc.tail for arc in arcs}, {arc.head for arc in arcs}
    return len(tails) == 1 or len(heads) == 1 or len(tails | heads) == 2
