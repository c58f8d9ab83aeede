"""Places a flat optimum, such as that of (y - x)^4, where a solver stops as soon as the slope is small."""

import numpy as np

from ..algebra.calculus import gradient, is_smooth
from ..algebra.expr import Atom, Expr, Point
from ..algebra.program import Program, Row
from ..algebra.scaling import ColumnScaling
from ..algebra.vectorised import Array

_MOST_VARIABLES, _MOST_STEPS = 60, 120
_NEAR, _BINDING, _SETTLED, _ROUNDING = 5e-2, 1e-7, 1e-10, 1e-14


def sharpened(program: Program, point: Point) -> Point:
    """Newton's method along the binding constraints. Returns the point itself unless that leads to one as good."""
    is_small = len(program.variables) <= _MOST_VARIABLES
    if not (is_small and _may_be_flat(program.objective, point) and is_smooth(program.objective, program.variables)):
        return point
    limits = [*program.rows, *(Row(Expr.variable(j), v.lower, v.upper) for j, v in program.variables.items())]
    binding = [row.body for row in limits if _binds(row, point)]
    if any(body.degree() > 1 for body in binding):
        return point
    order = list(program.variables)
    normals = np.array([[body.linear.get(j, 0.0) for j in order] for body in binding]).reshape(-1, len(order))
    _, sizes, directions = np.linalg.svd(normals) if binding else (None, np.zeros(0), np.eye(len(order)))
    free = directions[int(np.sum(sizes > 1e-10 * sizes.max(initial=0.0))) :]
    moved = _newton(program.objective, point, order, free) if len(free) else point
    keeps_limits = all(row.excess(moved) <= row.excess(point) + _ROUNDING for row in limits)
    before = program.objective.value(point)
    return moved if keeps_limits and program.objective.value(moved) <= before + _ROUNDING * abs(before) else point


def _may_be_flat(objective: Expr, point: Point) -> bool:
    """A power above 2 of something that is near zero."""
    for monomial in objective.terms:
        for factor in set(monomial):
            base = factor.argument if isinstance(factor, Atom) else Expr.variable(factor)
            power = monomial.count(factor) * (factor.power if isinstance(factor, Atom) else 1)
            size = sum(abs(c) * max(abs(point[j]), 1.0) for j, c in base.linear.items())
            if power > 2 and _SETTLED * size < abs(base.value(point)) < _NEAR * max(size, 1.0):
                return True
    return False


def _binds(row: Row, point: Point) -> bool:
    value = row.body.value(point)
    return min(value - row.lower, row.upper - value) <= _BINDING * max(abs(value), 1.0)


def _newton(objective: Expr, start: Point, order: list[int], free: Array) -> Point:
    def partials(expr: Expr) -> list[Expr]:
        found = gradient(expr)
        return [found.get(j, Expr()) for j in order]

    # Measured from the start, or an expanded square would lose the digits that matter.
    centred = ColumnScaling(shifts=start)
    objective = centred.convert(objective)
    slopes = partials(objective)
    bends = list(map(partials, slopes))
    point = best = dict.fromkeys(order, 0.0)
    for _ in range(_MOST_STEPS):
        slope = free @ np.array([each.value(point) for each in slopes])
        bend = free @ np.array([[each.value(point) for each in line] for line in bends]) @ free.T
        if not (np.isfinite(slope).all() and np.isfinite(bend).all()):
            break
        # A unit diagonal keeps the flat directions from being taken for rounding.
        scale = np.sqrt(np.where(bend.diagonal() > 0, bend.diagonal(), 1.0))
        step = free.T @ (np.linalg.lstsq(bend / np.outer(scale, scale), -slope / scale, rcond=None)[0] / scale)
        point = {j: point[j] + float(change) for j, change in zip(order, step, strict=True)}
        best = min(point, best, key=objective.value)
        if np.abs(step).max() <= _SETTLED:
            break
    return centred.old_point(best)
