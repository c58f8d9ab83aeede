"""Where one round of the approximation puts its grids and breakpoints."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bilevel.toolkit import Expr, Kind, Point, Search, Structure
from bilevel.toolkit.algebra import Interval, tighten

from .terms import Terms

_RANDOM_SAMPLES = 2
# Beyond the sampled answers, as shares of their spread and of the variable's whole range.
_MARGIN, _LEAST_MARGIN = 0.5, 0.01
_CLOSEST_BREAKPOINTS = 1e-3


@dataclass
class Mesh:
    segments: int
    ranges: dict[int, Interval]
    grids: dict[int, list[float]] = field(default_factory=dict)
    samples: list[Point] = field(default_factory=list)
    """Decisions on the grid, with the followers' true answers."""

    def breakpoints(self, argument: Expr, low: float, high: float, *, integer: bool) -> list[float]:
        """The sampled values first: a follower whose true answer is a breakpoint gives that answer exactly."""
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


def lay_mesh(terms: Terms, search: Search, centre: Point, zoom: float, grid: int, segments: int) -> Mesh:
    """Over the share `zoom` of each leader variable's range, around the centre, which stays a point of the grid."""
    problem, levels = search.problem, terms.levels
    mesh = Mesh(segments, full_ranges(problem))
    for twins in (twins for twins in terms.twins if twins <= problem.leader.own):
        lows, highs = zip(*(mesh.ranges[j] for j in twins), strict=True)
        if max(lows) <= min(highs):
            mesh.ranges.update(dict.fromkeys(twins, (max(lows), min(highs))))
    lines = {}
    for j in problem.leader.variables:
        if j in levels.upper.variables and not _is_open(mesh.ranges[j]):
            integer = problem.variables[j].integer
            if j in centre and not (integer and (j not in terms.gridded or _is_few(mesh.ranges[j], grid))):
                mesh.ranges[j] = _zoomed(mesh.ranges[j], centre[j], zoom, integer)
            lines[j] = _line(mesh.ranges[j], grid, centre.get(j), integer)
    if not terms.are_exact(mesh.ranges, grid) or any(_is_open(mesh.ranges[j]) for j in terms.followers_variables):
        _sample(mesh, search, centre, lines, grid)
        for guess, j in levels.guesses.items():
            for sample in mesh.samples:
                sample[guess] = sample[j]
    for guess, j in levels.guesses.items():
        mesh.ranges[guess] = mesh.ranges[j]
        if not _is_open(mesh.ranges[j]):
            lines[guess] = _line(mesh.ranges[j], grid, centre.get(j), problem.variables[j].integer)
    mesh.grids = {j: sorted(set(lines[j])) for j in terms.gridded if j in lines}
    return mesh


def full_ranges(problem: Structure) -> dict[int, Interval]:
    """The likely ranges. The leader's rows do not bind a follower, so its own rows count first where they suffice."""
    ranges = problem.likely_ranges()
    for j, variable in enumerate(problem.variables):
        low, high = (min(max(end, variable.lower), variable.upper) for end in sorted(ranges[j]))
        ranges[j] = (float(np.ceil(low - 1e-6)), float(np.floor(high + 1e-6))) if variable.integer else (low, high)
    hinted = {problem.index(variable) for variable, _, _ in problem.hints.ranges}
    for follower in problem.followers:
        box = {j: problem.box[j] for j in follower.parameters}
        box |= {j: (problem.variables[j].lower, problem.variables[j].upper) for j in follower.variables}
        tighten(box, follower.rows)
        for j in follower.own - hinted:
            low, high = box[j]
            if problem.variables[j].integer:
                low, high = float(np.ceil(low - 1e-6)), float(np.floor(high + 1e-6))
            ranges[j] = (low, high)
    return ranges


def _is_open(span: Interval) -> bool:
    return math.isinf(span[1] - span[0])


def _is_few(span: Interval, grid: int) -> bool:
    return span[1] - span[0] < grid


def _zoomed(span: Interval, centre: float, zoom: float, integer: bool) -> Interval:
    width = (span[1] - span[0]) * zoom
    low = min(max(centre - width / 2, span[0]), span[1] - width)
    return (float(math.floor(low)), float(math.ceil(low + width))) if integer else (low, min(low + width, span[1]))


def _line(span: Interval, count: int, centre: float | None, integer: bool) -> list[float]:
    """Evenly spaced values, of which the inner one nearest to the centre moves onto it."""
    values = np.linspace(*span, count)
    if centre is not None and count > 2 and not (integer and _is_few(span, count)):
        step = values[1] - values[0]
        if span[0] + _CLOSEST_BREAKPOINTS * step < centre < span[1] - _CLOSEST_BREAKPOINTS * step:
            values[1 + np.abs(values[1:-1] - centre).argmin()] = centre
    return [float(value) for value in (values.round() if integer else values)]


def _sample(mesh: Mesh, search: Search, centre: Point, lines: dict[int, list[float]], grid: int) -> None:
    """Solves the followers along the grid's diagonal and at random points, and narrows their ranges to match."""
    problem, random = search.problem, np.random.default_rng(search.seed)
    decisions = [{j: line[k] for j, line in lines.items()} for k in range(grid)]
    decisions += [{j: line[random.integers(grid)] for j, line in lines.items()} for _ in range(_RANDOM_SAMPLES)]
    mesh.samples = list(_answers(search, (centre | decision for decision in [*decisions, {}])))
    for follower in problem.followers:
        # A linear follower jumps between vertices, so samples say little of where else it may go.
        is_steady = follower.kind is Kind.CONVEX and len(mesh.samples) > len(decisions)
        is_steady &= not any(j in problem.leader.own and _is_open(mesh.ranges[j]) for j in follower.influences)
        for j in follower.variables:
            (low, high), seen = mesh.ranges[j], [sample[j] for sample in mesh.samples]
            if seen and (is_steady or _is_open(mesh.ranges[j])):
                size = max(*map(abs, seen), 1.0) if _is_open(mesh.ranges[j]) else high - low
                margin = max(_MARGIN * (max(seen) - min(seen)), size * (_LEAST_MARGIN if is_steady else 1.0))
                margin = math.ceil(margin) if problem.variables[j].integer else margin
                mesh.ranges[j] = max(min(low, *seen), min(seen) - margin), min(max(high, *seen), max(seen) + margin)


def _answers(search: Search, decisions: Iterable[Point]) -> Iterator[Point]:
    for decision in decisions:
        if not search.clock.expired and (point := search.respond(decision, ties=False)) is not None:
            yield point
