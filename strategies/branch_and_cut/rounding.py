"""Checks a solution after its integers are rounded.

SCIP forgives an integer 1e-6, and a row 1e-6 of its side. A large coefficient turns either into a real error.
"""

import numpy as np

from bilevel import numerics
from bilevel.toolkit.tolerances import ROUNDING
from bilevel.toolkit.tree import CallbackResult, Indices, Milp, Node, Vector

from .arrays import dense_if_small, with_data


class RoundingCheck:
    """Applies the certificate's tolerances to a program's rows. Points may have more columns than the program."""

    def __init__(self, milp: Milp) -> None:
        self._milp = milp
        self._width = len(milp.costs)
        self.integer = milp.integer
        matrix = milp.matrix
        tolerances = np.abs(matrix.data) * np.where(milp.integer[matrix.indices], ROUNDING, numerics.FEASIBILITY)
        self._matrix = dense_if_small(matrix)
        self._tolerances = dense_if_small(with_data(matrix, tolerances))

    def rounded(self, point: Vector) -> Vector:
        """Returns the program's own columns, with the integers rounded."""
        own = point[: self._width]
        return np.where(self.integer, own.round(), own)

    def objective(self, point: Vector) -> float:
        """Returns the point's cost."""
        return float(self._milp.costs @ point[: self._width])

    def worsens_objective(self, rounded: Vector, point: Vector) -> bool:
        """True if rounding has raised the point's cost by more than roundoff."""
        objective = self.objective(rounded)
        return objective - self.objective(point) > ROUNDING * max(abs(objective), 1.0)

    def most_violated_row(self, rounded: Vector) -> Indices | None:
        """Returns the columns of the row that the rounded point violates most; None if all rows hold."""
        milp = self._milp
        activities = self._matrix @ rounded
        excess = np.maximum(milp.row_lower - activities, activities - milp.row_upper)
        if not (excess > 0).any():
            return None
        allowed = self._tolerances @ np.maximum(np.abs(rounded), 1.0)
        with np.errstate(over="ignore"):  # An empty row is allowed nothing.
            ratios = excess / np.maximum(allowed, np.finfo(float).tiny)
        i = ratios.argmax()
        return milp.matrix.indices[milp.matrix.indptr[i] : milp.matrix.indptr[i + 1]] if ratios[i] > 1 else None

    def enforce(self, node: Node, rounded: Vector) -> CallbackResult:
        """Branches if rounding the node's solution breaks a row or worsens the objective, and else passes it."""
        lower, upper = node.box()
        can_branch = self.integer & (lower < upper)[: self._width]
        distances = np.abs(node.point[: self._width] - rounded)
        violated = self.most_violated_row(rounded)
        if violated is not None:
            candidates = violated[can_branch[violated]]
            if not len(candidates) and self.integer[violated].all():
                return CallbackResult.CUTOFF
        elif self.worsens_objective(rounded, node.point):
            candidates = np.flatnonzero(can_branch & (distances > 0))
        else:
            return CallbackResult.PASS
        if not len(candidates):
            return CallbackResult.PASS
        j = int(candidates[distances[candidates].argmax()])
        node.branch(j, rounded[j])
        return CallbackResult.BRANCHED
