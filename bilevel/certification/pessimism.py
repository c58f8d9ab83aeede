"""Judges points when followers break ties against the leader."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Iterator
from dataclasses import replace

from ..algebra.expr import Point
from ..caching import cached_property
from ..clock import Clock
from ..reductions.versions import ProblemVersions
from .certificate import Certificate, Violation
from .checker import SolutionChecker
from .feasibility import cleaned
from .ties.adversary import Adversary, Worst
from .tolerances import value_allowance

_SAME = 1e-3


class PessimisticChecker(SolutionChecker):
    """A point counts with the answers that are worst for the objective, if no answer at all breaks a coupling row."""

    @cached_property
    def adversary(self) -> Adversary:
        return Adversary(self)

    def settle(self, point: Point, clock: Clock, *, thorough: bool = True) -> tuple[Point, Certificate]:
        certificate = self.certify(point, clock, thorough=thorough)
        if not certificate.certified:
            return point, certificate
        worst = self.adversary.worst(self.scaled.crush(point), clock, thorough=thorough)
        if worst.breaches or worst.unproven:
            return point, _with_failures(self, self.adversary, certificate, worst)
        answers = self.scaled.postsolve(worst.point)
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


def checker_for(versions: ProblemVersions) -> SolutionChecker:
    """The judge of the problem's rule for ties."""
    return (PessimisticChecker if versions.original.pessimistic else SolutionChecker)(
        versions.original, versions.scaled
    )


def with_ties_against(checker: SolutionChecker, point: Point, certificate: Certificate, clock: Clock) -> Certificate:
    """A certified point's certificate, with its worst objective and with the rows that another answer breaks."""
    adversary, leader = Adversary(checker), checker.problem.leader
    worst = adversary.worst(checker.scaled.crush(point), clock)
    value = math.inf if 0 in worst.breaches else leader.objective.value(checker.scaled.postsolve(worst.point))
    value = max(value, leader.objective.value(point))
    broken = tuple(_violations(checker, adversary, worst, objective=False))
    return replace(
        certificate, violations=broken, pessimistic_objective=None if worst.unproven else leader.sign * value + 0.0
    )


def _with_failures(
    checker: SolutionChecker, adversary: Adversary, certificate: Certificate, worst: Worst
) -> Certificate:
    reason = "has ties, and the worst for the leader could not be proven"
    checks = tuple(
        replace(check, verdict="unproven", reason=reason)
        if worst.unproven and check.name == worst.unproven.name
        else check
        for check in certificate.followers
    )
    return replace(
        certificate, followers=checks, violations=tuple(_violations(checker, adversary, worst, objective=True))
    )


def _violations(
    checker: SolutionChecker, adversary: Adversary, worst: Worst, *, objective: bool
) -> Iterator[Violation]:
    leader = checker.problem.leader
    written = {row.name: row for level in checker.problem.levels for row in level.rows} if worst.breaches else {}
    for position, values in worst.breaches.items():
        _, _, row, level = adversary.concerns[position]
        if row is None:
            if objective:
                yield Violation(leader.objective_name, leader.name, "worsens without end among the optimal answers")
            continue
        amount = None
        if values is not None and row.name in written:
            near = ChainMap(values, worst.point)
            amount = written[row.name].excess(checker.scaled.postsolve({j: near[j] for j in row.body.variables}))
        yield Violation(
            row.name, level, "is violated at another optimal answer", amount if amount != math.inf else None
        )
