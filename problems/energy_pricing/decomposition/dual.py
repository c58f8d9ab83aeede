"""The Lagrangian bound, and the search for its multipliers by column generation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel.toolkit import Clock

from ..market import Array
from .form import SHARED, Form
from .master import Master, Mixture
from .maxima import maximise
from .regions import Region, Stack

# In multiples of the objective's size, for breaking a row by the size of its terms.
_PENALTIES = (30.0, 3e3, 3e5)
_MOST_ROUNDS = 40
_FIRST_PRECISION = 1e-4
# A proof of infeasibility must survive loosening each row by this share of its terms.
_CLEAR_CONFLICT = 1e-9


@dataclass(frozen=True, eq=False)
class Relaxed:
    stack: Stack
    mixture: Mixture | None
    """None if no linear program could be solved."""
    bounds: Array
    """For each region: no tariff within the stack that uses this region earns more."""
    conflict: Sequence[str] = ()
    """If the bounds are -inf, the rows that weigh most in the proof."""

    @property
    def bound(self) -> float:
        return float(_best_of_part(self.stack, self.bounds).min())

    def regions(self) -> list[Region]:
        """With their new bounds, and with the mixture's prices as seeds."""
        stack, mixture = self.stack, self.mixture
        assert mixture is not None
        step = np.maximum(np.sqrt(mixture.variances), 0.01 * mixture.prices)
        seeds = (stack.per_region(mixture.prices + k * step, stack.price_region) for k in (0, -1, 1))
        return [
            replace(region, bound=float(bound), seeds=own)
            for region, bound, own in zip(stack.regions, self.bounds, zip(*seeds, strict=True), strict=True)
        ]


def relax(form: Form, regions: Sequence[Region], precision: float, enough: float, clock: Clock) -> Relaxed:
    """Improves the multipliers until they are within `precision` of the best, or the bound is down to `enough`."""
    stack = Stack(form, regions)
    relaxed = Relaxed(stack, None, np.array([region.bound for region in regions]))
    for penalty in _PENALTIES:
        relaxed = _generate_columns(relaxed, Master(stack, penalty), precision, enough, clock)
        if relaxed.mixture is None or not relaxed.mixture.strained or relaxed.bound <= enough or clock.expired:
            break
        if conflict := _conflict(stack, relaxed.mixture.multipliers):
            return replace(relaxed, bounds=np.full(len(regions), -np.inf), conflict=conflict)
    return relaxed


def lagrangian(stack: Stack, multipliers: Array, maxima: Array) -> Array:
    """For each region, the Lagrangian's maximum when its part stays in it and the other parts take their best.

    For any multipliers that are not negative, a feasible tariff earns no more than this.
    """
    own = stack.row_region != SHARED
    count = len(stack.regions)
    values = np.bincount(stack.price_region, maxima, count).astype(float)
    values = values + np.bincount(stack.row_region[own], (multipliers * stack.rhs)[own], count)
    best = _best_of_part(stack, values)
    return np.asarray(multipliers[~own] @ stack.rhs[~own] + best.sum() + (values - best[stack.part_of]))


def _generate_columns(relaxed: Relaxed, master: Master, precision: float, enough: float, clock: Clock) -> Relaxed:
    stack, form = relaxed.stack, relaxed.stack.form
    goal, room = precision * form.money, max(precision, _FIRST_PRECISION) * form.money
    for _ in range(_MOST_ROUNDS):
        if (mixture := master.solve(clock)) is None:
            break
        multipliers = mixture.multipliers
        tolerance = room / len(form.start)
        maxima = maximise(stack, stack.objective - multipliers @ stack.matrix, tolerance)
        # fmin, because overflow proves nothing.
        bounds = np.fmin(relaxed.bounds, form.constant + lagrangian(stack, multipliers, maxima.bounds))
        relaxed = Relaxed(stack, mixture, bounds)
        found, attained = (lagrangian(stack, multipliers, x).max() for x in (maxima.values, mixture.attained))
        if relaxed.bound <= enough or (room <= goal and found - attained <= goal):
            break
        room = max(goal, min(room, (found - attained) / 10))
        master.add(maxima.values > mixture.attained + tolerance / 10, maxima.prices, maxima.consumption)
    return relaxed


def _conflict(stack: Stack, multipliers: Array) -> list[str]:
    """If the rows, so weighted, add up to one that nothing can keep: the names of the weightiest."""
    total = float(multipliers.sum())
    maxima = maximise(stack, -multipliers @ stack.matrix, _CLEAR_CONFLICT * total / len(stack.price_region))
    if not lagrangian(stack, multipliers, maxima.bounds).max() < -_CLEAR_CONFLICT * total:
        return []
    return stack.form.weightiest(stack.row_origin, multipliers)


def _best_of_part(stack: Stack, values: Array) -> Array:
    best = np.full(len(stack.form.parts), -np.inf)
    np.maximum.at(best, stack.part_of, values)
    return best
