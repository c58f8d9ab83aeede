"""Chooses the units and origins in which a problem's variables are near 1."""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from ..algebra.calculus import gradient
from ..algebra.expr import Expr
from ..algebra.gauge import Gauge, total
from ..algebra.intervals import Box, interval
from ..algebra.program import Row
from ..algebra.sizes import typical_sizes

# Solvers are made for data like these, and for variables of these sizes.
_TIDY_DATA, _TIDY_SIZE = (2.0**-7, 2.0**10), (2.0**-4, 2.0**8)
# Solvers' tolerances are absolute below 1, so a unit that is too small does less harm than one too large.
_AIM = 4.0
_FAR, _FAR_IN_SIZES = 2.0**9, 2.0**7
# Far from zero, a float has no digits for a finer unit than this share of the distance.
_FINEST = 2.0**-30
_MOST_VARIABLES_TO_CENTRE = 300


def choose_gauge(box: Box, integers: Collection[int], rows: Sequence[Row], objectives: Sequence[Expr]) -> Gauge:
    """Leaves alone the variables that are near 1 already, and the units of integers."""
    if all(_TIDY_DATA[0] <= number <= _TIDY_DATA[1] for number in _data(box, rows, objectives)):
        return Gauge()
    sizes = _sizes(Gauge(), box, integers, rows, objectives)
    origins = _far_points(box, integers, rows, objectives, sizes)
    while origins:
        near = _sizes(Gauge(origins=origins), box, integers, rows, objectives)
        near = {j: max(size, _FINEST * abs(origins.get(j, 0.0))) for j, size in near.items()}
        far = {j: origin for j, origin in origins.items() if abs(origin) > _FAR_IN_SIZES * near.get(j, math.inf)}
        if len(far) == len(origins):
            sizes = near
            break
        origins = far
    odd = {j: size for j, size in sizes.items() if j not in integers and not _TIDY_SIZE[0] <= size <= _TIDY_SIZE[1]}
    return Gauge({j: 2.0 ** round(math.log2(size / _AIM)) for j, size in odd.items() if size > 0}, origins)


def _data(box: Box, rows: Sequence[Row], objectives: Sequence[Expr]) -> Iterator[float]:
    exprs = [*(row.body for row in rows), *(objective - objective.constant for objective in objectives)]
    exprs += [atom.argument for expr in exprs for atom in expr.atoms()]
    yield from (abs(c) for expr in exprs for c in expr.terms.values())
    spans = (*box.values(), *((row.lower, row.upper) for row in rows))
    yield from (abs(end) for span in spans for end in span if 0 < abs(end) < math.inf)


def _sizes(
    shift: Gauge, box: Box, integers: Collection[int], rows: Sequence[Row], objectives: Sequence[Expr]
) -> dict[int, float]:
    if shift.origins:
        box = {j: (shift.new_value(j, low), shift.new_value(j, high)) for j, (low, high) in box.items()}
        rows, objectives = [converted_row(shift, row) for row in rows], [shift.convert(e) for e in objectives]
    return typical_sizes({j: _without_noise(*span) for j, span in box.items()}, integers, rows, objectives)


def _without_noise(low: float, high: float) -> tuple[float, float]:
    """An end that rounding has moved off zero is no measure of anything."""
    return (0.0 if abs(low) < 1e-11 * abs(high) < math.inf else low), high


def converted_row(gauge: Gauge, row: Row) -> Row:
    body = gauge.convert(row.body)
    shift = body.constant
    if not shift:
        return row._replace(body=body)
    return Row(body - shift, total([row.lower, -shift]), total([row.upper, -shift]), row.name)


def _far_points(
    box: Box, integers: Collection[int], rows: Sequence[Row], objectives: Sequence[Expr], sizes: dict[int, float]
) -> dict[int, float]:
    """Where each variable seems to be centred, if that is far from zero. A bound nearby is preferred."""
    centres = {j: min(max(0.0, box[j][0]), box[j][1]) for j in sizes}
    if len(sizes) <= _MOST_VARIABLES_TO_CENTRE and any(math.isinf(box[j][1] - box[j][0]) for j in sizes):
        fitted = _meeting_point(box, rows, objectives, sizes)
        for j, value in fitted.items():
            if math.isinf(box[j][1] - box[j][0]):
                ends = (end for end in box[j] if abs(end - value) < abs(value) / _FAR_IN_SIZES)
                centres[j] = next(ends, value)
    far = {j: centre for j, centre in centres.items() if abs(centre) > (_FAR if j in integers else 0.0)}
    narrow = {j: c for j, c in far.items() if not abs(c) / _FAR_IN_SIZES < box[j][1] - box[j][0] < math.inf}
    return {j: float(round(c)) if j in integers else float(f"{c:.11g}") for j, c in narrow.items()}


def _meeting_point(
    box: Box, rows: Sequence[Row], objectives: Sequence[Expr], sizes: dict[int, float]
) -> dict[int, float]:
    """The point nearest to all bounds, limits and kinks, and to where quadratic objectives are flat."""
    zeros = [Expr.variable(j) - end for j in sizes for end in box[j] if math.isfinite(end)]
    for row in rows:
        low, high = interval(row.body, box)
        zeros += [row.body - side for side in {row.lower, row.upper} if math.isfinite(side) and low <= side <= high]
    for expr in (*objectives, *(row.body for row in rows)):
        zeros += [atom.argument for atom in expr.atoms()]
        if expr.degree() == 2:
            zeros += gradient(expr).values()
    column = {j: k for k, j in enumerate(sizes)}
    zeros = [zero for zero in zeros if zero.degree() == 1 and zero.variables <= column.keys()]
    matrix = np.zeros((len(zeros), len(column) + 1))
    for line, zero in zip(matrix, zeros, strict=True):
        for j, coefficient in zero.linear.items():
            line[column[j]] = coefficient * sizes[j]
        line[-1] = -zero.constant
        line /= np.abs(line[:-1]).max() or 1.0
    if not zeros or not np.isfinite(matrix).all():
        return {}
    found = np.linalg.lstsq(matrix[:, :-1], matrix[:, -1], rcond=None)[0]
    return {j: float(found[k]) * sizes[j] for j, k in column.items() if abs(found[k]) > 1 / _FAR_IN_SIZES}
