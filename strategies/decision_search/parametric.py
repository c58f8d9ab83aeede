"""A warm-started LP whose coefficients are functions of the decision."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bilevel import numerics
from bilevel._building.complementary import BindingSides, binding_sides, restricted_bounds
from bilevel.toolkit import Clock, Expr, Outcome, Point, Program
from bilevel.toolkit.algebra import Array, linear_variable
from bilevel.toolkit.solvers import IncrementalLP

from .core.space import DecisionSpace

_TIE = 100 * numerics.ROUNDOFF


class ParametricExpr:
    """An expression that is affine once the decision is fixed: `coefficients @ z + constant` at the last decision."""

    def __init__(self, expr: Expr, space: DecisionSpace, width: int) -> None:
        self.coefficients = np.zeros(width)
        for j, coefficient in expr.linear.items():
            self.coefficients[j] = coefficient
        self.constant = expr.constant
        self._fixed_coefficients = self.coefficients.copy()
        self._fixed_constant = expr.constant
        others = expr.variables - space.position.keys()
        self.functions = {linear_variable(m): function for m, function in expr.nonlinear.split(others).items()}
        """The function of the decision that adds to each variable's coefficient or, under None, to the constant."""

    def update(self, column: int | None, decision: Point) -> float:
        """Evaluates one coefficient anew, or the constant, and returns it."""
        change = self.functions[column].value(decision)
        if column is None:
            self.constant = self._fixed_constant + change
            return self.constant
        total = self._fixed_coefficients[column] + change
        # Costs are scaled up, so what roundoff leaves of a tie would pass for a preference.
        self.coefficients[column] = 0.0 if abs(total) < _TIE * abs(change) else total
        return float(self.coefficients[column])

    def value(self, point: Array) -> float:
        """Returns its value at the last decision."""
        return float(self.coefficients @ point) + self.constant


class _Entry(NamedTuple):
    """A coefficient that depends on the decision. An objective has no row, and a constant no column."""

    expr: ParametricExpr
    row: int | None
    column: int | None


class ParametricLP:
    """An LP in which the decision may enter in any way. Column j is variable j, and a decision's columns are fixed.

    Args:
        program: Over all of the problem's variables. Its objective is ignored.
        objectives: Kept up to date in `objectives`, for the caller to combine.
        space: The decisions.
        clock: The deadline.
    """

    def __init__(self, program: Program, objectives: list[Expr], space: DecisionSpace, clock: Clock) -> None:
        self._lp = IncrementalLP(replace(program, objective=Expr()), clock, scaled=False)
        self._space = space
        self._rows = program.rows
        self._decision_columns = self._lp.positions(space.variables)
        width = len(program.variables)
        self.objectives = [ParametricExpr(objective, space, width) for objective in objectives]

        self._entries_of: dict[int, list[_Entry]] = defaultdict(list)
        for i, row in enumerate(program.rows):
            if row.body.degree() > 1:
                self._register(ParametricExpr(row.body, space, width), i)
        for objective in self.objectives:
            self._register(objective, None)

        self._lower = self._lp.lower.copy()
        self._upper = self._lp.upper.copy()
        self._row_lower = np.array([row.lower - row.body.constant for row in program.rows])
        self._row_upper = np.array([row.upper - row.body.constant for row in program.rows])
        self._row_sizes = np.array([self._smallest_coefficient(row.body) for row in program.rows])
        self._decision = np.full(len(space.variables), math.nan)
        self._point: Point = {}
        self._costs = np.zeros(width)

    def set_decision(self, decision: Array) -> bool:
        """Updates what has changed since the last decision. Returns False if a function is undefined at this one."""
        changed = np.flatnonzero(decision != self._decision)
        self._decision = decision.copy()
        columns = self._decision_columns[changed]
        self._lower[columns] = self._upper[columns] = decision[changed]
        self._lp.set_bounds(decision[changed], decision[changed], columns)
        outdated: dict[_Entry, None] = {}
        for j, value in zip(columns.tolist(), decision[changed].tolist(), strict=True):
            self._point[j] = value
            outdated.update(dict.fromkeys(self._entries_of.get(j, ())))
        for entry in outdated:
            value = entry.expr.update(entry.column, self._point)
            if not math.isfinite(value):
                self._decision[:] = math.nan
                return False
            if entry.row is not None:
                self._write(entry.row, entry.column, value)
        return True

    def minimize(self, costs: Array) -> Outcome:
        """Solves with these costs."""
        if not np.array_equal(costs, self._costs):
            self._costs = costs.copy()
            self._lp.set_costs(costs)
        return self._lp.solve()

    def values(self) -> Array:
        """Returns the last optimal solution."""
        return self._lp.values()

    def binding_sides(self) -> BindingSides:
        """Returns the bounds that bind on the optimal face. The last costs must have been `scaled_costs`."""
        return binding_sides(self._lp, self._row_sizes)

    def minimize_on_face(self, costs: Array, face: BindingSides) -> tuple[Outcome, Array]:
        """Solves with the bounds of `face` binding, and returns the values too. Its rows are this LP's first ones."""
        row_sides = np.zeros(len(self._rows))
        row_sides[: len(face.rows)] = face.rows
        self._lp.set_bounds(*restricted_bounds(self._lower, self._upper, face.columns))
        self._lp.set_row_bounds(*restricted_bounds(self._row_lower, self._row_upper, row_sides))
        outcome = self.minimize(costs)
        values = self.values()
        self._lp.set_bounds(self._lower, self._upper)
        self._lp.set_row_bounds(self._row_lower, self._row_upper)
        return outcome, values

    def _register(self, expr: ParametricExpr, row: int | None) -> None:
        for column, function in expr.functions.items():
            for j in function.variables:
                self._entries_of[j].append(_Entry(expr, row, column))

    def _write(self, row: int, column: int | None, value: float) -> None:
        if column is None:
            self._row_lower[row] = self._rows[row].lower - value
            self._row_upper[row] = self._rows[row].upper - value
            self._lp.set_row_limits(row, self._row_lower[row], self._row_upper[row])
            return
        self._lp.set_coefficient(row, column, value)
        if value:
            self._row_sizes[row] = min(self._row_sizes[row], abs(value))

    def _smallest_coefficient(self, body: Expr) -> float:
        return min((abs(c) for j, c in body.linear.items() if j not in self._space.position), default=1.0)
