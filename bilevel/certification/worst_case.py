"""Finds the optimal responses that are worst for the leader's objective, and for each of its constraints."""

import math
from collections import ChainMap, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from ..algebra.expr import Expr, Point
from ..algebra.program import Program, Row
from ..caching import cached_property
from ..clock import Clock
from ..model.structure import Level, Structure
from ..solvers.interface import Outcome
from .checker import SolutionChecker
from .curvature import has_one_response
from .feasibility import holds
from .optimal_set import FollowerProblem, OptimalSet
from .ties import NARROW
from .worst_independent import IndependentResponses, NoMaximum, UnprovenMaximum
from .worst_linked import LinkedResponses

OBJECTIVE = 0
"""The position of the leader's objective in `upper_level_functions`."""

_MOST_REMEMBERED_NUMBERS = 500_000
_REMEMBERED_DECISIONS = 9


class UpperLevelFunction(NamedTuple):
    """What must be low whatever the followers pick: the leader's objective, or one side of a coupling constraint."""

    expr: Expr
    limit: float = math.inf
    row: Row | None = None
    """The constraint; None for the objective."""
    level: str = ""
    """The name of the level that declares the constraint."""


@dataclass
class WorstCase:
    """What ties can do to one decision, in the variables of the scaled problem."""

    point: Point
    """The decision with the responses that are worst for the objective."""
    violated: dict[int, Point | None] = field(default_factory=dict)
    """By position in `upper_level_functions`, the changes to `point` that violate it. None if it has no maximum."""
    unproven: Level | None = None
    """A follower whose worst response was not proven."""


def upper_level_functions(problem: Structure) -> list[UpperLevelFunction]:
    """Returns the objective, and then each side of each constraint on responses that the followers do not heed."""
    functions = [UpperLevelFunction(problem.leader.objective)]
    for level in problem.levels:
        for row in level.rows:
            is_heeded = level is not problem.leader and not row.body.variables.isdisjoint(level.own)
            if is_heeded or row.body.variables <= problem.leader.own:
                continue
            if row.upper < math.inf:
                functions.append(UpperLevelFunction(row.body, row.upper, row, level.name))
            if row.lower > -math.inf:
                functions.append(UpperLevelFunction(-row.body, -row.lower, row, level.name))
    return functions


class Adversary:
    """Maximises each upper-level function over the followers' optimal responses, in the checker's scaled problem."""

    def __init__(self, checker: SolutionChecker) -> None:
        self._checker = checker
        self.problem = checker.scaled.problem
        self._optimal_sets: dict[tuple[Level, tuple[float, ...]], OptimalSet] = {}
        self._numbers_held = 0
        self._recent: deque[tuple[tuple[float, ...], Point]] = deque(maxlen=_REMEMBERED_DECISIONS)
        """The latest decisions that no response makes infeasible, each with its worst point."""

    @cached_property
    def functions(self) -> list[UpperLevelFunction]:
        return upper_level_functions(self.problem)

    @cached_property
    def unique(self) -> frozenset[Level]:
        """The followers that never have a tie."""
        return frozenset(follower for follower in self.problem.followers if has_one_response(self.problem, follower))

    def forget(self) -> None:
        """Drops all that rests on best responses found so far."""
        self._optimal_sets = {}
        self._numbers_held = 0
        self._recent.clear()

    def worst_case(self, point: Point, clock: Clock, *, thorough: bool = True) -> WorstCase:
        """Returns the worst case of the point's decision. Unless `thorough`, it stops at the first violation.

        Each follower's response in the point must be optimal.
        """
        decision = tuple(point[j] for j in self.problem.leader.variables)
        if (known := dict(self._recent.copy()).get(decision)) is not None:
            return WorstCase(point | {j: known[j] for each in self._relevant for j in (*each.own, *each.duals)})
        worst = WorstCase(point)
        try:
            self._search(worst, clock, thorough=thorough)
        except UnprovenMaximum as failure:
            worst.unproven = self.problem.owner[failure.variable]
        if not (worst.violated or worst.unproven):
            self._recent.append((decision, worst.point))
        return worst

    def _search(self, worst: WorstCase, clock: Clock, *, thorough: bool) -> None:
        """Fills in the worst case. The constraints come first, since a violation settles the matter."""
        responses = self._responses(worst.point, clock)
        for position in (*range(OBJECTIVE + 1, len(self.functions)), OBJECTIVE):
            expr, limit, row, _ = self.functions[position]
            if row is not None and not responses.may_exceed(expr, limit):
                continue
            try:
                values = responses.maximise(expr, clock)
            except NoMaximum:
                worst.violated[position] = None
            else:
                if row is None:
                    worst.point = responses.point | values
                elif not holds(self.problem, row, ChainMap(values, responses.point)):
                    worst.violated[position] = values
            if worst.violated and not thorough:
                return

    @cached_property
    def _relevant(self) -> list[Level]:
        """The followers on which an upper-level function depends, in their order of reaction, if there is one."""
        problem = self.problem
        if problem.graph.number_of_edges() or any(follower.duals for follower in problem.followers):
            return list(problem.order or problem.followers)
        seen = {problem.owner[j] for function in self.functions for j in function.expr.variables}
        return [follower for follower in problem.followers if follower in seen]

    def _responses(self, given: Point, clock: Clock) -> IndependentResponses | LinkedResponses:
        point = dict(given)
        settled = set(self.problem.leader.variables)
        sets: dict[Level, OptimalSet] = {}
        for follower in self._relevant:
            if not follower.duals and settled.issuperset(follower.linking_variables):
                optimal = sets[follower] = self._optimal_set(follower, point, clock)
                point.update(optimal.response)
                settled.update(follower.own - optimal.program.variables.keys())
        if len(sets) < len(self._relevant):
            return LinkedResponses(self.problem, given, sets)
        return IndependentResponses(self.problem, point, sets.values())

    def _optimal_set(self, follower: Level, point: Point, clock: Clock) -> OptimalSet:
        key = (follower, tuple(point[j] for j in follower.linking_variables))
        if (known := self._optimal_sets.get(key)) is not None:
            return known
        found = self._checker.responses(follower, point, clock)
        if clock.expired:
            raise UnprovenMaximum(follower.variables[0])
        best = {j: point[j] for j in follower.variables}
        if found.outcome is Outcome.OPTIMAL and found.values is not None:
            best = found.values
        if follower in self.unique:
            optimal = OptimalSet(best, Program())
        else:
            errors = NARROW.at(self.problem, point, follower.linking_variables, self._checker.zeros)
            optimal = FollowerProblem(self.problem, follower, point, errors).optimal_set(best, clock)
        self._numbers_held += len(follower.linking_variables) + len(best)
        self._numbers_held += sum(len(row.body.terms) for row in optimal.program.rows)
        if self._numbers_held > _MOST_REMEMBERED_NUMBERS:
            self.forget()
        if not clock.expired:
            self._optimal_sets[key] = optimal
        return optimal
