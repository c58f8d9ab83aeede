"""Good points, found before the exact search starts."""

import numpy as np

from bilevel.toolkit import Clock, Outcome, Point, Search
from bilevel.toolkit.solvers import IncrementalLP

from .candidates import offer, polish
from .forms.relaxation import continuation
from .single_level import SingleLevel

_MOST_ALTERNATIONS = 60
# Where rows tie the multipliers to the other variables, the steps undo one another and never settle.
_MOST_RISES = 3
_PENALTY_GROWTH = 2.0
_COMPLEMENTARY = 1e-9


def starting_point(search: Search) -> Point:
    """The best certified point, after trying the problem's own start; failing that, a guess."""
    problem = search.problem
    middles = {j: (low + high) / 2 for j, (low, high) in problem.likely_ranges().items() if np.isfinite(high - low)}
    guess = {j: v.nearest(middles.get(j, 1.0)) for j, v in enumerate(problem.variables)} | problem.hinted_start()
    if search.best is None:
        search.try_decision(guess)
    return search.best or search.respond(guess, ties=False) or guess


def descend_locally(single: SingleLevel, search: Search, clock: Clock) -> None:
    """Scholtes' continuation from the starting point."""
    point = None
    for point in continuation(single, search, starting_point(search), clock):
        search.try_decision(point)
    if point is not None:
        polish(single, search, point)
        if search.best is None:
            search.propose(point)


def alternate(single: SingleLevel, search: Search, clock: Clock) -> None:
    """For linear programs: the penalty alternating direction method of Kleinert and Schmidt (2021).

    Each LP penalises the slacks by the last multipliers, or the multipliers by the last slacks.
    """
    program = single.program
    lp = IncrementalLP(program, clock, tolerance=1e-7, scaled=False)
    slacks = lp.positions(pair.slack for pair in single.pairs)
    multipliers = lp.positions(pair.multiplier for pair in single.pairs)
    slopes = program.objective.linear
    costs = np.array([slopes.get(j, 0.0) for j in lp.column])
    costs /= np.abs(costs).max(initial=0.0) or 1.0
    values, penalty, overlap, rises = np.zeros(len(costs)), 0.01, np.inf, 0
    for step in range(_MOST_ALTERNATIONS):
        moved, held = (multipliers, slacks) if step % 2 else (slacks, multipliers)
        penalised = costs.copy()
        np.add.at(penalised, moved, penalty * values[held])
        lp.set_costs(penalised)
        if lp.solve() is not Outcome.OPTIMAL:
            return
        values = lp.values()
        if np.all(np.minimum(values[slacks], values[multipliers]) <= _COMPLEMENTARY):
            break
        if step % 2 == 0:
            overlap, before = float(values[slacks] @ values[multipliers]), overlap
            rises += overlap > 1.01 * before
            if rises == _MOST_RISES:
                break
        penalty *= _PENALTY_GROWTH ** (step % 2)
    point = dict(zip(lp.column, values.tolist(), strict=True))
    search.try_decision(point)
    if program.is_continuous and np.all(np.minimum(values[slacks], values[multipliers]) <= _COMPLEMENTARY):
        offer(single, search, point)
        polish(single, search, point)
