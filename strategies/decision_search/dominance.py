"""Dominance among decisions: to gain from restricting a follower, the leader must cut off its present response."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bilevel import numerics
from bilevel._building.complementary import LARGEST_COST
from bilevel.toolkit import Structure
from bilevel.toolkit.algebra import Array, Monomial, coefficient_range, monomial_variables

from .core.space import DecisionSpace, Inequality, Mask, has_independent_followers, inequalities, own_rows


class _Triplets(NamedTuple):
    """A sparse matrix. SciPy's would take longer to import than most searches take to run."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    values: Array

    def times(self, vector: Array, height: int) -> Array:
        return np.bincount(self.rows, self.values * vector[self.columns], height).astype(float)


class DominanceRule:
    """Finds the steps from a decision that cannot improve on it.

    A step is *restrictive* if it loosens no follower's row, loosens no coupling row, and does not lower the leader's
    objective. Its variable x may be in nothing nonlinear but *penalties*: terms c x y in a follower's objective, with
    y >= 0, that the step raises. The leader's objective may hold any multiple of those.

    If an optimal response stays feasible after such steps, and pays no penalty, the followers' optimal values are
    unchanged and their optimal sets have only shrunk. So the optimistic value has not fallen. The pessimistic value is
    still at least that of the response. No step is restrictive unless the followers are independent.
    """

    def __init__(self, problem: Structure, space: DecisionSpace) -> None:
        self._space = space
        position = space.position
        rows = [row for follower in problem.followers for row in own_rows(follower)]
        linked = [row for row in rows if not row.body.variables.isdisjoint(space.variable_set)]
        sides = [side for row in linked for side in inequalities(row)]

        penalties = _penalties(problem, space)
        excluded = set() if has_independent_followers(problem) else set(position)
        excluded.update(*(follower.simulator_inputs or () for follower in problem.followers))
        for objective in (problem.leader.objective.nonlinear, *(each.own_objective for each in problem.followers)):
            excluded.update(*(monomial_variables(term) for term in objective.terms if term not in penalties))
        self._penalizing, self._penalized = np.array(list(penalties.values()), dtype=np.intp).reshape(-1, 2).T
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
        """Returns free, restrictive variables that leave the response feasible and as cheap, however far all step."""
        dominated: Mask = free & self.is_restrictive
        reach = np.abs(self._space.end - decision) * dominated
        height = len(self._limits)
        may_break = self._matrix.times(response, height) + self._tightening.times(reach, height) > self._limits
        dominated[self._tightening.columns[may_break[self._tightening.rows]]] = False
        dominated[self._penalizing[response[self._penalized] > numerics.ROUNDOFF]] = False
        return dominated


def _penalties(problem: Structure, space: DecisionSpace) -> dict[Monomial, tuple[int, int]]:
    """For each penalty x y, the position of x in a decision, and the number of y.

    A tiny one is left out, since the linear oracle's perturbation of the followers' costs could outweigh it.
    """
    penalties: dict[Monomial, tuple[int, int]] = {}
    for follower in problem.followers:
        least = coefficient_range([follower.own_objective])[1] / LARGEST_COST
        for monomial, coefficient in follower.own_objective.terms.items():
            if len(monomial) != 2:
                continue
            for x, y in (monomial, monomial[::-1]):
                if not (isinstance(x, int) and isinstance(y, int) and x in space.position and y in follower.own):
                    continue
                if problem.variables[y].lower == 0 and coefficient * space.direction[space.position[x]] >= least:
                    penalties[monomial] = (space.position[x], y)
    return penalties


def _triplets(entries: list[tuple[int, int, float]]) -> _Triplets:
    rows, columns, values = np.array(entries, dtype=float).reshape(-1, 3).T
    return _Triplets(rows.astype(np.intp), columns.astype(np.intp), values)
