"""Best responses from the user's own solver. Each is checked for feasibility, and some for optimality."""

import logging
from collections.abc import Callable, Mapping

from .. import numerics
from ..algebra.expr import Point
from ..clock import Clock
from ..model.structure import Kind, Level, Structure
from ..model.user_solver import Reply
from ..solvers.dispatch import optimize
from ..solvers.interface import Outcome, Request, Solution
from .feasibility import holds
from .tolerances import ROUNDING, magnitude, value_allowance

_log = logging.getLogger(__name__)

# Spot checks may take this many seconds each, and in all as much again and a share of the time that has passed.
_SECONDS_FOR_A_SPOT_CHECK = 0.25
_SHARE_FOR_SPOT_CHECKS = 0.05
# The error of an iterative method is no fault. A response is wrong if another beats it by this share of its terms.
_WRONG_BY = numerics.REFUTATION_MARGIN
_WRONG_BY_IF_INTEGER = 1000 * ROUNDING

_NO_OPTIMUM = (Outcome.INFEASIBLE, Outcome.UNBOUNDED)

ByAlgebra = Callable[[Level, Mapping[int, float], Clock], Solution]
"""Solves a follower from its objective and constraints."""


class UserResponses:
    """Asks the followers of a scaled problem that have a `solver`, and raises `ModelError` if one answers wrongly."""

    def __init__(self, problem: Structure, by_algebra: ByAlgebra) -> None:
        self._problem = problem
        self._by_algebra = by_algebra
        self._calls: dict[Level, int] = {}
        self._checking_seconds = 0.0

    def __call__(self, follower: Level, point: Mapping[int, float], clock: Clock) -> Solution:
        """Returns the function's response as the optimal one. The calls 1, 2, 4, 8 and so on get a spot check."""
        if follower.solver is None:  # A changed copy of a simulator.
            return Solution(Outcome.FAILED)
        if not follower.is_simulator and not self._is_within_domains(follower, point):
            return self._by_algebra(follower, point, clock)
        clock.checkpoint()
        reply = None if clock.expired else follower.solver.call(point)
        if reply is None:
            return Solution(Outcome.STOPPED)
        given = {j: point[j] for j in follower.linking_variables}
        reply = self._checked(follower, given, reply, clock)
        if reply.failure or reply.finds_none:
            return self._without_response(follower, point, reply, clock)
        calls = self._calls[follower] = self._calls.get(follower, 0) + 1
        if calls.bit_count() == 1 and not follower.is_simulator:
            self._spot_check(follower, point, reply.values, clock)
        value = follower.own_objective.value(given | reply.values)
        return Solution(Outcome.OPTIMAL, reply.values, value, value)

    def verify(self, follower: Level, point: Mapping[int, float], response: Point, clock: Clock) -> None:
        """Solves the follower from its algebra, as far as the time allows. A simulator must repeat its response."""
        assert follower.solver is not None
        if not follower.is_simulator:
            found = self._by_algebra(follower, point, clock)
            if found.outcome is Outcome.UNBOUNDED:
                raise follower.solver.fault(point, "gave a response, but the follower is unbounded")
            if found.values is not None:
                self.compare(follower, point, response, found.values)
            return
        again = self(follower, point, clock)
        if again.outcome is Outcome.STOPPED:
            return
        if again.values is None or first_difference(self._problem, response, again.values) is not None:
            raise follower.solver.fault(point, "gave two different responses to one decision. Seed its random numbers")

    def compare(self, follower: Level, point: Mapping[int, float], response: Point, rival: Point) -> None:
        """Raises `ModelError` if the rival response is feasible, and clearly better than the function's."""
        assert follower.solver is not None
        problem, cost = self._problem, follower.own_objective
        given = {j: point[j] for j in follower.linking_variables}
        gain = cost.value(given | response) - cost.value(given | rival)
        is_integer = all(problem.variables[j].integer for j in follower.variables)
        share = _WRONG_BY_IF_INTEGER if is_integer else _WRONG_BY
        if gain > share * magnitude(problem, cost, given | response) and self._is_feasible(follower, given | rival):
            better = f"another response is better by {gain * follower.scale:.6g} in '{follower.objective_name}'"
            raise follower.solver.fault(point, f"gave a response that is not optimal: {better}")

    def _is_within_domains(self, follower: Level, point: Mapping[int, float]) -> bool:
        """False at a point of a relaxation, which the function could not be shown."""
        variables = self._problem.variables
        return all(
            variables[j].nearest(point[j]) == point[j]
            or abs(variables[j].nearest(point[j]) - point[j]) <= value_allowance(self._problem, j, point[j])
            for j in follower.linking_variables
        )

    def _checked(self, follower: Level, given: Point, reply: Reply, clock: Clock) -> Reply:
        """The reply with a value for each variable, on its bounds and integers; or with a failure, if it is wrong."""
        if reply.failure or reply.finds_none:
            return reply
        problem = self._problem
        if not reply.values:
            return reply._replace(
                failure="set none of the follower's variables. It must set their `.value`, "
                "on this very model and not on a clone"
            )
        values = {}
        for j, value in reply.values.items():
            values[j] = problem.variables[j].nearest(value) + 0.0
            if values[j] != value and abs(values[j] - value) > value_allowance(problem, j, value):
                return reply._replace(failure=f"gave '{problem.name(j)}' a value outside its bounds or its domain")
        if unset := [j for j in follower.variables if j not in values]:
            rest = None if follower.is_simulator else self._completion(follower, given, values, clock)
            if rest is None:
                advice = "" if follower.is_simulator else ", and no values for the unset variables make it feasible"
                return reply._replace(failure=f"left '{problem.name(unset[0])}' without a value{advice}")
            values |= rest
        response = given | values
        for row in follower.own_rows:
            if not holds(problem, row, response):
                return reply._replace(failure=f"gave a response that violates '{row.name}'")
        return Reply(values)

    def _completion(self, follower: Level, given: Point, values: Point, clock: Clock) -> Point | None:
        """The best values of the variables that the function left unset, such as the flows that describe a tree."""
        program = self._problem.problem_of(follower, given).fix(values)
        tolerance = numerics.DUAL_TOLERANCE if program.is_linear else None
        found = optimize(program, Request(clock, tolerance=tolerance), free_only=True)
        if found.outcome is not Outcome.OPTIMAL or found.values is None:
            return None
        return {j: variable.nearest(found.values[j]) + 0.0 for j, variable in program.variables.items()}

    def _without_response(self, follower: Level, point: Mapping[int, float], reply: Reply, clock: Clock) -> Solution:
        """The function need not cope where the follower has no optimum, or where the leader may not go."""
        assert follower.solver is not None
        if follower.is_simulator:
            if reply.finds_none:
                return Solution(Outcome.INFEASIBLE)
            found = Solution(Outcome.FAILED)
        else:
            found = self._by_algebra(follower, point, clock)
            if found.outcome in _NO_OPTIMUM or found.outcome is Outcome.STOPPED:
                return found
            if found.values is None or not self._is_feasible(follower, {**point, **found.values}):
                return found
        if self._is_ruled_out(point):
            return found
        failure = reply.failure or "returned False, but the follower has a response"
        raise follower.solver.fault(point, failure) from reply.cause

    def _is_ruled_out(self, point: Mapping[int, float]) -> bool:
        """True if the decision breaks a row in the leader's variables alone, in whichever level that is written."""
        problem = self._problem
        known = problem.leader.own.intersection(point)
        rows = (row for level in problem.levels for row in level.rows if row.body.variables <= known)
        return not all(holds(problem, row, point) for row in rows)

    def _is_feasible(self, follower: Level, point: Point) -> bool:
        """True if a response is feasible beyond doubt.

        With y <= x at x = 2.9999999, a tolerance admits the integer y = 3, which the function is right to reject.
        """
        problem = self._problem
        if any(abs(problem.variables[j].nearest(point[j]) - point[j]) > 0 for j in follower.variables):
            return False
        continuous = {j for j in follower.linking_variables if not problem.variables[j].integer}
        for row in follower.own_rows:
            must_be_exact = follower.kind is Kind.INTEGER and not continuous.isdisjoint(row.body.variables)
            if not (row.excess(point) == 0 if must_be_exact else holds(problem, row, point)):
                return False
        return True

    def _spot_check(self, follower: Level, point: Mapping[int, float], response: Point, clock: Clock) -> None:
        started = clock.elapsed
        if self._checking_seconds >= _SECONDS_FOR_A_SPOT_CHECK + _SHARE_FOR_SPOT_CHECKS * started:
            _log.debug("the response of %s gets no spot check, for lack of time", follower.name)
            return
        self.verify(follower, point, response, clock.portion(at_most=_SECONDS_FOR_A_SPOT_CHECK))
        self._checking_seconds += clock.elapsed - started


def first_difference(problem: Structure, response: Point, other: Mapping[int, float]) -> int | None:
    """Returns a variable of the response whose other value differs by more than the tolerance, or None."""
    differing = (j for j, value in response.items() if abs(other[j] - value) > value_allowance(problem, j, value))
    return next(differing, None)
