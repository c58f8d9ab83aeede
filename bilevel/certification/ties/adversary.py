"""Finds the optimal answers that are worst for the leader's objective, and for each of its constraints."""

import math
from collections import ChainMap
from dataclasses import dataclass, field
from typing import NamedTuple

from ...algebra.expr import Expr, Point
from ...algebra.program import Program, Row
from ...caching import cached_property
from ...clock import Clock
from ...model.structure import Level, Structure
from ...solvers.interface import Outcome
from ..checker import SolutionChecker
from ..feasibility import holds
from .answers import Answers, Endless, Unproven
from .curvature import has_one_answer
from .linked import LinkedAnswers
from .sets import TieSet, tie_set

_MOST_REMEMBERED_NUMBERS = 500_000
_LATEST = 8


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
    """It works on the judge's scaled problem."""

    def __init__(self, checker: SolutionChecker) -> None:
        self._checker, self.problem = checker, checker.scaled.problem
        self._known: dict[tuple[Level, tuple[float, ...]], TieSet] = {}
        self._latest: dict[tuple[float, ...], Worst] = {}
        self._numbers_held = 0

    @cached_property
    def concerns(self) -> list[Concern]:
        return concerns(self.problem)

    def forget(self) -> None:
        self._known, self._latest, self._numbers_held = {}, {}, 0

    def worst(self, point: Point, clock: Clock, *, thorough: bool = True) -> Worst:
        """For a point at which each follower answers optimally. Unless `thorough`, one breach is enough."""
        key = tuple(point[j] for j in self.problem.leader.variables)
        if (known := self._latest.get(key)) is not None:
            return Worst(point | {j: known.point[j] for f in self._relevant for j in (*f.own, *f.duals)})
        found = self._search(point, clock, thorough=thorough)
        if not (found.breaches or found.unproven):
            self._latest = dict([*self._latest.items()][-_LATEST:]) | {key: Worst(found.point)}
        return found

    def _search(self, point: Point, clock: Clock, *, thorough: bool) -> Worst:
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
    def unique(self) -> frozenset[Level]:
        """The followers that never have a tie."""
        return frozenset(follower for follower in self.problem.followers if has_one_answer(self.problem, follower))

    @cached_property
    def _zeros(self) -> Point:
        return self._checker.scaled.crush(dict.fromkeys(self._checker.problem.gauge.origins, 0.0))

    @cached_property
    def _relevant(self) -> list[Level]:
        """The followers that the leader's concerns depend on, in the order in which they react, if there is one."""
        problem = self.problem
        if problem.graph.number_of_edges() or any(follower.duals for follower in problem.followers):
            return list(problem.order or problem.followers)
        seen = {problem.owner[j] for concern in self.concerns for j in concern.expr.variables}
        return [follower for follower in problem.followers if follower in seen]

    def _answers(self, given: Point, clock: Clock) -> Answers | LinkedAnswers:
        point, settled = dict(given), set(self.problem.leader.variables)
        sets: dict[Level, TieSet] = {}
        for follower in self._relevant:
            if not follower.duals and settled.issuperset(follower.influences):
                ties = sets[follower] = self._ties(follower, point, clock)
                point.update(ties.answer)
                settled.update(follower.own - ties.program.variables.keys())
        if len(sets) < len(self._relevant):
            return LinkedAnswers(self.problem, given, sets)
        return Answers(self.problem, point, sets.values())

    def _ties(self, follower: Level, point: Point, clock: Clock) -> TieSet:
        given = {j: point[j] for j in follower.influences}
        key = (follower, tuple(given.values()))
        if (ties := self._known.get(key)) is None:
            best = self._checker.responses(follower, point, clock)
            if clock.expired:
                raise Unproven(follower.variables[0])
            answer = (best.outcome is Outcome.OPTIMAL and best.values) or {j: point[j] for j in follower.variables}
            is_unique = follower in self.unique
            ties = (
                TieSet(answer, Program())
                if is_unique
                else tie_set(self.problem, follower, given | answer, self._zeros, clock)
            )
            self._numbers_held += len(given) + len(ties.answer) + sum(len(r.body.terms) for r in ties.program.rows)
            if self._numbers_held > _MOST_REMEMBERED_NUMBERS:
                self.forget()
            if not clock.expired:
                self._known[key] = ties
        return ties
