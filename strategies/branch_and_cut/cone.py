"""The cone of the constraints that define an LP vertex, and cuts from disjunctions over it (Balas 1971).

Only the tight rows and the basic columns are factored, and only the rows of the tableau that a cut needs are formed.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bilevel.toolkit.tree import Basis, Cut, Indices, Mask, Vector

LEAST_DEPTH = 1e-3
_MOST_DENSE_ROWS = 60
_WORST_CONDITION = 1e8
_WIDEST_RANGE = 1e5
_SAFETY = 1e-7


class Cone:
    """Its slacks are those of the tight rows, and each other column's distance from its bound."""

    def __init__(self, basis: Basis, point: Vector, lower: Vector, upper: Vector) -> None:
        """Raises `ArithmeticError` for a basis that cannot be trusted."""
        self._basic, self._lower, self._upper = basis.columns, lower, upper
        self._sides = np.array([row.limit for row in basis.rows])
        self._rows = _matrix(basis.rows, len(point))
        self._solve = _solver(self._rows[:, self._basic])
        is_low = point - lower <= upper - point
        self._corner, self._signs = np.where(is_low, lower, upper), np.where(is_low, 1.0, -1.0)
        self._corner[self._basic], self._signs[self._basic] = 0.0, 0.0
        self._signs[lower == upper] = 0.0
        self._is_slack = ~np.array(basis.is_equation, dtype=bool)
        self._sizes = np.maximum(np.abs(point[self._basic]), 1.0)
        if max(np.abs(self._corner).max(), np.abs(self._sides).max(initial=0.0)) > 1e12:
            raise ArithmeticError("the vertex is too far out")

    def cuts(self, facets: Vector, disjunctions: list[tuple[Indices, Vector]]) -> list[Cut]:
        """A disjunction lists rows of `facets` with thresholds, one of which every point of interest reaches."""
        on_rows = self._solve(facets[:, self._basic])
        rest = facets - on_rows @ self._rows
        error = np.abs(rest[:, self._basic]) @ self._sizes + 1e-13 * (np.abs(on_rows) @ np.abs(self._sides))
        at_apex = on_rows @ self._sides + rest @ self._corner
        is_sound = np.abs(on_rows).max(axis=1, initial=0.0) < _WORST_CONDITION
        rates = np.hstack([on_rows * self._is_slack, rest * self._signs])
        found = []
        for exits, thresholds in disjunctions:
            depths = thresholds - at_apex[exits]
            if (is_sound[exits] & (depths > LEAST_DEPTH / 2) & (error[exits] < _SAFETY / 10 * depths)).all():
                # Each exit asks that the slacks add up to its depth. The weakest demand on each slack holds for all.
                weights = (rates[exits] / depths[:, None]).max(axis=0)
                found.append(self._cut(weights[: len(self._sides)], weights[len(self._sides) :] * self._signs))
        return [cut for cut in found if cut is not None]

    def _cut(self, on_rows: Vector, on_columns: Vector) -> Cut | None:
        noise = 1e-11 * (np.abs(on_rows) @ np.abs(self._sides) + np.abs(on_columns) @ np.abs(self._corner))
        limit = 1 - _SAFETY - noise + on_rows @ self._sides + on_columns @ self._corner
        return tidy_cut(on_rows @ self._rows + on_columns, float(limit), self._lower, self._upper)


def tidy_cut(coefficients: Vector, limit: float, lower: Vector, upper: Vector, *, is_local: bool = True) -> Cut | None:
    """coefficients · z >= limit, scaled, with its tiny and its fixed terms at their most generous bounds."""
    sizes = np.abs(coefficients)
    largest = sizes.max()
    if not 1e-9 < largest < np.inf:
        return None
    dropped: Mask = (sizes > 0) & ((sizes < largest / _WIDEST_RANGE) | (lower == upper))
    ends = np.where(coefficients > 0, upper, lower)[dropped]
    # On an unbounded variable, only rounding error can be dropped.
    is_open = np.abs(ends) > 1e15
    if (sizes[dropped][is_open] > 1e-13 * largest).any():
        return None
    limit -= float(coefficients[dropped] @ np.where(is_open, 0.0, ends))
    kept = np.flatnonzero((sizes > 0) & ~dropped)
    return Cut(kept, coefficients[kept] / largest, float(limit / largest), is_local)


def _matrix(rows: list[Cut], width: int) -> Any:
    if len(rows) <= _MOST_DENSE_ROWS:
        matrix = np.zeros((len(rows), width))
        for line, row in zip(matrix, rows, strict=True):
            line[row.columns] = row.coefficients
        return matrix
    values, columns = np.concatenate([row.coefficients for row in rows]), np.concatenate([row.columns for row in rows])
    return csr_array((values, columns, np.cumsum([0, *(len(row.columns) for row in rows)])), shape=(len(rows), width))


def _solver(square: Any) -> Any:
    """Gives the weights on the matrix's rows that add up to each of some rows."""
    try:
        if isinstance(square, np.ndarray):
            inverse = np.linalg.inv(square)
            return lambda rows: rows @ inverse
        from scipy.sparse.linalg import splu

        factors = splu(square.T.tocsc())
    except (np.linalg.LinAlgError, RuntimeError, ValueError) as failure:
        raise ArithmeticError("the basis is singular") from failure
    return lambda rows: factors.solve(np.ascontiguousarray(rows.T)).T
