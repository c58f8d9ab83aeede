"""Reduced-cost fixing for restarts. A node of a dense program costs as much as its matrix is large, fixed or not."""

import math
from dataclasses import replace

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Clock, Outcome
from bilevel.toolkit.tree import Milp

from .arrays import Bounds, with_data

_SHARE_WORTH_A_RESTART = 0.6


class ReducedCostFixing:
    """Tightens the integers' bounds from the root LP: a move of t from the cheaper bound costs t |reduced cost|.

    Args:
        milp: The program.
        box: Bounds that every feasible point keeps.
        clock: The deadline of the root LP.
    """

    def __init__(self, milp: Milp, box: Bounds, clock: Clock) -> None:
        self._milp = milp
        self._nonzeros_by_column = np.bincount(milp.matrix.indices, minlength=len(milp.costs))
        self._nonzeros = float(self._nonzeros_by_column.sum())
        lp = milp.relaxation(clock)
        duals = lp.row_duals() if lp.solve() is Outcome.OPTIMAL else np.zeros(len(milp.row_lower))
        sides = np.where(duals > 0, milp.row_lower, milp.row_upper)
        duals[np.isinf(sides)] = 0.0
        sides[np.isinf(sides)] = 0.0
        # Any multipliers give a valid Lagrangian bound, so it rests on this sum and not on the solver's word.
        self._reduced_costs = milp.costs - duals @ milp.matrix
        self._cheaper_bounds = np.select([self._reduced_costs > 0, self._reduced_costs < 0], list(box), 0.0)
        terms = np.append(duals * sides, self._reduced_costs * self._cheaper_bounds)
        self._dual_bound = float(terms.sum() - numerics.DUAL_TOLERANCE * (1 + np.abs(terms).sum()))

    def is_worth_a_restart(self, cutoff: float) -> bool:
        """True if the program for this cutoff is much smaller than the last one."""
        lower, upper = self._bounds(cutoff)
        return bool(self._nonzeros_by_column[lower < upper].sum() < _SHARE_WORTH_A_RESTART * self._nonzeros)

    def program_below(self, cutoff: float) -> Milp:
        """Returns a program with all the points that are cheaper than the cutoff. Fixed columns leave its rows."""
        milp = self._milp
        lower, upper = self._bounds(cutoff)
        is_free = lower < upper
        matrix = with_data(milp.matrix, np.where(is_free[milp.matrix.indices], milp.matrix.data, 0.0))
        matrix.eliminate_zeros()
        self._nonzeros = matrix.nnz
        fixed = milp.matrix @ np.where(is_free, 0.0, lower)
        roundoff = numerics.ROUNDOFF * np.abs(fixed)
        smaller = replace(milp, lower=lower, upper=upper, matrix=matrix)
        return smaller.with_row_bounds(milp.row_lower - fixed - roundoff, milp.row_upper - fixed + roundoff)

    def _bounds(self, cutoff: float) -> Bounds:
        milp, reduced = self._milp, self._reduced_costs
        gap = cutoff - self._dual_bound
        if not math.isfinite(gap):
            return Bounds(milp.lower, milp.upper)
        can_tighten = milp.integer & (np.abs(reduced) * numerics.LARGEST_FINITE > max(gap, 0.0))
        reach = np.floor(max(gap, 0.0) / np.where(can_tighten, np.abs(reduced), 1.0))
        lower = np.where(can_tighten & (reduced < 0), np.maximum(milp.lower, self._cheaper_bounds - reach), milp.lower)
        upper = np.where(can_tighten & (reduced > 0), np.minimum(milp.upper, self._cheaper_bounds + reach), milp.upper)
        return Bounds(lower, upper)
