"""Bounds on a follower's multipliers, from the values at which its columns break even (have reduced cost zero).

Three arguments are combined. The first two hold for all multipliers; the third picks some, and spares shadow prices.

1. Signs: a variable with no upper limit has no negative reduced cost, and FBBT spreads that.
2. Merit order: a multiplier beyond a column's break-even drives the column to a limit, and its row cannot hold all.
3. Vertices: in a network, the multipliers can be moved to a vertex, where each ends a chain of break-evens.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from ... import numerics
from ...algebra.intervals import Box, Interval, interval, multiply, times
from ...algebra.program import Row
from ...algebra.tightening import tighten
from ...clock import Clock
from ...model.conditions import Conditions
from ..components import connected_components
from .columns import Column, ConstraintMatrix, constraint_matrix, incidence


def multiplier_ranges(conditions: Conditions, box: Box, clock: Clock) -> dict[int, Interval]:
    """Returns a range for each multiplier of a convex follower, from its structure and without an LP.

    Every optimal response has multipliers within all the ranges at once. The range of a row whose shadow price the
    model uses holds for all its values.

    Args:
        conditions: The follower's optimality conditions.
        box: Holds every bilevel-feasible point.
        clock: When it runs out, the ranges are valid but wider.
    """
    follower, matrix = conditions.follower, constraint_matrix(conditions, box)
    known = {j: box[j] for j in (*follower.variables, *follower.linking_variables)}
    known |= {i: (-math.inf if side.equality else 0.0, math.inf) for i, side in matrix.rows.items()}
    signs = _reduced_cost_signs(matrix)
    tighten(known, signs)
    for i in matrix.rows:
        if not clock.expired:
            _bound_by_merit_order(matrix, i, known)
    tighten(known, signs)

    with_shadow_price = set(follower.duals.values())
    movable = [i for i, side in matrix.rows.items() if side.row not in with_shadow_price and _is_open(known[i])]
    for rows in (*_connected_rows(matrix, movable), *([i] for i in movable)):
        if all(_is_open(known[i]) for i in rows) and not clock.expired:
            known |= _ranges_at_a_vertex(matrix, rows, known)

    ranges = {i: known[i] for i in matrix.rows}
    ranges |= {side.multiplier: (0.0, 0.0) for side in matrix.inactive}
    for column in matrix.columns.values():
        ranges |= _ranges_of_limits(column, known)
    return ranges


def _is_open(span: Interval) -> bool:
    return math.isinf(span[1] - span[0])


def _widened(span: Interval) -> Interval:
    low, high = span
    return low - numerics.ROUNDOFF * abs(low), high + numerics.ROUNDOFF * abs(high)


def _reduced_cost_signs(matrix: ConstraintMatrix) -> list[Row]:
    signs = []
    for column in matrix.columns.values():
        lower = -math.inf if column.upper_limits else 0.0
        upper = math.inf if column.lower_limits else 0.0
        if column.entries and 0.0 in (lower, upper):
            signs.append(Row(column.reduced_cost, lower, upper))
    return signs


def _ranges_of_limits(column: Column, known: Box) -> dict[int, Interval]:
    """The limits' multipliers share the reduced cost, and those of only one direction need be positive.

    One is positive only with the variable at its limit, which narrows a reduced cost that depends on the variable.
    """
    reduced_cost = column.reduced_cost
    anywhere = _widened(interval(reduced_cost, known))
    ranges = {}
    for limit in column.limits:
        side, slope = limit
        low, high = times(1 / slope, anywhere)
        if column.variable in reduced_cost.variables and reduced_cost.is_affine and not side.equality:
            at_limit = reduced_cost.replace({column.variable: column.value_at(limit)})
            high = min(high, max(low, _widened(interval(at_limit / slope, known))[1]))
        same_direction = column.lower_limits if slope > 0 else column.upper_limits
        if side.equality:
            least = min(low, 0.0)
        elif len(same_direction) == 1:
            least = max(low, 0.0)
        else:
            least = 0.0
        ranges[side.multiplier] = (least, max(high, 0.0))
    return ranges


def _break_even(column: Column, row: int, known: Box, without: int | None = None) -> Interval:
    """The values of the row's multiplier at which the reduced cost can be zero, leaving out the row `without`."""
    low, high = interval(column.cost, known)
    for i, entry in column.entries.items():
        if i not in (row, without):
            least, most = multiply(interval(entry, known), known[i])
            low, high = low - most, high - least
    return _widened(times(1 / column.entries[row].constant, (low, high)))


def _bound_by_merit_order(matrix: ConstraintMatrix, row: int, known: dict[int, Interval]) -> None:
    """Narrows the range of the row's multiplier in `known`."""
    if any(column.entries[row].variables for column in matrix.members[row]):
        return
    low, high = known[row]
    high = min(high, max(_merit_order_limit(matrix, row, 1, known), low))
    if matrix.rows[row].equality:
        low = max(low, min(-_merit_order_limit(matrix, row, -1, known), high))
    known[row] = (low, high)


class _Contribution(NamedTuple):
    """What one column adds to a row's slack, at the least."""

    break_even: float
    always: float
    beyond_break_even: float


def _merit_order_limit(matrix: ConstraintMatrix, row: int, sign: int, known: Box) -> float:
    """Returns a value beyond which sign * multiplier would make sign * slack positive; inf if there is none."""
    columns = matrix.members[row]
    rest = matrix.rows[row].slack.substitute({column.variable: 0.0 for column in columns})
    least_rest = interval(rest * sign, known)[0]
    order = []
    for column in columns:
        slope = column.entries[row].constant * sign
        always = times(slope, known[column.variable])[0]
        limits = column.upper_limits if slope > 0 else column.lower_limits
        at_limit = min((interval(column.value_at(limit) * slope, known)[0] for limit in limits), default=-math.inf)
        break_even = times(sign, _break_even(column, row, known))[1]
        order.append(_Contribution(break_even, always, max(at_limit, always)))
    order.sort()

    def overflows(last: int) -> bool:
        driven = (contribution.beyond_break_even for contribution in order[: last + 1])
        terms = [least_rest, *driven, *(contribution.always for contribution in order[last + 1 :])]
        return -math.inf not in terms and math.fsum(terms) > numerics.FEASIBILITY * (1 + max(map(abs, terms)))

    last = bisect_left(range(len(order)), True, key=overflows)
    return order[last].break_even if last < len(order) else math.inf


def _connected_rows(matrix: ConstraintMatrix, rows: list[int]) -> list[list[int]]:
    """The groups of two or more of the rows that columns connect."""
    wanted = set(rows)
    links = ([i for i in column.entries if i in wanted] for column in matrix.columns.values())
    return [sorted(group) for group in connected_components(rows, links) if len(group) > 1]


class _Link(NamedTuple):
    """Where an arc breaks even: multiplier[target] = gain * multiplier[source] + something in [low, high]."""

    target: int
    source: int
    gain: float
    low: float
    high: float


class _Root(NamedTuple):
    """A value with which a chain can start: multiplier[node] lies in [low, high]."""

    node: int
    low: float
    high: float


def _ranges_at_a_vertex(matrix: ConstraintMatrix, rows: list[int], known: Box) -> dict[int, Interval]:
    """Bounds the multipliers of connected rows that form a network. Empty unless that bounds them all.

    With all other multipliers held, these can be moved to a vertex of the optimal ones. Its basis is a forest, so each
    is reached from a root by a chain of break-evens that passes no row twice.
    """
    columns = {column.variable: column for i in rows for column in matrix.members[i]}
    network = incidence(columns.values(), rows)
    if network is None or not columns:
        return {}
    node = {i: k for k, i in enumerate(rows)}
    roots = [_Root(node[i], 0.0, 0.0) for i in rows if not matrix.rows[i].equality]
    links = []
    for j, entries in network.entries.items():
        for i, entry in entries.items():
            other = next((k for k in entries if k != i), None)
            span = _break_even(columns[j], i, known, other)
            if other is None:
                roots.append(_Root(node[i], *span))
            else:
                links.append(_Link(node[i], node[other], -entries[other] / entry, *span))
    if not network.is_pure:
        # A basis may then hold a cycle, which fixes its own multipliers: at zero if it costs nothing, else anywhere.
        if any(link.low or link.high for link in links):
            return {}
        roots += [_Root(k, 0.0, 0.0) for k in node.values()]
    limits = [known[i] for i in rows]
    if not roots:
        # Only differences matter, so one multiplier can be zero: that of the row where most of the costs meet.
        costs = [abs(link.low) + abs(link.high) for link in links]
        root = int(np.bincount([link.target for link in links], costs).argmax())
        roots = [_Root(root, 0.0, 0.0)]
        limits[root] = (0.0, 0.0)
    spans = _ends_of_chains(roots, links, limits)
    return {} if spans is None else dict(zip(rows, map(_widened, spans), strict=True))


def _ends_of_chains(roots: list[_Root], links: list[_Link], limits: list[Interval]) -> list[Interval] | None:
    """The range at each node of all chains with fewer links than there are nodes, by Bellman and Ford's recursion."""
    floor, ceiling = np.array(limits).T
    low, high = np.full(len(limits), math.inf), np.full(len(limits), -math.inf)
    target, source, gain, least, most = np.array(links, dtype=float).reshape(-1, len(_Link._fields)).T
    target, source = target.astype(int), source.astype(int)
    nodes, new_low, new_high = np.array(roots, dtype=float).T
    nodes = nodes.astype(int)
    for _ in limits:
        before = (low.copy(), high.copy())
        np.minimum.at(low, nodes, np.clip(new_low, floor[nodes], ceiling[nodes]))
        np.maximum.at(high, nodes, np.clip(new_high, floor[nodes], ceiling[nodes]))
        if not (np.isfinite(low[nodes]).all() and np.isfinite(high[nodes]).all()):
            return None
        if np.array_equal(before, (low, high)):
            break
        reached = np.isfinite(low[source])
        passed_on = gain[reached] * np.array([low, high])[:, source[reached]]
        nodes = target[reached]
        new_low = least[reached] + passed_on.min(axis=0)
        new_high = most[reached] + passed_on.max(axis=0)
    return list(zip(low.tolist(), high.tolist(), strict=True))
