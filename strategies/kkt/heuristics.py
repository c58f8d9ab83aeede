"""Primal heuristics, which run before the global search."""

from itertools import islice

import numpy as np

from bilevel._building.alternation import alternate, warm_lp_solver
from bilevel.toolkit import Clock, Point, Program, Search

from .candidates import optimize_active_set, propose_if_kkt_point, submit
from .exact import search_briefly
from .forms.relaxation import continuation
from .forms.single_level import SingleLevel

_SHARE_OF_TIME = 0.6
_MOST_SECONDS = 120.0
# A quadratic program up to the first size goes straight to the global search. Up to the second, it often closes in
# less time than a local descent would take.
_FEW_VARIABLES = 30
_MANY_VARIABLES = 600

_MOST_ALTERNATIONS = 60
# Where rows tie the multipliers to the other variables, the steps undo one another and the violation keeps rising.
_MOST_RISES = 3
_CLEAR_RISE = 1.01


def find_good_points(single: SingleLevel, program: Program, search: Search) -> None:
    """Runs the heuristic that suits the KKT system. `program` is its chosen form."""
    clock = search.clock.portion(_SHARE_OF_TIME, at_most=_MOST_SECONDS)
    degree = max(single.program.objective.degree(), single.program.row_degree)
    size = len(single.program.variables)
    if degree <= 1:
        _alternate(single, search, clock)
    elif degree > 2 or size > _FEW_VARIABLES:
        if degree == 2 and size < _MANY_VARIABLES and not single.caveat:
            search_briefly(single, program, search)
        if not search.done:
            descend_locally(single, search, clock)


def descend_locally(single: SingleLevel, search: Search, clock: Clock) -> None:
    """Runs Scholtes' continuation from the incumbent, or from a guess."""
    point = None
    for point in continuation(single, search, _starting_point(search), clock):
        search.try_decision(point)
    if point is not None:
        optimize_active_set(single, search, point)
        if search.best is None:
            propose_if_kkt_point(single, search, point)


def _starting_point(search: Search) -> Point:
    problem = search.problem
    middles = {j: (low + high) / 2 for j, (low, high) in problem.likely_ranges().items() if np.isfinite(high - low)}
    guess = {j: v.nearest(middles.get(j, 1.0)) for j, v in enumerate(problem.variables)} | problem.hinted_start()
    if search.best is None:
        search.try_decision(guess)
    return search.best or search.respond(guess, ties=False) or guess


def _alternate(single: SingleLevel, search: Search, clock: Clock) -> None:
    """Runs the penalty alternating direction method on a linear KKT system, and submits its last point."""
    pairs = [(pair.slack, pair.multiplier) for pair in single.pairs]
    last = None
    violation, rises = np.inf, 0
    for last in islice(alternate(warm_lp_solver(single.program, clock), pairs), _MOST_ALTERNATIONS):
        if last.moved_slacks:
            if last.violation > _CLEAR_RISE * violation:
                rises += 1
            violation = last.violation
        if rises == _MOST_RISES:
            break
    if last is None:
        return
    search.try_decision(last.point)
    if single.program.is_continuous and last.is_complementary:
        submit(single, search, last.point)
        optimize_active_set(single, search, last.point)
