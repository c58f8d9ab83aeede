"""A mixed-integer linear program as arrays. Nothing here knows of levels or of solvers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


class Cut(NamedTuple):
    """coefficients · columns >= limit."""

    columns: Indices
    coefficients: Vector
    limit: float
    is_local: bool

    def efficacy(self, point: Vector) -> float:
        """The distance by which it cuts the point off."""
        length = float(self.coefficients @ self.coefficients) ** 0.5
        return (self.limit - float(self.coefficients @ point[self.columns])) / max(length, 1e-9)


@dataclass
class Milp:
    """Minimise costs · z, with floors <= matrix z <= ceilings and lower <= z <= upper."""

    costs: Vector
    lower: Vector
    upper: Vector
    integer: Mask
    matrix: Any
    floors: Vector
    ceilings: Vector

    def with_columns(self, lower: Vector, upper: Vector, integer: Mask) -> Milp:
        old, shape = self.matrix, (len(self.floors), len(self.costs) + len(lower))
        return replace(
            self,
            costs=np.append(self.costs, np.zeros(len(lower))),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            integer=np.append(self.integer, integer).astype(bool),
            matrix=csr_array((old.data, old.indices, old.indptr), shape=shape),
        )

    def with_rows(self, matrix: Any, floors: Vector, ceilings: Vector) -> Milp:
        joined = csr_array(vstack([self.matrix, matrix], format="csr"))
        sides = np.append(self.floors, floors), np.append(self.ceilings, ceilings)
        return replace(self, matrix=joined, floors=sides[0], ceilings=sides[1])

    def with_only_columns(self, kept: Mask) -> Milp:
        """The others count as 0."""
        costs, lower, upper = (each[kept] for each in (self.costs, self.lower, self.upper))
        return Milp(costs, lower, upper, self.integer[kept], self.matrix[:, kept], self.floors, self.ceilings)

    def with_only(self, rows: Mask) -> Milp:
        return replace(self, matrix=self.matrix[rows], floors=self.floors[rows], ceilings=self.ceilings[rows])
