"""Sparse matrices, row by row."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bilevel.toolkit.tree import Vector

_MOST_DENSE_ENTRIES = 20_000


class Spans:
    """The range of each row of a matrix over a box."""

    def __init__(self, matrix: Any) -> None:
        if isinstance(matrix, np.ndarray):
            self._rising, self._falling = np.maximum(matrix, 0.0), np.minimum(matrix, 0.0)
        else:
            self._rising, self._falling = (
                with_data(matrix, part(matrix.data, 0.0)) for part in (np.maximum, np.minimum)
            )

    def highest(self, lower: Vector, upper: Vector) -> Vector:
        # Infinite bounds become huge ones, since 0 times infinity is no number.
        found = self._rising @ np.minimum(upper, 1e100) + self._falling @ np.maximum(lower, -1e100)
        return np.where(found > 1e50, np.inf, found)

    def lowest(self, lower: Vector, upper: Vector) -> Vector:
        return -self.highest(-upper, -lower)


def sparse_rows(rows: Iterable[Mapping[int, float]], width: int) -> Any:
    listed = list(rows)
    starts = np.cumsum([0, *map(len, listed)])
    columns = np.fromiter(itertools.chain.from_iterable(listed), int, starts[-1])
    values = np.fromiter(itertools.chain.from_iterable(row.values() for row in listed), float, starts[-1])
    return csr_array((values, columns, starts), shape=(len(listed), width))


def with_data(matrix: Any, data: Vector) -> Any:
    """Other numbers in the same places."""
    return csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def rows_times(matrix: Any, factors: Vector) -> Any:
    return with_data(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def by_row(reduction: Any, matrix: Any, data: Any, empty: float) -> Any:
    """Reduces a value for each entry over each row."""
    found = np.full(matrix.shape[0], empty, dtype=data.dtype)
    filled = np.diff(matrix.indptr) > 0
    found[filled] = reduction.reduceat(data, matrix.indptr[:-1][filled])
    return found


def size_ranges(matrix: Any) -> tuple[Vector, Vector]:
    """Each row's smallest and largest coefficient, in size."""
    sizes = np.abs(matrix.data)
    return by_row(np.minimum, matrix, sizes, 1.0), by_row(np.maximum, matrix, sizes, 1.0)


def quickest(matrix: Any) -> Any:
    """Dense if it is small, since a sparse product costs microseconds before it starts."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= _MOST_DENSE_ENTRIES else matrix


def dense(matrix: Any) -> Vector:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())
