"""Bounds on the multipliers of capacities in a multicommodity flow, from an exact penalty.

Conditions: the follower is linear, with no shadow price in use, and its variables start at 0. Each row is either a
*capacity*, a'y <= b(x) with a >= 0 and b(x) >= 0, or the flow balance at a node of a pure network. Some response, the
*fallback*, uses no capacity and is feasible whatever the leader does. A row is known by the number of its multiplier.

Any response is then the fallback plus cycles. Dropping the cycles that overrun a capacity loses at most the best
cycle's gain for each unit of flow. So that gain is an exact penalty, and no capacity's multiplier need exceed it.
"""

import math
from collections import defaultdict
from typing import NamedTuple

from ... import numerics
from ...algebra.expr import Expr
from ...algebra.intervals import Box, Interval, interval
from ...algebra.program import Program, Variable
from ...clock import Clock
from ...model.conditions import Conditions
from ...solvers.dispatch import optimize
from ...solvers.interface import Outcome, Request
from ..components import connected_components
from .columns import ConstraintMatrix, Incidence, constraint_matrix, incidence

_OUTSIDE = -1
"""The node at the loose end of a column with one entry, or of an inequality's slack."""


class _ResidualArc(NamedTuple):
    tail: int
    head: int
    gain: float
    """The most that a unit of flow along it saves."""


def capacity_multiplier_ranges(conditions: Conditions, box: Box, clock: Clock) -> dict[int, Interval]:
    """Returns a range for each capacity's multiplier; empty if the follower does not meet the conditions.

    Every optimal response has multipliers within them, but not always the same ones as for `multiplier_ranges`, so the
    two cannot be combined.
    """
    follower = conditions.follower
    if follower.duals or conditions.objective.degree(follower.own) > 1:
        return {}
    matrix = constraint_matrix(conditions, box)
    capacities = _capacities(matrix, box)
    if not capacities:
        return {}
    nodes = [i for i in matrix.rows if i not in capacities]
    network = incidence(matrix.columns.values(), nodes)
    if network is None or not network.is_pure:
        return {}
    fallback = _fallback_support(matrix, nodes, {j for uses in capacities.values() for j in uses}, clock)
    if fallback is None:
        return {}
    cycle_gain = _cycle_gains(matrix, network, fallback, box)

    def loss(j: int) -> float:
        """The most that is lost for each unit of the variable that is withdrawn."""
        if not network.entries[j]:
            return max(0.0, -interval(matrix.columns[j].cost, box)[0])
        return cycle_gain[next(iter(network.entries[j]))] * network.flow_rate(j)

    penalties = {i: max(loss(j) / use for j, use in uses.items()) for i, uses in capacities.items()}
    return {i: (0.0, penalty * (1 + numerics.ROUNDOFF)) for i, penalty in penalties.items()}


def _capacities(matrix: ConstraintMatrix, box: Box) -> dict[int, dict[int, float]] | None:
    """For each capacity, its coefficients a. None unless each variable starts at 0 and each upper limit is one."""
    capacities: dict[int, dict[int, float]] = {}
    for j, column in matrix.columns.items():
        if not column.starts_at_zero:
            return None
        for limit in column.upper_limits:
            if limit.side.equality or interval(column.value_at(limit), box)[0] < 0:
                return None
            capacities[limit.side.multiplier] = {j: -limit.slope}
    for i, side in matrix.rows.items():
        slopes = {column.variable: column.entries[i] for column in matrix.members[i]}
        if side.equality or not slopes or any(slope.variables or slope.constant > 0 for slope in slopes.values()):
            continue
        if interval(side.slack.substitute(dict.fromkeys(slopes, 0.0)), box)[0] >= 0:
            capacities[i] = {j: -slope.constant for j, slope in slopes.items()}
    return capacities


def _fallback_support(matrix: ConstraintMatrix, nodes: list[int], limited: set[int], clock: Clock) -> set[int] | None:
    """The positive variables of a response that is always feasible, with the `limited` ones at 0. None if none is."""
    program = Program({j: Variable("", 0.0) for j in matrix.columns if j not in limited})
    unused = dict.fromkeys(limited, 0.0)
    for i in nodes:
        body = matrix.rows[i].slack.substitute(unused)
        if not body.variables <= program.variables.keys():
            return None
        program.add_row(body, 0.0, 0.0 if matrix.rows[i].equality else math.inf)
    origin = program.default_point()
    if not any(row.excess(origin) for row in program.rows):
        return set()
    program.objective = Expr.affine(dict.fromkeys(program.variables, 1.0))
    found = optimize(program, Request(clock, tolerance=numerics.TIGHT_TOLERANCE))
    if found.outcome is not Outcome.OPTIMAL or found.values is None:
        return None
    return {j for j, value in found.values.items() if value}


def _cycle_gains(matrix: ConstraintMatrix, network: Incidence, fallback: set[int], box: Box) -> dict[int, float]:
    """For each node, a bound on the gain of any cycle in its part of the fallback's residual network."""
    parts = connected_components(network.scales, network.entries.values())
    part_of = {i: k for k, part in enumerate(parts) for i in part}
    arcs: list[list[_ResidualArc]] = [[] for _ in parts]
    for j, entries in network.entries.items():
        if not entries:
            continue
        tail = next((i for i, entry in entries.items() if entry * network.scales[i] > 0), _OUTSIDE)
        head = next((i for i, entry in entries.items() if entry * network.scales[i] < 0), _OUTSIDE)
        low, high = interval(matrix.columns[j].cost / network.flow_rate(j), box)
        part = part_of[next(iter(entries))]
        arcs[part].append(_ResidualArc(tail, head, -low))
        if j in fallback:
            arcs[part].append(_ResidualArc(head, tail, high))
    gains = [_best_cycle_gain(own) for own in arcs]
    return {i: gains[k] for i, k in part_of.items()}


def _best_cycle_gain(arcs: list[_ResidualArc]) -> float:
    """Bounds a cycle's gain: it leaves each node at most once, and enters it at most once. Slacks gain nothing."""
    best_leaving: dict[int, float] = defaultdict(float)
    best_entering: dict[int, float] = defaultdict(float)
    from_outside = to_outside = 0.0
    for tail, head, gain in arcs:
        if tail == _OUTSIDE:
            from_outside = max(from_outside, gain)
        elif head == _OUTSIDE:
            to_outside = max(to_outside, gain)
        else:
            best_leaving[tail] = max(best_leaving[tail], gain)
            best_entering[head] = max(best_entering[head], gain)
    return from_outside + to_outside + min(sum(best_leaving.values()), sum(best_entering.values()))
