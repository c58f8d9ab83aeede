"""The best few distinct decisions that a solve has certified: what solvers call a solution pool."""

import math
from typing import Any, NamedTuple

from ...algebra.expr import Point
from ...caching import cached_property
from ...model.structure import Structure

POOL_SIZE = 5
"""The incumbent's decision and four more."""
_LEAST_DIFFERENCE = 0.01
"""Decisions are distinct if they differ in an integer, or by this share of a continuous variable's size."""


class _Member(NamedTuple):
    objective: float
    point: Point


class DecisionPool:
    """Certified points of the problem as written, best first. Of two with nearly one decision, the better stays."""

    def __init__(self, problem: Structure) -> None:
        self._problem = problem
        self._members: list[_Member] = []

    @property
    def cutoff(self) -> float:
        """A point must beat this value to enter."""
        members = self._members
        return members[-1].objective if len(members) == POOL_SIZE else math.inf

    def wants(self, point: Point, objective: float) -> bool:
        """True if the point would enter."""
        if objective >= self.cutoff:
            return False
        return all(self._differ(point, member.point) for member in self._members if member.objective <= objective)

    def add(self, point: Point, objective: float) -> None:
        """Takes a certified point, if it is wanted."""
        if self.wants(point, objective):
            others = [member for member in self._members if self._differ(point, member.point)]
            # Replaced whole, since another thread may be reading it.
            self._members = sorted([*others, _Member(objective, point)], key=lambda each: each.objective)[:POOL_SIZE]

    def clear(self) -> None:
        """Forgets all points."""
        self._members = []

    def runners_up(self, incumbent: Point) -> list[dict[str, Any]]:
        """Returns the decisions other than the incumbent's, each as its `objective` and the leader's `values`."""
        problem, leader = self._problem, self._problem.leader
        shown = [j for j in leader.variables if j not in problem.completable]
        others = [member for member in self._members if self._differ(incumbent, member.point)]
        return [
            {"objective": leader.sign * objective + 0.0, "values": problem.named({j: point[j] for j in shown})}
            for objective, point in others[: POOL_SIZE - 1]
        ]

    @cached_property
    def _compared(self) -> list[int]:
        """The leader's variables that are integer or that a follower reacts to. Others, such as slacks, follow them."""
        problem = self._problem
        linking = {j for follower in problem.followers for j in follower.linking_variables}
        free = (j for j in problem.leader.variables if j not in problem.completable)
        return [j for j in free if j in linking or problem.variables[j].integer]

    def _differ(self, point: Point, other: Point) -> bool:
        for j in self._compared:
            if point[j] == other[j]:
                continue
            variable = self._problem.variables[j]
            size = min(max(abs(point[j]), abs(other[j]), self._problem.units[j]), variable.upper - variable.lower)
            if variable.integer or abs(point[j] - other[j]) > _LEAST_DIFFERENCE * size:
                return True
        return False
