"""Convex programs that are a sum of one-variable functions, with at most one row that joins them.

Consumers with a budget have this form, and are solved here far faster than by a general solver.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..algebra.expr import Expr, Monomial, monomial_variables
from ..algebra.program import Program, Row
from ..algebra.vectorised import Array, UnivariateFunctions
from ..caching import cached_property
from .interface import Outcome, Solution

_MOST_STEPS = 120
_PRECISION = 1e-14
_FAR = 1e15
_CROSSING_TOLERANCE = 1e-12


@dataclass
class _Separable:
    curves: UnivariateFunctions
    lower: Array
    upper: Array
    weights: Array
    """The joining row's coefficients."""

    @cached_property
    def _slopes_at_the_ends(self) -> tuple[Array, Array]:
        return self.curves.jet(self.lower)[1], self.curves.jet(self.upper)[1]

    def minimisers(self, price: float, start: Array) -> Array:
        """Of each curve plus price * weight * x: Newton's method, kept within a shrinking bracket."""
        pull = price * self.weights
        low, high = self.lower, self.upper
        at_low = np.isfinite(low) & (self._slopes_at_the_ends[0] + pull >= 0)
        at_high = ~at_low & np.isfinite(high) & (self._slopes_at_the_ends[1] + pull <= 0)
        low, high = np.where(at_high, high, low), np.where(at_low, low, high)
        x = np.clip(start, low, high)
        for _ in range(_MOST_STEPS):
            _, slope, bend = self.curves.jet(x)
            slope = slope + pull
            low, high = np.where(slope < 0, x, low), np.where(slope > 0, x, high)
            newton = x - slope / bend
            outward = x - np.sign(slope) * 2 * np.maximum(np.abs(x), 1.0)
            fallback = np.where(np.isfinite(high - low), (low + high) / 2, outward)
            inside = ((low < newton) & (newton < high)) | ((newton == x) & np.isfinite(bend))
            step = np.where(slope == 0, x, np.where(inside, newton, fallback))
            if (np.abs(step - x) <= _PRECISION * np.abs(x)).all() or not np.abs(step).max() < _FAR:
                return step
            x = step
        return x

    def least_value(self, price: float, x: Array, reach: float) -> float:
        """A lower bound on the priced sum, from its tangents at x."""
        value, slope, _ = self.curves.jet(x)
        slope = slope + price * self.weights
        end = np.where(slope > 0, self.lower, self.upper)
        distance = np.minimum(np.abs(end - x), reach * np.maximum(np.abs(x), 1.0))
        fall = np.where(distance > 0, np.abs(slope) * distance, 0.0)
        return float(np.sum(value + price * self.weights * x - fall))


def solve(program: Program, reach: float) -> Solution | None:
    """None if the program has another form, or this method fails on it. The caller vouches for convexity."""
    found = _recognise(program)
    if found is None:
        return None
    parts, joining = found
    with np.errstate(all="ignore"):
        x = parts.minimisers(0.0, np.ones_like(parts.lower))
        used = float(parts.weights @ x)
        limit = min(max(used, joining.lower), joining.upper)
        price, priced = 0.0, x
        if limit != used and math.isfinite(limit):
            price, priced, x = _meet_limit(parts, x, limit)
        bound = parts.least_value(price, priced, reach) - price * limit + program.objective.constant
    if not (math.isfinite(bound) and np.all(np.abs(x) < _FAR)):
        return None
    values = dict(zip(program.variables, x.tolist(), strict=True))
    return Solution(Outcome.OPTIMAL, values, program.objective.value(values), bound)


def _meet_limit(parts: _Separable, free: Array, limit: float) -> tuple[float, Array, Array]:
    """The row's price, the minimisers at that price, and a point that meets the limit exactly."""
    direction = 1.0 if parts.weights @ free > limit else -1.0
    start = np.where(np.abs(free) < _FAR, free, 1.0)

    def trial(price: float, start: Array = start) -> tuple[float, float, Array]:
        x = parts.minimisers(direction * price, start)
        return price, direction * (float(parts.weights @ x) - limit), x

    cheap, dear = trial(0.0), trial(1.0)
    if not cheap[1] > 0:  # The limit was missed by rounding alone, or the minimisers have no end.
        return 0.0, cheap[2], cheap[2]
    while dear[1] > 0 and dear[0] < _FAR:
        cheap, dear = dear, trial(dear[0] * 16)
    if not dear[1] <= 0:
        return math.nan, free, free
    before, last, moves = cheap, dear, [math.inf, math.inf]
    for _ in range(_MOST_STEPS):
        finest = _PRECISION * dear[0]
        if dear[0] - cheap[0] <= finest or dear[1] == 0:
            break
        # Secant steps, as in Brent's method: one that leaves the bracket or is slow gives way to bisection.
        move = last[1] * (last[0] - before[0]) / (before[1] - last[1]) if before[1] != last[1] else math.inf
        if abs(move) < finest / 2:
            move = math.copysign(finest / 2, last[1])
        if not (cheap[0] < last[0] + move < dear[0] and abs(move) < moves[-2] / 2):
            move = (cheap[0] + dear[0]) / 2 - last[0]
        moves.append(abs(move))
        before, last = last, trial(last[0] + move, np.where(np.abs(last[2]) < _FAR, last[2], start))
        cheap, dear = (last, dear) if last[1] > 0 else (cheap, last)
    mix = dear[1] / (dear[1] - cheap[1])
    return direction * dear[0], dear[2], dear[2] + mix * (cheap[2] - dear[2])


def _recognise(program: Program) -> tuple[_Separable, Row] | None:
    terms: dict[int, dict[Monomial, float]] = defaultdict(dict)
    for monomial, coefficient in program.objective.terms.items():
        involved = monomial_variables(monomial)
        if len(involved) > 1:
            return None
        for j in involved:
            terms[j][monomial] = coefficient
    box = program.box()
    joining = None
    for row in program.rows:
        weights, shift = row.body.linear, row.body.constant
        if len(weights) + bool(shift) != len(row.body.terms) or (len(weights) != 1 and joining is not None):
            return None
        if len(weights) == 1:
            ((j, weight),) = weights.items()
            low, high = sorted(((row.lower - shift) / weight, (row.upper - shift) / weight))
            box[j] = max(box[j][0], low), min(box[j][1], high)
        else:
            joining = Row(row.body, row.lower - shift, row.upper - shift)
    joining = joining or Row(Expr())
    lower, upper = np.array(list(box.values())).T
    if np.any(lower - upper > _CROSSING_TOLERANCE * np.abs(lower)):
        return None
    weights = joining.body.linear
    curves = UnivariateFunctions([Expr(terms[j]) for j in box])
    return _Separable(curves, lower, np.maximum(lower, upper), np.array([weights.get(j, 0.0) for j in box])), joining
