"""Chooses shifts for the variables that lie far from zero, as a pressure in pascals or a date does.

The evidence is the problem's hyperplanes: bounds, linear rows, the zeros of functions' arguments, and the stationary
points of quadratics. A variable is shifted if the nearest of them lie far closer to one another than to zero.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from .. import numerics
from .calculus import gradient
from .expr import Expr, Point
from .intervals import Box
from .program import Row

_MOST_VARIABLES_TO_FIT, _MOST_ROWS_TO_FIT = 60, 300
_REWEIGHTINGS = 25
# The fit nears 0 only slowly, so a centre below this share of its variable's size is 0.
_NEAR_ZERO = 1e-4
# A variable's length scale is the distance from its centre to the nearest hyperplane.
_FAR_IN_LENGTHS, _NEAR_IN_LENGTHS = 100.0, 8.0


def choose_shifts(box: Box, rows: Sequence[Row], objectives: Sequence[Expr], sizes: Mapping[int, float]) -> Point:
    """Returns the shift of each variable that needs one: a bound near its centre, or else a round number."""
    centre = {j: min(max(0.0, low), high) for j, (low, high) in box.items()}
    can_fit = not (
        numerics.exceeds_size_limit("shifts fitted to the rows", len(sizes), _MOST_VARIABLES_TO_FIT, "variables")
        or numerics.exceeds_size_limit("shifts fitted to the rows", len(rows), _MOST_ROWS_TO_FIT, "rows")
    )
    if not (can_fit or any(centre.values())):
        return {}
    planes = [Expr.variable(j) - end for j in sizes for end in box[j] if math.isfinite(end)]
    planes += [row.body - side for row in rows for side in {row.lower, row.upper} if math.isfinite(side)]
    if can_fit:
        for expr in (*objectives, *(row.body for row in rows)):
            planes += [atom.argument for atom in expr.atoms()]
            if expr.degree() == 2:
                planes += gradient(expr).values()
    planes = [plane for plane in planes if plane.degree() == 1 and plane.variables <= sizes.keys()]
    if can_fit:
        centre |= _fitted_centre(planes, centre, box, sizes)
    shifts = {}
    for j, length in _lengths(planes, centre, box).items():
        if abs(centre[j]) > _FAR_IN_LENGTHS * length:
            step = 2.0 ** round(math.log2(length))
            near_bounds = (end for end in box[j] if abs(end - centre[j]) <= _NEAR_IN_LENGTHS * length)
            shifts[j] = next(near_bounds, round(centre[j] / step) * step)
    return shifts


def _fitted_centre(planes: Sequence[Expr], centre: Point, box: Box, sizes: Mapping[int, float]) -> Point:
    """Returns a centre for the variables that their bounds do not place already."""
    # A narrow range says where its variable lies, and so steadies the fit for the others.
    placed = {j: centre[j] for j in sizes if abs(centre[j]) > _FAR_IN_LENGTHS * (box[j][1] - box[j][0])}
    rest = [plane.substitute(placed) for plane in planes if not plane.variables <= placed.keys()]
    if not rest:
        return {}
    fitted = _robust_intersection(rest, {j: size for j, size in sizes.items() if j not in placed})
    return {j: min(max(value, box[j][0]), box[j][1]) for j, value in fitted.items()}


def _lengths(planes: Sequence[Expr], centre: Point, box: Box) -> dict[int, float]:
    """Returns, along each variable, the distance to the nearest plane that does not pass through the centre."""
    lengths: dict[int, float] = {}
    through = []
    for plane in planes:
        slopes = plane.linear
        value = abs(plane.value(centre))
        if value > numerics.EPSILON * sum(abs(slope * centre[j]) for j, slope in slopes.items()):
            for j, slope in slopes.items():
                lengths[j] = min(lengths.get(j, math.inf), value / abs(slope))
        else:
            through.append(slopes)
    # Where all its planes meet, a variable without a range moves as far as the others carry it.
    known = dict(lengths)
    for slopes in through:
        if not 1 < len(slopes) <= _MOST_VARIABLES_TO_FIT:
            continue
        moves = {k: abs(slope) * known.get(k, math.inf) for k, slope in slopes.items()}
        for j in slopes:
            carried = sum(move for k, move in moves.items() if k != j) / abs(slopes[j])
            if math.isinf(box[j][1] - box[j][0]) and carried < lengths.get(j, math.inf):
                lengths[j] = carried
    return lengths


def _robust_intersection(planes: Sequence[Expr], sizes: Mapping[int, float]) -> Point:
    """Returns the point that is close to most planes, by iteratively reweighted least squares.

    A plane that is far from the others, such as a loose bound, gets almost no weight.
    """
    column = {j: k for k, j in enumerate(sizes)}
    matrix = np.zeros((len(planes), len(column) + 1))
    for line, plane in zip(matrix, planes, strict=True):
        for j, slope in plane.linear.items():
            line[column[j]] = slope * sizes[j]
        line[-1] = -plane.constant
        line /= np.abs(line[:-1]).max() or 1.0
    if not np.isfinite(matrix).all():
        return {}
    # With equal weights, the fit would stay half-way between two bounds.
    weights = (1 + np.abs(matrix[:, -1])) ** -0.5
    for _ in range(_REWEIGHTINGS):
        weighed = matrix * weights[:, None]
        point = np.linalg.lstsq(weighed[:, :-1], weighed[:, -1], rcond=None)[0]
        weights = (
            np.abs(matrix[:, :-1] @ point - matrix[:, -1]) + numerics.SUM_ROUNDOFF * (1 + np.abs(point).max())
        ) ** -0.7
    return {j: float(point[k]) * sizes[j] if abs(point[k]) > _NEAR_ZERO else 0.0 for j, k in column.items()}
