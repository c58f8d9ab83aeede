"""Convex quadratics: recognises sums of squares that expanding has hidden, and encloses ellipsoids."""

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from .. import numerics
from .expr import Expr

_MOST_VARIABLES, _MOST_VARIABLES_TO_FACTOR = 3000, 300
# Below this eigenvalue, an ellipsoid's extent would rest on too few digits.
_LEAST_EIGENVALUE = 1e-6


def is_sum_of_squares(expr: Expr) -> bool:
    """True if the expression is [1, v]' Q [1, v] with a positive semidefinite Q, and so is never negative."""
    if not _is_small_quadratic(expr, _MOST_VARIABLES, "the test for a sum of squares"):
        return False
    matrix = _matrix(expr)
    diagonal = matrix.diagonal()
    if np.any(diagonal < 0) or matrix[diagonal == 0].any():
        return False
    return _least_eigenvalue(matrix) >= -numerics.ROUNDOFF * len(matrix)


def ellipsoid_box(expr: Expr) -> dict[int, tuple[float, float]]:
    """Returns a box around {expr <= 0} for a strictly convex quadratic, and no bounds for other expressions."""
    if not _is_small_quadratic(expr, _MOST_VARIABLES_TO_FACTOR, "the bounds from an ellipsoid"):
        return {}
    matrix = _matrix(expr)
    square, slope = matrix[1:, 1:], matrix[0, 1:]
    if np.any(square.diagonal() <= 0) or not np.isfinite(matrix).all() or _least_eigenvalue(square) < _LEAST_EIGENVALUE:
        return {}
    scale = np.sqrt(square.diagonal())
    inverse = np.linalg.inv(square / np.outer(scale, scale)) / np.outer(scale, scale)
    centre = -inverse @ slope
    depth = -slope @ centre
    depth += numerics.BOUND_PADDING * (depth + abs(expr.constant)) - expr.constant
    radii = (math.sqrt(max(depth, 0.0) * entry) for entry in inverse.diagonal())
    return {j: (float(c - r), float(c + r)) for j, c, r in zip(sorted(expr.variables), centre, radii, strict=True)}


def _is_small_quadratic(expr: Expr, most_variables: int, method: str) -> bool:
    return expr.degree() == 2 and not numerics.exceeds_size_limit(
        method, len(expr.variables), most_variables, "variables"
    )


def _matrix(expr: Expr) -> NDArray[np.float64]:
    """Returns the symmetric Q for which the quadratic is [1, v]' Q [1, v], with the variables v in order."""
    position: dict[object, int] = {j: k for k, j in enumerate(sorted(expr.variables), 1)}
    matrix = np.zeros((len(position) + 1,) * 2)
    for monomial, coefficient in expr.terms.items():
        i = position[monomial[0]] if monomial else 0
        j = position[monomial[1]] if len(monomial) == 2 else 0
        matrix[i, j] += coefficient / 2
        matrix[j, i] += coefficient / 2
    return matrix


def _least_eigenvalue(matrix: NDArray[np.float64]) -> float:
    # A unit diagonal makes the test blind to the units of the variables.
    scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    return float(np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0])


def completed_squares(expr: Expr, among: Collection[int]) -> tuple[list[Expr], Expr] | None:
    """Writes a quadratic as sum(v_k^2) + rest, by a pivoted Cholesky factorization.

    Returns:
        The affine v_k, and a rest that holds none of the variables `among`. None if there are no such.
    """
    if not _is_small_quadratic(expr, _MOST_VARIABLES_TO_FACTOR, "completing the squares"):
        return None
    matrix = _matrix(expr)
    basis = [Expr.of(1.0), *map(Expr.variable, sorted(expr.variables))]
    sizes = np.abs(matrix)
    roots = []
    pending = [k for k, j in enumerate(sorted(expr.variables), 1) if j in among]
    # The largest share of a square that is left goes first, which keeps the elimination stable.
    while pivots := [k for k in pending if matrix[k, k] > 0]:
        k = max(pivots, key=lambda k: matrix[k, k] / sizes[k, k])
        row = matrix[k] / math.sqrt(matrix[k, k])
        roots.append(row)
        matrix -= np.outer(row, row)
        sizes += np.abs(np.outer(row, row))
        matrix[np.abs(matrix) <= numerics.ROUNDOFF * sizes] = 0.0
    if matrix[pending].any():
        return None
    rest = Expr.sum(basis[i] * basis[k] * matrix[i, k] for i, k in zip(*np.nonzero(matrix), strict=True))
    return [Expr.sum(b * c for b, c in zip(basis, row, strict=True)) for row in roots], rest
