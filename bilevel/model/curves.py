"""Recognises convex and concave piecewise-linear curves, and derives the lines that bound their convex side.

A curve is stated by a `Piecewise`, or by a disjunction with one disjunct for each segment.
"""

import logging
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import pyomo.environ as pyo

from .. import numerics
from ..algebra.expr import Expr, linear_variable
from ..algebra.from_pyomo import Translator
from ..algebra.intervals import Box, interval
from ..algebra.program import Row
from ..algebra.rows import without_constant
from .choices import Choice
from .structure import Curve

_log = logging.getLogger(__name__)

_FREE_SIDES = {"Lower": 1, "Upper": -1, "Equal": 0}


class _Graph(NamedTuple):
    """The variable `height` as a function of `argument`, through the breakpoints (xs[k], ys[k])."""

    argument: Expr
    height: int
    xs: Sequence[float]
    ys: Sequence[float]
    free_side: int
    """The height may lie above the curve (1), below it (-1), or neither (0)."""


def read_curve(block: Any, translate: Translator, box: Box) -> tuple[Curve, list[Row]] | None:
    """Returns a Piecewise as a curve with its lines, or None if it has no convex side or the user has edited it."""
    inner = list(block.component_data_objects(pyo.Var))
    rows = list(block.component_data_objects((pyo.Constraint, pyo.SOSConstraint)))
    if not inner or any(v.fixed for v in inner) or not all(row.active for row in rows):
        return None
    try:
        # Pyomo has no public way to these. Without them the block is still read, by its constraints.
        xs = [translate(number).constant for number in block._domain_pts]
        ys = [translate(number).constant for number in block._range_pts]
        free_side = _FREE_SIDES[block._bound_type.name]
    except (AttributeError, KeyError, TypeError):
        _log.info("this version of Pyomo hides the breakpoints of '%s', so its convexity is not used", block.name)
        return None
    x, y = map(translate, block.referenced_variables())
    height = linear_variable(next(iter(y.terms), ()))
    if height is None or height in x.variables:
        return None
    numbers = [j for variable in inner for j in translate(variable).variables]
    return _curve(block.name, _Graph(x, height, xs, ys, free_side), numbers, [row.name for row in rows], box)


def read_segments(name: str, choice: Choice, box: Box) -> tuple[Curve, list[Row]] | None:
    """Returns a disjunction as a curve with its lines, if each option is a range for x and a line for y.

    The caller must then give `name` to all the options' rows.
    """
    rows = [row for option in choice for row in option.rows]
    pair = sorted({j for row in rows for j in row.body.variables})
    selectors = [j for option in choice for j in option.selector.variables]
    if len(pair) != 2 or len(selectors) != len(choice) or any(j in selectors for j in pair):
        return None
    if any(row.body.degree() != 1 for row in rows):
        return None
    for x, y in (pair, pair[::-1]):
        segments = [segment for option in choice if (segment := _segment(option.rows, x, y, box))]
        segments.sort(key=lambda segment: segment.xs[0])
        if len(segments) == len(choice) and all(_meet(left, right) for left, right in pairwise(segments)):
            first = segments[0]
            xs = [first.xs[0], *(segment.xs[1] for segment in segments)]
            ys = [first.ys[0], *(segment.ys[1] for segment in segments)]
            return _curve(name, first._replace(xs=xs, ys=ys), selectors, [name], box)
    return None


def _meet(left: _Graph, right: _Graph) -> bool:
    same_height = math.isclose(left.ys[1], right.ys[0], rel_tol=numerics.ROUNDOFF)
    return left.free_side == right.free_side and left.xs[1] == right.xs[0] and same_height


def _segment(rows: Sequence[Row], x: int, y: int, box: Box) -> _Graph | None:
    """Returns the segment that the rows describe, if they give x a finite range and hold y in just one line."""
    low, high = box[x]
    lines = []
    for row in rows:
        if y in row.body.variables:
            lines.append(row)
        else:
            least, most = sorted(end / row.body.linear[x] for end in (row.lower, row.upper))
            low, high = max(low, least), min(high, most)
    if len(lines) != 1 or not 0 < high - low < math.inf:
        return None
    (line,) = lines
    if 0 < line.upper - line.lower < math.inf:
        return None
    limit = line.lower if math.isfinite(line.lower) else line.upper
    slopes = line.body.linear
    heights = [(limit - slopes.get(x, 0.0) * end) / slopes[y] for end in (low, high)]
    free_side = -line.sense if slopes[y] > 0 else line.sense
    return _Graph(Expr.variable(x), y, [low, high], heights, free_side)


def _curve(name: str, graph: _Graph, inner: list[int], rows: list[str], box: Box) -> tuple[Curve, list[Row]] | None:
    """Returns the curve, with the rows side * (y - slope * x) >= side * intercept for each segment."""
    x, height, xs, ys, free_side = graph
    if any(a >= b for a, b in pairwise(xs)):
        return None
    slopes = [(y1 - y0) / (x1 - x0) for (x0, x1), (y0, y1) in zip(pairwise(xs), pairwise(ys), strict=True)]
    side = _convex_side(slopes, free_side)
    if not side:
        return None
    lowest, highest = box[height]
    bound_cuts_the_curve = lowest > min(ys) if side == 1 else highest < max(ys)
    if not free_side and bound_cuts_the_curve:
        return None
    y = Expr.variable(height)
    lines = [
        Row((y - x * slope) * side, side * _intercept(x0, y0, slope), name=f"{name}.segment{k + 1}")
        for k, (x0, y0, slope) in enumerate(zip(xs, ys, slopes, strict=False))
    ]
    low, high = interval(x, box)
    if low < xs[0] or high > xs[-1]:
        lines.append(Row(x, xs[0], xs[-1], f"{name}.domain"))
    curve = Curve(name, height, side, not free_side, tuple(inner), frozenset(rows))
    return curve, [without_constant(line) for line in lines]


def _convex_side(slopes: Sequence[float], free_side: int) -> int:
    """Returns 1 if the height lies in a convex epigraph, -1 if in a convex hypograph, and else 0."""
    noise = numerics.ROUNDOFF * max(map(abs, slopes))
    for side in (1, -1):
        if free_side != -side and all(side * (b - a) >= -noise for a, b in pairwise(slopes)):
            return side
    return 0


def _intercept(x: float, y: float, slope: float) -> float:
    return 0.0 if abs(y - slope * x) < numerics.ROUNDOFF * abs(y) else y - slope * x
