"""Intersection cuts (Balas 1971): cuts from a disjunction over the cone of the constraints that define an LP vertex.

In the cone's slacks s >= 0, disjunct i reads r_i · s >= depth_i, with depth_i > 0 as the vertex violates it. So

    sum over j of (max over i of r_ij / depth_i) s_j >= 1.

Only the tight rows and the basic columns are factored, and only the rows r_i of the tableau are formed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bilevel import numerics
from bilevel.toolkit.tree import Basis, Cut, Indices, Vector

from .arrays import Bounds

LEAST_DEPTH = 1e-3
"""A point must be this far inside a set to be cut off, since the cut's coefficients grow as the depth falls."""
_MOST_DENSE_ROWS = 60
_LARGEST_TABLEAU_ENTRY = 1e8
_FARTHEST_VERTEX = 1 / numerics.ROUNDOFF
_SAFETY_MARGIN = numerics.DUAL_TOLERANCE


class BasisCone:
    """The cone at a vertex. Its slacks are those of the tight rows, and each nonbasic column's from its bound.

    Raises:
        ArithmeticError: The basis cannot be trusted.
    """

    def __init__(self, basis: Basis, point: Vector, box: Bounds) -> None:
        self._box = box
        self._basic = basis.columns
        self._basic_sizes = np.maximum(np.abs(point[self._basic]), 1.0)
        self._rows = _as_matrix(basis.rows, len(point))
        self._rhs = np.array([row.limit for row in basis.rows])
        self._is_inequality = ~np.array(basis.is_equation, dtype=bool)
        self._row_weights_for = _factorize(self._rows[:, self._basic])

        is_at_lower = point - box.lower <= box.upper - point
        self._nonbasic_values = np.where(is_at_lower, box.lower, box.upper)
        self._nonbasic_values[self._basic] = 0.0
        self._slack_signs = np.where(is_at_lower, 1.0, -1.0)
        self._slack_signs[self._basic] = 0.0
        self._slack_signs[box.lower == box.upper] = 0.0
        if max(np.abs(self._nonbasic_values).max(), np.abs(self._rhs).max(initial=0.0)) > _FARTHEST_VERTEX:
            raise ArithmeticError("the vertex is too far out")

    def intersection_cuts(self, facets: Vector, disjunctions: list[tuple[Indices, Vector]]) -> list[Cut]:
        """Returns a local cut for each disjunction, but for those that roundoff could make invalid.

        Args:
            facets: Dense rows over all columns.
            disjunctions: Each lists rows of `facets` with thresholds, one of which every point of interest reaches.
        """
        on_rows = self._row_weights_for(facets[:, self._basic])
        on_columns = facets - on_rows @ self._rows
        at_vertex = on_rows @ self._rhs + on_columns @ self._nonbasic_values
        tableau = np.hstack([on_rows * self._is_inequality, on_columns * self._slack_signs])
        errors = np.abs(on_columns[:, self._basic]) @ self._basic_sizes
        errors += numerics.ROUNDOFF / 10 * (np.abs(on_rows) @ np.abs(self._rhs))
        is_well_conditioned = np.abs(on_rows).max(axis=1, initial=0.0) < _LARGEST_TABLEAU_ENTRY
        cuts = []
        for rows, thresholds in disjunctions:
            depths = thresholds - at_vertex[rows]
            is_safe = (
                is_well_conditioned[rows] & (depths > LEAST_DEPTH / 2) & (errors[rows] < _SAFETY_MARGIN / 10 * depths)
            )
            if is_safe.all():
                cuts.append(self._in_columns((tableau[rows] / depths[:, None]).max(axis=0)))
        return [cut for cut in cuts if cut is not None]

    def _in_columns(self, weights: Vector) -> Cut | None:
        """The cut weights · slacks >= 1, with the slacks substituted."""
        on_rows = weights[: len(self._rhs)]
        on_columns = weights[len(self._rhs) :] * self._slack_signs
        size = np.abs(on_rows) @ np.abs(self._rhs) + np.abs(on_columns) @ np.abs(self._nonbasic_values)
        limit = (
            1
            - _SAFETY_MARGIN
            - 10 * numerics.ROUNDOFF * size
            + on_rows @ self._rhs
            + on_columns @ self._nonbasic_values
        )
        return cleaned_cut(on_rows @ self._rows + on_columns, float(limit), self._box)


def cleaned_cut(coefficients: Vector, limit: float, box: Bounds, *, is_local: bool = True) -> Cut | None:
    """Returns coefficients · z >= limit, scaled, with its tiny and its fixed terms at their most generous bounds.

    Returns None if there is no safe form of it.
    """
    sizes = np.abs(coefficients)
    largest = sizes.max()
    if not numerics.EPSILON < largest < np.inf:
        return None
    is_dropped = (sizes > 0) & ((sizes < largest / numerics.LARGEST_BIG_M) | (box.lower == box.upper))
    generous = np.where(coefficients > 0, box.upper, box.lower)[is_dropped]
    # On an unbounded variable, only roundoff can be dropped.
    is_unbounded = np.abs(generous) > numerics.LARGEST_MEANINGFUL
    if (sizes[is_dropped][is_unbounded] > numerics.ROUNDOFF / 10 * largest).any():
        return None
    limit -= float(coefficients[is_dropped] @ np.where(is_unbounded, 0.0, generous))
    kept = np.flatnonzero((sizes > 0) & ~is_dropped)
    return Cut(kept, coefficients[kept] / largest, float(limit / largest), is_local)


def _as_matrix(rows: list[Cut], width: int) -> Any:
    if len(rows) <= _MOST_DENSE_ROWS:
        matrix = np.zeros((len(rows), width))
        for line, row in zip(matrix, rows, strict=True):
            line[row.columns] = row.coefficients
        return matrix
    values = np.concatenate([row.coefficients for row in rows])
    columns = np.concatenate([row.columns for row in rows])
    starts = np.cumsum([0, *(len(row.columns) for row in rows)])
    return csr_array((values, columns, starts), shape=(len(rows), width))


def _factorize(square: Any) -> Callable[[Vector], Any]:
    """Returns the function that solves W @ square = rows for W."""
    try:
        if isinstance(square, np.ndarray):
            inverse = np.linalg.inv(square)
            return lambda rows: rows @ inverse
        from scipy.sparse.linalg import splu  # Slow to import, and small problems do without.

        factors = splu(square.T.tocsc())
    except (np.linalg.LinAlgError, RuntimeError, ValueError) as failure:
        raise ArithmeticError("the basis is singular") from failure
    return lambda rows: factors.solve(np.ascontiguousarray(rows.T)).T
