"""A follower's optimal continuous variables, told by complementary slackness.

A bound on the follower's cost cannot tell them: beside a large penalty or a near tie, its tolerance admits responses
that are far from optimal.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bilevel import numerics
from bilevel._building.complementary import BindingSides, binding_sides, restricted_bounds, scaled_costs
from bilevel.toolkit import Clock, Outcome
from bilevel.toolkit.tree import Cut, Vector

from .arrays import Bounds, coefficient_ranges, dense_rows
from .follower import LinearFollower

# Above SCIP's tolerance, so that a cut moves the LP's solution.
_LEAST_VIOLATION = 10 * numerics.FEASIBILITY


class OptimalFace(NamedTuple):
    """The optimal solutions of a follower's LP at one decision and one choice of its integers."""

    vertex: Vector
    cost: float
    sides: BindingSides
    bounds: Bounds
    rhs: Vector


class ContinuousSubproblem:
    """The LP that is left of a follower once the linking variables and its own integers are fixed."""

    def __init__(self, follower: LinearFollower, clock: Clock) -> None:
        self._follower = follower
        is_free = ~follower.integer & (follower.lower < follower.upper)
        self._costs = scaled_costs(np.where(is_free, follower.d, 0.0))
        self._lp = replace(follower.milp, costs=self._costs).relaxation(clock)
        self._row_sizes, _ = coefficient_ranges(follower.milp.matrix)

    def optimal_face(self, rhs: Vector, y: Vector) -> OptimalFace | None:
        """Solves with B y <= rhs and the integers of y. Returns None if no optimum is found."""
        follower, lp = self._follower, self._lp
        bounds = Bounds(np.where(follower.integer, y, follower.lower), np.where(follower.integer, y, follower.upper))
        lp.set_bounds(*bounds)
        lp.set_row_bounds(follower.milp.row_lower, rhs)
        if lp.solve() is not Outcome.OPTIMAL:
            return None
        vertex = lp.values()
        return OptimalFace(vertex, float(follower.d @ vertex), binding_sides(lp, self._row_sizes), bounds, rhs)

    def minimize_on(self, face: OptimalFace, costs: Vector) -> Vector | None:
        """Returns the point of the face with the least other costs; None if none is found."""
        lp = self._lp
        lp.set_bounds(*restricted_bounds(*face.bounds, face.sides.columns))
        lp.set_row_bounds(*restricted_bounds(self._follower.milp.row_lower, face.rhs, face.sides.rows))
        lp.set_costs(scaled_costs(costs))
        found = lp.values() if lp.solve() is Outcome.OPTIMAL else None
        lp.set_costs(self._costs)
        return found

    def violated_cuts(self, face: OptimalFace, y: Vector) -> list[Cut]:
        """Returns a local cut for each constraint that binds on the face and not at y.

        The cuts hold only where the linking variables and the follower's integers are fixed as they were for the face.
        """
        follower = self._follower
        lower, upper = restricted_bounds(*face.bounds, face.sides.columns)
        cuts = []
        for k in np.flatnonzero(_is_clearly_below(y, lower)).tolist():
            cuts.append(Cut(follower.own[[k]], np.ones(1), float(lower[k]), is_local=True))
        for k in np.flatnonzero(_is_clearly_below(-y, -upper)).tolist():
            cuts.append(Cut(follower.own[[k]], -np.ones(1), -float(upper[k]), is_local=True))
        for i in np.flatnonzero((face.sides.rows < 0) & _is_clearly_below(follower.B @ y, face.rhs)).tolist():
            cuts.append(Cut(follower.own, dense_rows(follower.B, np.array([i]))[0], float(face.rhs[i]), is_local=True))
        return cuts


def _is_clearly_below(values: Vector, limits: Vector) -> np.ndarray:
    return np.asarray(limits - values > _LEAST_VIOLATION * np.maximum(np.abs(values), 1.0))
