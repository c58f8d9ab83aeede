"""Convex programs, solved with a proof that does not rest on the solver's word."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ..algebra.calculus import is_smooth, tangent
from ..algebra.expr import Point
from ..algebra.program import Program, Row, coefficient_range
from . import highs, local, separable
from .dispatch import run
from .dual_bound import REACH
from .interface import Outcome, Request, Solution

_CLEAR_FALL, _NOISE = 1e-3, 1e-6


def attempts(program: Program, request: Request) -> Iterator[Solution]:
    """Solutions from ever slower methods, each with its bound. The caller stops at one that is tight enough."""
    exprs = (program.objective, *(row.body for row in program.rows))
    if not program.variables or not all(is_smooth(expr, program.variables) for expr in exprs):
        return
    if not request.clock.expired and (quick := separable.solve(program, REACH)):
        yield quick
    if program.is_linear:
        return
    quadratic = program.objective.degree() <= 2 and program.row_degree <= 1
    for backend in (highs.solve, local.solve) if quadratic else (local.solve,):
        found = run(backend, program, request)
        if found.values is not None and math.isfinite(found.objective):
            yield replace(found, outcome=Outcome.OPTIMAL, bound=_tangent_bound(program, found.values, request))


def _tangent_bound(program: Program, point: Point, request: Request) -> float:
    """Tangents lie below convex functions, so the LP that they form is a relaxation."""
    outer = program.copy()
    outer.objective = tangent(program.objective, point)
    outer.rows = [Row(tangent(row.body, point), row.lower, row.upper) for row in program.rows]
    for j, value in point.items():
        radius = REACH * max(abs(value), 1.0)
        outer.restrict(j, value - radius, value + radius)
    found = run(highs.solve, outer, Request(request.clock, tolerance=request.tolerance))
    return found.bound if found.outcome is Outcome.OPTIMAL and not _may_fall_on(program, point, found) else -math.inf


def _may_fall_on(program: Program, point: Point, outer: Solution) -> bool:
    """Far along an endless valley, squares that cancel dwarf the slope, and would pass it off as noise."""
    if not any(math.isinf(v.upper - v.lower) for v in program.variables.values()):
        return False
    objective = program.objective - program.objective.constant
    size = abs(objective.value(point)) + sum(abs(c * point[j]) for j, c in objective.linear.items())
    noise = _NOISE * coefficient_range([objective])[1]
    return program.objective.value(point) - outer.bound > _CLEAR_FALL * size + noise
