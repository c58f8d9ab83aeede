"""Checks a point against the model as written, and builds its certificate."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from .. import numerics
from ..algebra.expr import Point
from ..algebra.program import Row
from ..caching import cached_property
from ..clock import Clock
from ..model.structure import Kind, Level, Structure
from ..reductions.core.step import ReducedProblem
from ..reductions.versions import ProblemVersions
from ..solvers.interface import Outcome, Solution
from .best_response import BestResponses
from .certificate import Certificate, FollowerCheck, Violation
from .feasibility import cleaned, holds, missing_values, violations
from .regret import regret_check
from .repair import repaired
from .shadow_prices import find_shadow_prices, shadow_prices_hold
from .tolerances import HARMLESS_GAIN, TOLERATED_GAIN, magnitude, row_allowance
from .true_responses import OutOfTime, TrueResponses
from .user_responses import first_difference

_log = logging.getLogger(__name__)

_NO_OPTIMUM = {
    Outcome.INFEASIBLE: "has no feasible answer to this decision",
    Outcome.UNBOUNDED: "is unbounded at this decision",
}
_LATE = "could not be solved to proof in time"
_MOST_NAMED = 3
# A solver's error in a response adds to its error in a row, so at the true response a row gets this many allowances.
_ALLOWANCES_AT_TRUE_RESPONSE = 10


class SolutionChecker:
    """Checks points of a problem. Its followers are solved on the scaled version.

    Args:
        problem: The problem whose points are checked.
        scaled: Its scaled version, which is worked out if not given.
        responses: Best responses in the scaled version that are already known.
    """

    def __init__(
        self, problem: Structure, scaled: ReducedProblem | None = None, responses: BestResponses | None = None
    ) -> None:
        self.problem = problem
        self.scaled = scaled or ProblemVersions(problem).scaled
        self.responses = responses or BestResponses(self.scaled.problem)
        self._scaled_follower = dict(zip(problem.followers, self.scaled.problem.followers, strict=True))
        self._assumptions = tuple(text for follower in problem.followers for text in _assumptions(follower))

    def for_problem(self, problem: Structure) -> SolutionChecker:
        """Returns an optimistic checker of a reduced problem. It shares the best responses, where they apply."""
        versions = [*(step.before for step in self.scaled.steps), self.scaled.problem]
        for count, version in enumerate(versions):
            if version is problem:
                return SolutionChecker(problem, ReducedProblem(problem, self.scaled.steps[count:]), self.responses)
        return SolutionChecker(problem, ReducedProblem(problem))

    @cached_property
    def zeros(self) -> Point:
        """For each variable that scaling has shifted, the scaled value at which it is 0."""
        return self.scaled.crush(dict.fromkeys(self.problem.scaling.shifts, 0.0)) if self.scaled.steps else {}

    def objective_floor(self, point: Point) -> float:
        """Returns what stands for the leader's objective in a ratio when that is near 0: its terms' size, at most 1."""
        size = magnitude(self.problem, self.problem.leader.objective, point)
        if self.zeros:  # The terms of a variable that lies far from 0 are much larger than what it can change.
            scaled = self.scaled.problem
            size = min(size, self.scaled.scale * magnitude(scaled, scaled.leader.objective, self.scaled.crush(point)))
        return min(size, 1.0) or 1.0

    def best_response(self, follower: Level, point: Mapping[int, float], clock: Clock) -> Solution:
        """Solves one follower at the point. OPTIMAL means proven. Objectives lack the terms that it cannot affect."""
        if not self.scaled.steps:
            return self.responses(follower, point, clock)
        if follower not in self._scaled_follower:
            return self._unscaled_responses(follower, point, clock)
        given = {j: point[j] for j in follower.linking_variables}
        # The user's own solver is shown the whole decision.
        shown = given if follower.solver is None else point
        found = self.responses(self._scaled_follower[follower], self.scaled.crush(shown), clock)
        return self._unscaled(follower, given, found)

    def certify(self, point: Point, clock: Clock, *, thorough: bool = True) -> Certificate:
        """Checks the constraints, and each follower's regret, at a `cleaned` point.

        Unless `thorough`, it stops at the first failure.
        """
        problem = self.problem
        if missing := missing_values(problem, point):
            return Certificate(None, violations=tuple(missing))
        broken = list(violations(problem, point))
        if len(problem.followers) > 1 and (thorough or not broken):
            self.responses.solve_small_lps(self.scaled.crush(point), clock)
        checks: list[FollowerCheck] = []
        for follower in problem.followers:
            if not thorough and (broken or (checks and checks[-1].verdict != "optimal")):
                break
            checks.append(self._check_follower(follower, point, clock))
            if checks[-1].verdict == "optimal" and follower.duals:
                checks[-1], wrong_prices = self._check_shadow_prices(follower, checks[-1], point, clock)
                broken += wrong_prices
        objective = problem.leader.sign * problem.leader.objective.value(point) + 0.0
        certificate = Certificate(
            objective if math.isfinite(objective) else None, tuple(checks), tuple(broken), self._assumptions
        )
        return self._checked_without_shifts(point, certificate, clock) if certificate.certified else certificate

    def polish_and_certify(self, point: Point, clock: Clock, *, thorough: bool = True) -> tuple[Point, Certificate]:
        """Returns the point that counts for a `cleaned` one, with its certificate.

        If the leader gains from the followers' tolerance, the point with their true responses counts instead.
        """
        certificate = self.certify(point, clock, thorough=thorough)
        if not certificate.certified:
            return point, certificate
        try:
            true_point = self._with_true_responses(point, clock)
        except OutOfTime as late:
            return point, with_verdict(certificate, late.follower.name, "unproven", _LATE)
        gain = self._gain(point, true_point)
        if gain <= HARMLESS_GAIN:
            return point, certificate
        _log.debug("the leader gains %.2g of its objective from a tolerance, so true responses count", gain)
        completed = self._completed(true_point, self._moved(point, true_point), clock)
        true_certificate = self.certify(completed, clock, thorough=False)
        if true_certificate.certified:
            return completed, true_certificate
        return point, certificate if gain <= TOLERATED_GAIN else self._refuted(certificate, point, true_point)

    def certify_as_given(self, point: Point, clock: Clock) -> Certificate:
        """`certify`, which also fails if the leader gains more than the default gap from the followers' tolerance."""
        certificate = self.certify(point, clock)
        if not certificate.certified:
            return certificate
        try:
            true_point = self._with_true_responses(point, clock)
        except OutOfTime as late:
            return with_verdict(certificate, late.follower.name, "unproven", _LATE)
        if self._gain(point, true_point) <= numerics.REFUTATION_MARGIN:
            return certificate
        return self._refuted(certificate, point, true_point)

    def reconsider(self, point: Point, clock: Clock) -> bool:
        """Gets second opinions on a certified point's best responses. True if one of them is overturned."""
        scaled = self.scaled.crush(point)
        overturned = [self.responses.reconsider(follower, scaled, clock) for follower in self.scaled.problem.followers]
        return any(overturned)

    @cached_property
    def _unscaled_responses(self) -> BestResponses:
        return BestResponses(self.problem)

    @cached_property
    def _true_responses(self) -> TrueResponses:
        return TrueResponses(self.scaled.problem, self.responses, self.zeros)

    def _with_true_responses(self, point: Point, clock: Clock) -> Point:
        scaled = self.scaled.crush(point)
        allowed_gain = TOLERATED_GAIN * self._objective_size(point) / self.scaled.scale
        nearest = self._true_responses.nearest(scaled, allowed_gain, clock)
        changed = self.scaled.postsolve({j: value for j, value in nearest.items() if value != scaled[j]})
        return point | {j: self.problem.variables[j].nearest(value) + 0.0 for j, value in changed.items()}

    def _objective_size(self, point: Point) -> float:
        return max(abs(self.problem.leader.objective.value(point)), self.objective_floor(point))

    def _gain(self, point: Point, true_point: Point) -> float:
        """What the leader gains by the point's responses, as a share of its objective. Infinite if it needs them."""
        if true_point == point:
            return 0.0
        if self._violated_at(true_point) is not None:
            return math.inf
        objective = self.problem.leader.objective
        gain = objective.value(true_point) - objective.value(point)
        return gain / self._objective_size(point) if math.isfinite(gain) else math.inf

    def _violated_at(self, true_point: Point) -> str | None:
        """The name of a row that the true responses clearly violate."""
        for row in self._imposed_rows:
            excess = row.excess(true_point)
            if excess and not excess <= _ALLOWANCES_AT_TRUE_RESPONSE * row_allowance(self.problem, row, true_point):
                return row.name
        return None

    @cached_property
    def _imposed_rows(self) -> list[Row]:
        """The rows on responses that the responding followers do not heed."""
        leader = self.problem.leader
        rows = [row for each in self.problem.followers for row in each.rows if row.body.variables.isdisjoint(each.own)]
        return [row for row in (*leader.rows, *rows) if not row.body.variables <= leader.own]

    def _moved(self, point: Point, true_point: Point) -> list[Level]:
        return [each for each in self.problem.followers if any(point[j] != true_point[j] for j in each.variables)]

    def _completed(self, true_point: Point, moved: list[Level], clock: Clock) -> Point:
        """The point with shadow prices, and with leader's variables that no follower sees, to suit the responses."""
        point = dict(true_point)
        for follower in moved:
            if follower.duals:
                scaled = self.scaled.crush(point)
                prices = find_shadow_prices(self.scaled.problem, self._scaled_follower[follower], scaled, clock)
                point.update(self.scaled.postsolve(prices or {}))
        return repaired(self.scaled, point, clock)

    def _refuted(self, certificate: Certificate, point: Point, true_point: Point) -> Certificate:
        leader = self.problem.leader
        value = leader.sign * leader.objective.value(true_point) + 0.0
        if (row := self._violated_at(true_point)) is not None:
            effect = f"violates '{row}'"
        elif math.isfinite(value):
            effect = f"gives the leader {value:.8g}"
        else:
            effect = f"leaves '{leader.objective_name}' undefined"

        def distance(follower: Level) -> float:
            return max(abs(point[j] - true_point[j]) / self.problem.units[j] for j in follower.variables)

        furthest = max(self._moved(point, true_point), key=distance)
        reason = f"is only nearly optimal, and its nearest optimal answer {effect}"
        return with_verdict(certificate, furthest.name, "suboptimal", reason)

    def _unscaled(self, follower: Level, given: Point, found: Solution) -> Solution:
        """A scaled follower's solution, in the user's units."""
        if found.values is None:
            return found if math.isinf(found.bound) else replace(found, bound=-math.inf)
        values = {j: self.problem.variables[j].nearest(v) + 0.0 for j, v in self.scaled.postsolve(found.values).items()}
        if not math.isfinite(found.objective):
            return replace(found, values=values)
        objective = follower.own_objective.value(given | values)
        gap = self._objective_scale(follower) * (found.objective - found.bound)
        return Solution(found.outcome, values, objective, objective - gap)

    def _objective_scale(self, follower: Level) -> float:
        return self._scaled_follower[follower].scale / follower.scale

    def _checked_without_shifts(self, point: Point, certificate: Certificate, clock: Clock) -> Certificate:
        """Checks the scaled point too. Tolerances are shares of the terms, which are large far from the origin."""
        if not self.zeros:
            return certificate
        scaled = self.scaled.problem
        checker = SolutionChecker(scaled, ReducedProblem(scaled), self.responses)
        stricter = checker.certify(cleaned(scaled, self.scaled.crush(point)), clock, thorough=False)
        if stricter.certified:
            return certificate
        failed = {check.name: check for check in stricter.followers if check.verdict != "optimal"}
        checks = []
        for follower, check in zip(self.problem.followers, certificate.followers, strict=True):
            found = failed.get(check.name)
            if found is None or found.regret is None or found.allowed is None:
                checks.append(found or check)
            else:
                scale = self._objective_scale(follower)
                regret, allowed = scale * found.regret, scale * found.allowed
                checks.append(replace(check, verdict=found.verdict, regret=regret, allowed=allowed))
        broken = tuple(replace(violation, amount=None, allowed=None) for violation in stricter.violations)
        return replace(certificate, violations=broken, followers=tuple(checks))

    def _check_follower(self, follower: Level, point: Point, clock: Clock) -> FollowerCheck:
        best = self.best_response(follower, point, clock)
        if follower.is_simulator:
            return self._check_simulator(follower, point, best)
        if follower.solver is not None:
            self.responses.compare_with_users(self._scaled_follower[follower], self.scaled.crush(point), clock)
        has_none = best.outcome is Outcome.INFEASIBLE or (best.outcome is Outcome.FAILED and best.values is None)
        if has_none and all(holds(self.problem, row, point) for row in follower.rows):
            given = {j: point[j] for j in follower.linking_variables}
            scaled = self.scaled.crush(given | {j: point[j] for j in follower.variables})
            found = self.responses.with_rows_widened(self._scaled_follower[follower], scaled, clock)
            best = self._unscaled(follower, given, found)
        if best.outcome in _NO_OPTIMUM:
            return FollowerCheck(follower.name, "no optimum", reason=_NO_OPTIMUM[best.outcome])
        if best.values is not None and math.isfinite(follower.objective.value(point)):
            check = regret_check(self.problem, follower, point, best.values)
            if best.outcome is Outcome.OPTIMAL or check.verdict == "suboptimal":
                return check
        advice = " in time" if best.outcome is Outcome.STOPPED else "; finite bounds on its variables may help"
        if follower.kind is Kind.NONCONVEX:
            advice += f"; if it is convex, call {follower.name}.assume_convex()"
        return FollowerCheck(follower.name, "unproven", reason=f"could not be solved to proof{advice}")

    def _check_simulator(self, follower: Level, point: Point, simulated: Solution) -> FollowerCheck:
        if simulated.outcome is Outcome.INFEASIBLE:
            return FollowerCheck(follower.name, "no optimum", reason=_NO_OPTIMUM[simulated.outcome])
        if simulated.values is None:
            return FollowerCheck(follower.name, "unproven", reason="could not be simulated at this decision")
        j = first_difference(self.problem, simulated.values, point)
        if j is None:
            return FollowerCheck(follower.name, "optimal")
        reason = f"has '{self.problem.name(j)}' = {point[j]:.8g}, but its function gives {simulated.values[j]:.8g}"
        return FollowerCheck(follower.name, "suboptimal", reason=reason)

    def _check_shadow_prices(
        self, follower: Level, check: FollowerCheck, point: Point, clock: Clock
    ) -> tuple[FollowerCheck, list[Violation]]:
        scaled = self.scaled.crush(point)
        valid = shadow_prices_hold(self.scaled.problem, self._scaled_follower[follower], scaled, clock)
        if valid is None:
            when = " in time" if clock.expired else ""
            return replace(check, verdict="unproven", reason=f"has shadow prices that could not be checked{when}"), []
        if valid:
            return check, []
        names = ", ".join(self.problem.name(j) for j in list(follower.duals)[:_MOST_NAMED])
        return check, [Violation(names, follower.name, "cannot be the shadow prices at this point")]


def _assumptions(follower: Level) -> Iterator[str]:
    """Yields what the certificate takes on the user's word."""
    if follower.convexity_assumed:
        yield f"follower '{follower.name}' is convex"
    if follower.is_simulator:
        yield f"the function given to solve_with() defines the response of follower '{follower.name}'"
    elif follower.solver is not None:
        yield f"the function given to solve_with() finds optimal responses of follower '{follower.name}'"


def with_verdict(certificate: Certificate, follower: str, verdict: str, reason: str) -> Certificate:
    """Returns the certificate with another verdict on the named follower."""
    checks = (replace(c, verdict=verdict, reason=reason) if c.name == follower else c for c in certificate.followers)
    return replace(certificate, followers=tuple(checks))
