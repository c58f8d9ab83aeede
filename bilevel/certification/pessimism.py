"""Checks points of a pessimistic problem, whose followers break ties against the leader."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Iterator
from dataclasses import replace

from ..algebra.expr import Point
from ..caching import cached_property
from ..clock import Clock
from ..model.structure import Level
from ..reductions.versions import ProblemVersions
from .certificate import Certificate, Violation
from .checker import SolutionChecker, with_verdict
from .feasibility import cleaned
from .tolerances import value_allowance
from .worst_case import OBJECTIVE, Adversary, WorstCase

# Values that differ by less than this share of their allowance are the same.
_SAME_VALUE = 1e-3


class PessimisticChecker(SolutionChecker):
    """Certifies a decision if no optimal response violates a constraint, and values it at the worst response."""

    @cached_property
    def adversary(self) -> Adversary:
        return Adversary(self)

    def polish_and_certify(self, point: Point, clock: Clock, *, thorough: bool = True) -> tuple[Point, Certificate]:
        """Returns the point with the responses that are worst for the objective, and its certificate."""
        certificate = self.certify(point, clock, thorough=thorough)
        if not certificate.certified:
            return point, certificate
        worst = self.adversary.worst_case(self.scaled.crush(point), clock, thorough=thorough)
        if worst.violated or worst.unproven:
            return point, self._failed(certificate, worst)
        worst_point = self.scaled.postsolve(worst.point)
        moved = [follower for follower in self.problem.followers if self._differs(follower, point, worst_point)]
        if moved:
            changes = {j: worst_point[j] for follower in moved for j in (*follower.variables, *follower.duals)}
            point = cleaned(self.problem, point | changes)
            certificate = self.certify(point, clock, thorough=thorough)
        return point, replace(certificate, pessimistic_objective=certificate.objective if certificate else None)

    def reconsider(self, point: Point, clock: Clock) -> bool:
        is_overturned = super().reconsider(point, clock)
        if is_overturned:
            self.adversary.forget()
        return is_overturned

    def _differs(self, follower: Level, point: Point, other: Point) -> bool:
        return any(
            abs(other[j] - point[j]) > _SAME_VALUE * value_allowance(self.problem, j, point[j]) for j in follower.own
        )

    def _failed(self, certificate: Certificate, worst: WorstCase) -> Certificate:
        if worst.unproven is not None:
            reason = "has ties, and the worst for the leader could not be proven"
            certificate = with_verdict(certificate, worst.unproven.name, "unproven", reason)
        broken = list(_violated_rows(self, self.adversary, worst))
        if OBJECTIVE in worst.violated:
            leader = self.problem.leader
            broken.append(
                Violation(leader.objective_name, leader.name, "worsens without end among the optimal answers")
            )
        return replace(certificate, violations=tuple(broken))


def checker_for(versions: ProblemVersions) -> SolutionChecker:
    """Returns the optimistic or the pessimistic checker, as the problem demands."""
    kind = PessimisticChecker if versions.original.pessimistic else SolutionChecker
    return kind(versions.original, versions.scaled)


def with_worst_case(checker: SolutionChecker, point: Point, certificate: Certificate, clock: Clock) -> Certificate:
    """Returns a certified point's certificate with its worst objective, and the rows that another response violates."""
    adversary, leader = Adversary(checker), checker.problem.leader
    worst = adversary.worst_case(checker.scaled.crush(point), clock)
    value = math.inf
    if OBJECTIVE not in worst.violated:
        value = max(leader.objective.value(checker.scaled.postsolve(worst.point)), leader.objective.value(point))
    return replace(
        certificate,
        violations=tuple(_violated_rows(checker, adversary, worst)),
        pessimistic_objective=None if worst.unproven else leader.sign * value + 0.0,
    )


def _violated_rows(checker: SolutionChecker, adversary: Adversary, worst: WorstCase) -> Iterator[Violation]:
    if not worst.violated:
        return
    as_written = {row.name: row for level in checker.problem.levels for row in level.rows}
    for position, changes in worst.violated.items():
        _, _, row, level = adversary.functions[position]
        if row is None:
            continue
        amount = math.inf
        if changes is not None and row.name in as_written:
            point = ChainMap(changes, worst.point)
            amount = as_written[row.name].excess(checker.scaled.postsolve({j: point[j] for j in row.body.variables}))
        yield Violation(row.name, level, "is violated at another optimal answer", amount if amount < math.inf else None)
