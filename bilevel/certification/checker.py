"""Builds certificates."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from ..algebra.expr import Atom, Point
from ..caching import cached_property
from ..clock import Clock
from ..model.structure import Kind, Level, Structure
from ..reductions.step import ReducedProblem
from ..reductions.versions import ProblemVersions
from ..solvers.interface import Outcome, Solution
from .best_response import BestResponses
from .certificate import Certificate, FollowerCheck, Violation
from .feasibility import cleaned, holds, missing_values, violations
from .regret import compare, is_blurred
from .shadow_prices import shadow_prices_hold

_NO_OPTIMUM = {
    Outcome.INFEASIBLE: "has no feasible answer to this decision",
    Outcome.UNBOUNDED: "is unbounded at this decision",
}
# A blurred answer may stand where it moves the leader's objective by no more than this share.
_HARMLESS_BLUR = 1e-6


class SolutionChecker:
    """Checks points on the problem as it is given. Followers are solved on `scaled`, its twin in units near 1."""

    def __init__(
        self, problem: Structure, scaled: ReducedProblem | None = None, responses: BestResponses | None = None
    ) -> None:
        self.problem = problem
        self.scaled = scaled or ProblemVersions(problem).scaled
        self.responses = responses or BestResponses(self.scaled.problem)
        self._twins = dict(zip(problem.followers, self.scaled.problem.followers, strict=True))
        self._assumptions = tuple(f"follower '{f.name}' is convex" for f in problem.followers if f.convexity_assumed)

    def for_form(self, problem: Structure) -> SolutionChecker:
        """An optimistic judge of a reduced problem. It shares the answers known here, where they apply."""
        befores = [*(step.before for step in self.scaled.steps), self.scaled.problem]
        for count, before in enumerate(befores):
            if before is problem:
                return SolutionChecker(problem, ReducedProblem(problem, self.scaled.steps[count:]), self.responses)
        return SolutionChecker(problem, ReducedProblem(problem))

    def best_response(self, follower: Level, point: Mapping[int, float], clock: Clock) -> Solution:
        """OPTIMAL means proven. Objectives leave out the terms that the follower cannot affect."""
        if not self.scaled.steps:
            return self.responses(follower, point, clock)
        if follower not in self._twins:
            return self._unscaled_responses(follower, point, clock)
        given = {j: point[j] for j in follower.influences}
        return self._mapped_back(
            follower, given, self.responses(self._twins[follower], self.scaled.crush(given), clock)
        )

    def settle(self, point: Point, clock: Clock, *, thorough: bool = True) -> tuple[Point, Certificate]:
        """The point that counts for a `cleaned` one, with its certificate.

        Beside a flat optimum, an answer can move far within the tolerance on regret, and beside a root or a pole,
        noise moves the leader's objective far. The exact answer counts then.
        """
        certificate = self.certify(point, clock, thorough=thorough)
        if not certificate.certified:
            return point, certificate
        exact = dict(point)
        for follower, check in zip(self.problem.followers, certificate.followers, strict=True):
            is_suspect = check.regret or follower in self._delicate
            answer = self.best_response(follower, point, clock).values if is_suspect else None
            if answer is not None and is_blurred(self.problem, follower, point, answer):
                exact.update(answer)
        if exact == point:
            return point, certificate
        if any(not math.isfinite(atom.at(atom.argument.value(exact))) for atom in self._steep_atoms):
            return exact, self.certify(exact, clock, thorough=thorough)
        claimed, true = (self.problem.leader.objective.value(each) for each in (point, exact))
        if true - claimed <= _HARMLESS_BLUR * max(abs(claimed), abs(true)):
            return point, certificate
        sharper = self.certify(exact, clock, thorough=False)
        return (exact, sharper) if sharper.certified else (point, certificate)

    def certify(self, point: Point, clock: Clock, *, thorough: bool = True) -> Certificate:
        """Judges a `cleaned` point. Unless `thorough`, it stops at the first stage that fails."""
        problem = self.problem
        if missing := missing_values(problem, point):
            return Certificate(None, violations=tuple(missing))
        broken = list(violations(problem, point))
        checks = []
        for follower in problem.followers if thorough or not broken else ():
            checks.append(self._check(follower, point, clock))
            if checks[-1].verdict == "optimal" and follower.duals:
                valid = shadow_prices_hold(self.scaled.problem, self._twins[follower], self.scaled.crush(point), clock)
                if valid is None:
                    reason = "has shadow prices that could not be checked" + " in time" * clock.expired
                    checks[-1] = replace(checks[-1], verdict="unproven", reason=reason)
                elif not valid:
                    names = ", ".join(problem.name(j) for j in list(follower.duals)[:3])
                    broken.append(Violation(names, follower.name, "cannot be the shadow prices at this point"))
            if checks[-1].verdict != "optimal" and not thorough:
                break
        objective = problem.leader.sign * problem.leader.objective.value(point) + 0.0
        certificate = Certificate(
            objective if math.isfinite(objective) else None, tuple(checks), tuple(broken), self._assumptions
        )
        return self._near_the_origins(point, certificate, clock) if certificate.certified else certificate

    def reconsider(self, point: Point, clock: Clock) -> bool:
        """Asks for second opinions on a certified point's best responses. True if one of them is overturned."""
        scaled = self.scaled.crush(point)
        overturned = [self.responses.reconsider(twin, scaled, clock) for twin in self._twins.values()]
        return any(overturned)

    @cached_property
    def _steep_atoms(self) -> list[Atom]:
        """The logs, roots and divisions in the leader's objective."""
        atoms = self.problem.leader.objective.atoms()
        return [atom for atom in atoms if atom.function == "log" or (atom.function == "pow" and atom.power < 1)]

    @cached_property
    def _delicate(self) -> set[Level]:
        """Followers whose answer can be off with no regret: it slides along a curved row, or feeds a steep term."""
        steep = {j for atom in self._steep_atoms for j in atom.argument.variables}
        return {
            follower
            for follower in self.problem.followers
            if not steep.isdisjoint(follower.own)
            or (follower.kind is not Kind.LINEAR and any(row.body.degree(follower.own) > 1 for row in follower.rows))
        }

    @cached_property
    def _unscaled_responses(self) -> BestResponses:
        return BestResponses(self.problem)

    def _mapped_back(self, follower: Level, given: Point, found: Solution) -> Solution:
        if found.values is None:
            return found if math.isinf(found.bound) else replace(found, bound=-math.inf)
        values = {j: self.problem.variables[j].nearest(v) + 0.0 for j, v in self.scaled.postsolve(found.values).items()}
        if not math.isfinite(found.objective):
            return replace(found, values=values)
        objective = follower.stake.value(given | values)
        scale = self._twins[follower].scale / follower.scale
        return Solution(found.outcome, values, objective, objective - scale * (found.objective - found.bound))

    def _near_the_origins(self, point: Point, certificate: Certificate, clock: Clock) -> Certificate:
        """Tolerances are shares of the terms, which a distant origin inflates. The twin has no such origin."""
        if not self.problem.gauge.origins or not self.scaled.steps:
            return certificate
        twin = self.scaled.problem
        shifted = cleaned(twin, self.scaled.crush(point))
        stricter = SolutionChecker(twin, ReducedProblem(twin), self.responses).certify(shifted, clock, thorough=False)
        if stricter.certified:
            return certificate
        broken = tuple(replace(violation, amount=None, allowed=None) for violation in stricter.violations)
        failed = {check.name: check for check in stricter.followers if check.verdict != "optimal"}

        def judged(follower: Level, check: FollowerCheck) -> FollowerCheck:
            if (found := failed.get(check.name)) is None or found.regret is None or found.allowed is None:
                return found or check
            scale = self._twins[follower].scale / follower.scale
            return replace(check, verdict=found.verdict, regret=found.regret * scale, allowed=found.allowed * scale)

        checks = tuple(map(judged, self.problem.followers, certificate.followers))
        return replace(certificate, violations=broken, followers=checks)

    def _check(self, follower: Level, point: Point, clock: Clock) -> FollowerCheck:
        best = self.best_response(follower, point, clock)
        unanswered = best.outcome is Outcome.INFEASIBLE or (best.outcome is Outcome.FAILED and best.values is None)
        if unanswered and all(holds(self.problem, row, point) for row in follower.rows):
            given = {j: point[j] for j in follower.influences}
            scaled = self.scaled.crush(given | {j: point[j] for j in follower.variables})
            best = self._mapped_back(follower, given, self.responses.tolerantly(self._twins[follower], scaled, clock))
        if best.outcome in _NO_OPTIMUM:
            return FollowerCheck(follower.name, "no optimum", reason=_NO_OPTIMUM[best.outcome])
        if best.values is not None and math.isfinite(follower.objective.value(point)):
            check = compare(self.problem, follower, point, best.values)
            if best.outcome is Outcome.OPTIMAL or check.verdict == "suboptimal":
                return check
        when = " in time" if best.outcome is Outcome.STOPPED else "; finite bounds on its variables may help"
        if follower.kind is Kind.NONCONVEX:
            when += f"; if it is convex, call {follower.name}.assume_convex()"
        return FollowerCheck(follower.name, "unproven", reason=f"could not be solved to proof{when}")
