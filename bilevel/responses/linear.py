"""Solves linear followers together, as one warm LP, and breaks their ties over its optimal face."""

import math

import numpy as np

from .. import numerics
from .._building.complementary import restricted_bounds
from .._building.ties import ties_matter
from ..algebra.expr import Expr
from ..algebra.program import Row
from ..algebra.vectorised import Array
from ..caching import cached_property
from ..certification.checker import SolutionChecker
from ..clock import Clock
from ..model.structure import Level
from ..solvers.interface import Outcome
from .batch import Batch, Mask
from .general import Fallback
from .parametric import LpData, ParametricLP
from .separable_form import LinearRow, linear_row

# A multiplier below this share of the largest cost is zero.
_ZERO = 10 * numerics.ROUNDOFF


def own_rows(follower: Level) -> list[LinearRow]:
    """Returns the rows that hold a follower's variables. They must be linear in those."""
    rows = (linear_row(row, follower.own) for row in follower.rows)
    return [row for row in rows if row is not None and row.coefficients]


class LinearSolver:
    """Solves linear followers whose shadow prices are not in use.

    Args:
        checker: That of the scaled problem.
        followers: They share no variable and no row, so the sum of their costs is minimal only if each is.
        unknown: The variables of followers that respond later, and so have no values yet.
    """

    def __init__(self, checker: SolutionChecker, followers: list[Level], unknown: frozenset[int]) -> None:
        self._problem = problem = checker.problem
        self._unknown = unknown
        self._fallback = Fallback(checker, followers)
        self._variables = {j: problem.variables[j] for follower in followers for j in follower.variables}
        self._rows = [row for follower in followers for row in own_rows(follower)]
        costs: dict[int, Expr] = {}
        for follower in followers:
            linear = linear_row(Row(follower.own_objective), follower.own)
            assert linear is not None
            costs |= linear.coefficients
        self._lp = ParametricLP(self._variables, costs, self._rows)
        self._cost_varies = np.array([bool(monomial) for monomial in self._lp.costs.monomials])
        self._ties_matter = any(ties_matter(problem, follower) for follower in followers)

    def solve(self, batch: Batch, clock: Clock, *, ties: bool) -> None:
        lp, data = self._lp.lp, self._lp.data(batch.points)
        responses = np.zeros_like(data.costs)
        reduced_costs, row_duals = np.zeros_like(data.costs), np.zeros_like(data.row_lower)
        is_solved = np.zeros_like(batch.has_response)
        for column in np.flatnonzero(batch.has_response & data.is_defined).tolist():
            self._lp.load(data, column)
            outcome = lp.solve(clock)
            if outcome is Outcome.OPTIMAL:
                is_solved[column] = True
                responses[column] = lp.values()
                if self._ties_matter:
                    reduced_costs[column], row_duals[column] = lp.reduced_costs(), lp.row_duals()
            elif outcome is not Outcome.FAILED:
                batch.has_response[column] = False
        batch.points[list(self._variables)] = np.clip(responses, lp.lower, lp.upper).T + 0.0
        if self._ties_matter:
            multipliers = np.hstack([reduced_costs, row_duals * self._lp.largest_entries])
            is_solved = self._handle_ties(batch, data, multipliers, is_solved, clock, ties=ties)
        for column in np.flatnonzero(batch.has_response & ~is_solved).tolist():
            self._fallback.solve_all(batch, column, clock, ties=ties)

    def _handle_ties(
        self, batch: Batch, data: LpData, multipliers: Array, is_solved: Mask, clock: Clock, *, ties: bool
    ) -> Mask:
        """Marks the points with ties, and breaks those if asked to. Returns the points that need no general solver."""
        sizes = np.abs(multipliers)
        largest_cost = np.abs(data.costs).max(axis=1, keepdims=True)
        is_zero = sizes <= _ZERO * largest_cost
        # Whether such a multiplier is a tie depends on the errors of the costs along its edge.
        is_doubtful = (~is_zero & (sizes <= self._clearly_nonzero(batch.points, largest_cost))).any(axis=1)
        # A basis has a zero multiplier for each row. Any further one is an edge of the optimal face.
        has_ties = is_solved & (is_zero.sum(axis=1) > len(self._rows))
        batch.may_have_ties |= has_ties | is_doubtful
        if not ties:
            return is_solved
        is_solved = np.logical_and(is_solved, ~is_doubtful)
        columns = np.flatnonzero(has_ties & is_solved)
        if len(columns):
            sides = np.where(is_zero, 0.0, np.sign(multipliers))[columns]
            is_solved[columns] = self._break_ties(batch, columns.tolist(), sides, clock)
        return np.asarray(is_solved)

    def _clearly_nonzero(self, points: Array, largest_cost: Array) -> Array:
        """For each point, a multiplier that no error in the data or in the decision explains."""
        varying = np.abs(self._lp.costs.terms(points)[self._cost_varies]).max(axis=0, initial=0.0)[:, None]
        if self._lp.matrix_varies:
            varying = np.maximum(varying, largest_cost)
        return np.asarray(numerics.EPSILON * largest_cost + numerics.FEASIBILITY * varying)

    def _break_ties(self, batch: Batch, columns: list[int], sides: Array, clock: Clock) -> list[bool]:
        """Minimises the leader's objective over each point's optimal face. Returns where that succeeded."""
        if self._tie_breaking is None:
            return [False] * len(columns)
        lp, data = self._tie_breaking.lp, self._tie_breaking.data(batch.points[:, columns])
        width, height = len(self._variables), len(self._rows)
        row_sides = np.zeros_like(data.row_lower)
        row_sides[:, :height] = sides[:, width:]
        row_lower, row_upper = restricted_bounds(data.row_lower, data.row_upper, row_sides)
        lower, upper = restricted_bounds(lp.lower, lp.upper, sides[:, :width])
        succeeded = [False] * len(columns)
        for position in np.flatnonzero(data.is_defined).tolist():
            self._tie_breaking.load(data, position)
            lp.set_bounds(lower[position], upper[position])
            lp.set_row_bounds(row_lower[position], row_upper[position])
            outcome = lp.solve(clock)
            if outcome is Outcome.INFEASIBLE:  # No optimal response meets the coupling rows.
                row_lower[position, height:], row_upper[position, height:] = -math.inf, math.inf
                lp.set_row_bounds(row_lower[position], row_upper[position])
                outcome = lp.solve(clock)
            if outcome is Outcome.OPTIMAL:
                batch.points[list(self._variables), columns[position]] = np.clip(lp.values(), lp.lower, lp.upper) + 0.0
            succeeded[position] = outcome in (Outcome.OPTIMAL, Outcome.UNBOUNDED)
        return succeeded

    @cached_property
    def _tie_breaking(self) -> ParametricLP | None:
        """The leader's objective over the followers' rows and the coupling rows; None if that is no LP."""
        leader, own = self._problem.leader, frozenset(self._variables)
        objective = linear_row(Row(leader.objective), own)
        coupling = (row for row in leader.rows if not row.body.variables.isdisjoint(own))
        rows = [linear_row(row, own) for row in coupling if row.body.variables.isdisjoint(self._unknown)]
        if objective is None or None in rows:
            return None
        return ParametricLP(self._variables, objective.coefficients, [*self._rows, *filter(None, rows)])
