"""Cuts for a row that columns fill in a known order, as generators meet a demand.

The row's price and those columns then lie on a staircase: the price climbs from one column's break-even to the next
only while the first is full and the second empty. The cuts describe that staircase's convex hull.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from ...algebra.expr import Expr
from ...algebra.intervals import Box
from ...algebra.program import Row
from ...model.conditions import Conditions
from .columns import Column, tabulate

_CLEARLY_APART = 1e-6


class _Step(NamedTuple):
    rent: Expr
    """How far the price is above the break-even, or else 0."""
    fill: Expr
    """From 0 to 1."""


def merit_order_cuts(conditions: Conditions, box: Box) -> Iterator[Row]:
    """They hold wherever the KKT conditions do. Steps beyond the prices in `box` get none."""
    table = tabulate(conditions)
    for i, columns in table.members.items():
        steps: dict[float, list[_Step]] = defaultdict(list)
        for column in columns:
            if (found := _step(column, i)) is not None:
                steps[found[0]].append(found[1])
        low, high = box[i]
        prices = sorted(price for price in steps if low - _CLEARLY_APART <= price <= high + _CLEARLY_APART)
        for price in prices:
            yield from (Row(a.rent - b.rent, 0.0, 0.0) for a, b in pairwise(steps[price]))
        for below, above in pairwise(prices):
            if (rise := above - below) > _CLEARLY_APART * max(abs(above), abs(below), 1.0):
                climbed = (steps[below][0].rent - steps[above][0].rent) / rise
                yield from (Row(step.fill - climbed, 0.0) for step in steps[below])
                yield from (Row(climbed - step.fill, 0.0) for step in steps[above])


def _step(column: Column, row: int) -> tuple[float, _Step] | None:
    """For a column of this row alone, with a constant cost and range: its break-even, and its place."""
    entry, ends = column.entries[row], [*column.ends(1), *column.ends(-1)]
    is_plain = len(column.entries) == 1 and len(column.sides(1)) == len(column.sides(-1)) == 1
    if not is_plain or any(expr.variables for expr in (entry, column.cost, *ends)):
        return None
    if not (width := ends[1].constant - ends[0].constant) > _CLEARLY_APART:
        return None
    ((side, slope),) = column.sides(-1 if entry.constant > 0 else 1)
    rent = Expr.variable(side.multiplier) * abs(slope / entry.constant)
    return column.cost.constant / entry.constant, _Step(rent, 1 - side.slack / (abs(slope) * width))
