"""Finds a first point where the problem lacks bounds, so that its level set can supply them."""

import math
from contextlib import suppress
from itertools import chain

from ..certification.tolerances import magnitude
from ..clock import Clock
from ..reductions import level_sets
from ..solvers.threads import Overdue, supervised
from .audit.quick import keep_first
from .audit.trials import Trials
from .core.search import Search

_SHARE_OF_TIME, _MOST_SECONDS = 0.1, 1.0
_ROUNDS = 2
# The point must lie well inside, so that it refutes a false claim that nothing is there.
_HEADROOM = 0.1


def set_cutoff(search: Search) -> None:
    state, versions = search.state, search.versions
    if level_sets.NAME in versions.without or not level_sets.may_have_level_set(versions.scaled.problem):
        return
    clock = search.clock.portion(_SHARE_OF_TIME, at_most=_MOST_SECONDS)
    with suppress(Overdue):
        supervised(lambda: _find_a_point(search, clock), clock)
    if state.best is not None:
        scaled = versions.scaled
        size = magnitude(scaled.problem, scaled.problem.leader.objective, scaled.crush(state.best))
        versions.cutoff = state.objective + _HEADROOM * size * scaled.scale


def _find_a_point(search: Search, clock: Clock) -> None:
    problem = search.versions.scaled.problem
    decisions = chain([problem.hinted_start()], Trials(problem, None, search.seed, clock).decisions(_ROUNDS))
    keep_first(search, decisions, clock, search.source.name, math.isfinite)
