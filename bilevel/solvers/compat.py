"""Adapters that keep two older LP classes of the toolkit working. New code uses `IncrementalLP`."""

from typing import Any

import numpy as np

from ..algebra.expr import Expr
from ..algebra.program import Program, Row
from ..algebra.vectorised import Array
from ..clock import Clock
from .interface import Outcome
from .lp import IncrementalLP


class LinearProgram:
    """An LP that grows by columns, and maximizes. Superseded by `IncrementalLP.add_columns`.

    Args:
        lower: The lower bounds of the first rows, which start empty.
        upper: Their upper bounds.
    """

    def __init__(self, lower: Array, upper: Array) -> None:
        rows = [Row(Expr(), low, high) for low, high in zip(lower, upper, strict=True)]
        self._lp = IncrementalLP(Program(rows=rows), Clock(), scaled=False)

    def add_columns(self, gains: Array, matrix: Any, lower: Array | float = 0.0, upper: Array | float = np.inf) -> None:
        """Adds columns with these objective coefficients, sparse entries and bounds."""
        self._lp.add_columns(-gains, matrix, lower, upper)

    def add_rows(self, matrix: Any, upper: Array) -> None:
        """Adds the sparse rows matrix @ x <= upper."""
        self._lp.add_sparse_rows(matrix, -np.inf, upper)

    def solve(self, clock: Clock) -> tuple[Array, Array] | None:
        """Returns the columns' values and the rows' multipliers, or None without an optimum."""
        if clock.expired or self._lp.solve(clock, primal=True, heuristic=True) is not Outcome.OPTIMAL:
            return None
        return self._lp.values(), -self._lp.row_duals()


class WarmLp:
    """The LP relaxation of a `Milp`, with no time limit. Superseded by `Milp.relaxation`."""

    def __init__(self, milp: Any) -> None:
        self._lp: IncrementalLP = milp.relaxation(Clock())
        self._row_lower = milp.row_lower

    def solve(self, ceilings: Array | None = None) -> bool:
        """Returns whether there is an optimum, after setting the rows' upper bounds if they are given."""
        if ceilings is not None:
            self._lp.set_row_bounds(self._row_lower, ceilings)
        return self._lp.solve() is Outcome.OPTIMAL

    def point(self) -> Array:
        """Returns the columns' values."""
        return self._lp.values()

    def prices(self) -> Array:
        """Returns the rows' multipliers, which are positive where the lower bound binds."""
        return self._lp.row_duals()

    def conflict(self) -> Array | None:
        """Returns Farkas multipliers of an infeasible LP, if the solver has any."""
        return self._lp.dual_ray()
