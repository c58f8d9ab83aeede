"""The choice among candidate prices as a MILP."""

from typing import Any

import numpy as np
from scipy import sparse

from bilevel import numerics
from bilevel.toolkit import Expr, Point, Program, Variable

from ...market import Array
from ..core.arrays import ROW_TOLERANCE, rows_of
from ..core.demand import Indices, Intervals
from ..interior_point.relaxation import BoxRelaxation
from .candidates import Candidates


class GridMILP:
    """Chooses one candidate for each listed price. The other variables are continuous, and keep their numbers.

    Each price starts at its lowest candidate, and a binary moves it to another. So the coefficients are differences,
    and the solver's tolerance is a share of those.
    """

    def __init__(self, relaxation: BoxRelaxation, candidates: Candidates, box: Intervals) -> None:
        self._relaxation, self._candidates = relaxation, candidates
        count, sizes = len(relaxation.start), relaxation.sizes
        listed, firsts, position = np.unique(candidates.owner, return_index=True, return_inverse=True)
        self._listed, self._firsts = listed, firsts
        self._others = others = np.setdiff1d(np.arange(len(candidates.owner)), firsts)
        self._continuous = continuous = np.setdiff1d(np.arange(count), listed)
        low, high = box[0].copy(), box[1].copy()
        low[listed] = candidates.values[firsts]
        high[listed] = np.maximum.reduceat(candidates.values, firsts)
        self.ranges = low, high

        lowest = np.asarray(candidates.features[:, firsts].sum(axis=1))
        moves = candidates.features[:, others] - candidates.features[:, firsts[position[others]]]
        places = relaxation.demand.price_features[continuous], np.arange(len(continuous))
        scaled = sparse.csc_array((sizes[continuous], places), shape=(relaxation.demand.size, len(continuous)))
        features = sparse.hstack([scaled, moves], format="csc")
        numbers = np.concatenate([continuous, count + np.arange(len(others))])
        lower = np.concatenate([low[continuous] / sizes[continuous], np.zeros(len(others))])
        upper = np.concatenate([high[continuous] / sizes[continuous], np.ones(len(others))])

        gains = relaxation.objective @ features
        self._offset = relaxation.constant + float(relaxation.objective @ lowest)
        self.unit = float(np.abs(gains).max(initial=0.0)) or 1.0
        variables = {
            j: Variable(f"x{j}", least, most, integer=j >= count)
            for j, least, most in zip(numbers.tolist(), lower.tolist(), upper.tolist(), strict=True)
        }
        objective = Expr.affine(dict(zip(numbers.tolist(), (-gains / self.unit).tolist(), strict=True)))
        self.program = Program(variables, [], objective, next_index=count + len(others))
        self._add_rows(sparse.csr_array(relaxation.matrix @ features), lowest, numbers, (lower, upper))
        members = position[others], count + np.arange(len(others))
        choices = sparse.csr_array((np.ones(len(others)), members), shape=(len(listed), count + len(others)))
        choices = choices[np.diff(choices.indptr) > 1]
        self.program.rows += rows_of(choices, np.full(choices.shape[0], -np.inf), np.ones(choices.shape[0]))

    def _add_rows(self, matrix: Any, lowest: Array, numbers: Indices, bounds: Intervals) -> None:
        """Adds the relaxation's rows, each divided by its largest coefficient, but for those that always hold."""
        relaxation = self._relaxation
        matrix.eliminate_zeros()
        slack = relaxation.rhs - relaxation.matrix @ lowest
        most = matrix.maximum(0) @ bounds[1] + matrix.minimum(0) @ bounds[0]
        needed = relaxation.equal | (most > slack + ROW_TOLERANCE)
        upper = slack + np.where(relaxation.equal, 0.0, numerics.ROUNDOFF)
        lower = np.where(relaxation.equal, slack, -np.inf)
        entries = matrix[needed].tocoo()
        scales = np.zeros(entries.shape[0])
        np.maximum.at(scales, entries.row, np.abs(entries.data))
        scales[scales == 0] = 1.0
        renumbered = (entries.data / scales[entries.row], (entries.row, numbers[entries.col]))
        shape = (len(scales), self.program.next_index)
        self.program.rows += rows_of(
            sparse.csr_array(renumbered, shape), lower[needed] / scales, upper[needed] / scales
        )

    def objective_at(self, value: float) -> float:
        """The MILP's objective, which is minimized, for a tariff of this value."""
        return (self._offset - value) / self.unit

    def value_at(self, objective: float) -> float:
        return self._offset - objective * self.unit

    def prices(self, solution: Point) -> Array:
        """The relaxation's variables at a solution."""
        candidates, sizes = self._candidates, self._relaxation.sizes
        values = np.empty(len(sizes))
        values[self._continuous] = sizes[self._continuous] * [solution[j] for j in self._continuous.tolist()]
        values[self._listed] = candidates.values[self._firsts]
        chosen = self._others[[solution[len(sizes) + k] > 0.5 for k in range(len(self._others))]]
        values[candidates.owner[chosen]] = candidates.values[chosen]
        return values
