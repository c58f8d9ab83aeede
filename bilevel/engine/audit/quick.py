"""The audit that always runs. It can only refute."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from ...algebra.expr import Point
from ...algebra.intervals import interval
from ...certification.responses import mended, respond
from ...clock import Clock
from ...solvers.dispatch import optimize
from ...solvers.interface import Outcome, Request
from ..core.search import Search
from .trials import Trials

_ROUNDS = 4


def try_decisions(search: Search, clock: Clock) -> None:
    """A decision that beats the bound becomes the incumbent, which drops the bound. Others leave no trace."""
    state, form = search.state, search.versions.scaled
    incumbent, bound = None if state.best is None else form.crush(state.best), state.bound
    decisions = Trials(form.problem, incumbent, search.seed, clock).decisions(_ROUNDS)
    keep_first(search, decisions, clock, "audit", lambda objective: state.contradicts(objective, bound))


def keep_first(
    search: Search, decisions: Iterable[Point], clock: Clock, finder: str, is_wanted: Callable[[float], bool]
) -> None:
    """Puts decisions of the scaled problem to the followers, until one gives a certified point of a wanted value."""
    state, form = search.state, search.versions.scaled
    checker = state.checker.for_form(form.problem)
    for decision in decisions:
        if (answered := respond(checker, decision, clock, ties=True)) is None:
            continue
        answered = mended(checker, answered, clock)
        if is_wanted(form.scale * form.problem.leader.objective.value(answered)):
            point, certificate = state.check(form.postsolve(answered), clock)
            is_good = certificate.certified and is_wanted(state.problem.leader.objective.value(point))
            if is_good and state.update_incumbent(point, certificate, finder) is not None:
                return


def look_for_a_floor(search: Search, clock: Clock) -> None:
    """A problem is not unbounded if its relaxation has an optimum."""
    problem = search.versions.scaled.problem
    relaxation = problem.relaxation()
    relaxation.variables = {j: v._replace(integer=False) for j, v in relaxation.variables.items()}
    linear = replace(relaxation, rows=[row for row in relaxation.rows if row.body.degree() <= 1])
    has_floor = interval(relaxation.objective, problem.box)[0] > -math.inf or (
        linear.is_linear and optimize(linear, Request(clock), free_only=True).outcome is Outcome.OPTIMAL
    )
    for source in search.state.unbounded if has_floor else ():
        search.state.invalidate(source, f"{source.name} called the problem unbounded, but its relaxation is not.")
