"""Works out what a decision is worth with ties against the leader, before it is submitted to the solve."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from ... import numerics
from ...algebra.expr import Point
from ...algebra.program import Row
from ...certification.feasibility import holds, violations
from ...certification.pessimism import PessimisticChecker
from ...certification.responses import respond
from ...certification.tolerances import HARMLESS_GAIN, magnitude
from ...certification.worst_case import OBJECTIVE, WorstCase
from ...model.structure import Level
from ..core.search import Search

DIGITS = 6
"""A decision should keep its value when it is rounded to this many significant digits."""
_MOST_REPAIRS = 5
_SHARE_OF_TIME_TO_REPAIR = 0.2
# Rounding moves every response a little. A tie that it breaks moves one by more than this share.
_JUMP = 1e-3

Assumed: TypeAlias = Callable[[int], Point]
"""Gives, for an upper-level function's position, the point at which a relaxation evaluates that function."""


class Evaluation(NamedTuple):
    """A decision's worst case, in the variables of the scaled problem."""

    worst: WorstCase
    value: float
    """The leader's objective as written, minimised. Infinite unless every optimal response is feasible."""
    before_repair: WorstCase | None = None


class WorstCaseEvaluator:
    """Evaluates decisions of the scaled problem of a pessimistic search."""

    def __init__(self, search: Search) -> None:
        checker = search.state.checker
        assert isinstance(checker, PessimisticChecker)
        self.search = search
        self.clock = search.state.clock
        self.adversary = checker.adversary
        self.scaled = checker.scaled
        self.problem = problem = self.scaled.problem
        self.continuous = [j for j in problem.leader.variables if not problem.variables[j].integer]
        """The leader's continuous variables."""
        unseen = problem.leader.own.difference(*(follower.linking_variables for follower in problem.followers))
        self.linking = problem.leader.own - unseen
        constraints = (function for function in self.adversary.functions if function.row is not None)
        can_repair = any(not unseen.isdisjoint(constraint.expr.variables) for constraint in constraints)
        self._repairing = unseen if can_repair else frozenset()
        """The leader's variables that no follower sees, such as a peak, if a coupling constraint holds any."""
        self._checker = checker.for_problem(problem)

    def evaluate(self, point: Point) -> Evaluation | None:
        """Returns the decision's worst case, after repair; None if a follower has no proven response."""
        responded = respond(self._checker, point, self.clock, ties=False)
        if responded is None:
            # At the edge of what a follower can respond to, roundoff can leave only the response that is given.
            checks = self._checker.certify(point, self.clock).followers
            if not checks or any(check.verdict != "optimal" for check in checks):
                return None
        evaluation = self._worst_case(responded or point)
        if self._repairing and (repaired := self._repaired(evaluation)).value < evaluation.value:
            return repaired._replace(before_repair=evaluation.worst)
        return evaluation

    def submit(self, evaluation: Evaluation) -> None:
        """Submits the decision to the solve, if it is the best so far."""
        state = self.search.state
        if evaluation.value < state.objective:
            state.submit(self.scaled.postsolve(evaluation.worst.point), self.search.source.name)

    def harmed(self, evaluation: Evaluation, assumed: Assumed) -> Iterator[tuple[int, Point]]:
        """Yields the position of each upper-level function that is worse than assumed, with its worst point."""
        worst = evaluation.before_repair or evaluation.worst
        for position, changes in worst.violated.items():
            yield position, worst.point | (changes or {})
        objective, point = self.problem.leader.objective, assumed(OBJECTIVE)
        loss = objective.value(worst.point) - objective.value(point)
        if loss > HARMLESS_GAIN * magnitude(self.problem, objective, point):
            yield OBJECTIVE, worst.point

    def jumping_followers(self, one: Point, other: Point) -> list[Level]:
        """Returns the followers whose responses differ by more than a small change of the decision explains."""
        return [
            follower
            for follower in self.problem.followers
            if follower not in self.adversary.unique
            and any(abs(one[j] - other[j]) > _JUMP * max(abs(one[j]), self.problem.units[j]) for j in follower.own)
        ]

    def worse_when_rounded(self, evaluation: Evaluation) -> Evaluation | None:
        """Returns the evaluation of the decision rounded to `DIGITS`, if a tie makes that clearly worse."""
        point = evaluation.worst.point
        written = self.scaled.postsolve(point)
        rounded = written | {j: float(f"{written[j]:.{DIGITS}g}") for j in self.continuous}
        if rounded == written or len(self.adversary.unique) == len(self.problem.followers):
            return None
        responded = respond(self._checker, self.scaled.crush(rounded), self.clock, ties=False)
        if responded is None:
            return None
        other = self._worst_case(responded)
        for position, worst in self.harmed(other, lambda _: point):
            expr, limit, _, _ = self.adversary.functions[position]
            excess = expr.value(worst) - (expr.value(point) if position == OBJECTIVE else limit)
            if self.jumping_followers(point, worst) and excess > _JUMP / 10 * magnitude(self.problem, expr, point):
                return other
        return None

    def _worst_case(self, point: Point) -> Evaluation:
        worst = self.adversary.worst_case(point, self.clock)
        # The adversary skips the constraints that no tie moves.
        for position, (expr, limit, row, _) in enumerate(self.adversary.functions):
            if row is not None and expr.value(worst.point) > limit and not holds(self.problem, row, worst.point):
                worst.violated.setdefault(position, {})
        if worst.violated or worst.unproven or next(violations(self.problem, worst.point), None):
            return Evaluation(worst, math.inf)
        return Evaluation(worst, self.problem.leader.objective.value(worst.point) * self.scaled.scale)

    def _repaired(self, evaluation: Evaluation) -> Evaluation:
        """Optimises the variables that no follower sees, adding the rows that the worst responses violate as cuts."""
        program = self.problem.program(sorted(self._repairing))
        for _ in range(_MOST_REPAIRS):
            worst = evaluation.worst
            others = {j: value for j, value in worst.point.items() if j not in self._repairing}
            cuts = self._repair_cuts(worst, others)
            if cuts is None:
                break
            program.rows += cuts
            program.objective = self.problem.leader.objective.substitute(others)
            clock = self.clock.portion(_SHARE_OF_TIME_TO_REPAIR)
            found = self.search.optimize(program, clock=clock, tolerance=numerics.TIGHT_TOLERANCE, gap=HARMLESS_GAIN)
            if found.values is None:
                break
            changes = {j: variable.nearest(found.values[j]) for j, variable in program.variables.items()}
            evaluation = self._worst_case(worst.point | changes)
            if evaluation.value < math.inf:
                break
        return evaluation

    def _repair_cuts(self, worst: WorstCase, others: Point) -> list[Row] | None:
        """All rows at the worst point, and each violated one at its own responses. None if one is beyond repair."""
        rows = (row for level in self.problem.levels for row in level.rows)
        cuts = [row.substitute(others) for row in rows if not row.body.variables.isdisjoint(self._repairing)]
        for position, changes in worst.violated.items():
            row = self.adversary.functions[position].row
            if row is None or changes is None or row.body.variables.isdisjoint(self._repairing):
                return None
            cuts.append(row.substitute(ChainMap({j: value for j, value in changes.items() if j in others}, others)))
        return cuts
