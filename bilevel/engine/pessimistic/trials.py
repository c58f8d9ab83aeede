"""What a decision is worth with ties against the leader, worked out before it is put to the ledger."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ...algebra.expr import Point
from ...certification.feasibility import holds, violations
from ...certification.pessimism import PessimisticChecker
from ...certification.responses import respond
from ...certification.ties.adversary import Worst
from ...certification.tolerances import magnitude
from ...model.structure import Level
from ..core.search import Search

DIGITS = 6
_MOST_REPAIRS = 5
# Rounding moves every value a little. A tie that it tips moves one by more than this share.
_JUMP = 1e-3
_NOISE = 1e-6


class Trial(NamedTuple):
    """In the variables of the scaled problem."""

    worst: Worst
    value: float
    """In the ledger's terms. Infinite unless the decision is safe."""
    before: Worst | None = None
    """As the decision was given, if it has been repaired."""


class Trials:
    def __init__(self, search: Search) -> None:
        checker = search.state.checker
        assert isinstance(checker, PessimisticChecker)
        self.search, self.adversary, self.form = search, checker.adversary, checker.scaled
        self.problem = problem = self.form.problem
        self.clock = search.state.clock
        self._checker = checker.for_form(problem)
        self.continuous = [j for j in problem.leader.variables if not problem.variables[j].integer]
        self._unseen = problem.leader.own.difference(*(follower.influences for follower in problem.followers))
        self.seen = problem.leader.own - self._unseen
        if all(self._unseen.isdisjoint(concern.expr.variables) for concern in self.adversary.concerns[1:]):
            self._unseen = frozenset()

    def of(self, point: Point) -> Trial | None:
        """The leader's variables that no follower sees, such as a peak, are set to suit the worst answers."""
        answered = respond(self._checker, point, self.clock, ties=False)
        if answered is None:
            # At the edge of what a follower can answer, rounding can leave only the answer that is given.
            checks = self._checker.certify(point, self.clock).followers
            if not checks or any(check.verdict != "optimal" for check in checks):
                return None
        trial = self._judged(answered or point)
        if self._unseen and (repaired := self._repaired(trial)).value < trial.value:
            return repaired._replace(before=trial.worst)
        return trial

    def keep(self, trial: Trial) -> None:
        if trial.value < self.search.state.objective:
            self.search.state.submit(self.form.postsolve(trial.worst.point), self.search.source.name)

    def harms(self, trial: Trial, hoped: Mapping[int, Point]) -> Iterator[tuple[int, Point]]:
        """The concerns that turn out worse than at the answers hoped for, each with its worst answers."""
        worst = trial.before or trial.worst
        for position, values in worst.breaches.items():
            yield position, worst.point | (values or {})
        objective = self.problem.leader.objective
        if objective.value(worst.point) - objective.value(hoped[0]) > _NOISE * magnitude(
            self.problem, objective, hoped[0]
        ):
            yield 0, worst.point

    def movers(self, one: Point, other: Point) -> list[Level]:
        """The followers whose answers differ by more than a small step of the leader's explains."""
        return [
            follower
            for follower in self.problem.followers
            if follower not in self.adversary.unique
            and any(abs(one[j] - other[j]) > _JUMP * max(abs(one[j]), self.problem.units[j]) for j in follower.own)
        ]

    def spoilt_by_rounding(self, trial: Trial) -> Trial | None:
        """The trial of the rounded decision, if a tie makes that one clearly worse."""
        point, written = trial.worst.point, self.form.postsolve(trial.worst.point)
        rounded = {j: float(f"{written[j]:.{DIGITS}g}") for j in self.continuous}
        if len(self.adversary.unique) == len(self.problem.followers) or all(
            written[j] == v for j, v in rounded.items()
        ):
            return None
        answered = respond(self._checker, self.form.crush(written | rounded), self.clock, ties=False)
        if answered is None:
            return None
        other = self._judged(answered)
        for position, answers in self.harms(other, {0: point}):
            concern = self.adversary.concerns[position]
            excess = concern.expr.value(answers) - (concern.limit if position else concern.expr.value(point))
            if self.movers(point, answers) and excess > _JUMP / 10 * magnitude(self.problem, concern.expr, point):
                return other
        return None

    def _judged(self, point: Point) -> Trial:
        worst = self.adversary.worst(point, self.clock)
        for position, (expr, limit, row, _) in enumerate(self.adversary.concerns):
            if row and expr.value(worst.point) > limit and not holds(self.problem, row, worst.point):
                worst.breaches.setdefault(position, {})
        if worst.breaches or worst.unproven or next(violations(self.problem, worst.point), None):
            return Trial(worst, math.inf)
        return Trial(worst, self.problem.leader.objective.value(worst.point) * self.form.scale)

    def _repaired(self, trial: Trial) -> Trial:
        leader = self.problem.leader
        program = self.problem.program(sorted(self._unseen))
        for _ in range(_MOST_REPAIRS):
            worst = trial.worst
            broken = [(self.adversary.concerns[position].row, values) for position, values in worst.breaches.items()]
            if any(
                row is None or values is None or row.body.variables.isdisjoint(self._unseen) for row, values in broken
            ):
                break
            others = {j: value for j, value in worst.point.items() if j not in self._unseen}
            cuts = [*((row, None) for level in self.problem.levels for row in level.rows), *broken]
            program.rows += [
                row.substitute(ChainMap({j: v for j, v in (values or {}).items() if j in others}, others))
                for row, values in cuts
                if row and not row.body.variables.isdisjoint(self._unseen)
            ]
            program.objective = leader.objective.substitute(others)
            found = self.search.optimize(program, clock=self.clock.portion(0.2), tolerance=1e-9, gap=_NOISE)
            if found.values is None:
                break
            trial = self._judged(worst.point | {j: v.nearest(found.values[j]) for j, v in program.variables.items()})
            if trial.value < math.inf:
                break
        return trial
