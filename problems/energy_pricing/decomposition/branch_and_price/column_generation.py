"""The Lagrangian bound, and the search for its multipliers by column generation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Clock

from ...market import Array
from ..core.arrays import SHARED, ProblemArrays
from ..core.maxima import maximize_each
from ..core.regions import Region, RegionStack
from .master import MasterSolution, RestrictedMaster

# In multiples of the objective's size, for breaking a row by the size of its terms.
_PENALTIES = (30.0, 3e3, 3e5)
_MOST_ROUNDS = 40
_FIRST_PRECISION = 1e-4


@dataclass(frozen=True, eq=False)
class LagrangianBound:
    """What column generation has proven of some regions."""

    stack: RegionStack
    master_solution: MasterSolution | None
    """None if no linear program could be solved."""
    bounds: Array
    """For each region: no tariff within the stack that uses this region earns more."""
    conflict: Sequence[str] = ()
    """If the bounds are -inf, the rows that weigh most in the proof."""

    @property
    def bound(self) -> float:
        return float(_best_of_part(self.stack, self.bounds).min())

    def regions(self) -> list[Region]:
        """The regions with their new bounds, and with the master solution's prices as seeds."""
        stack, master_solution = self.stack, self.master_solution
        assert master_solution is not None
        step = np.maximum(np.sqrt(master_solution.variances), 0.01 * master_solution.prices)
        seeds = (stack.per_region(master_solution.prices + k * step, stack.price_region) for k in (0, -1, 1))
        return [
            replace(region, bound=float(bound), seeds=own)
            for region, bound, own in zip(stack.regions, self.bounds, zip(*seeds, strict=True), strict=True)
        ]


def lagrangian_bound(
    arrays: ProblemArrays, regions: Sequence[Region], precision: float, cutoff: float, clock: Clock
) -> LagrangianBound:
    """Improves the multipliers until they are within `precision` of the best, or the bound is down to `cutoff`."""
    stack = RegionStack(arrays, regions)
    relaxed = LagrangianBound(stack, None, np.array([region.bound for region in regions]))
    for penalty in _PENALTIES:
        relaxed = _generate_columns(relaxed, RestrictedMaster(stack, penalty), precision, cutoff, clock)
        if (
            relaxed.master_solution is None
            or not relaxed.master_solution.is_penalized
            or relaxed.bound <= cutoff
            or clock.expired
        ):
            break
        multipliers = relaxed.master_solution.multipliers
        if _proves_infeasibility(stack, multipliers):
            conflict = arrays.conflicting_rows(stack.row_origin, multipliers)
            return replace(relaxed, bounds=np.full(len(regions), -np.inf), conflict=conflict)
    return relaxed


def lagrangian(stack: RegionStack, multipliers: Array, maxima: Array) -> Array:
    """For each region, the Lagrangian's maximum when its part stays in it and the other parts take their best.

    For any multipliers that are not negative, a feasible tariff earns no more than this.
    """
    own = stack.row_region != SHARED
    count = len(stack.regions)
    values = np.bincount(stack.price_region, maxima, count).astype(float)
    values = values + np.bincount(stack.row_region[own], (multipliers * stack.rhs)[own], count)
    best = _best_of_part(stack, values)
    return np.asarray(multipliers[~own] @ stack.rhs[~own] + best.sum() + (values - best[stack.part_of]))


def _generate_columns(
    relaxed: LagrangianBound, master: RestrictedMaster, precision: float, cutoff: float, clock: Clock
) -> LagrangianBound:
    stack, arrays = relaxed.stack, relaxed.stack.arrays
    goal = precision * arrays.objective_scale
    # The pricing problems are solved coarsely at first, and more finely as the master's gap closes.
    accuracy = max(precision, _FIRST_PRECISION) * arrays.objective_scale
    for _ in range(_MOST_ROUNDS):
        if (master_solution := master.solve(clock)) is None:
            break
        multipliers = master_solution.multipliers
        tolerance = accuracy / len(arrays.start)
        maxima = maximize_each(stack, stack.objective - multipliers @ stack.matrix, tolerance)
        # fmin, because overflow proves nothing.
        bounds = np.fmin(relaxed.bounds, arrays.constant + lagrangian(stack, multipliers, maxima.bounds))
        relaxed = LagrangianBound(stack, master_solution, bounds)
        found, attained = (lagrangian(stack, multipliers, x).max() for x in (maxima.values, master_solution.attained))
        if relaxed.bound <= cutoff or (accuracy <= goal and found - attained <= goal):
            break
        accuracy = max(goal, min(accuracy, (found - attained) / 10))
        master.add(maxima.values > master_solution.attained + tolerance / 10, maxima.prices, maxima.consumption)
    return relaxed


def _proves_infeasibility(stack: RegionStack, multipliers: Array) -> bool:
    """True if the weighted rows add up to one that nothing keeps, even with each loosened by `EPSILON` of its terms."""
    total = float(multipliers.sum())
    maxima = maximize_each(stack, -multipliers @ stack.matrix, numerics.EPSILON * total / len(stack.price_region))
    return bool(lagrangian(stack, multipliers, maxima.bounds).max() < -numerics.EPSILON * total)


def _best_of_part(stack: RegionStack, values: Array) -> Array:
    best = np.full(len(stack.arrays.parts), -np.inf)
    np.maximum.at(best, stack.part_of, values)
    return best
