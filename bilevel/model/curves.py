"""What a convex or concave curve implies, whether a Piecewise states it or a disjunction of its segments."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.piecewise import Bound

from ..algebra.expr import Expr, linear_variable
from ..algebra.from_pyomo import Translator
from ..algebra.intervals import Box, interval
from ..algebra.program import Row
from ..algebra.rows import without_constant
from .choices import Choice
from .structure import Curve

_ROUNDING = 1e-12


class _Shape(NamedTuple):
    argument: Expr
    height: int
    xs: Sequence[float]
    ys: Sequence[float]
    room: int
    """The height may lie above the curve (1), below it (-1), or neither (0)."""


def read_curve(block: Any, translate: Translator, box: Box) -> tuple[Curve, list[Row]] | None:
    """The curve, and the lines that bound its convex side. None if it has no such side, or the user has edited it."""
    inner = list(block.component_data_objects(pyo.Var))
    rows = list(block.component_data_objects((pyo.Constraint, pyo.SOSConstraint)))
    if not inner or any(v.fixed for v in inner) or not all(row.active for row in rows):
        return None
    x, y = map(translate, block.referenced_variables())
    xs, ys = ([translate(number).constant for number in points] for points in (block._domain_pts, block._range_pts))
    height = linear_variable(next(iter(y.terms), ()))
    if height is None or height in x.variables:
        return None
    shape = _Shape(x, height, xs, ys, {Bound.Lower: 1, Bound.Upper: -1, Bound.Equal: 0}[block._bound_type])
    numbers = [j for variable in inner for j in translate(variable).variables]
    return _curve(block.name, shape, numbers, [row.name for row in rows], box)


def read_segments(name: str, choice: Choice, box: Box) -> tuple[Curve, list[Row]] | None:
    """The same, if each option is a range for one variable and a line for another. Its rows must all bear the name."""
    rows = [row for option in choice for row in option.rows]
    pair = sorted({j for row in rows for j in row.body.variables})
    numbers = [j for option in choice for j in option.selector.variables]
    if len(pair) != 2 or len(numbers) != len(choice) or any(j in numbers for j in pair):
        return None
    for x, y in (pair, pair[::-1]) if all(row.body.degree() == 1 for row in rows) else ():
        segments = [segment for option in choice if (segment := _segment(option.rows, x, y, box))]
        segments.sort(key=lambda segment: segment.xs[0])
        meet = all(
            a.room == b.room and a.xs[1] == b.xs[0] and math.isclose(a.ys[1], b.ys[0], rel_tol=_ROUNDING)
            for a, b in pairwise(segments)
        )
        if meet and len(segments) == len(choice):
            xs, ys = (
                [segments[0].xs[0], *(s.xs[1] for s in segments)],
                [segments[0].ys[0], *(s.ys[1] for s in segments)],
            )
            return _curve(name, segments[0]._replace(xs=xs, ys=ys), numbers, [name], box)
    return None


def _segment(rows: Sequence[Row], x: int, y: int, box: Box) -> _Shape | None:
    (low, high), lines = box[x], [row for row in rows if y in row.body.variables]
    for row in (row for row in rows if y not in row.body.variables):
        least, most = sorted(end / row.body.linear[x] for end in (row.lower, row.upper))
        low, high = max(low, least), min(high, most)
    if len(lines) != 1 or not 0 < high - low < math.inf:
        return None
    body, lower, upper, _ = lines[0]
    if 0 < upper - lower < math.inf:
        return None
    limit, slopes = lower if math.isfinite(lower) else upper, body.linear
    heights = [(limit - slopes.get(x, 0.0) * end) / slopes[y] for end in (low, high)]
    room = (math.isinf(upper) - math.isinf(lower)) * (1 if slopes[y] > 0 else -1)
    return _Shape(Expr.variable(x), y, [low, high], heights, room)


def _curve(name: str, shape: _Shape, inner: list[int], rows: list[str], box: Box) -> tuple[Curve, list[Row]] | None:
    x, height, xs, ys, room = shape
    if any(a >= b for a, b in pairwise(xs)):
        return None
    slopes = [(y1 - y0) / (x1 - x0) for (x0, x1), (y0, y1) in zip(pairwise(xs), pairwise(ys), strict=True)]
    noise = _ROUNDING * max(map(abs, slopes))
    for side in (1, -1):
        if room != -side and all(side * (b - a) >= -noise for a, b in pairwise(slopes)):
            break
    else:
        return None
    if not room and side * box[height][side < 0] > min(side * value for value in ys):
        return None
    y = Expr.variable(height)
    lines = [
        Row((y - x * slope) * side, side * _intercept(x0, y0, slope), name=f"{name}.segment{k + 1}")
        for k, (x0, y0, slope) in enumerate(zip(xs, ys, slopes, strict=False))
    ]
    low, high = interval(x, box)
    if low < xs[0] or high > xs[-1]:
        lines.append(Row(x, xs[0], xs[-1], f"{name}.domain"))
    curve = Curve(name, height, side, not room, tuple(inner), frozenset(rows))
    return curve, [without_constant(line) for line in lines]


def _intercept(x: float, y: float, slope: float) -> float:
    return 0.0 if abs(y - slope * x) < _ROUNDING * abs(y) else y - slope * x
