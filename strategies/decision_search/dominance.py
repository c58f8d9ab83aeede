"""Dominance among decisions: to gain from restricting a follower, the leader must cut off its present response."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bilevel import numerics
from bilevel.toolkit import Structure
from bilevel.toolkit.algebra import Array

from .space import DecisionSpace, Inequality, Mask, inequalities, own_rows


class _Triplets(NamedTuple):
    """A sparse matrix. SciPy's would take longer to import than most searches take to run."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    values: Array

    def times(self, vector: Array, height: int) -> Array:
        return np.bincount(self.rows, self.values * vector[self.columns], height).astype(float)


class DominanceRule:
    """Finds the steps from a decision that cannot improve on it.

    A step is *restrictive* if its variable is in no follower's objective and in nothing nonlinear, and if it loosens no
    follower's row, loosens no coupling row, and does not lower the leader's objective. If an optimal response stays
    feasible after such steps, the followers' optimal values are unchanged and their optimal sets have only shrunk. So
    the optimistic value has not fallen. The pessimistic value is still at least that of the response.

    The followers must be independent.
    """

    def __init__(self, problem: Structure, space: DecisionSpace) -> None:
        self._space = space
        position = space.position
        rows = [row for follower in problem.followers for row in own_rows(follower)]
        linked = [row for row in rows if not row.body.variables.isdisjoint(position)]
        sides = [side for row in linked for side in inequalities(row)]

        excluded = set(problem.leader.objective.nonlinear.variables)
        for follower in problem.followers:
            excluded |= follower.own_objective.variables.union(follower.simulator_inputs or ())
        for row in (*linked, *space.coupling_rows):
            if row.body.degree() > 1:
                excluded |= row.body.variables
        coupling = [side for row in space.coupling_rows for side in inequalities(row)]
        for side in (*sides, *coupling, Inequality(problem.leader.objective.linear, 0.0)):
            excluded.update(j for j, c in side.terms.items() if j in position and c * space.direction[position[j]] < 0)
        self.is_restrictive = np.array([j not in excluded for j in space.variables], dtype=bool)
        """For each decision variable, whether its steps are restrictive."""

        restrictive = position.keys() - excluded
        sides = [side for side in sides if not restrictive.isdisjoint(side.terms)]
        entries = [(i, j, c) for i, side in enumerate(sides) for j, c in side.terms.items()]
        self._matrix = _triplets(entries)
        self._tightening = _triplets([(i, position[j], abs(c)) for i, j, c in entries if j in position])
        self._limits = np.array(
            [side.limit + numerics.EPSILON * min(1.0, *map(abs, side.terms.values())) for side in sides]
        )

    def dominated_steps(self, decision: Array, free: Mask, response: Array) -> Mask:
        """Returns free, restrictive variables that leave the response feasible, however far they all step."""
        dominated: Mask = free & self.is_restrictive
        reach = np.abs(self._space.end - decision) * dominated
        height = len(self._limits)
        may_break = self._matrix.times(response, height) + self._tightening.times(reach, height) > self._limits
        dominated[self._tightening.columns[may_break[self._tightening.rows]]] = False
        return dominated


def _triplets(entries: list[tuple[int, int, float]]) -> _Triplets:
    rows, columns, values = np.array(entries, dtype=float).reshape(-1, 3).T
    return _Triplets(rows.astype(np.intp), columns.astype(np.intp), values)
