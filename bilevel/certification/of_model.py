"""`bilevel.certify`."""

from typing import Any

from ..clock import Clock
from ..keywords import check_time_limit
from ..model.analysis import analyse
from ..model.values import held_values
from ..reductions.completion import completed
from .certificate import Certificate
from .checker import SolutionChecker
from .feasibility import cleaned
from .pessimism import with_ties_against

_LEAST_SECONDS_TO_RECONSIDER, _RECONSIDERING_TO_PROVING = 1.0, 3.0


def certify(model: Any, *, pessimistic: bool = False, time_limit: float | None = None) -> Certificate:
    """Judges the values that the model holds: each follower's regret, and each violated constraint, by name.

    With `pessimistic`, a certified point's `pessimistic_objective` is the leader's objective if the
    followers, among their optimal answers, pick the worst for it. Each coupling constraint must
    then hold for all of those answers.
    """
    check_time_limit(time_limit)
    clock = Clock(time_limit)
    problem = analyse(model, clock)
    point = cleaned(problem, problem.unused_defaults | held_values(problem))
    if unknown := problem.completable - point.keys():
        point = completed(problem, point, unknown, (row for level in problem.levels for row in level.rows))
    checker = SolutionChecker(problem)
    certificate = checker.certify(point, clock)
    patience = clock.portion(at_most=max(_LEAST_SECONDS_TO_RECONSIDER, _RECONSIDERING_TO_PROVING * clock.elapsed))
    if certificate.certified and checker.reconsider(point, patience):
        certificate = checker.certify(point, clock)
    if pessimistic and certificate.certified:
        return with_ties_against(checker, point, certificate, clock)
    return certificate
