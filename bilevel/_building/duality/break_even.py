"""Bounds on a follower's multipliers, from its own structure.

Every optimal answer has multipliers within all of them at once. Those of a shadow price hold for all its values.
"""

import math

import networkx as nx
import numpy as np

from ...algebra.intervals import Box, Interval, interval, multiply, times
from ...algebra.program import Row
from ...algebra.tightening import tighten
from ...clock import Clock
from ...model.conditions import Conditions
from .columns import SURELY_POSITIVE, Column, Table, constant_entries, network_scales, tabulate

_ROUNDING = 1e-12


def multiplier_ranges(conditions: Conditions, box: Box, clock: Clock) -> dict[int, Interval]:
    """By multiplier. `box` holds every bilevel-feasible point."""
    follower, table = conditions.follower, tabulate(conditions, box)
    known = {j: box[j] for j in (*follower.variables, *follower.influences)}
    known |= {i: (-math.inf if side.equality else 0.0, math.inf) for i, side in table.rows.items()}
    # A variable with no upper limit cannot have a negative reduced cost.
    signs = [
        Row(column.reduced_cost, -math.inf if column.sides(-1) else 0.0, math.inf if column.sides(1) else 0.0)
        for column in table.columns.values()
        if column.entries and not (column.sides(1) and column.sides(-1))
    ]
    tighten(known, signs)
    for i in table.rows:
        if not clock.expired:
            _by_merit_order(table, i, known)
    tighten(known, signs)
    priced = set(follower.duals.values())
    movable = [i for i, side in table.rows.items() if side.row not in priced and _is_open(known[i])]
    for rows in (*_joined(table, movable), *([i] for i in movable)):
        if all(_is_open(known[i]) for i in rows) and not clock.expired:
            known |= _at_a_vertex(table, rows, known)
    ranges = {i: known[i] for i in table.rows} | {side.multiplier: (0.0, 0.0) for side in table.idle}
    for column in table.columns.values():
        reduced_cost = _widened(interval(column.reduced_cost, known))
        for side, slope in column.limits:
            low, high = times(1 / slope, reduced_cost)
            is_alone = len(column.sides(1 if slope > 0 else -1)) == 1
            least = min(low, 0.0) if side.equality else max(low, 0.0) if is_alone else 0.0
            ranges[side.multiplier] = (least, max(high, 0.0))
    return ranges


def _is_open(span: Interval) -> bool:
    return math.isinf(span[1] - span[0])


def _widened(span: Interval) -> Interval:
    return span[0] - _ROUNDING * abs(span[0]), span[1] + _ROUNDING * abs(span[1])


def _break_even(column: Column, row: int, known: Box, others: tuple[int, ...] = ()) -> Interval:
    """The row's prices at which the column's reduced cost can be zero, leaving out the `others` rows."""
    low, high = interval(column.cost, known)
    for i, entry in column.entries.items():
        if i != row and i not in others:
            least, most = multiply(interval(entry, known), known[i])
            low, high = low - most, high - least
    return _widened(times(1 / column.entries[row].constant, (low, high)))


def _by_merit_order(table: Table, row: int, known: dict[int, Interval]) -> None:
    """A price beyond a column's break-even drives it to its limit. It stops where the row could not hold them all."""
    side, columns = table.rows[row], table.members[row]
    if any(column.entries[row].variables for column in columns):
        return
    rest = side.slack.substitute({column.variable: 0.0 for column in columns})
    for sign in (1, -1) if side.equality else (1,):
        steps, floors = [], [interval(rest * sign, known)[0]]
        for column in columns:
            slope = column.entries[row].constant * sign
            floors.append(times(slope, known[column.variable])[0])
            ends = (interval(end * slope, known)[0] for end in column.ends(-1 if slope > 0 else 1))
            price = times(sign, _break_even(column, row, known))[1]
            steps.append((price, max(min(ends, default=-math.inf), floors[-1]), len(floors) - 1))
        for price, driven, position in sorted(steps):
            floors[position] = driven
            if -math.inf not in floors and math.fsum(floors) > SURELY_POSITIVE * (1 + max(map(abs, floors))):
                low, high = known[row]
                known[row] = (low, min(high, max(price, low))) if sign > 0 else (max(low, min(-price, high)), high)
                break


def _joined(table: Table, rows: list[int]) -> list[list[int]]:
    """The rows, in groups that share no column."""
    graph, wanted = nx.empty_graph(rows), set(rows)
    for column in table.columns.values():
        nx.add_path(graph, [i for i in column.entries if i in wanted])
    return [sorted(group) for group in nx.connected_components(graph) if len(group) > 1]


def _at_a_vertex(table: Table, rows: list[int], known: Box) -> dict[int, Interval]:
    """With the other prices held, these can move to a vertex. In a network, each is then the end of a chain of
    break-evens that passes no row twice. Empty unless that bounds them all.
    """
    columns = {column.variable: column for i in rows for column in table.members[i]}
    position = {i: k for k, i in enumerate(rows)}
    if (entries := constant_entries(columns.values(), position)) is None:
        return {}
    starts = [(position[i], 0.0, 0.0) for i in rows if not table.rows[i].equality]
    links = []
    for j, own in entries.items():
        for i, entry in own.items():
            others = tuple(k for k in own if k != i)
            span = _break_even(columns[j], i, known, others)
            if others:
                links.append((position[i], position[others[0]], -own[others[0]] / entry, *span))
            else:
                starts.append((position[i], *span))
    if not network_scales(entries.values(), rows)[1]:
        # A loop with a gain settles its own prices: at zero if it costs nothing, and else who knows where.
        if any(link[3] or link[4] for link in links):
            return {}
        starts += [(k, 0.0, 0.0) for k in range(len(rows))]
    floor, ceiling = np.array([known[i] for i in rows]).T
    if not starts:
        # Only differences matter, so one price can be zero: that of the row where most of the costs meet.
        root = int(np.bincount([link[0] for link in links], [abs(link[3]) + abs(link[4]) for link in links]).argmax())
        starts, floor[root], ceiling[root] = [(root, 0.0, 0.0)], 0.0, 0.0
    low, high = np.full(len(rows), math.inf), np.full(len(rows), -math.inf)
    to, source, gain, least, most = np.array(links, dtype=float).reshape(-1, 5).T
    at, lows, highs = np.array(starts, dtype=float).T
    for _ in rows:
        before, at = (low.copy(), high.copy()), at.astype(int)
        np.minimum.at(low, at, np.clip(lows, floor[at], ceiling[at]))
        np.maximum.at(high, at, np.clip(highs, floor[at], ceiling[at]))
        if not (np.isfinite(low[at]).all() and np.isfinite(high[at]).all()):
            return {}
        if np.array_equal(before, (low, high)):
            break
        live = np.isfinite(low[source.astype(int)])
        ends = gain[live] * np.array([low, high])[:, source[live].astype(int)]
        at, lows, highs = to[live], least[live] + ends.min(axis=0), most[live] + ends.max(axis=0)
    return {i: _widened((float(low[k]), float(high[k]))) for i, k in position.items()}
