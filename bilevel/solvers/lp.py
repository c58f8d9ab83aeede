"""The warm-started LP: a linear program on HiGHS that is changed a little and solved again from the last basis."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import highspy
import numpy as np
from numpy.typing import NDArray

from ..algebra.expr import Expr, Point
from ..algebra.program import Program, Row
from ..algebra.vectorised import Array
from ..clock import Clock
from ..numerics import DUAL_TOLERANCE, FINEST_TOLERANCE, TIGHT_TOLERANCE
from . import highs
from .interface import Outcome
from .scaling import equilibrated_row

_log = logging.getLogger(__name__)

Positions: TypeAlias = NDArray[np.int32]

_DUAL_SIMPLEX = 1
_PRIMAL_SIMPLEX = 4
_HEURISTIC_ITERATIONS_PER_ROW = 200
_ERROR = highspy.HighsStatus.kError
_STATUS = highspy.HighsModelStatus


class IncrementalLP:
    """Minimizes c'x subject to row_lower <= Ax <= row_upper and lower <= x <= upper, each time from the last basis.

    Arrays follow the order in which columns and rows were added. If HiGHS refuses a change, such as a coefficient of
    1e15 or more, the LP is no longer the caller's, so every later `solve` returns `FAILED`.

    Args:
        program: Its linear terms are loaded. Nonlinear terms, integrality, SOS1 sets and indicators are left out.
        clock: The deadline of every solve.
        tolerance: On the rows and bounds. Below 1e-10, it counts as 1e-10.
        dual_tolerance: On the reduced costs; `tolerance` by default.
        scaled: Whether to scale the program's rows. Pass False to change rows or to read their duals.

    Attributes:
        column: The position of each of the program's variables.
        lower: The variables' lower bounds at the start, whatever is set later.
        upper: Their upper bounds at the start.
        message: Why the last solve failed, or "".
    """

    def __init__(
        self,
        program: Program,
        clock: Clock,
        *,
        tolerance: float = TIGHT_TOLERANCE,
        dual_tolerance: float | None = None,
        scaled: bool = True,
    ) -> None:
        self.column = {j: k for k, j in enumerate(program.variables)}
        self.lower = np.array([v.lower for v in program.variables.values()], dtype=float)
        self.upper = np.array([v.upper for v in program.variables.values()], dtype=float)
        self.message = ""
        self._clock = clock
        self._refusal = ""
        self._solution: Any = None
        self._highs = highs.new_model()
        self._highs.setOptionValue("presolve", "off")
        self._method = _DUAL_SIMPLEX
        self._set_tolerances(tolerance, tolerance if dual_tolerance is None else dual_tolerance)
        if program.variables or program.rows or program.objective.terms:
            continuous = {j: v._replace(integer=False) if v.integer else v for j, v in program.variables.items()}
            rows = list(map(equilibrated_row, program.rows)) if scaled else program.rows
            self._check(highs.load(self._highs, replace(program, variables=continuous, rows=rows)), "the program")

    @classmethod
    def from_arrays(
        cls,
        costs: Array,
        lower: Array,
        upper: Array,
        matrix: Any,
        row_lower: Array,
        row_upper: Array,
        clock: Clock,
        *,
        tolerance: float = TIGHT_TOLERANCE,
        dual_tolerance: float | None = None,
    ) -> IncrementalLP:
        """Returns the LP with these arrays, unscaled. `matrix` is a SciPy sparse array, and variable k is column k."""
        lp = cls(Program(), clock, tolerance=tolerance, dual_tolerance=dual_tolerance)
        lp.column = {k: k for k in range(len(costs))}
        lp.lower = np.array(lower, dtype=float)
        lp.upper = np.array(upper, dtype=float)
        lp.add_columns(costs, None, lower, upper)
        lp.add_sparse_rows(matrix, row_lower, row_upper)
        return lp

    # Changes.

    def positions(self, variables: Iterable[int]) -> Positions:
        """Returns the columns of the program's variables."""
        return np.array([self.column[j] for j in variables], dtype=np.int32)

    def set_bounds(self, lower: Array, upper: Array, at: Positions | None = None) -> None:
        """Sets the bounds of the columns `at`, by default all."""
        self._check(self._highs.changeColsBounds(len(lower), _or_all(at, len(lower)), lower, upper), "a bound")

    def set_costs(self, costs: Array, at: Positions | None = None) -> None:
        """Sets the costs of the columns `at`, by default all."""
        self._check(self._highs.changeColsCost(len(costs), _or_all(at, len(costs)), costs), "a cost")

    def set_objective(self, objective: Expr) -> None:
        """Replaces the objective by the linear terms and the constant of an expression in the program's variables."""
        slopes = objective.linear
        costs = np.zeros(self._highs.getNumCol())
        costs[self.positions(slopes)] = list(slopes.values())
        self.set_costs(costs)
        self._check(self._highs.changeObjectiveOffset(objective.constant), "the objective's constant")

    def set_row_bounds(self, lower: Array, upper: Array, at: Positions | None = None) -> None:
        """Sets the bounds of the rows `at`, by default all. They apply to a row's terms, without its constant."""
        self._check(self._highs.changeRowsBounds(len(lower), _or_all(at, len(lower)), lower, upper), "a row's bound")

    def set_row_limits(self, row: int, lower: float, upper: float) -> None:
        """Sets the bounds of one row. They apply to its terms, without its constant."""
        self._check(self._highs.changeRowBounds(row, lower, upper), "a row's bound")

    def set_coefficient(self, row: int, variable: int, value: float) -> None:
        """Sets the coefficient of one of the program's variables in a row."""
        status = _ERROR if math.isnan(value) else self._highs.changeCoeff(row, self.column[variable], value)
        self._check(status, "a coefficient")

    def set_curvature(self, hessian: Array) -> None:
        """Adds x'Hx / 2 to the objective, in place of any earlier H. H is dense and positive semidefinite."""
        size = len(hessian)
        columns, rows = np.nonzero((np.triu(hessian) != 0) | np.eye(size, dtype=bool))
        starts = np.searchsorted(columns, np.arange(size + 1)).astype(np.int32)
        entries = (starts, rows.astype(np.int32), hessian[columns, rows])
        self._check(self._highs.passHessian(size, len(rows), highs.TRIANGULAR, *entries), "the Hessian")
        highs.set_options(self._highs, highs.quadratic_options(size + self._highs.getNumRow()))

    def add_rows(self, rows: Sequence[Row]) -> None:
        """Adds the linear terms of rows in the program's variables. They are always scaled."""
        for body, lower, upper, _ in map(equilibrated_row, rows):
            terms = body.linear
            entries = (len(terms), self.positions(terms), np.array(list(terms.values()), dtype=float))
            self._check(self._highs.addRow(lower - body.constant, upper - body.constant, *entries), "a row")

    def add_block(self, variables: Iterable[int], matrix: Array, lower: Array) -> None:
        """Adds many dense rows on a few of the program's variables, unscaled: matrix @ variables >= lower."""
        count, width = matrix.shape
        starts = np.arange(count, dtype=np.int32) * width
        entries = (matrix.size, starts, np.tile(self.positions(variables), count), matrix.ravel())
        self._check(self._highs.addRows(count, lower, np.full(count, np.inf), *entries), "a row")

    def add_sparse_rows(self, matrix: Any, lower: Array | float, upper: Array | float) -> None:
        """Adds lower <= matrix @ x <= upper, unscaled. `matrix` is a SciPy sparse array."""
        count = matrix.shape[0]
        bounds = (np.full(count, lower, dtype=float), np.full(count, upper, dtype=float))
        self._check(self._highs.addRows(count, *bounds, *_compressed(matrix.tocsr())), "a row")

    def add_columns(
        self, costs: Array, matrix: Any, lower: Array | float = 0.0, upper: Array | float = math.inf
    ) -> None:
        """Adds columns. `matrix` is a SciPy sparse array of their entries in the rows so far, or None."""
        count = len(costs)
        bounds = (np.full(count, lower, dtype=float), np.full(count, upper, dtype=float))
        if matrix is None:
            entries = (0, np.zeros(count, dtype=np.int32), np.zeros(0, dtype=np.int32), np.zeros(0))
        else:
            entries = _compressed(matrix.tocsc())
        self._check(self._highs.addCols(count, costs, *bounds, *entries), "a column")

    # Solving.

    def solve(self, clock: Clock | None = None, *, primal: bool = False, heuristic: bool = False) -> Outcome:
        """Solves from the last basis. If that fails, tries the other simplex method, and then a cold start.

        Args:
            clock: A deadline in place of the constructor's.
            primal: Start with the primal simplex method, which suits new columns and new costs.
            heuristic: No proof rests on the result, so iterations are capped, and a failure loosens the tolerances.

        Returns:
            `OPTIMAL`; `INFEASIBLE`; `UNBOUNDED`, only once a feasible point is known; `STOPPED` at the deadline; or
            `FAILED`, with the reason in `message`.
        """
        self._solution = None
        self.message = self._refusal
        if self._refusal:
            return Outcome.FAILED
        clock = clock or self._clock
        clock.checkpoint()
        if heuristic:
            most = _HEURISTIC_ITERATIONS_PER_ROW * (self._highs.getNumRow() + 100)
            self._highs.setOptionValue("simplex_iteration_limit", most)
        first, second = (_PRIMAL_SIMPLEX, _DUAL_SIMPLEX) if primal else (_DUAL_SIMPLEX, _PRIMAL_SIMPLEX)
        outcome = self._run(first, clock)
        if outcome in (Outcome.FAILED, Outcome.UNBOUNDED):
            outcome = self._try_again(outcome, second, clock, heuristic=heuristic)
        if heuristic:
            self._highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf)
        return outcome

    def _try_again(self, first_outcome: Outcome, method: int, clock: Clock, *, heuristic: bool) -> Outcome:
        """The dual simplex method now and then gives up on an infeasible LP, and a stale basis can show a false ray."""
        if heuristic:
            self._highs.clearSolver()
            self._set_tolerances(DUAL_TOLERANCE, DUAL_TOLERANCE)
        outcome = self._run(method, clock)
        if outcome not in (Outcome.FAILED, Outcome.UNBOUNDED):
            return outcome
        has_seen_a_ray = Outcome.UNBOUNDED in (first_outcome, outcome)
        self._highs.clearSolver()
        # Presolve has been known to call an unbounded LP infeasible.
        self._highs.setOptionValue("presolve", "off" if has_seen_a_ray else "on")
        outcome = self._run(_DUAL_SIMPLEX, clock)
        self._highs.setOptionValue("presolve", "off")
        if outcome is Outcome.FAILED:
            self.message = highs.describe_status(self._highs)
            _log.debug("an LP failed: %s", self.message)
        return outcome

    def _run(self, method: int, clock: Clock) -> Outcome:
        model = self._highs
        if method != self._method:
            model.setOptionValue("simplex_strategy", method)
            self._method = method
        model.setOptionValue("time_limit", model.getRunTime() + clock.remaining)
        if model.run() == _ERROR:
            return Outcome.FAILED
        status = model.getModelStatus()
        if status == _STATUS.kOptimal:
            # HiGHS accepts a cost that is not a number.
            return Outcome.FAILED if math.isnan(model.getObjectiveValue()) else Outcome.OPTIMAL
        if status == _STATUS.kInfeasible:
            return Outcome.INFEASIBLE
        if status == _STATUS.kTimeLimit:
            return Outcome.STOPPED
        if status == _STATUS.kUnbounded and highs.has_feasible_point(model):
            return Outcome.UNBOUNDED
        if status == _STATUS.kModelEmpty:
            return self._outcome_without_columns()
        return Outcome.FAILED

    def _outcome_without_columns(self) -> Outcome:
        lp = self._highs.getLp()
        violation = max([0.0, *lp.row_lower_, *(-upper for upper in lp.row_upper_)])
        return Outcome.OPTIMAL if violation <= self._tolerance else Outcome.INFEASIBLE

    # Results of the last solve.

    @property
    def objective(self) -> float:
        """The optimal value, with the program's constant."""
        if not self._highs.getNumCol():
            return float(self._highs.getObjectiveOffset()[1])
        return float(self._highs.getObjectiveValue())

    def values(self) -> Array:
        """Returns the columns' values."""
        return np.array(self._found.col_value)

    def point(self) -> Point:
        """Returns the values of the program's variables."""
        return dict(zip(self.column, self._found.col_value, strict=False))

    def reduced_costs(self) -> Array:
        """Returns c - A'y, which is positive where a column's lower bound binds."""
        return np.array(self._found.col_dual)

    def row_duals(self) -> Array:
        """Returns the rows' multipliers y, which are positive where a row's lower bound binds."""
        return np.array(self._found.row_dual)

    row_prices = row_duals

    def dual_ray(self) -> Array | None:
        """Returns Farkas multipliers after `INFEASIBLE`, signed as `row_duals` are, or None. The caller checks them."""
        if self._refusal or self._highs.getModelStatus() != _STATUS.kInfeasible:
            return None
        if not self._highs.getDualRayExist()[1]:  # Only the dual simplex method leaves one.
            self._highs.clearSolver()
            if self._run(_DUAL_SIMPLEX, self._clock) is not Outcome.INFEASIBLE:
                return None
        status, exists, ray = self._highs.getDualRay()
        return np.array(ray) if exists and status != _ERROR else None

    def basic_variables(self) -> Positions:
        """Returns the basis after `OPTIMAL`: k for column k, and -1 - i for the slack of row i."""
        if not self._highs.getNumNz():  # HiGHS solves such an LP without factoring a basis.
            return -1 - np.arange(self._highs.getNumRow(), dtype=np.int32)
        status, basis = self._highs.getBasicVariables()
        return np.asarray(_result(status, basis), dtype=np.int32)

    def tableau_column(self, column: int) -> Array:
        """Returns B^-1 times a column of A, in the order of `basic_variables`."""
        if not self._highs.getNumNz():
            return np.zeros(self._highs.getNumRow())
        return np.asarray(_result(*self._highs.getReducedColumn(column)))

    def basis_inverse_column(self, row: int) -> Array:
        """Returns B^-1 times a row's unit vector, in the order of `basic_variables`."""
        if not self._highs.getNumNz():
            return np.eye(1, self._highs.getNumRow(), row).ravel()
        return np.asarray(_result(*self._highs.getBasisInverseCol(row)))

    @property
    def _found(self) -> Any:
        if self._solution is None:
            self._solution = self._highs.getSolution()
        return self._solution

    def _set_tolerances(self, primal: float, dual: float) -> None:
        self._tolerance = max(primal, FINEST_TOLERANCE)
        self._highs.setOptionValue("primal_feasibility_tolerance", self._tolerance)
        self._highs.setOptionValue("dual_feasibility_tolerance", max(dual, FINEST_TOLERANCE))

    def _check(self, status: Any, change: str) -> None:
        if status == _ERROR and not self._refusal:
            self._refusal = f"HiGHS refused {change}: a number is too large or undefined, or a position is wrong"
            _log.debug("%s", self._refusal)


def _or_all(positions: Positions | None, count: int) -> Positions:
    return np.arange(count, dtype=np.int32) if positions is None else positions


def _compressed(matrix: Any) -> tuple[int, Any, Any, Any]:
    """Returns a CSR or CSC array as HiGHS takes it: the number of entries, starts, indices and values."""
    if not matrix.has_canonical_format:  # HiGHS refuses an entry that is given twice.
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix.nnz, matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data


def _result(status: Any, value: Any) -> Any:
    if status == _ERROR:
        raise RuntimeError("The LP has no basis. Read it only after a solve that returned OPTIMAL.")
    return value
