"""Bounds on the prices of capacities, where any flow can be withdrawn to make room.

Suppose that a follower's rows are networks, and capacities that its variables only use up, and that it has a
fallback which uses none. Any answer is the fallback plus cycles. Dropping the cycles that overrun a capacity loses
at most the best cycle's gain for each unit, so that gain is an exact penalty, and no price need exceed it.
"""

import math
from collections import defaultdict

import networkx as nx

from ...algebra.expr import Expr
from ...algebra.intervals import Box, Interval, interval
from ...algebra.program import Program, Variable
from ...clock import Clock
from ...model.conditions import Conditions
from ...solvers.interface import Outcome
from ...solvers.lp import IncrementalLP
from .columns import Table, constant_entries, network_scales, tabulate

_OUTSIDE = -1
_ROUNDING = 1e-12


def capacity_prices(conditions: Conditions, box: Box, clock: Clock) -> dict[int, Interval]:
    """By multiplier; empty if the follower is not of this kind. They cannot be combined with other such bounds."""
    follower, table = conditions.follower, tabulate(conditions, box)
    if follower.duals or conditions.objective.degree(follower.own) > 1:
        return {}
    if (uses := _capacities(table, box, dict.fromkeys(follower.variables, 0.0))) is None:
        return {}
    nodes = [i for i in table.rows if i not in uses]
    if (entries := constant_entries(table.columns.values(), set(nodes))) is None:
        return {}
    scales, is_plain = network_scales(entries.values(), nodes)
    limited = {j for used in uses.values() for j in used}
    if not is_plain or (fallback := _fallback(table, nodes, limited, clock)) is None:
        return {}
    graph = nx.empty_graph(nodes)
    graph.add_edges_from(tuple(own) for own in entries.values() if len(own) == 2)
    network = {i: k for k, group in enumerate(nx.connected_components(graph)) for i in group}
    arcs: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
    for j, own in entries.items():
        if own:
            flows = {i: entry * scales[i] for i, entry in own.items()}
            tail, head = (next((i for i, flow in flows.items() if flow * s > 0), _OUTSIDE) for s in (1, -1))
            low, high = interval(table.columns[j].cost / abs(next(iter(flows.values()))), box)
            arcs[network[next(iter(own))]] += [(tail, head, -low), *([(head, tail, high)] if j in fallback else [])]
    for i in nodes:
        if not table.rows[i].equality:
            arcs[network[i]] += [(i, _OUTSIDE, 0.0), (_OUTSIDE, i, 0.0)]
    gains = {k: _best_cycle(own) for k, own in arcs.items()}

    def worth(j: int) -> float:
        """The most that is lost for each unit of the variable that is withdrawn."""
        for i, entry in entries[j].items():
            return gains[network[i]] * abs(entry * scales[i])
        return max(0.0, -interval(table.columns[j].cost, box)[0])

    return {i: (0.0, max(worth(j) / use for j, use in used.items()) * (1 + _ROUNDING)) for i, used in uses.items()}


def _capacities(table: Table, box: Box, origin: dict[int, float]) -> dict[int, dict[int, float]] | None:
    """What each variable uses of each capacity. None unless all variables range from 0 up to capacities."""
    uses: dict[int, dict[int, float]] = {}
    for j, column in table.columns.items():
        if not column.ends(1) or any(end.terms for end in column.ends(1)):
            return None
        for side, slope in column.sides(-1):
            if side.equality or interval(side.slack.substitute({j: 0.0}), box)[0] < 0:
                return None
            uses[side.multiplier] = {j: -slope}
    for i, side in table.rows.items():
        slopes = {column.variable: column.entries[i] for column in table.members[i]}
        only_used = all(not slope.variables and slope.constant < 0 for slope in slopes.values())
        if slopes and only_used and not side.equality and interval(side.slack.substitute(origin), box)[0] >= 0:
            uses[i] = {j: -slope.constant for j, slope in slopes.items()}
    return uses


def _fallback(table: Table, nodes: list[int], limited: set[int], clock: Clock) -> set[int] | None:
    """The variables of an answer that is feasible whatever the leader does."""
    program = Program({j: Variable("", 0.0) for j in table.columns if j not in limited})
    for i in nodes:
        body = table.rows[i].slack.substitute(dict.fromkeys(limited, 0.0))
        if not body.variables <= program.variables.keys():
            return None
        program.add_row(body, 0.0, 0.0 if table.rows[i].equality else math.inf)
    if not any(row.excess(program.default_point()) for row in program.rows):
        return set()
    program.objective = Expr.affine(dict.fromkeys(program.variables, 1.0))
    lp = IncrementalLP(program, clock)
    return {j for j, value in lp.point().items() if value} if lp.solve() is Outcome.OPTIMAL else None


def _best_cycle(arcs: list[tuple[int, int, float]]) -> float:
    """A cycle leaves each node once at most, and enters it once."""
    outer: list[dict[int, float]] = [defaultdict(float), defaultdict(float)]
    inner: list[dict[int, float]] = [defaultdict(float), defaultdict(float)]
    for *ends, gain in arcs:
        for k, end in enumerate(ends):
            if _OUTSIDE not in ends:
                inner[k][int(end)] = max(inner[k][int(end)], gain)
            elif end == _OUTSIDE:
                outer[k][_OUTSIDE] = max(outer[k][_OUTSIDE], gain)
    return sum(best[_OUTSIDE] for best in outer) + min(sum(best.values()) for best in inner)
