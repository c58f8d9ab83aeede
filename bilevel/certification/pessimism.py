"""Judges points when followers break ties against the leader."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from ..algebra.expr import Expr, Point
from ..algebra.program import Row
from ..clock import Clock
from ..model.structure import Level, Structure
from ..reductions.forms import Forms
from ..solvers.interface import Outcome
from .certificate import Certificate, Violation
from .feasibility import cleaned, holds
from .judge import Judge
from .ties.answers import Answers, Endless, Unproven
from .ties.linked import LinkedAnswers, link
from .ties.sets import TieSet, tie_set
from .tolerances import value_allowance

_MOST_REMEMBERED_NUMBERS = 500_000
_SAME = 1e-3


class Concern(NamedTuple):
    """What the leader wants to keep low whatever the followers pick: its objective, or one side of a coupling row."""

    expr: Expr
    limit: float = math.inf
    row: Row | None = None
    level: str = ""


@dataclass
class Worst:
    """What ties can do to one decision, in the variables of the scaled problem."""

    point: Point
    """With the answers that are worst for the objective."""
    breaches: dict[int, Point | None] = field(default_factory=dict)
    """By position in `concerns`, the answers that break it, where they differ. None if it grows without end."""
    unproven: Level | None = None


def concerns(problem: Structure) -> list[Concern]:
    """The objective comes first."""
    found = [Concern(problem.leader.objective)]
    for level in problem.levels:
        for row in level.rows:
            is_imposed = level is problem.leader or row.body.variables.isdisjoint(level.own)
            if is_imposed and not row.body.variables <= problem.leader.own:
                sides = ((row.body, row.upper), (-row.body, -row.lower))
                found += [Concern(body, limit, row, level.name) for body, limit in sides if limit < math.inf]
    return found


class Adversary:
    """Finds the answers that are worst for the leader. It works on the judge's scaled problem."""

    def __init__(self, judge: Judge) -> None:
        self._judge, self.problem = judge, judge.scaled.problem
        self._known: dict[tuple[Level, tuple[float, ...]], TieSet] = {}
        self._numbers_held = 0

    @cached_property
    def concerns(self) -> list[Concern]:
        return concerns(self.problem)

    def forget(self) -> None:
        self._known, self._numbers_held = {}, 0

    def worst(self, point: Point, clock: Clock, *, thorough: bool = True) -> Worst:
        """For a point at which each follower answers optimally. Unless `thorough`, one breach is enough."""
        found = Worst(point)
        try:
            answers = self._answers(point, clock)
            for position, concern in [*list(enumerate(self.concerns))[1:], (0, self.concerns[0])]:
                if concern.row is not None and not answers.may_exceed(concern.expr, concern.limit):
                    continue
                try:
                    values = answers.largest(concern.expr, clock)
                except Endless:
                    found.breaches[position] = None
                else:
                    if concern.row is None:
                        found.point = answers.point | values
                    elif not holds(self.problem, concern.row, ChainMap(values, answers.point)):
                        found.breaches[position] = values
                if found.breaches and not thorough:
                    break
        except Unproven as doubt:
            found.unproven = self.problem.owner[doubt.args[0]]
        return found

    @cached_property
    def _matter(self) -> tuple[list[Level], bool]:
        """The followers whose ties are listed, and whether there are linked ones too."""
        problem = self.problem
        alone = [follower for follower in problem.followers if link(problem, follower) is None]
        if len(alone) < len(problem.followers):
            return alone, True
        seen = {problem.owner[j] for concern in self.concerns for j in concern.expr.variables}
        return [follower for follower in alone if follower in seen], False

    def _answers(self, point: Point, clock: Clock) -> Answers | LinkedAnswers:
        followers, are_linked = self._matter
        sets = {follower: self._ties(follower, point, clock) for follower in followers}
        return LinkedAnswers(self.problem, point, sets) if are_linked else Answers(self.problem, point, sets.values())

    def _ties(self, follower: Level, point: Point, clock: Clock) -> TieSet:
        given = {j: point[j] for j in follower.influences}
        key = (follower, tuple(given.values()))
        if (ties := self._known.get(key)) is None:
            best = self._judge.responses(follower, point, clock)
            if clock.expired:
                raise Unproven(follower.variables[0])
            answer = best.values if best.outcome is Outcome.OPTIMAL else None
            ties = tie_set(self.problem, follower, given | (answer or {j: point[j] for j in follower.variables}), clock)
            self._numbers_held += len(given) + len(ties.answer) + sum(len(r.body.terms) for r in ties.program.rows)
            if self._numbers_held > _MOST_REMEMBERED_NUMBERS:
                self.forget()
            self._known[key] = ties
        return ties


class PessimisticJudge(Judge):
    """A point counts with the answers that are worst for the objective, if no answer at all breaks a coupling row."""

    @cached_property
    def adversary(self) -> Adversary:
        return Adversary(self)

    def settle(self, point: Point, clock: Clock, *, thorough: bool = True) -> tuple[Point, Certificate]:
        certificate = self.certify(point, clock, thorough=thorough)
        if not certificate.certified:
            return point, certificate
        worst = self.adversary.worst(self.scaled.forth(point), clock, thorough=thorough)
        if worst.breaches or worst.unproven:
            return point, _with_failures(self, self.adversary, certificate, worst)
        answers = self.scaled.back(worst.point)
        moved = {
            j: answers[j]
            for follower in self.problem.followers
            if any(
                abs(answers[j] - point[j]) > _SAME * value_allowance(self.problem, j, point[j]) for j in follower.own
            )
            for j in (*follower.variables, *follower.duals)
        }
        if moved:
            point = cleaned(self.problem, point | moved)
            certificate = self.certify(point, clock, thorough=thorough)
        return point, replace(certificate, pessimistic_objective=certificate.objective if certificate else None)

    def reconsider(self, point: Point, clock: Clock) -> bool:
        if overturned := super().reconsider(point, clock):
            self.adversary.forget()
        return overturned


def judge_for(forms: Forms) -> Judge:
    """The judge of the problem's rule for ties."""
    return (PessimisticJudge if forms.written.pessimistic else Judge)(forms.written, forms.scaled)


def with_ties_against(judge: Judge, point: Point, certificate: Certificate, clock: Clock) -> Certificate:
    """A certified point's certificate, with its worst objective and with the rows that another answer breaks."""
    adversary, leader = Adversary(judge), judge.problem.leader
    worst = adversary.worst(judge.scaled.forth(point), clock)
    value = math.inf if 0 in worst.breaches else leader.objective.value(judge.scaled.back(worst.point))
    value = max(value, leader.objective.value(point))
    broken = tuple(_violations(judge, adversary, worst, objective=False))
    return replace(
        certificate, violations=broken, pessimistic_objective=None if worst.unproven else leader.sign * value + 0.0
    )


def _with_failures(judge: Judge, adversary: Adversary, certificate: Certificate, worst: Worst) -> Certificate:
    reason = "has ties, and the worst for the leader could not be proven"
    checks = tuple(
        replace(check, verdict="unproven", reason=reason)
        if worst.unproven and check.name == worst.unproven.name
        else check
        for check in certificate.followers
    )
    return replace(
        certificate, followers=checks, violations=tuple(_violations(judge, adversary, worst, objective=True))
    )


def _violations(judge: Judge, adversary: Adversary, worst: Worst, *, objective: bool) -> Iterator[Violation]:
    leader = judge.problem.leader
    written = {row.name: row for level in judge.problem.levels for row in level.rows} if worst.breaches else {}
    for position, values in worst.breaches.items():
        _, _, row, level = adversary.concerns[position]
        if row is None:
            if objective:
                yield Violation(leader.objective_name, leader.name, "worsens without end among the optimal answers")
            continue
        amount = None
        if values is not None and row.name in written:
            near = ChainMap(values, worst.point)
            amount = written[row.name].excess(judge.scaled.back({j: near[j] for j in row.body.variables}))
        yield Violation(
            row.name, level, "is violated at another optimal answer", amount if amount != math.inf else None
        )
