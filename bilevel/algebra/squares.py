"""Quadratics that are sums of squares, which expanding has hidden."""

import math
from collections.abc import Collection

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


def completed_squares(expr: Expr, among: Collection[int]) -> tuple[list[Expr], Expr] | None:
    """Affine v and a rest with none of `among`, such that the quadratic is sum(v_k^2) + rest, if there are any."""
    if expr.degree() != 2 or len(expr.variables) > _MOST_VARIABLES_TO_ENCLOSE:
        return None
    matrix, basis = _matrix(expr), [Expr.of(1.0), *map(Expr.variable, sorted(expr.variables))]
    sizes, roots = np.abs(matrix), []
    pending = [k for k, j in enumerate(sorted(expr.variables), 1) if j in among]
    # The largest share of a square that is left goes first, which keeps the elimination stable.
    while pivots := [k for k in pending if matrix[k, k] > 0]:
        k = max(pivots, key=lambda k: matrix[k, k] / sizes[k, k])
        roots.append(row := matrix[k] / math.sqrt(matrix[k, k]))
        matrix, sizes = matrix - np.outer(row, row), sizes + np.abs(np.outer(row, row))
        matrix[np.abs(matrix) <= _ROUNDING * sizes] = 0.0
    if matrix[pending].any():
        return None
    rest = Expr.sum(basis[i] * basis[k] * matrix[i, k] for i, k in zip(*np.nonzero(matrix), strict=True))
    return [Expr.sum(b * c for b, c in zip(basis, row, strict=True)) for row in roots], rest
