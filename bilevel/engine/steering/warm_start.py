"""Tries the decision that the model's variables hold, before any strategy runs."""

import math
from contextlib import suppress

from ...algebra.expr import Point
from ...certification.feasibility import cleaned, violations
from ...clock import Clock
from ...model.structure import Structure
from ...model.values import held_values
from ...reductions.core.completion import completed
from ...solvers.threads import Overdue, supervised
from ..core.search import Search
from ..trials.points import keep_first, responded

FINDER = "warm start"
"""What the history names as the strategy of such an incumbent."""

_SHARE_IF_ASKED = 0.5
# Unasked, the values may be mere initial ones, which are not worth much time.
_SHARE_IF_UNASKED = 0.1
_LEAST_SECONDS_IF_UNASKED = 2.0
_TIMES_THE_READING_IF_UNASKED = 10.0


def try_warm_start(search: Search, *, is_asked: bool) -> str | None:
    """Makes the held decision the incumbent, if it is feasible. Returns why it is not, for the log.

    The followers respond afresh, since the data may have changed. The responses that the model holds count too,
    since they may break ties better, or form another equilibrium.
    """
    problem = search.state.problem
    held = {j: value for j, value in held_values(problem).items() if math.isfinite(value)}
    if problem.leader.own.isdisjoint(held):
        return "the leader's variables hold no values" if is_asked else None
    if is_asked:
        clock = search.clock.portion(_SHARE_IF_ASKED)
    else:
        most = max(_LEAST_SECONDS_IF_UNASKED, _TIMES_THE_READING_IF_UNASKED * search.state.reading_seconds)
        clock = search.clock.portion(_SHARE_IF_UNASKED, at_most=most)
    with suppress(Overdue):
        failure = supervised(lambda: _try(search, held, clock), clock)
        if failure is None or not clock.expired:
            return failure
    return "its share of the time ran out"


def _try(search: Search, held: Point, clock: Clock) -> str | None:
    state, scaled = search.state, search.versions.scaled
    problem = state.problem
    responses = list(responded(search, [scaled.crush(_whole_decision(problem, held))], clock))
    points = list(responses)
    whole = cleaned(problem, problem.unused_defaults | held)
    if len(whole) == len(problem.variables) and next(violations(problem, whole), None) is None:
        points.append(scaled.crush(whole))
    keep_first(search, sorted(points, key=scaled.problem.leader.objective.value), math.isfinite, FINDER, clock)
    if state.best is not None:
        return None
    if not responses:
        return "a follower has no optimal response to it"
    _, certificate = state.check(scaled.postsolve(responses[0]), clock)
    return next(iter(certificate.reasons), "it lies too far out")


def _whole_decision(problem: Structure, held: Point) -> Point:
    """The held values within their bounds. A leader's variable without one gets its hinted start, or else about 0."""
    leader = problem.leader
    known = problem.hinted_start() | held
    decision = {j: variable.nearest(known.get(j, 0.0)) for j, variable in enumerate(problem.variables)}
    if auxiliary := leader.own & problem.completable:
        own_rows = (row for row in leader.rows if row.body.variables <= leader.own)
        decision |= completed(problem, decision, auxiliary, own_rows)
    return decision
