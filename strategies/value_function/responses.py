"""Followers' responses that make sound and strong cuts."""

import math
from dataclasses import replace

import numpy as np

from bilevel.toolkit import Expr, Level, Point, Row, Search, Solution, Structure
from bilevel.toolkit.algebra import gradient, typical_coefficient

from .cuts import Cut
from .master import TOLERANCE
from .parts import continuous, limits, scale_of

_MOST_NEWTON_STEPS = 60
_EXACT, _NOISE = 1e-14, 1e-9
_MOST_NODES = 200
_ROUGH_GAP = 0.2


def made_feasible(problem: Structure, part: Level, point: Point) -> Point:
    """The response, moved by Newton's method onto the rows that the solver let it miss.

    Missing y^2 <= 0 by 1e-8 gains the follower 1e-4, and a cut from that would remove its true answer.
    """
    free = continuous(problem, part)
    slacks = [limit.slack for limit in limits(problem, part) if not limit.slack.variables.isdisjoint(free)]
    # Noise around zero would become coefficients that solvers cannot handle.
    moved = point | {j: 0.0 for j in free if abs(point[j]) < _NOISE * problem.units[j]}
    working: dict[int, dict[int, Expr]] = {}
    for _ in range(_MOST_NEWTON_STEPS):
        broken = [k for k, slack in enumerate(slacks) if slack.value(moved) < -_EXACT * _size(slack, moved)]
        if not broken:
            break
        working |= {k: gradient(slacks[k], set(free)) for k in broken if k not in working}
        jacobian = np.array([[row[j].value(moved) if j in row else 0.0 for j in free] for row in working.values()])
        residuals = np.array([min(slacks[k].value(moved), 0.0) for k in working])
        if not np.isfinite(jacobian).all() or not np.isfinite(residuals).all():
            break
        for j, step in zip(free, np.linalg.lstsq(jacobian, -residuals, rcond=None)[0], strict=True):
            moved[j] += float(step)
    moved.update((j, problem.variables[j].nearest(moved[j])) for j in free)
    return moved if math.isfinite(part.stake.value(moved)) else point


def with_room(problem: Structure, part: Level, cut: Cut, best: Point, ceiling: float, search: Search) -> Point | None:
    """An answer no worse than `ceiling` that stays feasible as the decision moves (Mitsos et al. 2008)."""
    program = problem.problem_of(part, best)
    given = {j: best[j] for j in part.influences}
    room = program.add_variable("room", 0.0, 1.0)
    for escape in cut.escapes:
        if escape.slack is not None:
            slack = escape.slack / typical_coefficient(escape.slack)
            program.add_row(slack.substitute(given) - Expr.variable(room), lower=0.0)
    program.add_row(program.objective, upper=ceiling)
    program.objective = -Expr.variable(room)
    found = search.optimize(program, gap=_ROUGH_GAP, tolerance=TOLERANCE, node_limit=_MOST_NODES)
    if found.values is None or found.values[room] <= TOLERANCE:
        return None
    return best | {j: problem.variables[j].nearest(found.values[j]) for j in part.variables}


def best_nearby(problem: Structure, part: Level, point: Point, search: Search) -> Point | None:
    """A good answer near the present one, for a follower that has no optimum."""
    program = problem.problem_of(part, point)
    for j in part.variables:
        reach = math.ceil(max(abs(point[j]), 1.0))
        program.restrict(j, point[j] - reach, point[j] + reach)
    found = search.optimize(program, gap=_ROUGH_GAP, tolerance=TOLERANCE, node_limit=_MOST_NODES)
    if found.values is None:
        return None
    return point | {j: problem.variables[j].nearest(found.values[j]) for j in part.variables}


def best_within_tolerance(problem: Structure, follower: Level, point: Point, search: Search) -> Solution:
    """For a master's point that misses the follower's rows by the solver's tolerance, and so leaves it no answer."""
    program = problem.problem_of(follower, point)
    rooms = (row.excess(point) + 10 * TOLERANCE * scale_of(problem, row.body) for row in program.rows)
    program.rows = [Row(r.body, r.lower - room, r.upper + room) for r, room in zip(program.rows, rooms, strict=True)]
    found = search.optimize(program, tolerance=TOLERANCE, node_limit=_MOST_NODES)
    return replace(found, values=found.values and {j: v.nearest(found.values[j]) for j, v in program.variables.items()})


def _size(slack: Expr, point: Point) -> float:
    return sum(abs(Expr({m: c}).value(point)) for m, c in slack.terms.items())
