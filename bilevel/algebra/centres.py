"""Finds the variables that lie far from zero, as a pressure in pascals or a date does."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from .calculus import gradient
from .expr import Expr, Point
from .intervals import Box
from .program import Row

_MOST_VARIABLES_TO_FIT, _MOST_ROWS_TO_FIT = 60, 300
_REWEIGHTINGS = 25
_FAR_IN_LENGTHS, _NEAR_IN_LENGTHS = 100.0, 8.0
_NOISE, _CLOSE_FIT = 1e-9, 1e-13


def choose_shifts(box: Box, rows: Sequence[Row], objectives: Sequence[Expr], sizes: Mapping[int, float]) -> Point:
    """A variable is far out if its nearest bounds, limits and kinks are far closer to one another than to zero."""
    centre = {j: min(max(0.0, low), high) for j, (low, high) in box.items()}
    is_small = len(sizes) <= _MOST_VARIABLES_TO_FIT and len(rows) <= _MOST_ROWS_TO_FIT
    if not (is_small or any(centre.values())):
        return {}
    landmarks = [Expr.variable(j) - end for j in sizes for end in box[j] if math.isfinite(end)]
    landmarks += [row.body - side for row in rows for side in {row.lower, row.upper} if math.isfinite(side)]
    for expr in (*objectives, *(row.body for row in rows)) if is_small else ():
        landmarks += [atom.argument for atom in expr.atoms()]
        landmarks += gradient(expr).values() if expr.degree() == 2 else ()
    landmarks = [mark for mark in landmarks if mark.degree() == 1 and mark.variables <= sizes.keys()]
    # A narrow range says where its variable lies, and so steadies the fit for the others.
    placed = {j: centre[j] for j in sizes if abs(centre[j]) > _FAR_IN_LENGTHS * (box[j][1] - box[j][0])}
    if is_small and (rest := [mark.substitute(placed) for mark in landmarks if not mark.variables <= placed.keys()]):
        fitted = _meeting_point(rest, {j: size for j, size in sizes.items() if j not in placed})
        centre |= {j: min(max(at, box[j][0]), box[j][1]) for j, at in fitted.items()}
    origins = {}
    for j, length in _lengths(landmarks, centre, box).items():
        if abs(centre[j]) > _FAR_IN_LENGTHS * length:
            step = 2.0 ** round(math.log2(length))
            bounds = (end for end in box[j] if abs(end - centre[j]) <= _NEAR_IN_LENGTHS * length)
            origins[j] = next(bounds, round(centre[j] / step) * step)
    return origins


def _lengths(landmarks: Sequence[Expr], centre: Point, box: Box) -> dict[int, float]:
    """Along each variable, the distance to the nearest landmark that does not pass through the centre."""
    lengths: dict[int, float] = {}
    through = []
    for mark in landmarks:
        slopes, value = mark.linear, abs(mark.value(centre))
        if value > _NOISE * sum(abs(slope * centre[j]) for j, slope in slopes.items()):
            for j, slope in slopes.items():
                lengths[j] = min(lengths.get(j, math.inf), value / abs(slope))
        else:
            through.append(slopes)
    # Where all its landmarks meet, a variable without a range moves as far as the others carry it.
    known = dict(lengths)
    for slopes in through:
        moves = {k: abs(slope) * known.get(k, math.inf) for k, slope in slopes.items()}
        for j in (j for j in slopes if math.isinf(box[j][1] - box[j][0]) and 1 < len(slopes) <= _MOST_VARIABLES_TO_FIT):
            carried = sum(move for k, move in moves.items() if k != j) / abs(slopes[j])
            if carried < lengths.get(j, math.inf):
                lengths[j] = carried
    return lengths


def _meeting_point(landmarks: Sequence[Expr], sizes: Mapping[int, float]) -> Point:
    """Where most landmarks are close. One that is far from the others, such as a loose bound, has no say."""
    column = {j: k for k, j in enumerate(sizes)}
    matrix = np.zeros((len(landmarks), len(column) + 1))
    for line, mark in zip(matrix, landmarks, strict=True):
        for j, slope in mark.linear.items():
            line[column[j]] = slope * sizes[j]
        line[-1] = -mark.constant
        line /= np.abs(line[:-1]).max() or 1.0
    if not np.isfinite(matrix).all():
        return {}
    # With equal weights, the fit would stay half-way between two bounds.
    weights = (1 + np.abs(matrix[:, -1])) ** -0.5
    for _ in range(_REWEIGHTINGS):
        weighed = matrix * weights[:, None]
        point = np.linalg.lstsq(weighed[:, :-1], weighed[:, -1], rcond=None)[0]
        weights = (np.abs(matrix[:, :-1] @ point - matrix[:, -1]) + _CLOSE_FIT * (1 + np.abs(point).max())) ** -0.7
    return {j: float(point[k]) * sizes[j] if abs(point[k]) > _NOISE else 0.0 for j, k in column.items()}
