"""A bounded set of answers on HiGHS, to look at from many directions.

SciPy is imported late: beside Pyomo it takes a second, and `auto` loads this module for every model.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..caching import cached_property
from .highs import keep_warm, outcome, silent
from .interface import Outcome

Array: TypeAlias = NDArray[np.float64]

_TOLERANCE = 1e-9
_FINEST_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Polytope:
    """sides[0] <= matrix @ x <= sides[1], and ends[0] <= x <= ends[1]. The ends are finite."""

    matrix: Any
    sides: Array
    ends: Array

    @classmethod
    def joined(cls, parts: Iterable[Polytope]) -> Polytope:
        from scipy import sparse

        matrices, sides, ends = zip(*((part.matrix, part.sides, part.ends) for part in parts), strict=True)
        return cls(sparse.block_diag(matrices, format="csr"), np.hstack(sides), np.hstack(ends))

    def within(self, matrix: Any, sides: Array) -> Polytope:
        from scipy import sparse

        return Polytope(sparse.vstack([self.matrix, matrix], format="csr"), np.hstack([self.sides, sides]), self.ends)

    def furthest(self, direction: Array) -> Array | None:
        """A vertex that maximises direction @ x; None if there is none. Each call starts from the last one's."""
        free, widths, _, highs = self._scaled
        x: Array = self.ends[0].copy()
        if len(free):
            costs = -direction[free] * widths
            highs.changeColsCost(len(free), np.arange(len(free), dtype=np.int32), costs / (np.abs(costs).max() or 1.0))
            highs.run()
            if outcome(highs) is not Outcome.OPTIMAL:
                return None
            x[free] += widths * np.clip(highs.getSolution().col_value, 0.0, 1.0)
        return x

    def cheapest(self, costs: Array, tie: float) -> Polytope | None:
        """The face of least cost. Unit costs that differ by less than the share `tie` of the largest count as equal."""
        free, widths, scales, highs = self._scaled
        if self.furthest(-costs) is None:
            return None
        sides, ends = self.sides.copy(), self.ends.copy()
        if len(free):
            solution, least = highs.getSolution(), tie * np.abs(costs).max()
            size = np.abs(costs[free] * widths).max()
            reduced = np.zeros(len(costs))
            reduced[free] = np.array(solution.col_dual) * size / widths
            reach = abs(self.matrix).max(axis=1).toarray().ravel() if len(scales) else scales
            for span, rates in ((ends, reduced), (sides, np.array(solution.row_dual) * size / scales * reach)):
                span[:] = np.where(rates > least, span[0], np.where(rates < -least, span[1], span))
        return Polytope(self.matrix, sides, ends)

    def ceilings(self, rows: Any) -> Array:
        """What each row cannot pass, from the ends alone."""
        return np.asarray(rows.maximum(0) @ self.ends[1] + rows.minimum(0) @ self.ends[0])

    @cached_property
    def _scaled(self) -> tuple[Any, Array, Array, Any]:
        """The solver sees only the free variables, each from 0 to 1."""
        from scipy import sparse

        free = np.flatnonzero(self.ends[1] > self.ends[0])
        widths = (self.ends[1] - self.ends[0])[free]
        scales = abs(self.matrix) @ np.abs(self.ends).max(axis=0) / np.diff(self.matrix.indptr).clip(1)
        scales[scales == 0] = 1.0
        matrix = sparse.csr_array(sparse.diags_array(1 / scales) @ self.matrix[:, free] @ sparse.diags_array(widths))
        low, high = (self.sides - self.matrix @ self.ends[0]) / scales
        highs = keep_warm(silent(), _TOLERANCE, _FINEST_TOLERANCE)
        highs.addVars(len(free), np.zeros(len(free)), np.ones(len(free)))
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        highs.addRows(len(low), low, high, matrix.nnz, starts, columns, matrix.data)
        return free, widths, scales, highs


def matrix_of(rows: Iterable[Mapping[int, float]], column: Mapping[int, int]) -> Any:
    """Each row gives its coefficients by key, and `column` places each key."""
    from scipy import sparse

    starts, columns, values = [0], [], []
    for row in rows:
        columns += [column[key] for key in row]
        values += list(row.values())
        starts.append(len(values))
    entries = np.array(values, dtype=float), np.array(columns, dtype=np.intp), starts
    return sparse.csr_array(entries, shape=(len(starts) - 1, len(column)))
