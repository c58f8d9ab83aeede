"""A bounded polyhedron, over which many linear functions are optimized with one warm LP.

SciPy is imported late: beside Pyomo it takes a second, and `auto` loads this module for every model.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..algebra.vectorised import Array
from ..caching import cached_property
from ..clock import Clock
from ..numerics import FINEST_TOLERANCE
from .interface import Outcome
from .lp import IncrementalLP


class _UnitBoxLP(NamedTuple):
    """What the solver sees: only the columns that are not fixed, each scaled to [0, 1]."""

    lp: IncrementalLP
    free: Any
    widths: Array
    row_scales: Array


@dataclass(frozen=True, eq=False)
class Polytope:
    """The set {x : sides[0] <= matrix @ x <= sides[1], ends[0] <= x <= ends[1]}.

    Attributes:
        matrix: A SciPy CSR array of shape (m, n).
        sides: The rows' bounds, of shape (2, m). Also `row_bounds`.
        ends: The columns' bounds, of shape (2, n), all finite. Also `column_bounds`.
    """

    matrix: Any
    sides: Array
    ends: Array

    @property
    def row_bounds(self) -> Array:
        """The rows' lower and upper bounds."""
        return self.sides

    @property
    def column_bounds(self) -> Array:
        """The columns' lower and upper bounds."""
        return self.ends

    @classmethod
    def product(cls, parts: Iterable[Polytope]) -> Polytope:
        """Returns the Cartesian product, with the parts' columns in order."""
        from scipy import sparse

        matrices, sides, ends = zip(*((part.matrix, part.sides, part.ends) for part in parts), strict=True)
        return cls(sparse.block_diag(matrices, format="csr"), np.hstack(sides), np.hstack(ends))

    def with_rows(self, matrix: Any, sides: Array) -> Polytope:
        """Returns the intersection with sides[0] <= matrix @ x <= sides[1]."""
        from scipy import sparse

        return Polytope(sparse.vstack([self.matrix, matrix], format="csr"), np.hstack([self.sides, sides]), self.ends)

    def maximize(self, direction: Array, clock: Clock | None = None) -> Array | None:
        """Returns a vertex that maximizes direction @ x; None if the set is empty, time runs out or the LP fails."""
        lp, free, widths, _ = self._unit_box
        x: Array = self.ends[0].copy()
        if len(free):
            costs = -direction[free] * widths
            lp.set_costs(costs / (np.abs(costs).max() or 1.0))
            if lp.solve(clock) is not Outcome.OPTIMAL:
                return None
            x[free] += widths * np.clip(lp.values(), 0.0, 1.0)
        return x

    def optimal_face(self, costs: Array, tie: float, clock: Clock | None = None) -> Polytope | None:
        """Returns the face that minimizes costs @ x, by complementary slackness; None as for `maximize`.

        Args:
            costs: The objective's coefficients.
            tie: A multiplier below this share of the largest cost counts as zero.
            clock: The deadline, by default none.
        """
        if self.maximize(-costs, clock) is None:
            return None
        lp, free, widths, row_scales = self._unit_box
        if not len(free):
            return self
        threshold = tie * np.abs(costs).max()
        cost_scale = np.abs(costs[free] * widths).max()
        reduced_costs = np.zeros(len(costs))
        reduced_costs[free] = lp.reduced_costs() * cost_scale / widths
        row_duals = lp.row_duals() * cost_scale / row_scales
        if len(row_duals):
            row_duals *= abs(self.matrix).max(axis=1).toarray().ravel()
        return Polytope(
            self.matrix,
            _fixed_where_binding(self.sides, row_duals, threshold),
            _fixed_where_binding(self.ends, reduced_costs, threshold),
        )

    def max_activities(self, rows: Any) -> Array:
        """Returns the maximum of each of the sparse `rows` over the columns' bounds alone."""
        return np.asarray(rows.maximum(0) @ self.ends[1] + rows.minimum(0) @ self.ends[0])

    # Other names for the same methods.
    joined = product
    within = with_rows
    furthest = maximize
    cheapest = optimal_face
    ceilings = max_activities

    @cached_property
    def _unit_box(self) -> _UnitBoxLP:
        from scipy import sparse

        free = np.flatnonzero(self.ends[1] > self.ends[0])
        widths = (self.ends[1] - self.ends[0])[free]
        scales = abs(self.matrix) @ np.abs(self.ends).max(axis=0) / np.diff(self.matrix.indptr).clip(1)
        scales[scales == 0] = 1.0
        matrix = sparse.csr_array(sparse.diags_array(1 / scales) @ self.matrix[:, free] @ sparse.diags_array(widths))
        row_lower, row_upper = (self.sides - self.matrix @ self.ends[0]) / scales
        zeros = np.zeros(len(free))
        lp = IncrementalLP.from_arrays(
            zeros, zeros, zeros + 1, matrix, row_lower, row_upper, Clock(), dual_tolerance=FINEST_TOLERANCE
        )
        return _UnitBoxLP(lp, free, widths, scales)


def _fixed_where_binding(bounds: Array, multipliers: Array, threshold: float) -> Array:
    lower, upper = bounds
    return np.where(multipliers > threshold, lower, np.where(multipliers < -threshold, upper, bounds))


def matrix_of(rows: Iterable[Mapping[int, float]], column: Mapping[int, int]) -> Any:
    """Returns a SciPy CSR array.

    Args:
        rows: Each row's coefficients, by key.
        column: The position of each key.
    """
    from scipy import sparse

    starts, columns, values = [0], [], []
    for row in rows:
        columns += [column[key] for key in row]
        values += list(row.values())
        starts.append(len(values))
    entries = np.array(values, dtype=float), np.array(columns, dtype=np.intp), starts
    return sparse.csr_array(entries, shape=(len(starts) - 1, len(column)))
