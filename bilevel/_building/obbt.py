"""Optimization-based bound tightening (OBBT): bounds on affine expressions, each proven by one warm LP."""

import math
from collections.abc import Sequence

import numpy as np

from .. import numerics
from ..algebra.expr import Expr
from ..algebra.program import Program
from ..algebra.sizes import Array
from ..clock import Clock
from ..solvers.interface import Outcome
from ..solvers.lp import IncrementalLP


class LinearRelaxation:
    """A program's bounds and linear rows, over which expressions are maximized.

    Integrality, nonlinear rows, SOS1 sets and indicator constraints are left out, so each bound holds for the program.
    The LP is loaded at the first question.
    """

    def __init__(self, program: Program, clock: Clock) -> None:
        self._program = Program(dict(program.variables), [row for row in program.rows if row.body.is_affine])
        self._clock = clock
        self._lp: IncrementalLP | None = None
        self._optimum: Array | None = None

    def maximum(self, expr: Expr, *, zeros: Sequence[int] = ()) -> float:
        """Returns a padded upper bound on an affine expression: inf if none is proven, -inf if the LP is infeasible.

        Args:
            expr: In the program's variables. A nonlinear one gets no bound.
            zeros: Variables to hold at zero for this question, as in probing on a complementarity pair.
        """
        if not expr.is_affine or self._clock.expired:
            return math.inf
        if self._lp is None:
            self._lp = IncrementalLP(self._program, self._clock)
        lp, slopes = self._lp, expr.linear
        # Reduced costs are tested against an absolute tolerance, so the costs must be near 1.
        scale = max(map(abs, slopes.values()), default=1.0)
        columns = lp.positions(slopes)
        lp.set_bounds(np.zeros(len(zeros)), np.zeros(len(zeros)), lp.positions(zeros))
        lp.set_costs(np.array(list(slopes.values())) / -scale, columns)
        outcome = lp.solve(primal=not zeros)
        value = -lp.objective if outcome is Outcome.OPTIMAL else math.nan
        self._optimum = lp.values() if outcome is Outcome.OPTIMAL else None
        lp.set_costs(np.zeros(len(columns)), columns)
        self._load_bounds(zeros)
        if outcome is Outcome.OPTIMAL:
            return numerics.relax_upper(value) * scale + expr.constant
        return -math.inf if outcome is Outcome.INFEASIBLE else math.inf

    def minimum(self, expr: Expr, *, zeros: Sequence[int] = ()) -> float:
        """Returns a padded lower bound: -inf if none is proven, inf if the LP is infeasible."""
        return -self.maximum(-expr, zeros=zeros)

    def last_optimum(self, variables: Sequence[int]) -> Array | None:
        """Returns these variables' values in the last LP solved, or None if that had no optimum."""
        if self._lp is None or self._optimum is None:
            return None
        return self._optimum[self._lp.positions(variables)]

    def restrict(self, variable: int, lower: float, upper: float) -> None:
        """Narrows a variable's bounds for all later questions."""
        self._program.restrict(variable, lower, upper)
        self._load_bounds([variable])

    def _load_bounds(self, variables: Sequence[int]) -> None:
        if self._lp is not None:
            lower = np.array([self._program.variables[j].lower for j in variables], dtype=float)
            upper = np.array([self._program.variables[j].upper for j in variables], dtype=float)
            self._lp.set_bounds(lower, upper, self._lp.positions(variables))
