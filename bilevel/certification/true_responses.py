"""Moves responses that are optimal within a tolerance onto the nearest that are optimal in truth.

A small regret does not make a response optimal. Beside a penalty of 1e6, a cost of 1 is lost in it, and beside a flat
optimum the response can be far off. A leader who picks among such responses gains what no follower would give it.
"""

import logging
import math
from collections.abc import Mapping

from .. import numerics
from ..algebra.calculus import gradient
from ..algebra.expr import Expr, Point, monomial_value
from ..algebra.program import Row
from ..caching import cached_property
from ..clock import Clock
from ..model.structure import Level, Structure
from ..solvers.dispatch import optimize
from ..solvers.interface import Outcome, Request
from .best_response import BestResponses
from .curvature import has_one_response
from .feasibility import holds
from .optimal_set import FollowerProblem, OptimalSet
from .ties import WIDE
from .tolerances import value_allowance

_log = logging.getLogger(__name__)

# Where polishing fails, a response this near the best one, as a share of its size, is taken for a poor copy of it.
_SAME_OPTIMUM = 3e-2
_LAST_DIGITS = 100 * numerics.MACHINE_EPSILON


class OutOfTime(Exception):
    """The time ran out before a follower's true response was found."""

    def __init__(self, follower: Level) -> None:
        super().__init__(follower.name)
        self.follower = follower


class TrueResponses:
    """Finds true responses in a scaled problem.

    Args:
        problem: The scaled problem.
        responses: Its followers' best responses.
        zeros: For each variable that scaling has shifted, the value at which the user's variable is 0.
    """

    def __init__(self, problem: Structure, responses: BestResponses, zeros: Mapping[int, float]) -> None:
        self._problem = problem
        self._responses = responses
        self._zeros = zeros

    def nearest(self, point: Point, allowed_gain: float, clock: Clock) -> Point:
        """Returns the point with each follower's response replaced by the nearest true one, in order of reaction.

        Args:
            point: One whose followers are optimal within the certificate's tolerance.
            allowed_gain: What the error of one decision may be worth to the leader.
            clock: The deadline.

        Raises:
            OutOfTime: If a response is still in doubt at the deadline.
        """
        moved, seen = dict(point), dict(point)
        for follower in self._relevant:
            response = self._nearest_response(follower, seen, allowed_gain, clock)
            moved.update(response)
            # A smaller change is within the error of a later follower's decision, so that one is not solved again.
            if not self._is_the_same(point, response):
                seen.update(response)
        return moved

    @cached_property
    def _relevant(self) -> list[Level]:
        """The followers whose responses matter to another level."""
        problem = self._problem
        seen = {problem.owner[j] for level in problem.levels for j in level.parameters}
        return [follower for follower in problem.order or problem.followers if follower in seen]

    @cached_property
    def _unique(self) -> set[Level]:
        return {follower for follower in self._relevant if has_one_response(self._problem, follower)}

    @cached_property
    def _leaders_slopes(self) -> dict[int, Expr]:
        problem = self._problem
        return gradient(
            problem.leader.objective, {j for follower in problem.followers for j in follower.linking_variables}
        )

    def _nearest_response(self, follower: Level, point: Point, allowed_gain: float, clock: Clock) -> Point:
        given = {j: point[j] for j in follower.variables}
        found = self._responses(follower, point, clock)
        # Without one, the decision is at the edge of those that the follower can respond to.
        best = found.values if found.outcome is Outcome.OPTIMAL and found.values is not None else given
        if follower.is_simulator:
            return best
        is_trusted = best is not given and (follower.is_convex or not _has_curved_rows(follower))
        if is_trusted and (follower in self._unique or self._is_the_same(given, best)):
            return best
        if is_trusted and _is_an_exact_tie(follower, point, best):
            return given
        problem = FollowerProblem(self._problem, follower, point, self._errors(follower, point, allowed_gain))
        if (optimal := problem.convex_optimal_set(best, clock)) is not None:
            return _projected(given, optimal, clock)
        if not all(holds(self._problem, row, point) for row in follower.rows):
            return best  # A follower before it has moved.
        if (response := self._nearest_local_optimum(problem, given, best, clock)) is not None:
            return response
        if clock.expired:
            raise OutOfTime(follower)
        _log.debug("the response of %s could not be polished, and is judged by its regret alone", follower.name)
        sizes = {j: max(abs(value), self._problem.units[j]) for j, value in best.items()}
        return best if all(abs(given[j] - best[j]) <= _SAME_OPTIMUM * size for j, size in sizes.items()) else given

    def _nearest_local_optimum(self, problem: FollowerProblem, given: Point, best: Point, clock: Clock) -> Point | None:
        """The local optimum beside the given response if it ties with the best, and else the best."""
        own = problem.local_optimal_set(given, clock)
        if own is None:
            return None
        if self._is_the_same(given, best):
            return _projected(given, own, clock)
        optimal = problem.local_optimal_set(best, clock)
        if optimal is None:
            return None
        return _projected(given, own if problem.is_as_good(own.response, optimal.response) else optimal, clock)

    def _is_the_same(self, response: Point, best: Point) -> bool:
        return all(abs(response[j] - value) <= value_allowance(self._problem, j, value) for j, value in best.items())

    def _errors(self, follower: Level, point: Point, allowed_gain: float) -> dict[int, float]:
        """The decisions' errors, none so large that the leader would gain by it."""
        errors = WIDE.at(self._problem, point, follower.linking_variables, self._zeros)
        for j in errors.keys() & self._leaders_slopes.keys():
            slope = abs(self._leaders_slopes[j].value(point))
            if 0 < slope < math.inf:
                errors[j] = min(errors[j], allowed_gain / slope)
        return errors


def _has_curved_rows(follower: Level) -> bool:
    return any(row.body.degree(follower.own) > 1 for row in follower.rows)


def _is_an_exact_tie(follower: Level, point: Point, best: Point) -> bool:
    """True if a response with linear cost and rows is feasible, and costs what the best does, to the last digits."""
    if follower.own_objective.degree(follower.own) > 1 or _has_curved_rows(follower):
        return False
    differing = follower.own_objective.involving({j for j, value in best.items() if point[j] != value})
    at_best = {j: point[j] for j in follower.linking_variables} | best
    same_cost = Row(differing, upper=differing.value(at_best))
    return all(_is_met(row, point, _LAST_DIGITS) for row in (same_cost, *follower.rows))


def _is_met(row: Row, point: Point, share: float) -> bool:
    """True if the row is violated by no more than a share of its terms."""
    excess = row.excess(point)
    return excess == 0 or excess <= share * sum(abs(c * monomial_value(m, point)) for m, c in row.body.terms.items())


def _projected(response: Point, optimal: OptimalSet, clock: Clock) -> Point:
    """The member of the set that is nearest to the response, in the 1-norm."""
    free = optimal.program.variables
    candidate = optimal.response | {j: variable.nearest(response[j]) for j, variable in free.items()}
    if all(_is_met(row, candidate, numerics.TIGHT_TOLERANCE) for row in optimal.program.rows):
        return candidate
    program = optimal.program.copy()
    distances = []
    for j in free:
        distance, change = Expr.variable(program.add_variable("distance", 0.0)), Expr.variable(j) - response[j]
        program.add_row(distance - change, lower=0.0)
        program.add_row(distance + change, lower=0.0)
        distances.append(distance)
    program.objective = Expr.sum(distances)
    values = optimize(program, Request(clock, tolerance=numerics.TIGHT_TOLERANCE), free_only=True).values
    if values is None:
        return optimal.response
    return optimal.response | {j: variable.nearest(values[j]) + 0.0 for j, variable in free.items()}
