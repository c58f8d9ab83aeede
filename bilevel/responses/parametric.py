"""A linear program whose data are functions of the decision. It is loaded once, and only what varies is changed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .. import numerics
from ..algebra.compiled import CompiledExprs
from ..algebra.expr import Expr
from ..algebra.program import Program, Row, Variable
from ..algebra.vectorised import Array
from ..clock import Clock
from ..solvers.lp import IncrementalLP
from .batch import Mask
from .separable_form import LinearRow


class LpData(NamedTuple):
    """What varies in an LP, with a row for each point of a batch."""

    costs: Array
    row_lower: Array
    row_upper: Array
    entries: Array
    is_defined: Mask
    """For each point, whether all of this is finite, and small enough for a solver."""


class ParametricLP:
    """Minimises c(x)'y subject to L <= A(x) y + h(x) <= U, and to the variables' bounds.

    Attributes:
        lp: The warm solver, with unscaled rows.
        costs: The compiled c(x).
        largest_entries: For each row, its largest coefficient that does not vary, and at least 1 if any does.
    """

    def __init__(self, variables: Mapping[int, Variable], costs: Mapping[int, Expr], rows: Sequence[LinearRow]) -> None:
        self._varying_entries: list[tuple[int, int]] = []
        constant_rows = []
        for position, row in enumerate(rows):
            self._varying_entries += [(position, j) for j, entry in row.coefficients.items() if entry.variables]
            body = {j: 1.0 if entry.variables else entry.constant for j, entry in row.coefficients.items()}
            constant_rows.append(Row(Expr.affine(body, row.offset.constant), row.lower, row.upper))
        objective = Expr.affine({j: cost.constant for j, cost in costs.items()})
        program = Program(dict(variables), constant_rows, objective)
        self.lp = IncrementalLP(program, Clock(), dual_tolerance=numerics.FINEST_TOLERANCE, scaled=False)
        self.costs = CompiledExprs(costs.get(j, Expr()) for j in variables)
        self.largest_entries = np.array([max(map(abs, row.body.linear.values()), default=1.0) for row in constant_rows])
        self._offsets = CompiledExprs(row.offset for row in rows)
        self._entries = CompiledExprs(rows[position].coefficients[j] for position, j in self._varying_entries)
        self._lower = np.array([row.lower for row in rows])
        self._upper = np.array([row.upper for row in rows])
        self._costs_vary = any(cost.variables for cost in costs.values())
        self._limits_vary = any(row.offset.variables for row in rows)
        self._loaded_entries = np.ones(len(self._varying_entries))

    @property
    def matrix_varies(self) -> bool:
        return bool(self._varying_entries)

    def data(self, points: Array) -> LpData:
        """Returns the LP's data at a batch of points."""
        arrays = [np.ascontiguousarray(compiled(points).T) for compiled in (self.costs, self._offsets, self._entries)]
        is_defined = np.all([(np.abs(array) < numerics.LARGEST_MEANINGFUL).all(axis=1) for array in arrays], axis=0)
        costs, offsets, entries = arrays
        with np.errstate(invalid="ignore"):
            return LpData(costs, self._lower - offsets, self._upper - offsets, entries, is_defined)

    def load(self, data: LpData, point: int) -> None:
        """Makes the solver hold the LP of one point of the batch."""
        if self._costs_vary:
            self.lp.set_costs(data.costs[point])
        if self._limits_vary:
            self.lp.set_row_bounds(data.row_lower[point], data.row_upper[point])
        if self._varying_entries:
            entries = data.entries[point]
            for changed in np.flatnonzero(entries != self._loaded_entries).tolist():
                self.lp.set_coefficient(*self._varying_entries[changed], float(entries[changed]))
            self._loaded_entries = entries
