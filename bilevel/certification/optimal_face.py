"""The optimal face of a linear program, by complementary slackness."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import numerics
from ..algebra.expr import Expr, Point
from ..algebra.program import Program, Row, typical_coefficient
from ..algebra.vectorised import Array
from ..clock import Clock
from ..solvers.interface import Outcome
from ..solvers.lp import IncrementalLP
from ..solvers.scaling import equilibrated_row
from .ties import UncertainProgram

# A multiplier this many times the largest error of a cost is not zero, whatever the basis.
_CLEARLY_NONZERO = 1e4


class Face(NamedTuple):
    """The optimal solutions of an LP."""

    vertex: Point
    program: Program
    """The variables that may differ from the vertex, with their rows."""
    binding: set[int]
    """The positions of the rows whose multipliers are not zero."""


def optimal_face(uncertain: UncertainProgram, clock: Clock) -> Face | None:
    """Returns the points at which each constraint with a nonzero multiplier binds; None if the LP has no optimum.

    A multiplier is the change in cost along an edge. It counts as zero if the errors of the costs that the edge
    moves explain it. A bound on the objective would not do: its slack leaks into every edge that is nearly a tie.
    """
    program = uncertain.program
    if not program.variables:
        return Face({}, program, set())
    scale = typical_coefficient(program.objective)
    scaled = replace(program, objective=program.objective / scale, rows=list(map(equilibrated_row, program.rows)))
    lp = IncrementalLP(scaled, clock, dual_tolerance=numerics.FINEST_TOLERANCE, scaled=False)
    if lp.solve() is not Outcome.OPTIMAL:
        return None
    vertex = {j: program.variables[j].nearest(value) + 0.0 for j, value in lp.point().items()}
    multipliers = _Multipliers(lp, _cost_errors(uncertain, scaled, lp, scale))

    fixed = {}
    for j, variable in program.variables.items():
        if variable.lower == variable.upper or multipliers.holds_on_bound(j, vertex[j]):
            fixed[j] = vertex[j]
    rows, binding = list(program.rows), set()
    for position, row in enumerate(program.rows):
        if multipliers.binds(position, row, vertex):
            binding.add(position)
            value = row.body.value(vertex)
            rows[position] = Row(row.body, value, value, row.name)
    if _is_a_vertex(lp, fixed, rows):
        fixed = vertex
    return Face(vertex, replace(program, rows=rows, objective=Expr()).fix(fixed), binding)


def _cost_errors(uncertain: UncertainProgram, scaled: Program, lp: IncrementalLP, scale: float) -> Array:
    """The error of each c_j - sum_i y_i a_ij, for the present multipliers y."""
    errors = np.array([uncertain.cost_errors.get(j, 0.0) / scale for j in scaled.variables])
    if uncertain.column_errors:
        for row, multiplier in zip(scaled.rows, lp.row_duals(), strict=True):
            for j, entry in row.body.linear.items():
                errors[lp.column[j]] += uncertain.column_errors.get(j, 0.0) * abs(multiplier * entry)
    return errors


def _is_a_vertex(lp: IncrementalLP, fixed: Point, rows: list[Row]) -> bool:
    """True if every nonbasic variable and row is held, so that the face is one point."""
    basis = set(lp.basic_variables().tolist())
    if any(j not in fixed and column not in basis for j, column in lp.column.items()):
        return False
    return all(row.lower == row.upper or -1 - position in basis for position, row in enumerate(rows))


class _Multipliers:
    """Tells which multipliers of a solved LP are larger than their errors."""

    def __init__(self, lp: IncrementalLP, cost_errors: Array) -> None:
        self._lp = lp
        self._cost_errors = cost_errors
        self._reduced_costs = lp.reduced_costs().tolist()
        self._row_duals = lp.row_duals().tolist()
        basis = lp.basic_variables()
        self._basic_errors = np.where(basis >= 0, cost_errors[np.maximum(basis, 0)], 0.0)
        self._clearly_nonzero = _CLEARLY_NONZERO * self._basic_errors.max(initial=0.0)

    def holds_on_bound(self, variable: int, value: float) -> bool:
        """True if the variable's reduced cost keeps it on the bound where it is."""
        column = self._lp.column[variable]
        reduced_cost = self._reduced_costs[column]
        if value != (self._lp.lower[column] if reduced_cost > 0 else self._lp.upper[column]):
            return False
        beyond_own_error = abs(reduced_cost) - self._cost_errors[column]
        return self._exceeds_basic_errors(beyond_own_error, partial(self._lp.tableau_column, column))

    def binds(self, position: int, row: Row, vertex: Point) -> bool:
        """True if the row's multiplier keeps it at the limit where it is."""
        multiplier = self._row_duals[position]
        if not self._exceeds_basic_errors(abs(multiplier), partial(self._lp.basis_inverse_column, position)):
            return False
        value = row.body.value(vertex)
        is_at_lower = value - row.lower < row.upper - value
        return row.lower == row.upper or is_at_lower == (multiplier > 0)

    def _exceeds_basic_errors(self, multiplier: float, edge: Callable[[], Array]) -> bool:
        """`edge` gives the basic variables' rates of change. It is costly, so it is called last."""
        if multiplier <= 0:
            return False
        return bool(multiplier > self._clearly_nonzero or multiplier > np.abs(edge()) @ self._basic_errors)
