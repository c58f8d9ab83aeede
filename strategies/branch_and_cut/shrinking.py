"""Reduced-cost fixing. A node of a dense program costs as much as its matrix is large, fixed columns and all."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from bilevel.toolkit.tree import Milp, Vector, WarmLp

from .arrays import with_data

_WORTH_A_RESTART = 0.6


class Shrinker:
    def __init__(self, milp: Milp, box: tuple[Vector, Vector]) -> None:
        """Every feasible point lies in the box."""
        self._milp = milp
        self._entries = np.bincount(milp.matrix.indices, minlength=len(milp.costs))
        self._size = float(self._entries.sum())
        lp = WarmLp(milp)
        prices = lp.prices() if lp.solve() else np.zeros(len(milp.floors))
        sides = np.where(prices > 0, milp.floors, milp.ceilings)
        prices, sides = (np.where(np.isfinite(sides), each, 0.0) for each in (prices, sides))
        # Any prices give a valid floor, so it rests on this sum and not on the solver's word.
        self._reduced = milp.costs - prices @ milp.matrix
        self._corner = np.where(self._reduced > 0, box[0], np.where(self._reduced < 0, box[1], 0.0))
        terms = np.append(prices * sides, self._reduced * self._corner)
        self._floor = float(terms.sum() - 1e-7 * (1 + np.abs(terms).sum()))

    def pays(self, cutoff: float) -> bool:
        """Whether the program for this cutoff is much smaller than the last one."""
        lower, upper = self._bounds(cutoff)
        return bool(self._entries[lower < upper].sum() < _WORTH_A_RESTART * self._size)

    def below(self, cutoff: float) -> Milp:
        """It has all the points that are cheaper than the cutoff. Fixed columns stay, but leave the rows."""
        milp, (lower, upper) = self._milp, self._bounds(cutoff)
        used = milp.matrix @ np.where(lower < upper, 0.0, lower)
        matrix: csr_array = with_data(milp.matrix, milp.matrix.data * (lower < upper)[milp.matrix.indices])
        matrix.eliminate_zeros()
        self._size = matrix.nnz
        noise = 1e-12 * np.abs(used)
        sides = {"floors": milp.floors - used - noise, "ceilings": milp.ceilings - used + noise}
        return replace(milp, lower=lower, upper=upper, matrix=matrix, **sides)

    def _bounds(self, cutoff: float) -> tuple[Vector, Vector]:
        milp = self._milp
        if not math.isfinite(gap := cutoff - self._floor):
            return milp.lower, milp.upper
        reach = np.floor(max(gap, 0.0) / np.maximum(np.abs(self._reduced), 1e-100))
        can_fix = milp.integer & (reach < 1e9)
        lower = np.where(can_fix & (self._reduced < 0), np.maximum(milp.lower, self._corner - reach), milp.lower)
        upper = np.where(can_fix & (self._reduced > 0), np.minimum(milp.upper, self._corner + reach), milp.upper)
        return lower, upper
