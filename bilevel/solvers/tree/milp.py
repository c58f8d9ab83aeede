"""A mixed-integer linear program as arrays, and a cut in its columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from ...clock import Clock
from ...numerics import EPSILON
from ..lp import IncrementalLP

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


class Cut(NamedTuple):
    """The inequality coefficients @ z[columns] >= limit. A local one holds only in the current node's subtree."""

    columns: Indices
    coefficients: Vector
    limit: float
    is_local: bool

    def efficacy(self, point: Vector) -> float:
        """Returns the Euclidean distance by which the point violates the cut; negative if it does not."""
        length = float(self.coefficients @ self.coefficients) ** 0.5
        return (self.limit - float(self.coefficients @ point[self.columns])) / max(length, EPSILON)


@dataclass
class Milp:
    """Minimize costs @ z subject to floors <= matrix @ z <= ceilings and lower <= z <= upper.

    Attributes:
        costs: The objective's coefficients.
        lower: The columns' lower bounds.
        upper: The columns' upper bounds.
        integer: Which columns are integer.
        matrix: A SciPy CSR array.
        floors: The rows' lower bounds. Also `row_lower`.
        ceilings: The rows' upper bounds. Also `row_upper`.
    """

    costs: Vector
    lower: Vector
    upper: Vector
    integer: Mask
    matrix: Any
    floors: Vector
    ceilings: Vector

    @property
    def row_lower(self) -> Vector:
        """The rows' lower bounds."""
        return self.floors

    @property
    def row_upper(self) -> Vector:
        """The rows' upper bounds."""
        return self.ceilings

    def relaxation(self, clock: Clock) -> IncrementalLP:
        """Returns the LP relaxation, unscaled, whose solves end at the clock's deadline."""
        return IncrementalLP.from_arrays(
            self.costs, self.lower, self.upper, self.matrix, self.floors, self.ceilings, clock
        )

    def with_row_bounds(self, lower: Vector, upper: Vector) -> Milp:
        """Returns a copy whose rows have these bounds."""
        return replace(self, floors=lower, ceilings=upper)

    def with_columns(self, lower: Vector, upper: Vector, integer: Mask) -> Milp:
        """Returns a copy with more columns, which cost nothing and occur in no row yet."""
        old = self.matrix
        shape = (len(self.floors), len(self.costs) + len(lower))
        return replace(
            self,
            costs=np.append(self.costs, np.zeros(len(lower))),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            integer=np.append(self.integer, integer).astype(bool),
            matrix=csr_array((old.data, old.indices, old.indptr), shape=shape),
        )

    def with_rows(self, matrix: Any, floors: Vector, ceilings: Vector) -> Milp:
        """Returns a copy with the further rows floors <= matrix @ z <= ceilings."""
        return replace(
            self,
            matrix=csr_array(vstack([self.matrix, matrix], format="csr")),
            floors=np.append(self.floors, floors),
            ceilings=np.append(self.ceilings, ceilings),
        )

    def with_only_columns(self, kept: Mask) -> Milp:
        """Returns a copy with these columns alone, as if the others were fixed at 0."""
        costs, lower, upper = (each[kept] for each in (self.costs, self.lower, self.upper))
        return Milp(costs, lower, upper, self.integer[kept], self.matrix[:, kept], self.floors, self.ceilings)

    def with_only_rows(self, rows: Mask) -> Milp:
        """Returns a copy with these rows alone."""
        return replace(self, matrix=self.matrix[rows], floors=self.floors[rows], ceilings=self.ceilings[rows])

    with_only = with_only_rows
