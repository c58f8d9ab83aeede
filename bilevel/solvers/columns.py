"""A linear program that grows by columns, on HiGHS. Its answers only steer the search: no bound rests on them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..clock import Clock
from .highs import keep_warm, outcome, silent
from .interface import Outcome

Array: TypeAlias = NDArray[np.float64]

_TOLERANCE = 1e-9
_ITERATIONS_A_ROW = 200
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4


class LinearProgram:
    """Maximises. Each solve starts from the last one's basis."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self._highs = highs = keep_warm(silent(), _TOLERANCE, _TOLERANCE)
        nothing = np.zeros(0, dtype=np.int32)
        highs.addRows(len(lower), lower, upper, 0, np.zeros(len(lower), dtype=np.int32), nothing, np.zeros(0))

    def add_columns(self, gains: Array, matrix: Any, lower: Array | float = 0.0, upper: Array | float = np.inf) -> None:
        matrix, count = matrix.tocsc(), len(gains)
        starts, rows = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addCols(
            count, -gains, np.full(count, lower), np.full(count, upper), matrix.nnz, starts, rows, matrix.data
        )

    def add_rows(self, matrix: Any, upper: Array) -> None:
        matrix, count = matrix.tocsr(), len(upper)
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addRows(count, np.full(count, -np.inf), upper, matrix.nnz, starts, columns, matrix.data)

    def solve(self, clock: Clock) -> tuple[Array, Array] | None:
        """The columns' values and the rows' multipliers; None if time runs out or the solver fails twice."""
        highs = self._highs
        highs.setOptionValue("simplex_iteration_limit", _ITERATIONS_A_ROW * (highs.getNumRow() + 100))
        # New columns leave the last basis feasible, which suits the primal method.
        for method in (_PRIMAL_SIMPLEX, _DUAL_SIMPLEX):
            if clock.expired:
                break
            highs.setOptionValue("simplex_strategy", method)
            highs.setOptionValue("time_limit", highs.getRunTime() + clock.remaining)
            highs.run()
            if outcome(highs) is Outcome.OPTIMAL:
                solution = highs.getSolution()
                return np.array(solution.col_value), -np.array(solution.row_dual)
            highs.clearSolver()
            keep_warm(highs, 100 * _TOLERANCE, 100 * _TOLERANCE)
        return None
