"""The optimal face of a linear program, read from its multipliers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...algebra.expr import Expr, Point
from ...algebra.program import Program, Row, typical_coefficient
from ...clock import Clock
from ...solvers.interface import Outcome
from ...solvers.lp import IncrementalLP

_PRIMAL_TOLERANCE, _DUAL_TOLERANCE = 1e-9, 1e-10
# A multiplier this many times the largest noise is no tie, whatever the basis.
_CLEAR = 1e4


class Face(NamedTuple):
    vertex: Point
    program: Program
    """The variables that may still move, with their rows."""
    binding: set[int]
    """The positions of the rows whose multipliers are not zero."""


def simplex(program: Program) -> IncrementalLP:
    """An LP that holds the program, and keeps its basis between solves."""
    return IncrementalLP(program, Clock(), tolerance=_PRIMAL_TOLERANCE, dual_tolerance=_DUAL_TOLERANCE)


def optimal_face(program: Program, noise: Mapping[int, float], clock: Clock) -> Face | None:
    """An edge is a tie if the cost along it changes by less than the noise of the coefficients that it moves.

    A bound on the objective would not do: its slack leaks into every edge that is nearly a tie.
    """
    if not program.variables:
        return Face({}, program, set())
    scale = typical_coefficient(program.objective)
    solver = simplex(replace(program, objective=program.objective / scale))
    if solver.solve(clock) is not Outcome.OPTIMAL:
        return None
    columns = list(program.variables)
    vertex = {j: program.variables[j].nearest(v) + 0.0 for j, v in zip(columns, solver.values().tolist(), strict=True)}
    doubts = np.array([noise.get(j, 0.0) / scale for j in columns])
    basis = solver.basic_variables()
    basic_doubts = np.where(basis >= 0, doubts[np.maximum(basis, 0)], 0.0)
    clear = _CLEAR * basic_doubts.max(initial=0.0)

    def binds(multiplier: float, own: float, edge: Any, position: int) -> bool:
        beyond = abs(multiplier) - own
        return bool(beyond > 0 and (beyond > clear or beyond > np.abs(edge(position)) @ basic_doubts))

    fixed = {}
    for k, (j, multiplier) in enumerate(zip(columns, solver.reduced_costs().tolist(), strict=True)):
        variable = program.variables[j]
        pushes_out = vertex[j] == (variable.lower if multiplier > 0 else variable.upper)
        if variable.lower == variable.upper or (pushes_out and binds(multiplier, doubts[k], solver.tableau_column, k)):
            fixed[j] = vertex[j]
    rows, binding = list(program.rows), set()
    for k, (row, multiplier) in enumerate(zip(program.rows, solver.row_duals().tolist(), strict=True)):
        if binds(multiplier, 0.0, solver.basis_inverse_column, k):
            value = row.body.value(vertex)
            if row.lower == row.upper or (value - row.lower < row.upper - value) == (multiplier > 0):
                binding.add(k)
                rows[k] = Row(row.body, value, value, row.name)
    basic_columns = {columns[k] for k in basis if k >= 0}
    basic_rows = {-1 - int(k) for k in basis if k < 0}
    loose = any(row.lower < row.upper and k not in basic_rows for k, row in enumerate(rows))
    if not loose and len(fixed.keys() | basic_columns) == len(columns):
        fixed = vertex
    return Face(vertex, replace(program, rows=rows, objective=Expr()).fix(fixed), binding)
