"""Tests the optional reductions at run time: a bilevel-feasible point must stay one, and be no worse."""

import logging
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from ... import numerics
from ...algebra.expr import Point
from ...certification.certificate import Certificate
from ...certification.checker import SolutionChecker
from ...certification.feasibility import cleaned
from ...certification.responses import respond
from ...certification.tolerances import magnitude
from ...clock import Clock
from ...errors import warn
from ...model.structure import Structure
from ...reductions.core.step import ReducedProblem, Step
from ..core.search import Search

_log = logging.getLogger(__name__)

_MOST_POINTS = 3
# A reduction may magnify a point's error, so only a much larger one shows a fault.
_ALLOWANCES_TO_DISAGREE = 1000.0


class Fault(NamedTuple):
    """A reduction that changes the problem."""

    rule: str
    evidence: str

    def __str__(self) -> str:
        return f"The reduction '{self.rule}' failed its check on this model, and is left out: {self.evidence}."


def optional_steps(search: Search) -> tuple[Step, ...]:
    """Returns the optional reductions that act on the problem."""
    versions = search.versions
    return versions.presolved.steps[len(versions.scaled.steps) :]


def leave_out_faulty_reduction(search: Search, points: Iterable[Point], clock: Clock) -> Fault | None:
    """Tests the reductions at the first few bilevel-feasible points. Switches a faulty one off, with a warning.

    Args:
        search: An optimistic search.
        points: Points of its scaled problem.
        clock: What is not settled by its deadline passes.
    """
    steps = optional_steps(search)
    if not steps:
        return None
    before = search.state.checker.for_problem(steps[0].before)
    after = before.for_problem(steps[-1].after)
    feasible = (point for point in points if before.certify(point, clock, thorough=False).certified)
    for point in islice(feasible, _MOST_POINTS):
        if _disagreement(before, after, steps, point, clock) is None:
            continue
        for count, step in enumerate(steps, 1):
            evidence = _disagreement(before, before.for_problem(step.after), steps[:count], point, clock)
            if evidence is not None:
                fault = Fault(step.name, evidence)
                search.versions.leave_out(step.name)
                warn(f"{fault} The result does not rest on it. Please report this, with the model.")
                return fault
    _log.debug("the reductions passed their check")
    return None


def _disagreement(
    before: SolutionChecker, after: SolutionChecker, steps: tuple[Step, ...], point: Point, clock: Clock
) -> str | None:
    """How the problems before and after the steps differ at a point that is bilevel feasible before."""
    reduced = ReducedProblem(before.problem, steps)
    crushed = cleaned(after.problem, reduced.crush(point))
    if len(crushed) < len(after.problem.variables):
        return None
    certificate = after.certify(crushed, clock)
    failure = _violation(after.problem, crushed, certificate) or _regret(certificate)
    if failure is not None:
        return f"at a feasible point, it finds that {failure}"
    objective = before.problem.leader.objective
    change = reduced.scale * after.problem.leader.objective.value(crushed) - objective.value(point)
    if change > numerics.REFUTATION_MARGIN * max(magnitude(before.problem, objective, point), 1.0):
        return "it worsens the leader's objective at a feasible point"
    other = respond(after, crushed, clock, ties=False)
    if other is None or not after.certify(other, clock, thorough=False).certified:
        return None
    failure = _regret(before.certify(cleaned(before.problem, reduced.postsolve(other)), clock))
    return failure and f"it admits a point at which {failure}"


def _violation(problem: Structure, point: Point, certificate: Certificate) -> str | None:
    """A constraint, or an implied bound, that is clearly violated."""
    for violation in certificate.violations:
        allowed = _ALLOWANCES_TO_DISAGREE * max(violation.allowed or 0.0, numerics.FEASIBILITY)
        if violation.amount is not None and violation.amount > allowed:
            return f"'{violation.name}' {violation.problem}"
    for j, (low, high) in problem.implied.items():
        allowed = _ALLOWANCES_TO_DISAGREE * numerics.FEASIBILITY * max(abs(point[j]), 1.0)
        if not low - allowed <= point[j] <= high + allowed:
            return f"'{problem.name(j)}' is outside its bounds"
    return None


def _regret(certificate: Certificate) -> str | None:
    """A follower whose response is clearly not optimal."""
    for check in certificate.followers:
        if check.verdict == "no optimum":
            return str(check)
        if (check.regret or 0.0) > _ALLOWANCES_TO_DISAGREE * (check.allowed or 0.0) + numerics.FEASIBILITY:
            return f"follower '{check.name}' does not respond optimally"
    return None
