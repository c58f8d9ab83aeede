"""The linear systems of the interior-point method. They are quasi-definite, so any order of pivots will do."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...market import Array

_CROWDED = 400
_REFINEMENTS = 2
_IN_ORDER = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class NewtonSystem:
    """Solves diag(h) dx + J' dy = a and J dx - diag(d) dy = b, for Jacobians of one pattern and positive h and d."""

    def __init__(self, pattern: Any) -> None:
        # A row in one variable, such as a band, only adds to that variable's curvature.
        self._single = np.diff(pattern.indptr) <= 1
        rest = pattern[~self._single]
        graph = sparse.block_array([[None, rest.T], [rest, None]], format="csc")
        degrees = np.diff(graph.indptr)
        # Minimum degree takes quadratic time on rows that span a year, and they belong last anyway.
        few, crowded = np.flatnonzero(degrees <= _CROWDED), np.flatnonzero(degrees > _CROWDED)
        if len(few):
            dominant = graph[few][:, few] + sparse.diags_array(graph.sum(axis=0)[few] + 1.0)
            few = few[np.argsort(splu(dominant.tocsc(), "MMD_AT_PLUS_A", **_IN_ORDER).perm_c)]
        self._order = np.concatenate([few, crowded])
        self._place = np.argsort(self._order)

    def factor(self, h: Array, jacobian: Any, d: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
        """Raises RuntimeError if rounding makes the system singular."""
        single, place, count = self._single, self._place, len(h)
        folded, rest = jacobian[single], jacobian[~single].tocoo()
        diagonal = np.concatenate([h + (1 / d[single]) @ folded.power(2), -d[~single]])
        rows, columns = place[count + rest.row], place[rest.col]
        at = np.concatenate([place, rows, columns]), np.concatenate([place, columns, rows])
        system = sparse.csc_array((np.concatenate([diagonal, rest.data, rest.data]), at), shape=(len(place),) * 2)
        factors = splu(system, "NATURAL", relax=1, panel_size=1, **_IN_ORDER)

        def solve(a: Array, b: Array) -> tuple[Array, Array]:
            wanted = np.concatenate([a + (b[single] / d[single]) @ folded, b[~single]])[self._order]
            found = factors.solve(wanted)
            for _ in range(_REFINEMENTS):
                found += factors.solve(wanted - system @ found)
            found, dy = found[place], np.empty(len(b))
            dy[~single], dy[single] = found[count:], (folded @ found[:count] - b[single]) / d[single]
            return found[:count], dy

        return solve
