"""Separable convex programs with at most one coupling row: minimize the sum of f_j(x_j), with l <= w'x <= u.

The row is dualized. For each multiplier, Newton's method solves the one-variable problems side by side, and a root
search finds the multiplier at which the row holds. Consumers with a budget have this form, and are solved far faster
than by a general solver.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..algebra.expr import Expr, Monomial, monomial_variables
from ..algebra.program import Program, Row
from ..algebra.vectorised import Array, UnivariateFunctions
from ..caching import cached_property
from ..numerics import MACHINE_EPSILON, ROUNDOFF
from .dual_bound import TRUST_RADIUS
from .interface import Outcome, Solution

_MOST_STEPS = 120
_SMALLEST_RELATIVE_STEP = 45 * MACHINE_EPSILON
_DIVERGED = 1e15


@dataclass
class _Lagrangian:
    """The sum of f_j(x_j) + multiplier * w_j * x_j, over the variables' bounds."""

    functions: UnivariateFunctions
    lower: Array
    upper: Array
    weights: Array

    @cached_property
    def _slopes_at_the_bounds(self) -> tuple[Array, Array]:
        return self.functions.jet(self.lower)[1], self.functions.jet(self.upper)[1]

    def minimizer(self, multiplier: float, start: Array) -> Array:
        """Returns the minimizer, by Newton's method on each variable within a shrinking bracket."""
        extra_slope = multiplier * self.weights
        slope_at_lower, slope_at_upper = self._slopes_at_the_bounds
        at_lower = np.isfinite(self.lower) & (slope_at_lower + extra_slope >= 0)
        at_upper = ~at_lower & np.isfinite(self.upper) & (slope_at_upper + extra_slope <= 0)
        low = np.where(at_upper, self.upper, self.lower)
        high = np.where(at_lower, self.lower, self.upper)
        x = np.clip(start, low, high)
        for _ in range(_MOST_STEPS):
            _, slope, curvature = self.functions.jet(x)
            slope = slope + extra_slope
            low = np.where(slope < 0, x, low)
            high = np.where(slope > 0, x, high)
            newton = x - slope / curvature
            outward = x - np.sign(slope) * 2 * np.maximum(np.abs(x), 1.0)
            fallback = np.where(np.isfinite(high - low), (low + high) / 2, outward)
            is_inside = ((low < newton) & (newton < high)) | ((newton == x) & np.isfinite(curvature))
            moved = np.where(slope == 0, x, np.where(is_inside, newton, fallback))
            has_converged = (np.abs(moved - x) <= _SMALLEST_RELATIVE_STEP * np.abs(x)).all()
            if has_converged or not np.abs(moved).max() < _DIVERGED:
                return moved
            x = moved
        return x

    def lower_bound(self, multiplier: float, x: Array) -> float:
        """Returns a lower bound from the tangents at x, within `TRUST_RADIUS`."""
        value, slope, _ = self.functions.jet(x)
        slope = slope + multiplier * self.weights
        downhill = np.where(slope > 0, self.lower, self.upper)
        distance = np.minimum(np.abs(downhill - x), TRUST_RADIUS * np.maximum(np.abs(x), 1.0))
        fall = np.where(distance > 0, np.abs(slope) * distance, 0.0)
        return float(np.sum(value + multiplier * self.weights * x - fall))


class _Trial(NamedTuple):
    """The Lagrangian's minimizer at a multiplier of this size, and by how much it violates the coupling row."""

    size: float
    violation: float
    x: Array


def solve(program: Program) -> Solution | None:
    """Returns the optimum with a dual bound; None for another form, or on failure. The caller vouches for convexity."""
    if (exact := _solve_squares_in_a_box(program)) is not None:
        return exact
    recognised = _recognise(program)
    if recognised is None:
        return None
    lagrangian, coupling = recognised
    with np.errstate(all="ignore"):
        x = minimizer = lagrangian.minimizer(0.0, np.ones_like(lagrangian.lower))
        activity = float(lagrangian.weights @ x)
        side = min(max(activity, coupling.lower), coupling.upper)
        multiplier = 0.0
        if side != activity and math.isfinite(side):
            multiplier, minimizer, x = _find_multiplier(lagrangian, x, side)
        bound = lagrangian.lower_bound(multiplier, minimizer) - multiplier * side + program.objective.constant
    if not (math.isfinite(bound) and np.all(np.abs(x) < _DIVERGED)):
        return None
    values = dict(zip(program.variables, x.tolist(), strict=True))
    return Solution(Outcome.OPTIMAL, values, program.objective.value(values), bound)


def _solve_squares_in_a_box(program: Program) -> Solution | None:
    """Returns the minimum of the sum of q_j x_j^2 + c_j x_j with each q_j > 0 and no row; None for another form."""
    objective = program.objective
    squares = {(j, j) for j in program.variables}
    if (
        program.rows
        or objective.nonlinear.terms.keys() != squares
        or min(map(objective.terms.__getitem__, squares)) <= 0
    ):
        return None
    costs = objective.linear
    values = {j: v.nearest(-costs.get(j, 0.0) / (2 * objective.terms[j, j])) for j, v in program.variables.items()}
    value = objective.value(values)
    return Solution(Outcome.OPTIMAL, values, value, value) if math.isfinite(value) else None


def _find_multiplier(lagrangian: _Lagrangian, unconstrained: Array, side: float) -> tuple[float, Array, Array]:
    """Returns the row's multiplier (NaN if there is none), the minimizer there, and a point with w'x = side exactly."""
    sign = 1.0 if lagrangian.weights @ unconstrained > side else -1.0
    cold_start = np.where(np.abs(unconstrained) < _DIVERGED, unconstrained, 1.0)

    def trial(size: float, start: Array = cold_start) -> _Trial:
        x = lagrangian.minimizer(sign * size, start)
        return _Trial(size, sign * (float(lagrangian.weights @ x) - side), x)

    low, high = trial(0.0), trial(1.0)
    if not low.violation > 0:  # The row was violated by roundoff alone, or the minimizer diverges.
        return 0.0, low.x, low.x
    while high.violation > 0 and high.size < _DIVERGED:
        low, high = high, trial(high.size * 16)
    if not high.violation <= 0:
        return math.nan, unconstrained, unconstrained
    previous, last = low, high
    step_sizes = [math.inf, math.inf]
    for _ in range(_MOST_STEPS):
        finest = _SMALLEST_RELATIVE_STEP * high.size
        if high.size - low.size <= finest or high.violation == 0:
            break
        # As in Brent's method, a secant step that leaves the bracket or is slow gives way to bisection.
        step = _secant_step(previous, last, finest / 2)
        if not (low.size < last.size + step < high.size and abs(step) < step_sizes[-2] / 2):
            step = (low.size + high.size) / 2 - last.size
        step_sizes.append(abs(step))
        previous, last = last, trial(last.size + step, np.where(np.abs(last.x) < _DIVERGED, last.x, cold_start))
        if last.violation > 0:
            low = last
        else:
            high = last
    share = high.violation / (high.violation - low.violation)
    return sign * high.size, high.x, high.x + share * (low.x - high.x)


def _secant_step(previous: _Trial, last: _Trial, least: float) -> float:
    if previous.violation == last.violation:
        return math.inf
    step = last.violation * (last.size - previous.size) / (previous.violation - last.violation)
    return math.copysign(least, last.violation) if abs(step) < least else step


def _recognise(program: Program) -> tuple[_Lagrangian, Row] | None:
    """Returns the Lagrangian and the coupling row, which may be empty. Rows in one variable become bounds."""
    terms: dict[int, dict[Monomial, float]] = defaultdict(dict)
    for monomial, coefficient in program.objective.terms.items():
        involved = monomial_variables(monomial)
        if len(involved) > 1:
            return None
        for j in involved:
            terms[j][monomial] = coefficient
    box = program.box()
    coupling = None
    for row in program.rows:
        weights, constant = row.body.linear, row.body.constant
        if not row.body.is_affine or (len(weights) != 1 and coupling is not None):
            return None
        if len(weights) == 1:
            ((j, weight),) = weights.items()
            low, high = sorted(((row.lower - constant) / weight, (row.upper - constant) / weight))
            box[j] = max(box[j][0], low), min(box[j][1], high)
        else:
            coupling = Row(row.body, row.lower - constant, row.upper - constant)
    coupling = coupling or Row(Expr())
    lower, upper = np.array(list(box.values())).T
    if np.any(lower - upper > ROUNDOFF * np.abs(lower)):
        return None
    weights = coupling.body.linear
    functions = UnivariateFunctions([Expr(terms[j]) for j in box])
    dense_weights = np.array([weights.get(j, 0.0) for j in box])
    return _Lagrangian(functions, lower, np.maximum(lower, upper), dense_weights), coupling
