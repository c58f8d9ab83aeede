"""The points that a picture must show, and a view that holds them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ...algebra.expr import Expr
from ...algebra.intervals import Interval
from ...algebra.program import Program, Row
from ...model.structure import Structure
from ...solvers.interface import Outcome
from .landmarks import Spot, solved
from .plane import Plane, drawn_variables

_MARGIN, _ROOM_FOR_AN_OPEN_END = 0.08, 0.4
# A large bound, many times farther off than all that is of interest, is a stand-in for infinity.
_LARGE, _REMOTE = 100.0, 20.0
_HUGE = 1e12
_MOST_LINES = 40


def view(
    problem: Structure, spots: Sequence[Spot], xlim: Interval | None, ylim: Interval | None
) -> tuple[Interval, Interval]:
    """Holds the spots and the follower's feasible set, or its corners and responses where that set has no end."""
    x, y = drawn_variables(problem)
    rows = [*problem.followers[0].rows, *(row for row in problem.leader.rows if y not in row.body.variables)]
    region = problem.program((x, y), rows)
    region.variables = {j: variable._replace(integer=False) for j, variable in region.variables.items()}
    inside = solved(region).values
    if inside is None:
        region.rows = []
    corners = list(_crossings(region, problem.relaxation().rows, x, y))
    spots = [*spots, *corners] or [(inside[x], inside[y]) if inside else (0.0, 0.0)]
    extent_x, extent_y = _extent(region, x), _extent(region, y)
    xlim = xlim or _span(extent_x, [spot[0] for spot in spots], problem.variables[x].integer)
    if ylim is None:
        heights = [spot[1] for spot in spots if xlim[0] <= spot[0] <= xlim[1]] or [spots[0][1]]
        plane = Plane(problem, xlim, _span(extent_y, heights, False), relaxed=True)
        answers = [run for found in plane.slices(np.linspace(*_within(xlim, extent_x), 41)) for run in found.responses]
        ends = [end for low, high in answers if math.isclose(low, high, abs_tol=1e-6) for end in (low, high)]
        if ends:
            # Near a pole, the responses run off any page.
            middle, spread = np.median(ends), np.subtract(*np.percentile(ends, [90, 10]))
            heights += [end for end in ends if abs(end - middle) <= 3 * spread + 1e-9]
        ylim = _span(extent_y, heights, problem.variables[y].integer)
    return xlim, ylim


def _within(span: Interval, extent: Interval) -> Interval:
    return min(max(span[0], extent[0]), extent[1]), max(min(span[1], extent[1]), extent[0])


def _extent(region: Program, j: int) -> Interval:
    def farthest(sign: int, bound: float) -> float:
        found = solved(replace(region, objective=Expr.variable(j) * -sign))
        if found.outcome is Outcome.OPTIMAL and found.values is not None and abs(found.values[j]) < _HUGE:
            return found.values[j]
        return bound

    low, high = farthest(-1, region.variables[j].lower), farthest(1, region.variables[j].upper)
    # A set with no thickness comes back as thick as the solver's noise, which is no scale for an axis.
    declared = region.variables[j]
    if high - low < 1e-4 * min(declared.upper - declared.lower, 1.0):
        return declared.lower, declared.upper
    return low, high


def _crossings(region: Program, rows: Sequence[Row], x: int, y: int) -> Iterator[Spot]:
    """Where two straight constraints meet within the region, or one meets a bound near the origin."""
    lines = [
        ([row.body.linear.get(j, 0.0) for j in (x, y)], side)
        for row in rows
        if row.body.degree() == 1
        for side in {row.lower, row.upper}
        if math.isfinite(side)
    ][:_MOST_LINES]
    axes = [([1.0, 0.0], region.variables[x].nearest(0.0)), ([0.0, 1.0], region.variables[y].nearest(0.0))]
    for (a, p), (b, q) in [*combinations(lines, 2), *((line, axis) for line in lines for axis in axes)]:
        if abs(determinant := a[0] * b[1] - a[1] * b[0]) > 1e-9 * math.hypot(*a) * math.hypot(*b):
            point = {x: (p * b[1] - q * a[1]) / determinant, y: (a[0] * q - b[0] * p) / determinant}
            noise = 1e-7 * (1 + abs(point[x]) + abs(point[y]))
            in_bounds = all(abs(region.variables[j].nearest(v) - v) <= noise for j, v in point.items())
            if in_bounds and all(row.excess(point) <= noise for row in region.rows):
                yield point[x], point[y]


def _span(extent: Interval, marks: Sequence[float], whole: bool) -> Interval:
    low, high = min(marks), max(marks)
    size = max(high - low, abs(low), abs(high))
    size = size if size > 1e-6 * min(extent[1] - extent[0], 1e3) else max(1.0, 10 * size)
    is_open = [
        abs(side - mark) > _REMOTE * size and abs(side) >= _LARGE
        for side, mark in zip(extent, (low, high), strict=True)
    ]
    low, high = low if is_open[0] else min(low, extent[0]), high if is_open[1] else max(high, extent[1])
    length = high - low if high - low > (0.05 if any(is_open) else 1e-6) * size else 2 * size
    room = [max((_ROOM_FOR_AN_OPEN_END if side else _MARGIN) * length, whole * (0.5 + 2 * side)) for side in is_open]
    return low - room[0], high + room[1]
