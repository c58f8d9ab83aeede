"""Maps the unit cube, in which the heuristics search, to the leader's decisions."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bilevel import numerics
from bilevel.toolkit import Expr, Row, Structure
from bilevel.toolkit.algebra import net_sum, tighten

Array: TypeAlias = NDArray[Any]

_UNBOUNDED_REACH = 10.0
"""A variable without a bound is searched this many times its usual size away from its start."""
_LEAST_RADIUS = 0.01


class Encoding:
    """The free variables of a decision, each scaled from its likely range to [0, 1].

    No random point meets an equation, so each linear equation among the leader's variables is solved for one of them,
    which then follows from the others. An integer's range is cut into equal cells, one for each value.

    Args:
        problem: The bilevel problem.
        columns: The numbers of a decision's variables, as `search.evaluate` takes them.
    """

    def __init__(self, problem: Structure, columns: Sequence[int]) -> None:
        self._position = {j: k for k, j in enumerate(columns)}
        equations = [row for row in problem.leader.rows if _is_linear_equation(row, self._position)]
        self._dependent = _eliminate(problem, equations)
        ranges = problem.likely_ranges()
        tighten(ranges, equations)
        start = problem.hinted_start()
        free = [j for j in columns if j not in self._dependent]
        self._free_positions = [self._position[j] for j in free]

        self.guessed = [problem.name(j) for j in free if not math.isfinite(ranges[j][1] - ranges[j][0])]
        """The variables whose range is a guess, since they have no bound and no hint."""
        self.is_integer = np.array([problem.variables[j].integer for j in free], dtype=bool)
        spans = [_finite_range(problem, j, ranges[j], start.get(j)) for j in free]
        self._lower, self._upper = np.array(spans, dtype=float).reshape(-1, 2).T
        self._origin = np.where(self.is_integer, self._lower - 0.5, self._lower)
        self.widths = np.where(self.is_integer, self._upper + 0.5, self._upper) - self._origin

        self.has_start = any(j in start for j in free)
        given = np.array([start.get(j, math.nan) for j in free]) - self._origin
        self.start = np.divide(given, self.widths, out=np.full(len(free), 0.5), where=self.widths > 0)
        """The hinted start in the cube, and the centre where there is no hint."""
        self.start[np.isnan(self.start)] = 0.5

    @property
    def size(self) -> int:
        """The cube's dimension."""
        return len(self._free_positions)

    def decode(self, points: Array) -> Array:
        """Returns the decision for each row of points in the cube."""
        values = self._origin + points * self.widths
        values = np.clip(np.where(self.is_integer, np.round(values), values), self._lower, self._upper)
        decisions = np.zeros((len(points), len(self._position)))
        decisions[:, self._free_positions] = values + 0.0
        for j, expr in self._dependent.items():
            terms = (slope * decisions[:, self._position[k]] for k, slope in expr.linear.items())
            decisions[:, self._position[j]] = sum(terms, expr.constant)
        return decisions

    def sample(self, count: int, random: np.random.Generator) -> Array:
        """Returns a first population: uniform points, or with a hint, the start and points at all distances from it.

        Those are uniform points drawn towards the start by factors from 0.01 to 1, in geometric steps. So some are
        feasible even if the feasible region is a thin part of the box.
        """
        points = random.random((count, self.size))
        if not self.has_start:
            return points
        radii = np.concatenate([[0.0], np.geomspace(_LEAST_RADIUS, 1.0, count - 1)])
        return np.asarray(self.start + radii[:, None] * (points - self.start))


def _is_linear_equation(row: Row, columns: dict[int, int]) -> bool:
    return row.lower == row.upper and row.body.is_affine and row.body.variables <= columns.keys()


def _eliminate(problem: Structure, equations: Sequence[Row]) -> dict[int, Expr]:
    """Gauss-Jordan elimination. Returns some variables as affine functions of the others."""
    dependent: dict[int, Expr] = {}
    for row in equations:
        residual = _substituted(row.body - row.lower, dependent)
        pivot = _pivot(problem, residual)
        if pivot is None:
            continue
        others = {j: slope for j, slope in residual.linear.items() if j != pivot}
        solved = {pivot: Expr.affine(others, residual.constant) / -residual.linear[pivot]}
        for j, expr in dependent.items():
            if pivot in expr.variables:
                dependent[j] = _substituted(expr, solved)
        dependent |= solved
    return dependent


def _substituted(affine: Expr, values: dict[int, Expr]) -> Expr:
    terms = (values.get(j, Expr.variable(j)) * slope for j, slope in affine.linear.items())
    return net_sum([Expr.of(affine.constant), *terms])


def _pivot(problem: Structure, residual: Expr) -> int | None:
    """The continuous variable with the largest coefficient. Without any, an integer one that stays whole."""
    slopes = residual.linear
    continuous = [j for j in slopes if not problem.variables[j].integer]
    if continuous:
        return max(continuous, key=lambda j: abs(slopes[j]))
    if not slopes:
        return None
    pivot = min(slopes, key=lambda j: abs(slopes[j]))
    ratios = [number / slopes[pivot] for number in (residual.constant, *slopes.values())]
    return pivot if all(abs(ratio - round(ratio)) <= numerics.EPSILON for ratio in ratios) else None


def _finite_range(problem: Structure, j: int, likely: tuple[float, float], start: float | None) -> tuple[float, float]:
    """The likely range, within the variable's bounds, widened to hold the start, and cut off where it is infinite."""
    variable = problem.variables[j]
    low, high = max(likely[0], variable.lower), min(likely[1], variable.upper)
    if low > high:
        low, high = variable.lower, variable.upper
    centre = min(max(0.0, low), high) if start is None else start
    reach = _UNBOUNDED_REACH * max(abs(centre), problem.scaling.scales.get(j, 1.0))
    low = min(low, centre) if math.isfinite(low) else centre - reach
    high = max(high, centre) if math.isfinite(high) else centre + reach
    if variable.integer:
        low = math.ceil(low - numerics.INTEGRALITY)
        high = max(low, math.floor(high + numerics.INTEGRALITY))
    return low, high
