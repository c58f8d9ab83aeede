"""The steps in which rows of integer variables move. They turn "more than b" into "at least the next step"."""

from typing import Any

import numpy as np

from bilevel import numerics
from bilevel._building.steps import common_step
from bilevel.toolkit.tolerances import ROUNDING
from bilevel.toolkit.tree import Mask, Vector

from .arrays import coefficient_ranges, reduce_rows

# Coefficients with at most 20 binary places become integers, whose divisors NumPy finds for all rows at once.
_FIXED_POINT = 2.0**20


def row_steps(matrix: Any, integer: Mask) -> Vector:
    """Returns each row's `common_step`; 0 if it has none, or holds a continuous column."""
    scaled = np.abs(matrix.data) * _FIXED_POINT
    is_exact = (scaled == scaled.round()) & (scaled < 2.0**53)
    divisors = reduce_rows(np.gcd, matrix, np.where(is_exact, scaled, 0).astype(np.int64), _FIXED_POINT)
    steps = divisors / _FIXED_POINT
    is_integer_row = reduce_rows(np.logical_and, matrix, integer[matrix.indices], True)
    is_exact_row = reduce_rows(np.logical_and, matrix, is_exact, True)
    for i in np.flatnonzero(is_integer_row & ~is_exact_row).tolist():
        steps[i] = common_step(matrix.data[matrix.indptr[i] : matrix.indptr[i + 1]].tolist()) or 0.0
    _, largest = coefficient_ranges(matrix)
    is_coarse = largest <= steps * numerics.LARGEST_WELL_SCALED * (1 + numerics.EPSILON)
    return np.where(is_integer_row & is_coarse, steps, 0.0)


def next_step_above(values: Vector, steps: Vector) -> Vector:
    """Returns the least multiple of each step that is above the value. Where the step is 0, the value itself."""
    # A big-M's step must not widen the roundoff, which is on the scale of the value.
    roundoff = ROUNDING * np.minimum(steps, 1 + np.abs(values))
    multiples = np.floor((values + roundoff) / np.where(steps > 0, steps, 1.0)) + 1
    return np.where(steps > 0, steps * multiples, values)
