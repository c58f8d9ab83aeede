"""Cuts for a row that columns fill in a known order, as generators meet a demand.

The row's multiplier and those columns then lie on a staircase: the multiplier climbs from one column's break-even to
the next only while the first is full and the second empty. The cuts describe that staircase's convex hull.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from ... import numerics
from ...algebra.expr import Expr
from ...algebra.intervals import Box
from ...algebra.program import Row
from ...model.conditions import Conditions
from .columns import Column, constraint_matrix


class _Stair(NamedTuple):
    """One column's place in the merit order."""

    break_even: float
    excess: Expr
    """max(0, the row's multiplier - break_even), as a multiple of the multiplier of the limit where it is full."""
    fill: Expr
    """From 0 to 1."""


def merit_order_cuts(conditions: Conditions, box: Box) -> Iterator[Row]:
    """Yields linear cuts that hold at every KKT point of the follower.

    For neighbouring break-evens a < b, the share climbed is t = (excess_a - excess_b) / (b - a), and the cuts are
    fill_b <= t <= fill_a. Only columns with one entry, and with a constant cost and range, take part.

    Args:
        conditions: The follower's optimality conditions.
        box: Has a range for each row's multiplier. Break-evens outside it get no cuts.
    """
    for i, columns in constraint_matrix(conditions).members.items():
        low, high = box[i]
        stairs: dict[float, list[_Stair]] = defaultdict(list)
        for column in columns:
            stair = _stair(column, i)
            if stair is not None and low - numerics.FEASIBILITY <= stair.break_even <= high + numerics.FEASIBILITY:
                stairs[stair.break_even].append(stair)
        break_evens = sorted(stairs)
        for level in break_evens:
            yield from (Row(a.excess - b.excess, 0.0, 0.0) for a, b in pairwise(stairs[level]))
        for below, above in pairwise(break_evens):
            rise = above - below
            if rise > numerics.FEASIBILITY * max(abs(above), abs(below), 1.0):
                climbed = (stairs[below][0].excess - stairs[above][0].excess) / rise
                yield from (Row(stair.fill - climbed, lower=0.0) for stair in stairs[below])
                yield from (Row(climbed - stair.fill, lower=0.0) for stair in stairs[above])


def _stair(column: Column, row: int) -> _Stair | None:
    if len(column.entries) != 1 or len(column.lower_limits) != 1 or len(column.upper_limits) != 1:
        return None
    (lower,), (upper,) = column.lower_limits, column.upper_limits
    entry, least, most = column.entries[row], column.value_at(lower), column.value_at(upper)
    if any(expr.variables for expr in (entry, column.cost, least, most)):
        return None
    width = most.constant - least.constant
    if not width > numerics.FEASIBILITY:
        return None
    side, slope = upper if entry.constant > 0 else lower
    excess = Expr.variable(side.multiplier) * abs(slope / entry.constant)
    return _Stair(column.cost.constant / entry.constant, excess, 1 - side.slack / (abs(slope) * width))
