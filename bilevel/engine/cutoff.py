"""Finds a first point where the problem lacks bounds, so that its objective cutoff can supply them."""

import math
from contextlib import suppress
from itertools import chain

from ..certification.tolerances import magnitude
from ..clock import Clock
from ..reductions import level_sets
from ..solvers.threads import Overdue, supervised
from .core.search import Search
from .trials.points import keep_first, responded, trial_decisions

_SHARE_OF_TIME = 0.1
_MOST_SECONDS = 1.0
_ROUNDS = 2
# The point must lie well inside the cutoff, so that it refutes a false claim that nothing is there.
_HEADROOM = 0.1


def set_cutoff(search: Search) -> None:
    """Sets `search.versions.cutoff` a little above the value of a first point, if that may bound some variables."""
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
    start = search.versions.scaled.problem.hinted_start()
    decisions = chain([start], trial_decisions(search, clock).generate(_ROUNDS))
    keep_first(search, responded(search, decisions, clock), math.isfinite, search.source.name, clock)
