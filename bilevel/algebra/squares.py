"""Quadratics that are sums of squares, which expanding has hidden."""

import numpy as np

from .expr import Expr

_ROUNDING = 1e-12
_MOST_VARIABLES = 3000


def is_sum_of_squares(expr: Expr) -> bool:
    """Whether the expression is [v, 1]' Q [v, 1] with a semidefinite Q, and so is never negative."""
    if expr.degree() != 2 or len(expr.variables) > _MOST_VARIABLES:
        return False
    position: dict[object, int] = {j: k for k, j in enumerate(expr.variables, 1)}
    matrix = np.zeros((len(position) + 1,) * 2)
    for monomial, coefficient in expr.terms.items():
        i, j = [*map(position.__getitem__, monomial), 0, 0][:2]
        matrix[i, j] += coefficient / 2
        matrix[j, i] += coefficient / 2
    diagonal = matrix.diagonal()
    if np.any(diagonal < 0) or matrix[diagonal == 0].any():
        return False
    # A unit diagonal makes the test blind to the units of the variables.
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    return bool(np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] >= -_ROUNDING * len(matrix))
