"""Convex programs, solved with a dual bound that is checked by an outer approximation."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ..algebra.calculus import is_smooth, tangent
from ..algebra.expr import Point
from ..algebra.program import Program, Row, coefficient_range
from ..numerics import FEASIBILITY
from . import highs, local, separable
from .dispatch import run
from .dual_bound import TRUST_RADIUS
from .interface import Outcome, Request, Solution

# With an unbounded variable, tangents that fall by this share of the objective may show a ray.
_SUSPECT_FALL = 1e-3


def attempts(program: Program, request: Request) -> Iterator[Solution]:
    """Yields solutions from ever slower methods, each with its bound. The caller stops at one that is tight enough."""
    exprs = (program.objective, *(row.body for row in program.rows))
    if not program.variables or not all(is_smooth(expr, program.variables) for expr in exprs):
        return
    if not request.clock.expired and (quick := separable.solve(program)):
        yield quick
    if program.is_linear:
        return
    is_quadratic = program.objective.degree() <= 2 and program.row_degree <= 1
    methods = [highs.solve, local.solve] if is_quadratic else [local.solve]
    for solve in methods:
        found = run(solve, program, request)
        if found.values is not None and math.isfinite(found.objective):
            yield replace(found, outcome=Outcome.OPTIMAL, bound=_tangent_bound(program, found.values, request))


def _tangent_bound(program: Program, point: Point, request: Request) -> float:
    """Returns the optimum of the LP of tangents at the point, which is a relaxation of a convex program."""
    outer = program.copy()
    outer.objective = tangent(program.objective, point)
    outer.rows = [Row(tangent(row.body, point), row.lower, row.upper) for row in program.rows]
    for j, value in point.items():
        radius = TRUST_RADIUS * max(abs(value), 1.0)
        outer.restrict(j, value - radius, value + radius)
    found = run(highs.solve, outer, Request(request.clock, tolerance=request.tolerance))
    if found.outcome is not Outcome.OPTIMAL or _may_be_unbounded(program, point, found.bound):
        return -math.inf
    return found.bound


def _may_be_unbounded(program: Program, point: Point, bound: float) -> bool:
    """Returns whether the objective still falls clearly within the trust region, and may go on beyond it.

    The fall is measured against the linear terms and the value: far along a ray, squares that cancel would dwarf it.
    """
    if not any(math.isinf(v.upper - v.lower) for v in program.variables.values()):
        return False
    objective = program.objective - program.objective.constant
    size = abs(objective.value(point)) + sum(abs(c * point[j]) for j, c in objective.linear.items())
    noise = FEASIBILITY * coefficient_range([objective])[1]
    return program.objective.value(point) - bound > _SUSPECT_FALL * size + noise
