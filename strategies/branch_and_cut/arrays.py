"""Sparse CSR matrices, row by row, and conversions between them and the symbolic rows."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bilevel.toolkit import Expr, Program, Row, Variable
from bilevel.toolkit.tree import Indices, Milp, Vector

_MOST_DENSE_ENTRIES = 20_000
# Stands in for an infinite bound, since 0 times infinity is NaN.
_HUGE = 1e100


class Bounds(NamedTuple):
    """A box."""

    lower: Vector
    upper: Vector

    def of(self, columns: Indices) -> "Bounds":
        """Returns the bounds of some columns."""
        return Bounds(self.lower[columns], self.upper[columns])


class RowActivities:
    """The least and the greatest value that each row of a matrix takes over a box."""

    def __init__(self, matrix: Any) -> None:
        if isinstance(matrix, np.ndarray):
            self._positive = np.maximum(matrix, 0.0)
            self._negative = np.minimum(matrix, 0.0)
        else:
            self._positive = with_data(matrix, np.maximum(matrix.data, 0.0))
            self._negative = with_data(matrix, np.minimum(matrix.data, 0.0))

    def highest(self, lower: Vector, upper: Vector) -> Vector:
        """Returns each row's maximal activity."""
        found = self._positive @ np.minimum(upper, _HUGE) + self._negative @ np.maximum(lower, -_HUGE)
        return np.where(found > _HUGE**0.5, np.inf, found)

    def lowest(self, lower: Vector, upper: Vector) -> Vector:
        """Returns each row's minimal activity."""
        return -self.highest(-upper, -lower)


def lowest_cost(costs: Vector, lower: Vector, upper: Vector) -> float:
    """Returns the minimum of costs @ z over a box."""
    return float(RowActivities(costs[None, :]).lowest(lower, upper)[0])


def sparse_rows(rows: Iterable[Mapping[int, float]], width: int) -> Any:
    """Returns the matrix with these coefficients, by column."""
    listed = list(rows)
    starts = np.cumsum([0, *map(len, listed)])
    columns = np.fromiter(itertools.chain.from_iterable(listed), int, starts[-1])
    values = np.fromiter(itertools.chain.from_iterable(row.values() for row in listed), float, starts[-1])
    return csr_array((values, columns, starts), shape=(len(listed), width))


def linear_rows(rows: Sequence[Row], width: int) -> tuple[Any, Vector, Vector]:
    """Returns the matrix of linear rows, with their lower and their upper bounds."""
    sides = np.array([(row.lower - row.body.constant, row.upper - row.body.constant) for row in rows]).reshape(-1, 2)
    return sparse_rows((row.body.linear for row in rows), width), sides[:, 0], sides[:, 1]


def coefficients(expr: Expr, columns: Indices) -> Vector:
    """Returns the linear coefficients of these variables."""
    terms = expr.linear
    return np.array([terms.get(j, 0.0) for j in columns.tolist()], dtype=float)


def row_terms(matrix: Any) -> list[dict[int, float]]:
    """Returns each row's coefficients, by column."""
    columns, values = matrix.indices.tolist(), matrix.data.tolist()
    spans = itertools.pairwise(matrix.indptr.tolist())
    return [dict(zip(columns[start:end], values[start:end], strict=True)) for start, end in spans]


def as_program(milp: Milp, constant: float = 0.0) -> Program:
    """Returns the symbolic form, in which variable j is column j, with a constant added to the objective."""
    rows = list(map(Row, map(Expr.affine, row_terms(milp.matrix)), milp.row_lower.tolist(), milp.row_upper.tolist()))
    domains = zip(milp.lower.tolist(), milp.upper.tolist(), milp.integer.tolist(), strict=True)
    variables = {j: Variable(f"z{j}", *domain) for j, domain in enumerate(domains)}
    return Program(variables, rows, Expr.affine(dict(enumerate(milp.costs.tolist())), constant))


def with_data(matrix: Any, data: Vector) -> Any:
    """Returns a matrix with other values in the same places."""
    return csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def scale_rows(matrix: Any, factors: Vector) -> Any:
    """Returns the matrix with each row times its factor."""
    return with_data(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def entry_rows(matrix: Any) -> Indices:
    """Returns the row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def reduce_rows(reduction: Any, matrix: Any, data: Any, empty: float) -> Any:
    """Applies a NumPy ufunc over each row to `data`, which has a value for each entry. Empty rows get `empty`."""
    found = np.full(matrix.shape[0], empty, dtype=data.dtype)
    filled = np.diff(matrix.indptr) > 0
    found[filled] = reduction.reduceat(data, matrix.indptr[:-1][filled])
    return found


def coefficient_ranges(matrix: Any) -> tuple[Vector, Vector]:
    """Returns each row's smallest and largest coefficient, in absolute value."""
    sizes = np.abs(matrix.data)
    return reduce_rows(np.minimum, matrix, sizes, 1.0), reduce_rows(np.maximum, matrix, sizes, 1.0)


def dense_if_small(matrix: Any) -> Any:
    """Returns the form that multiplies faster. A sparse product costs microseconds before it starts."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= _MOST_DENSE_ENTRIES else matrix


def dense(matrix: Any) -> Vector:
    """Returns a NumPy array, whichever form the matrix has."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def dense_rows(matrix: Any, rows: Indices) -> Vector:
    """Returns `dense(matrix[rows])`, several times as fast as SciPy's indexing does."""
    if isinstance(matrix, np.ndarray):
        return matrix[rows]
    starts = matrix.indptr[rows]
    lengths = matrix.indptr[rows + 1] - starts
    entries = np.arange(lengths.sum()) + np.repeat(starts - (lengths.cumsum() - lengths), lengths)
    found = np.zeros((len(rows), matrix.shape[1]))
    found[np.repeat(np.arange(len(rows)), lengths), matrix.indices[entries]] = matrix.data[entries]
    return found
