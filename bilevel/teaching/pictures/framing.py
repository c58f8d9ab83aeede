"""Chooses the part of the plane that a picture shows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ... import numerics
from ...algebra.expr import Expr
from ...algebra.intervals import Interval
from ...algebra.program import Program, Row
from ...model.structure import Structure
from ...solvers.interface import Outcome
from .landmarks import XY, solved
from .plane import Plane, drawn_variables

# As shares of the view.
_MARGIN = 0.08
_ROOM_FOR_AN_OPEN_END = 0.4
# A large bound, many times farther off than all that is of interest, is a stand-in for infinity.
_LARGE = 100.0
_REMOTE = 20.0
_MOST_LINES = 40


def view(
    problem: Structure, points: Sequence[XY], xlim: Interval | None, ylim: Interval | None
) -> tuple[Interval, Interval]:
    """Returns limits that hold the points and the follower's feasible set or, if that is unbounded, its corners."""
    x, y = drawn_variables(problem)
    rows = [*problem.followers[0].rows, *(row for row in problem.leader.rows if y not in row.body.variables)]
    region = problem.program((x, y), rows)
    region.variables = {j: variable._replace(integer=False) for j, variable in region.variables.items()}
    inside = solved(region).values
    if inside is None:
        region.rows = []
    corners = list(_crossings(region, problem.relaxation().rows, x, y))
    points = [*points, *corners] or [(inside[x], inside[y]) if inside else (0.0, 0.0)]
    extent_x, extent_y = _extent(region, x), _extent(region, y)
    xlim = xlim or _span(extent_x, [point[0] for point in points], problem.variables[x].integer)
    if ylim is None:
        heights = [point[1] for point in points if xlim[0] <= point[0] <= xlim[1]] or [points[0][1]]
        plane = Plane(problem, xlim, _span(extent_y, heights, False), relaxed=True)
        responses = [
            run for found in plane.slices(np.linspace(*_within(xlim, extent_x), 41)) for run in found.responses
        ]
        ends = [
            end
            for low, high in responses
            if math.isclose(low, high, abs_tol=numerics.FEASIBILITY)
            for end in (low, high)
        ]
        if ends:
            # Near a pole, the responses run off any page.
            middle, spread = np.median(ends), np.subtract(*np.percentile(ends, [90, 10]))
            heights += [end for end in ends if abs(end - middle) <= 3 * spread + numerics.EPSILON]
        ylim = _span(extent_y, heights, problem.variables[y].integer)
    return xlim, ylim


def _within(span: Interval, extent: Interval) -> Interval:
    return min(max(span[0], extent[0]), extent[1]), max(min(span[1], extent[1]), extent[0])


def _extent(region: Program, j: int) -> Interval:
    """The least and the greatest value of a variable over the region."""

    def farthest(sign: int, bound: float) -> float:
        found = solved(replace(region, objective=Expr.variable(j) * -sign))
        if (
            found.outcome is Outcome.OPTIMAL
            and found.values is not None
            and abs(found.values[j]) < numerics.LARGEST_MEANINGFUL
        ):
            return found.values[j]
        return bound

    low, high = farthest(-1, region.variables[j].lower), farthest(1, region.variables[j].upper)
    # A set with no thickness comes back as thick as the solver's noise, which is no scale for an axis.
    declared = region.variables[j]
    if high - low < 1e-4 * min(declared.upper - declared.lower, 1.0):
        return declared.lower, declared.upper
    return low, high


def _crossings(region: Program, rows: Sequence[Row], x: int, y: int) -> Iterator[XY]:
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
        determinant = a[0] * b[1] - a[1] * b[0]
        if abs(determinant) > numerics.EPSILON * math.hypot(*a) * math.hypot(*b):
            point = {x: (p * b[1] - q * a[1]) / determinant, y: (a[0] * q - b[0] * p) / determinant}
            noise = numerics.DUAL_TOLERANCE * (1 + abs(point[x]) + abs(point[y]))
            in_bounds = all(abs(region.variables[j].nearest(v) - v) <= noise for j, v in point.items())
            if in_bounds and all(row.excess(point) <= noise for row in region.rows):
                yield point[x], point[y]


def _span(extent: Interval, marks: Sequence[float], is_integer: bool) -> Interval:
    """One axis's limits: around the marks, and out to each end of the extent unless that is remote."""
    low, high = min(marks), max(marks)
    size = max(high - low, abs(low), abs(high))
    if size <= numerics.FEASIBILITY * min(extent[1] - extent[0], 1e3):
        size = max(1.0, 10 * size)

    def is_remote(end: float, mark: float) -> bool:
        return abs(end - mark) > _REMOTE * size and abs(end) >= _LARGE

    is_open_below = is_remote(extent[0], low)
    is_open_above = is_remote(extent[1], high)
    if not is_open_below:
        low = min(low, extent[0])
    if not is_open_above:
        high = max(high, extent[1])
    shortest = (0.05 if is_open_below or is_open_above else numerics.FEASIBILITY) * size
    length = high - low if high - low > shortest else 2 * size

    def room(is_open: bool) -> float:
        share, least_for_integers = (_ROOM_FOR_AN_OPEN_END, 2.5) if is_open else (_MARGIN, 0.5)
        return max(share * length, least_for_integers) if is_integer else share * length

    return low - room(is_open_below), high + room(is_open_above)
