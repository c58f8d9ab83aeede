"""Improving rays: directions in a program's recession cone along which its objective falls."""

import math
from collections.abc import Callable, Collection

from .. import numerics
from ..algebra.expr import Expr, Point
from ..algebra.program import Program, Row, typical_coefficient
from ..solvers.interface import Solution

# Only an integer ray needs a search tree, and over a cone that search need not end.
_NODE_LIMIT = 2000


def improving_ray(
    program: Program, optimize: Callable[..., Solution], pinned: Callable[[Row], bool] | None = None
) -> Point | None:
    """Returns a step r such that, from any feasible point, every multiple of r stays feasible and lowers the objective.

    It solves c r <= -1 over the recession cone: a r <= 0 for each finite upper side of a row or bound, and a r >= 0 for
    each finite lower side. The step is integer in the integer variables. It moves no variable of a nonlinear term, an
    SOS1 set or an indicator constraint.

    Args:
        program: It may be infeasible, so a ray alone does not prove it unbounded.
        optimize: Such as `search.optimize`. It gets a program, `tolerance=` and `node_limit=`.
        pinned: True for the rows whose value must not change. Bounds are passed to it as rows of one variable.

    Returns:
        A ray that was checked against every row, or None if none was found. None proves nothing.
    """
    slope = Expr.affine(program.objective.linear)
    if not slope.variables:
        return None
    cone = _recession_cone(program, pinned)
    cone.add_row(slope / typical_coefficient(slope), upper=-1.0)
    found = optimize(cone, tolerance=numerics.TIGHT_TOLERANCE, node_limit=_NODE_LIMIT)
    if found.values is None:
        return None
    ray = {j: variable.nearest(found.values[j]) for j, variable in cone.variables.items()}
    noise = numerics.ROUNDOFF * max(map(abs, ray.values()))
    denoised = {j: step if abs(step) > noise else 0.0 for j, step in ray.items()}
    for candidate in (denoised, ray):
        # On a long enough step, roundoff alone would lower the objective by 1.
        is_improving = slope.value(candidate) < -numerics.EPSILON * _size(slope, candidate)
        if is_improving and all(row.excess(candidate) <= _roundoff(row.body, candidate) for row in cone.rows):
            return candidate
    return None


def is_constant_along(expr: Expr, ray: Point) -> bool:
    """True if the linear terms of `expr` do not change along the ray, but for roundoff."""
    return abs(sum(c * ray[j] for j, c in expr.linear.items())) <= _roundoff(expr, ray)


def _roundoff(expr: Expr, ray: Point) -> float:
    return numerics.ROUNDOFF * _size(expr, ray)


def _size(expr: Expr, ray: Point) -> float:
    return sum(abs(c * ray[j]) for j, c in expr.linear.items())


def _recession_cone(program: Program, pinned: Callable[[Row], bool] | None) -> Program:
    def sides(row: Row) -> tuple[float, float]:
        is_free = math.isinf(row.lower) and math.isinf(row.upper)
        if not is_free and pinned is not None and pinned(row):
            return 0.0, 0.0
        return (row.lower if math.isinf(row.lower) else 0.0), (row.upper if math.isinf(row.upper) else 0.0)

    cone = Program()
    held = _held_variables(program)
    for j, variable in program.variables.items():
        lower, upper = (0.0, 0.0) if j in held else sides(Row(Expr.variable(j), variable.lower, variable.upper))
        cone.variables[j] = variable._replace(lower=lower, upper=upper)
    for row in program.rows:
        if linear := row.body.linear:
            cone.add_row(Expr.affine(linear), *sides(row))
    return cone


def _held_variables(program: Program) -> Collection[int]:
    held = set(program.objective.nonlinear.variables)
    for row in program.rows:
        held |= row.body.nonlinear.variables
    for members in program.sos1:
        held.update(members)
    for indicator in program.indicators:
        held |= {indicator.variable, *indicator.row.body.variables}
    return held
