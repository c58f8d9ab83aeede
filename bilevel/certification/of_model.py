"""`bilevel.certify`."""

from typing import Any

from ..clock import Clock
from ..keywords import check_time_limit
from ..model.analysis import analyse
from ..model.values import held_values
from ..reductions.core.completion import completed
from .certificate import Certificate
from .checker import SolutionChecker
from .feasibility import cleaned
from .pessimism import with_worst_case

# The second opinion gets this many times as long as the first check took.
_RECONSIDERING_TO_PROVING = 3.0
_LEAST_SECONDS_TO_RECONSIDER = 1.0


def certify(model: Any, *, pessimistic: bool = False, time_limit: float | None = None) -> Certificate:
    """Checks the values that the model holds: each follower's regret, and each constraint, by name.

    Args:
        model: A Pyomo model with `Follower` blocks, whose variables hold the point.
        pessimistic: If true, each coupling constraint must hold for every optimal response, and the certificate's
            `pessimistic_objective` is the leader's objective at the worst of them.
        time_limit: In seconds. A follower that is not solved by then is "unproven".

    Returns:
        The certificate, which is true if the point is bilevel feasible.

    Raises:
        ModelError: If the model is not a well-formed bilevel program.
    """
    check_time_limit(time_limit)
    clock = Clock(time_limit)
    problem = analyse(model, clock)
    point = cleaned(problem, problem.unused_defaults | held_values(problem))
    if unknown := problem.completable - point.keys():
        point = completed(problem, point, unknown, (row for level in problem.levels for row in level.rows))
    checker = SolutionChecker(problem)
    certificate = checker.certify_as_given(point, clock)
    patience = clock.portion(at_most=max(_LEAST_SECONDS_TO_RECONSIDER, _RECONSIDERING_TO_PROVING * clock.elapsed))
    if certificate.certified and checker.reconsider(point, patience):
        certificate = checker.certify_as_given(point, clock)
    if pessimistic and certificate.certified:
        return with_worst_case(checker, point, certificate, clock)
    return certificate
