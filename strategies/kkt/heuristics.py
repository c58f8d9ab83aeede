"""Primal heuristics, which run before the global search."""

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Clock, Outcome, Point, Program, Search
from bilevel.toolkit.solvers import IncrementalLP

from .candidates import optimize_active_set, submit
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
_FIRST_PENALTY = 0.01
_PENALTY_GROWTH = 2.0
# Where rows tie the multipliers to the other variables, the steps undo one another and the violation keeps rising.
_MOST_RISES = 3
_CLEAR_RISE = 1.01


def find_good_points(single: SingleLevel, program: Program, search: Search) -> None:
    """Tries the problem's own start, then the heuristic that suits the KKT system. `program` is its chosen form."""
    clock = search.clock.portion(_SHARE_OF_TIME, at_most=_MOST_SECONDS)
    if start := search.problem.hinted_start():
        search.try_decision(start)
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
            search.propose(point)


def _starting_point(search: Search) -> Point:
    problem = search.problem
    middles = {j: (low + high) / 2 for j, (low, high) in problem.likely_ranges().items() if np.isfinite(high - low)}
    guess = {j: v.nearest(middles.get(j, 1.0)) for j, v in enumerate(problem.variables)} | problem.hinted_start()
    if search.best is None:
        search.try_decision(guess)
    return search.best or search.respond(guess, ties=False) or guess


def _alternate(single: SingleLevel, search: Search, clock: Clock) -> None:
    """Runs the penalty alternating direction method of Kleinert and Schmidt (2021) on a linear KKT system.

    The LPs in turn penalise the slacks by the last multipliers, and the multipliers by the last slacks.
    """
    program = single.program
    lp = IncrementalLP(program, clock, tolerance=numerics.DUAL_TOLERANCE, scaled=False)
    slacks = lp.positions(pair.slack for pair in single.pairs)
    multipliers = lp.positions(pair.multiplier for pair in single.pairs)
    slopes = program.objective.linear
    costs = np.array([slopes.get(j, 0.0) for j in lp.column])
    costs /= np.abs(costs).max(initial=0.0) or 1.0
    values = np.zeros(len(costs))
    penalty, violation, rises = _FIRST_PENALTY, np.inf, 0
    for step in range(_MOST_ALTERNATIONS):
        moves_slacks = step % 2 == 0
        moved, held = (slacks, multipliers) if moves_slacks else (multipliers, slacks)
        penalised = costs.copy()
        np.add.at(penalised, moved, penalty * values[held])
        lp.set_costs(penalised)
        if lp.solve() is not Outcome.OPTIMAL:
            return
        values = lp.values()
        is_complementary = np.all(np.minimum(values[slacks], values[multipliers]) <= numerics.EPSILON)
        if moves_slacks:
            before, violation = violation, float(values[slacks] @ values[multipliers])
            if violation > _CLEAR_RISE * before:
                rises += 1
        else:
            penalty *= _PENALTY_GROWTH
        if is_complementary or rises == _MOST_RISES:
            break
    point = dict(zip(lp.column, values.tolist(), strict=True))
    search.try_decision(point)
    if program.is_continuous and is_complementary:
        submit(single, search, point)
        optimize_active_set(single, search, point)
