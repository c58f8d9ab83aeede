"""Where one round of the approximation puts its grids and breakpoints."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Expr, Kind, Point, Search, Structure
from bilevel.toolkit.algebra import Interval, tighten

from .terms import NonlinearTerms

_RANDOM_SAMPLES = 2
# Beyond the sampled responses, as shares of their spread and of the variable's whole range.
_MARGIN = 0.5
_LEAST_MARGIN = 0.01
_CLOSEST_BREAKPOINTS = 1e-3


@dataclass
class Mesh:
    """The variables' ranges, the grids of the discretized ones, and the number of pieces of each function."""

    segments: int
    ranges: dict[int, Interval]
    grids: dict[int, list[float]] = field(default_factory=dict)
    samples: list[Point] = field(default_factory=list)
    """Decisions on the grid, with the followers' true responses."""

    def breakpoints(self, argument: Expr, low: float, high: float, *, integer: bool) -> list[float]:
        """Returns the breakpoints of a function of the argument: its sampled values first, and then midpoints.

        A follower whose true response is a breakpoint gives that response exactly.
        """
        if integer and high - low <= self.segments:
            return [float(value) for value in range(math.ceil(low), math.floor(high) + 1)]
        points = [low, high]
        for value in (argument.value(sample) for sample in self.samples):
            apart = min(abs(value - point) for point in points) > _CLOSEST_BREAKPOINTS * (high - low)
            if low < value < high and apart and len(points) <= self.segments:
                points.append(value)
        while len(points) <= self.segments:
            left, right = max(pairwise(sorted(points)), key=lambda ends: ends[1] - ends[0])
            points.append((left + right) / 2)
        return sorted({float(round(point)) for point in points} if integer else set(points))


def build_mesh(terms: NonlinearTerms, search: Search, centre: Point, zoom: float, grid: int, segments: int) -> Mesh:
    """Returns a mesh over the share `zoom` of each leader variable's range, around the centre, which is on its grid."""
    problem, levels = search.problem, terms.levels
    mesh = Mesh(segments, full_ranges(problem))
    for group in terms.equal_variables:
        if group <= problem.leader.own:
            _intersect_ranges(mesh.ranges, group)
    axes = {}
    for j in problem.leader.variables:
        if j not in levels.upper.variables or _is_unbounded(mesh.ranges[j]):
            continue
        integer = problem.variables[j].integer
        is_represented_exactly = integer and (j not in terms.gridded or _fits_grid(mesh.ranges[j], grid))
        if j in centre and not is_represented_exactly:
            mesh.ranges[j] = _zoomed(mesh.ranges[j], centre[j], zoom, integer)
        axes[j] = _grid_values(mesh.ranges[j], grid, centre.get(j), integer)
    if not terms.are_exact(mesh.ranges, grid) or any(_is_unbounded(mesh.ranges[j]) for j in terms.followers_variables):
        _sample(mesh, search, centre, axes, grid)
    for copy, j in levels.copies.items():
        for sample in mesh.samples:
            sample[copy] = sample[j]
        mesh.ranges[copy] = mesh.ranges[j]
        if not _is_unbounded(mesh.ranges[j]):
            axes[copy] = _grid_values(mesh.ranges[j], grid, centre.get(j), problem.variables[j].integer)
    mesh.grids = {j: sorted(set(axes[j])) for j in terms.gridded if j in axes}
    return mesh


def full_ranges(problem: Structure) -> dict[int, Interval]:
    """Returns each variable's likely range. The leader's rows do not bind a follower, so only its own narrow it."""
    ranges = problem.likely_ranges()
    for j, variable in enumerate(problem.variables):
        low, high = (min(max(end, variable.lower), variable.upper) for end in sorted(ranges[j]))
        ranges[j] = _rounded_inwards((low, high)) if variable.integer else (low, high)
    hinted = {problem.index(variable) for variable, _, _ in problem.hints.ranges}
    for follower in problem.followers:
        box = {j: problem.box[j] for j in follower.parameters}
        box |= {j: (problem.variables[j].lower, problem.variables[j].upper) for j in follower.variables}
        tighten(box, follower.rows)
        for j in follower.own - hinted:
            ranges[j] = _rounded_inwards(box[j]) if problem.variables[j].integer else box[j]
    return ranges


def _intersect_ranges(ranges: dict[int, Interval], variables: set[int]) -> None:
    low = max(ranges[j][0] for j in variables)
    high = min(ranges[j][1] for j in variables)
    if low <= high:
        ranges.update(dict.fromkeys(variables, (low, high)))


def _rounded_inwards(span: Interval) -> Interval:
    low, high = span
    return float(np.ceil(low - numerics.FEASIBILITY)), float(np.floor(high + numerics.FEASIBILITY))


def _is_unbounded(span: Interval) -> bool:
    return math.isinf(span[1] - span[0])


def _fits_grid(span: Interval, grid: int) -> bool:
    return span[1] - span[0] < grid


def _zoomed(span: Interval, centre: float, zoom: float, integer: bool) -> Interval:
    width = (span[1] - span[0]) * zoom
    low = min(max(centre - width / 2, span[0]), span[1] - width)
    return (float(math.floor(low)), float(math.ceil(low + width))) if integer else (low, min(low + width, span[1]))


def _grid_values(span: Interval, count: int, centre: float | None, integer: bool) -> list[float]:
    """Evenly spaced values, of which the inner one nearest to the centre moves onto it."""
    values = np.linspace(*span, count)
    if centre is not None and count > 2 and not (integer and _fits_grid(span, count)):
        step = values[1] - values[0]
        if span[0] + _CLOSEST_BREAKPOINTS * step < centre < span[1] - _CLOSEST_BREAKPOINTS * step:
            values[1 + np.abs(values[1:-1] - centre).argmin()] = centre
    return [float(value) for value in (values.round() if integer else values)]


def _sample(mesh: Mesh, search: Search, centre: Point, axes: dict[int, list[float]], grid: int) -> None:
    """Solves the followers along the grid's diagonal, at random points and at the centre, and narrows their ranges."""
    problem = search.problem
    random = np.random.default_rng(search.seed)
    decisions = [{j: axis[k] for j, axis in axes.items()} for k in range(grid)]
    decisions += [{j: axis[random.integers(grid)] for j, axis in axes.items()} for _ in range(_RANDOM_SAMPLES)]
    decisions.append({})
    for decision in decisions:
        point = None if search.clock.expired else search.respond(centre | decision, ties=False)
        if point is not None:
            mesh.samples.append(point)
    if not mesh.samples:
        return
    for follower in problem.followers:
        # A linear follower jumps between vertices, so samples say little of where else it may go.
        is_well_sampled = (
            follower.kind is Kind.CONVEX
            and len(mesh.samples) == len(decisions)
            and not any(j in problem.leader.own and _is_unbounded(mesh.ranges[j]) for j in follower.linking_variables)
        )
        for j in follower.variables:
            if is_well_sampled or _is_unbounded(mesh.ranges[j]):
                seen = [sample[j] for sample in mesh.samples]
                least_margin = _LEAST_MARGIN if is_well_sampled else 1.0
                mesh.ranges[j] = _range_around(seen, mesh.ranges[j], least_margin, problem.variables[j].integer)


def _range_around(seen: list[float], span: Interval, least_margin: float, integer: bool) -> Interval:
    """The range of the sampled values with a margin, which ends at the known range."""
    low, high = span
    size = max(*map(abs, seen), 1.0) if _is_unbounded(span) else high - low
    margin = max(_MARGIN * (max(seen) - min(seen)), least_margin * size)
    if integer:
        margin = math.ceil(margin)
    return max(min(low, *seen), min(seen) - margin), min(max(high, *seen), max(seen) + margin)
