"""A linear program that is changed a little and solved again, each time from the last basis."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..algebra.expr import Point
from ..algebra.program import Program, Row
from ..algebra.vectorised import Array
from ..clock import Clock
from . import highs
from .dispatch import scaled_row
from .interface import Outcome

Positions: TypeAlias = NDArray[np.int32]
# HiGHS's dual simplex now and then gives up on an infeasible LP: the primal one follows, then a fresh start.
_SECOND_TRIES = (("simplex_strategy", 4, 1), ("presolve", "on", "off"))


class IncrementalLP:
    """The program's linear terms, without integrality. Arrays follow the order of its variables and rows.

    Rows are brought near 1 unless `scaled` is false, which callers need if they change or read rows.
    """

    def __init__(self, program: Program, clock: Clock, *, tolerance: float = 1e-9, scaled: bool = True) -> None:
        self.column = {j: k for k, j in enumerate(program.variables)}
        self.lower = np.array([v.lower for v in program.variables.values()], dtype=float)
        self.upper = np.array([v.upper for v in program.variables.values()], dtype=float)
        """The program's own bounds, whatever is set later."""
        self._everything = np.arange(len(self.column), dtype=np.int32)
        self._clock = clock
        relaxed = {j: v._replace(integer=False) if v.integer else v for j, v in program.variables.items()}
        rows = list(map(scaled_row, program.rows)) if scaled else program.rows
        self._highs: Any = highs.load(replace(program, variables=relaxed, rows=rows))
        highs.keep_warm(self._highs, tolerance, tolerance)
        self._solution: Any = None

    def positions(self, variables: Iterable[int]) -> Positions:
        return np.array([self.column[j] for j in variables], dtype=np.int32)

    def set_bounds(self, lower: Array, upper: Array, at: Positions | None = None) -> None:
        self._highs.changeColsBounds(len(lower), self._everything if at is None else at, lower, upper)

    def set_costs(self, costs: Array, at: Positions | None = None) -> None:
        self._highs.changeColsCost(len(costs), self._everything if at is None else at, costs)

    def set_row_limits(self, row: int, lower: float, upper: float) -> None:
        """On the row's terms, without its constant."""
        self._highs.changeRowBounds(row, lower, upper)

    def set_coefficient(self, row: int, variable: int, value: float) -> None:
        self._highs.changeCoeff(row, self.column[variable], value)

    def set_curvature(self, hessian: Array) -> None:
        """Adds half of x'Hx to the costs. The matrix is dense, symmetric and positive semidefinite."""
        columns, rows = np.nonzero((np.triu(hessian) != 0) | np.eye(len(hessian), dtype=bool))
        starts = np.searchsorted(columns, np.arange(len(hessian) + 1)).astype(np.int32)
        entries = (starts, rows.astype(np.int32), hessian[columns, rows])
        self._highs.passHessian(len(hessian), len(rows), highs.TRIANGULAR, *entries)
        for name, value in highs.quadratic_options(len(hessian) + self._highs.getNumRow()).items():
            self._highs.setOptionValue(name, value)

    def add_rows(self, rows: Sequence[Row]) -> None:
        for body, lower, upper, _ in map(scaled_row, rows):
            terms = body.linear
            entries = np.array(list(terms.values()), dtype=float)
            self._highs.addRow(lower - body.constant, upper - body.constant, len(terms), self.positions(terms), entries)

    def add_block(self, variables: Iterable[int], matrix: Array, lower: Array) -> None:
        """Many dense rows on a few variables, unscaled: matrix @ variables >= lower."""
        count, width = matrix.shape
        starts, columns = np.arange(count, dtype=np.int32) * width, np.tile(self.positions(variables), count)
        self._highs.addRows(count, lower, np.full(count, np.inf), matrix.size, starts, columns, matrix.ravel())

    def solve(self) -> Outcome:
        self._clock.checkpoint()
        lp, self._solution = self._highs, None
        lp.setOptionValue("time_limit", lp.getRunTime() + self._clock.remaining)
        lp.run()
        for option, other, usual in _SECOND_TRIES:
            if (outcome := highs.outcome(lp)) not in (Outcome.FAILED, Outcome.UNBOUNDED):
                return outcome
            if option == "presolve":
                lp.clearSolver()
            lp.setOptionValue(option, other)
            lp.run()
            lp.setOptionValue(option, usual)
        return highs.outcome(lp)

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue())

    def values(self) -> Array:
        return np.array(self._found.col_value)

    def point(self) -> Point:
        return dict(zip(self.column, self._found.col_value, strict=True))

    def reduced_costs(self) -> Array:
        return np.array(self._found.col_dual)

    def row_prices(self) -> Array:
        """Positive where the lower limit binds."""
        return np.array(self._found.row_dual)

    @property
    def _found(self) -> Any:
        if self._solution is None:
            self._solution = self._highs.getSolution()
        return self._solution
