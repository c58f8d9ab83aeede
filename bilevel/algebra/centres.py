"""Where a model's variables seem to lie, judged from its data."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from .calculus import gradient
from .expr import Expr, Point
from .intervals import Box
from .program import Row

_MOST_VARIABLES_TO_FIT, _MOST_ROWS_TO_FIT = 60, 300
_REWEIGHTINGS = 25
_NEARBY, _CLOSE_FIT = 2.0**-5, 1e-9


def centres(box: Box, rows: Sequence[Row], objectives: Sequence[Expr], sizes: Mapping[int, float]) -> Point:
    """For the variables in `sizes`. A bound is preferred to a place near it."""
    found = {j: min(max(0.0, box[j][0]), box[j][1]) for j in sizes}
    if len(sizes) <= _MOST_VARIABLES_TO_FIT and len(rows) <= _MOST_ROWS_TO_FIT:
        for j, place in _meeting_point(box, rows, objectives, sizes).items():
            low, high = box[j]
            if low < 0 < high or not abs(place - found[j]) < _NEARBY * abs(place):
                found[j] = min(max(place, low), high)
    return found


def _meeting_point(box: Box, rows: Sequence[Row], objectives: Sequence[Expr], sizes: Mapping[int, float]) -> Point:
    """Nearest to all bounds, limits and kinks, and to where quadratics are flat, by the sum of the distances."""
    zeros = [Expr.variable(j) - end for j in sizes for end in box[j] if math.isfinite(end)]
    zeros += [row.body - side for row in rows for side in {row.lower, row.upper} if math.isfinite(side)]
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
    weights, floor = np.ones(len(zeros)), _CLOSE_FIT * (np.abs(matrix[:, -1]).max() or 1.0)
    for _ in range(_REWEIGHTINGS):
        weighed = matrix * weights[:, None]
        point = np.linalg.lstsq(weighed[:, :-1], weighed[:, -1], rcond=None)[0]
        # Steeper than the sum of distances would have it, so that a loose limit ends with no say at all.
        weights = (np.abs(matrix[:, :-1] @ point - matrix[:, -1]) + floor) ** -0.7
    return {j: float(point[k]) * sizes[j] for j, k in column.items() if abs(point[k]) > _NEARBY}
