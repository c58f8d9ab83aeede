"""Solves separable convex followers in closed form, all of them and a whole batch at once.

Given the multiplier t of the coupling row, stationarity gives each variable by itself:

    y_j(t) = clip((psi_j(-(c_j + t g_j) / (w_j a_j)) - b_j) / a_j),  where psi is the inverse of phi'.

The row's activity falls as t grows, so a safeguarded Newton method finds t (Patriksson and Stroemberg 2015).
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .. import numerics
from ..algebra.compiled import CompiledExprs
from ..algebra.expr import Expr
from ..algebra.vectorised import Array
from ..certification.checker import SolutionChecker
from ..clock import Clock
from .batch import Batch, Mask
from .general import Fallback
from .separable_form import LinearRow, SeparableForm

_MOST_STEPS = 100
_STEPS_OF_NEWTON_ALONE = 25
"""After these, every other step is a bisection."""
_GROWTH = 64.0
_LEAST_MULTIPLIER = 1e-100
_NO_ROW = LinearRow({}, Expr(), -math.inf, math.inf)


class _Data(NamedTuple):
    """The coefficients at a batch of decisions, with a row for each variable."""

    cost: Array
    weight: Array
    slope: Array
    offset: Array
    entry: Array
    """In the coupling row."""
    lower: Array
    upper: Array


class SeparableSolver:
    """Solves followers that have a `SeparableForm`."""

    def __init__(self, checker: SolutionChecker, forms: list[SeparableForm]) -> None:
        self._fallback = Fallback(checker, [form.follower for form in forms])
        pairs = [(form, j) for form in forms for j in form.follower.variables]
        self._variables = np.array([j for _, j in pairs])
        sizes = [len(form.follower.variables) for form in forms]
        self._starts = np.cumsum([0, *sizes[:-1]])
        self._owner = np.repeat(np.arange(len(forms)), sizes)
        declared = [checker.problem.variables[j] for _, j in pairs]
        self._lower = np.array([[variable.lower] for variable in declared])
        self._upper = np.array([[variable.upper] for variable in declared])

        curves = [form.curves[j] for form, j in pairs]
        alike = defaultdict(list)
        for position, curve in enumerate(curves):
            alike[curve.function, curve.power].append(position)
        self._functions = [(function, power, np.array(at)) for (function, power), at in alike.items()]
        self._curvature_sign = np.array([[_curvature_sign(curve.function, curve.power)] for curve in curves])
        self._coefficients = CompiledExprs(
            [
                *(form.costs.get(j, Expr()) for form, j in pairs),
                *(curve.weight for curve in curves),
                *(curve.slope for curve in curves),
                *(curve.offset for curve in curves),
                *((form.coupling_row or _NO_ROW).coefficients.get(j, Expr()) for form, j in pairs),
            ]
        )

        self._coupling = _RowLimits([form.coupling_row or _NO_ROW for form in forms])
        singletons = [row for form in forms for row in form.singleton_rows]
        position_of = {j: position for position, (_, j) in enumerate(pairs)}
        self._singletons = _RowLimits(singletons)
        self._singleton_entries = CompiledExprs(entry for row in singletons for entry in row.coefficients.values())
        self._singleton_variables = np.array(
            [position_of[j] for row in singletons for j in row.coefficients], dtype=int
        )

    def solve(self, batch: Batch, clock: Clock, *, ties: bool) -> None:
        with np.errstate(all="ignore"):
            data, is_infeasible = self._data(batch.points)
            lower, upper = self._coupling(batch.points)
            is_infeasible |= self._cannot_reach(data, lower, upper)
            is_convex = self._all(data.weight * self._curvature_sign * data.slope**2 > 0)
            responses, has_converged = self._respond(data, lower, upper, is_convex & ~is_infeasible)
        is_finite = np.isfinite(responses)
        batch.points[self._variables] = np.where(is_finite, responses, 0.0)
        batch.has_response &= ~is_infeasible.any(axis=0)
        is_solved = is_convex & has_converged & self._all(is_finite)
        for position, column in np.argwhere(~is_solved & batch.has_response).tolist():
            self._fallback.solve(position, batch, column, clock, ties=ties)

    def _data(self, points: Array) -> tuple[_Data, Mask]:
        """The coefficients, and for each follower and point whether its bounds contradict one another."""
        count = points.shape[1]
        cost, weight, slope, offset, entry = self._coefficients(points).reshape(5, -1, count)
        lower, upper = np.repeat(self._lower, count, axis=1), np.repeat(self._upper, count, axis=1)
        if len(self._singleton_variables):
            entries = self._singleton_entries(points)
            lowest, highest = self._singletons(points)
            floor = np.where(entries > 0, lowest, highest) / entries
            ceiling = np.where(entries > 0, highest, lowest) / entries
            # Without its variable, a row either holds or leaves no value.
            holds = (lowest <= numerics.TIGHT_TOLERANCE) & (highest >= -numerics.TIGHT_TOLERANCE)
            floor = np.where(entries == 0, np.where(holds, -math.inf, math.inf), floor)
            ceiling = np.where(entries == 0, np.where(holds, math.inf, -math.inf), ceiling)
            np.maximum.at(lower, self._singleton_variables, floor)
            np.minimum.at(upper, self._singleton_variables, ceiling)
        is_infeasible = ~self._all(~_exceeds(lower, upper))
        return _Data(cost, weight, slope, offset, entry, lower, upper), is_infeasible

    def _cannot_reach(self, data: _Data, lower: Array, upper: Array) -> Mask:
        """For each follower and point, whether the variables' bounds keep the coupling row from holding."""
        is_positive = data.entry > 0
        least = self._activity(data, np.where(is_positive, data.lower, data.upper))
        most = self._activity(data, np.where(is_positive, data.upper, data.lower))
        return _exceeds(least, upper) | _exceeds(lower, most)

    def _respond(self, data: _Data, lower: Array, upper: Array, is_wanted: Mask) -> tuple[Array, Mask]:
        """The responses, and for each follower and point whether its multiplier was found."""
        responses, rates = self._stationary(data, np.zeros_like(lower))
        activity = self._activity(data, responses)
        is_slack = (lower <= activity) & (activity <= upper)
        if (is_slack | ~is_wanted).all():
            return responses, is_slack
        sign = np.where(activity > upper, 1.0, -1.0)
        limit = np.where(activity > upper, upper, lower)
        allowed = numerics.ROUNDOFF * np.maximum(np.abs(limit), 1.0)
        # The multiplier is sign * size.
        size = np.where(is_slack, 0.0, 1.0)
        too_small, too_large = np.zeros_like(size), np.full_like(size, math.inf)
        has_converged = is_slack.copy()
        for step in range(_MOST_STEPS):
            responses, rates = self._stationary(data, sign * size)
            excess = np.where(is_slack, 0.0, sign * (self._activity(data, responses) - limit))
            total_rate = np.add.reduceat(rates, self._starts)
            change = excess / total_rate
            too_small = np.where(excess > 0, size, too_small)
            too_large = np.where(excess < 0, size, too_large)
            has_converged |= (np.abs(excess) <= allowed) | (np.abs(change) <= numerics.ROUNDOFF * size)
            has_converged |= too_large == _LEAST_MULTIPLIER
            if (has_converged | ~is_wanted).all():
                break
            use_newton = step < _STEPS_OF_NEWTON_ALONE or step % 2 == 1
            following = _next_size(size, change if use_newton else math.nan * change, too_small, too_large)
            size = np.where(has_converged, size, np.maximum(following, _LEAST_MULTIPLIER))
        # A last Newton step on the responses themselves meets the row, also where the multiplier would underflow.
        last_step = np.where(rates > 0, (sign * change)[self._owner] * rates / data.entry, 0.0)
        responses = np.clip(responses - np.where(is_slack[self._owner], 0.0, last_step), data.lower, data.upper)
        error = np.abs(self._activity(data, responses) - limit)
        return responses, is_slack | (has_converged & ~_exceeds(np.abs(limit) + error, np.abs(limit)))

    def _stationary(self, data: _Data, multipliers: Array) -> tuple[Array, Array]:
        """The responses y(t), and how fast each makes the coupling row's activity fall with t."""
        derivative = -(data.cost + multipliers[self._owner] * data.entry) / (data.weight * data.slope)
        argument, second = np.empty_like(derivative), np.empty_like(derivative)
        for function, power, at in self._functions:
            argument[at], second[at] = _inverse_derivative(function, power, derivative[at])
        free = (argument - data.offset) / data.slope
        is_inside = (data.lower < free) & (free < data.upper)
        rates = np.where(is_inside, data.entry**2 / (data.weight * data.slope**2 * second), 0.0)
        return np.minimum(np.maximum(free, data.lower), data.upper), rates

    def _activity(self, data: _Data, values: Array) -> Array:
        return np.add.reduceat(np.where(data.entry == 0, 0.0, data.entry * values), self._starts)

    def _all(self, holds: Mask) -> Mask:
        """For each follower, whether something holds for all its variables."""
        return np.logical_and.reduceat(holds, self._starts)


class _RowLimits:
    """The limits on rows' own terms, as a function of the decision."""

    def __init__(self, rows: list[LinearRow]) -> None:
        self._offsets = CompiledExprs(row.offset for row in rows)
        self._lower = np.array([row.lower for row in rows])[:, None]
        self._upper = np.array([row.upper for row in rows])[:, None]

    def __call__(self, points: Array) -> tuple[Array, Array]:
        offsets = self._offsets(points)
        return self._lower - offsets, self._upper - offsets


def _curvature_sign(function: str, power: float) -> float:
    return {"exp": 1.0, "log": -1.0}.get(function, power * (power - 1))


def _inverse_derivative(function: str, power: float, derivative: Array) -> tuple[Array, Array]:
    """The u at which phi'(u) has the given value, and phi''(u). Where it never does, u is the end of its domain."""
    if function == "exp":
        return np.log(np.maximum(derivative, 0.0)), derivative
    if function == "log":
        return 1 / np.where(derivative > 0, derivative, 0.0), -(derivative**2)
    if power == 2:
        return derivative / 2, np.full_like(derivative, 2.0)
    ratio = derivative / power
    if power > 0 and power % 2 == 0:
        argument = np.sign(ratio) * np.abs(ratio) ** (1 / (power - 1))
    else:
        argument = np.where(ratio > 0, ratio, 0.0) ** (1 / (power - 1))
    return argument, power * (power - 1) * np.abs(argument) ** (power - 2)


def _next_size(size: Array, newton_step: Array, low: Array, high: Array) -> Array:
    """Newton's step if it stays within the bracket, and else a geometric bisection."""
    following = np.where(low == 0, high / _GROWTH, np.where(high == math.inf, low * _GROWTH, np.sqrt(low * high)))
    # Beside a price of 0 the multiplier can be 1e-50, and only steps on its logarithm get there.
    is_far = (np.abs(newton_step) > size / 2) & (high < math.inf)
    logarithmic = np.maximum(size * np.exp(newton_step / size), _LEAST_MULTIPLIER)
    for newton in (size + newton_step, np.where(is_far, logarithmic, size + newton_step)):
        following = np.where((low < newton) & (newton < high), newton, following)
    return following


def _exceeds(value: Array, limit: Array) -> Mask:
    size = np.clip(np.abs(limit), 1.0, numerics.LARGEST_FINITE)
    return np.asarray(value - limit > numerics.TIGHT_TOLERANCE * size)
