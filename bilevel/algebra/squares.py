"""Quadratics that are sums of squares, which expanding has hidden."""

import math

import numpy as np
from numpy.typing import NDArray

from .expr import Expr

_ROUNDING = 1e-12
_MOST_VARIABLES, _MOST_VARIABLES_TO_ENCLOSE = 3000, 300
# Below this eigenvalue, an ellipsoid's extent would rest on too few digits.
_WELL_ROUNDED, _PADDING = 1e-6, 1e-6


def is_sum_of_squares(expr: Expr) -> bool:
    """Whether the expression is [v, 1]' Q [v, 1] with a semidefinite Q, and so is never negative."""
    if expr.degree() != 2 or len(expr.variables) > _MOST_VARIABLES:
        return False
    matrix = _matrix(expr)
    diagonal = matrix.diagonal()
    if np.any(diagonal < 0) or matrix[diagonal == 0].any():
        return False
    return _least_eigenvalue(matrix) >= -_ROUNDING * len(matrix)


def ellipsoid_box(expr: Expr) -> dict[int, tuple[float, float]]:
    """A box around the points where a strictly convex quadratic is at most zero. Empty for other expressions."""
    if expr.degree() != 2 or len(expr.variables) > _MOST_VARIABLES_TO_ENCLOSE:
        return {}
    matrix = _matrix(expr)
    square, slope = matrix[1:, 1:], matrix[0, 1:]
    if np.any(square.diagonal() <= 0) or not np.isfinite(matrix).all() or _least_eigenvalue(square) < _WELL_ROUNDED:
        return {}
    scale = np.sqrt(square.diagonal())
    inverse = np.linalg.inv(square / np.outer(scale, scale)) / np.outer(scale, scale)
    centre = -inverse @ slope
    depth = -slope @ centre
    depth += _PADDING * (depth + abs(expr.constant)) - expr.constant
    radii = (math.sqrt(max(depth, 0.0) * entry) for entry in inverse.diagonal())
    return {j: (float(c - r), float(c + r)) for j, c, r in zip(sorted(expr.variables), centre, radii, strict=True)}


def _matrix(expr: Expr) -> NDArray[np.float64]:
    position: dict[object, int] = {j: k for k, j in enumerate(sorted(expr.variables), 1)}
    matrix = np.zeros((len(position) + 1,) * 2)
    for monomial, coefficient in expr.terms.items():
        i, j = [*map(position.__getitem__, monomial), 0, 0][:2]
        matrix[i, j] += coefficient / 2
        matrix[j, i] += coefficient / 2
    return matrix


def _least_eigenvalue(matrix: NDArray[np.float64]) -> float:
    # A unit diagonal makes the test blind to the units of the variables.
    scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    return float(np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0])
