"""What rounding a solution's integers does to it.

SCIP forgives an integer 1e-6, and a row 1e-6 of its side. A large coefficient turns either into a real error.
"""

import numpy as np

from bilevel.toolkit.tree import Indices, Milp, Node, Vector, Verdict

from .arrays import quickest, with_data
from .lattice import ROUNDING

_FEASIBILITY = 1e-6
WHOLE = 2e-6


class Rounding:
    """Points may have more columns than the program."""

    def __init__(self, milp: Milp) -> None:
        self._milp, self._width, self.integer = milp, len(milp.costs), milp.integer
        matrix = milp.matrix
        margins = np.abs(matrix.data) * np.where(milp.integer[matrix.indices], ROUNDING, _FEASIBILITY)
        self._matrix, self._margins = quickest(matrix), quickest(with_data(matrix, margins))

    def whole(self, point: Vector) -> Vector:
        own = point[: self._width]
        return np.where(self.integer, own.round(), own)

    def objective(self, point: Vector) -> float:
        return float(self._milp.costs @ point[: self._width])

    def is_dearer(self, whole: Vector, point: Vector) -> bool:
        return self.objective(whole) - self.objective(point) > ROUNDING * max(abs(self.objective(whole)), 1.0)

    def worst_row(self, whole: Vector) -> Indices | None:
        """The columns of the row that the rounded point breaks most; None if all rows hold."""
        milp, sums = self._milp, self._matrix @ whole
        excess = np.maximum(milp.floors - sums, sums - milp.ceilings)
        if not (excess > 0).any():
            return None
        excess /= self._margins @ np.maximum(np.abs(whole), 1.0) + 1e-300
        i = excess.argmax()
        return milp.matrix.indices[milp.matrix.indptr[i] : milp.matrix.indptr[i + 1]] if excess[i] > 1 else None

    def settle(self, node: Node, whole: Vector) -> Verdict:
        """Passes a solution that is otherwise fine, unless it leans on SCIP's tolerances."""
        lower, upper = (ends[: self._width] for ends in node.box())
        is_open, drift = self.integer & (lower < upper), np.abs(node.point[: self._width] - whole)
        if (broken := self.worst_row(whole)) is not None:
            suspects = broken[is_open[broken]]
            if not len(suspects) and self.integer[broken].all():
                return Verdict.CUTOFF
        else:
            suspects = np.flatnonzero(is_open & (drift > 0) & self.is_dearer(whole, node.point))
        if not len(suspects):
            return Verdict.PASS
        j = int(suspects[drift[suspects].argmax()])
        node.split(j, whole[j])
        return Verdict.BRANCHED
