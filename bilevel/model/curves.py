"""What a convex or concave Piecewise implies, whichever way Pyomo has written it."""

from itertools import pairwise
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.piecewise import Bound

from ..algebra.expr import linear_variable
from ..algebra.from_pyomo import Translator
from ..algebra.intervals import Box, interval
from ..algebra.program import Row
from ..algebra.rows import without_constant
from .structure import Curve

_ROUNDING = 1e-12


def read_curve(block: Any, translate: Translator, box: Box) -> tuple[Curve, list[Row]] | None:
    """The curve, and the lines that bound its convex side. None if it has no such side, or the user has edited it."""
    inner = list(block.component_data_objects(pyo.Var))
    rows = list(block.component_data_objects((pyo.Constraint, pyo.SOSConstraint)))
    if not inner or any(v.fixed for v in inner) or not all(row.active for row in rows):
        return None
    x, y = map(translate, block.referenced_variables())
    xs, ys = ([translate(number).constant for number in points] for points in (block._domain_pts, block._range_pts))
    height = linear_variable(next(iter(y.terms), ()))
    if height is None or height in x.variables or any(a >= b for a, b in pairwise(xs)):
        return None
    slopes = [(y1 - y0) / (x1 - x0) for (x0, x1), (y0, y1) in zip(pairwise(xs), pairwise(ys), strict=True)]
    noise = _ROUNDING * max(map(abs, slopes))
    for side, opposite in ((1, Bound.Upper), (-1, Bound.Lower)):
        if block._bound_type != opposite and all(side * (b - a) >= -noise for a, b in pairwise(slopes)):
            break
    else:
        return None
    is_tied = block._bound_type == Bound.Equal
    if is_tied and side * box[height][side < 0] > min(side * value for value in ys):
        return None
    lines = [
        Row((y - x * slope) * side, side * _intercept(x0, y0, slope), name=f"{block.name}.segment{k + 1}")
        for k, (x0, y0, slope) in enumerate(zip(xs, ys, slopes, strict=False))
    ]
    low, high = interval(x, box)
    if low < xs[0] or high > xs[-1]:
        lines.append(Row(x, xs[0], xs[-1], f"{block.name}.domain"))
    numbers = tuple(j for variable in inner for j in translate(variable).variables)
    curve = Curve(block.name, height, side, is_tied, numbers, frozenset(row.name for row in rows))
    return curve, [without_constant(line) for line in lines]


def _intercept(x: float, y: float, slope: float) -> float:
    return 0.0 if abs(y - slope * x) < _ROUNDING * abs(y) else y - slope * x
