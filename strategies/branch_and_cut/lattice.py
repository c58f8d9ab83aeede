"""The steps in which a sum of whole variables moves. They turn "more than" into "at least one step more"."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from bilevel.toolkit.tree import Mask, Vector

from .arrays import by_row, size_ranges

NOISE = 1e-9
ROUNDING = 1e-10
"""The share of a term in whole variables that the certificate takes for rounding."""
LARGEST_MULTIPLE = 10**6
_BINARY_PLACES = 2.0**20


def lattice_step(coefficients: Iterable[float]) -> float:
    """The largest number of which all are modest whole multiples; 0 if there is none."""
    sizes = {abs(c) for c in coefficients if c}
    smallest, parts = min(sizes, default=1.0), 1
    if all(float(size).is_integer() for size in sizes):
        step = float(math.gcd(*map(int, sizes)) or 1)
    else:
        for size in sizes:
            if size / smallest > LARGEST_MULTIPLE:
                return 0.0
            ratio = Fraction(size / smallest).limit_denominator(LARGEST_MULTIPLE)
            parts = math.lcm(parts, ratio.denominator)
            if parts > LARGEST_MULTIPLE or not math.isclose(ratio, size / smallest, rel_tol=1e-15):
                return 0.0
        step = smallest / parts
    return step if max(sizes, default=1.0) <= step * LARGEST_MULTIPLE else 0.0


def row_steps(matrix: Any, integer: Mask) -> Vector:
    """`lattice_step` of each row; 0 for one that holds a continuous column."""
    scaled = np.abs(matrix.data) * _BINARY_PLACES
    is_exact = (scaled == scaled.round()) & (scaled < 2.0**53)
    steps = by_row(np.gcd, matrix, np.where(is_exact, scaled, 0).astype(np.int64), _BINARY_PLACES) / _BINARY_PLACES
    is_whole = by_row(np.logical_and, matrix, integer[matrix.indices], True)
    for i in np.flatnonzero(is_whole & ~by_row(np.logical_and, matrix, is_exact, True)).tolist():
        steps[i] = lattice_step(matrix.data[matrix.indptr[i] : matrix.indptr[i + 1]].tolist())
    return np.where(is_whole & (size_ranges(matrix)[1] <= steps * LARGEST_MULTIPLE * (1 + NOISE)), steps, 0.0)


def next_above(values: Vector, steps: Vector) -> Vector:
    """The next multiple of each step. Where the step is 0, the value itself."""
    return np.where(steps > 0, steps * (np.floor(values / np.where(steps > 0, steps, 1.0) + ROUNDING) + 1), values)


def unit_for(smallest: Vector, largest: Vector) -> Vector:
    """Powers of two that bring the smallest coefficient near 1, unless the largest would then pass a million."""
    return np.asarray(2.0 ** np.log2(np.maximum(smallest, largest / LARGEST_MULTIPLE)).round())
