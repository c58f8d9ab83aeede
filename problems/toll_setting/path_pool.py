"""A pool of each commodity's paths as arrays, and the LP for the best tolls that keep chosen paths shortest."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bilevel.numerics import DUAL_TOLERANCE
from bilevel.toolkit import Clock, Expr, Outcome, Program, Row, Variable
from bilevel.toolkit.solvers import IncrementalLP, matrix_of, optimize

from .network import Path, infinite_tolls
from .pruning import PrunedGraph

Array = NDArray[Any]

_MOST_PATHS_EACH = 300
_MOST_PATHS = 20_000


class PathPool:
    """Known paths, numbered commodity by commodity. Each commodity's first is its toll-free path.

    Attributes:
        paths: Every path.
        costs: Each path's length at zero tolls.
        incidence: A sparse array with a row for each path, which has a 1 for each toll that it pays.
        by_toll: The same by columns.
        sizes: How many paths each commodity has.
        starts: The number of each commodity's first path.
    """

    def __init__(self, graphs: Sequence[PrunedGraph], tolls: int) -> None:
        self._columns = {k: k for k in range(tolls)}
        each = min(_MOST_PATHS_EACH, _MOST_PATHS // len(graphs))
        self._numbers = [
            dict.fromkeys([graph.network.shortest_path(graph.commodity, infinite_tolls), *graph.paths[:each]], 0)
            for graph in graphs
        ]
        self._tabulate()

    def add(self, paths: Sequence[Path]) -> bool:
        """Adds one path for each commodity. Returns whether any is new, in which case all are numbered afresh."""
        new = [(known, path) for known, path in zip(self._numbers, paths, strict=True) if path not in known]
        for known, path in new:
            known[path] = 0
        if new:
            self._tabulate()
        return bool(new)

    def numbers(self, paths: Sequence[Path]) -> Array:
        """Returns the numbers of one known path for each commodity."""
        return np.array([known[path] for known, path in zip(self._numbers, paths, strict=True)])

    def shortest(self, lengths: Array) -> tuple[Array, Array]:
        """Returns each commodity's least length, and the number of a path that has it."""
        least = np.minimum.reduceat(lengths, self.starts)
        (ties,) = (lengths == least.repeat(self.sizes)).nonzero()
        return least, ties[ties.searchsorted(self.starts)]

    def _tabulate(self) -> None:
        self.paths: list[Path] = []
        for known in self._numbers:
            for path in known:
                known[path] = len(self.paths)
                self.paths.append(path)
        self.costs = np.array([sum(arc.cost for arc in path) for path in self.paths])
        paid = ({arc.toll: 1.0 for arc in path if arc.toll is not None} for path in self.paths)
        self.incidence = matrix_of(paid, self._columns)
        self.by_toll = self.incidence.tocsc()
        self.sizes = np.array([len(known) for known in self._numbers])
        self.starts = np.cumsum(self.sizes) - self.sizes


class InversePricing:
    """Finds the tolls that earn most while given paths stay shortest among those of the pool."""

    def __init__(
        self, pool: PathPool, tolls: Sequence[Variable], rows: Sequence[Row], graphs: Sequence[PrunedGraph]
    ) -> None:
        self._pool = pool
        self.lower = np.array([toll.lower for toll in tolls])
        self.upper = np.array([toll.upper for toll in tolls])
        self.demands = np.array([graph.commodity.demand for graph in graphs])
        self._integer = np.array([toll.integer for toll in tolls], dtype=bool)
        self._leader_matrix = matrix_of((row.body.linear for row in rows), {k: k for k in range(len(tolls))})
        self._leader_lower = np.array([row.lower for row in rows])
        self._leader_upper = np.array([row.upper for row in rows])
        # An unused toll is set to its upper bound, which closes its arc, unless it is constrained or that bound is low.
        self._always_in_the_lp = abs(self._leader_matrix).sum(axis=0) > 0
        for graph in graphs:
            for arc, bound in graph.toll_bounds.items():
                self._always_in_the_lp[arc.toll] |= bound > self.upper[arc.toll]
        self._cache: dict[tuple[int, bytes], tuple[float, Array]] = {}

    def best_tolls(self, paths: Sequence[Path], clock: Clock) -> tuple[float, Array]:
        """Returns the revenue and the tolls. The revenue is minus infinity if none are found."""
        chosen = self._pool.numbers(paths)
        key = len(self._pool.paths), chosen.tobytes()
        if key not in self._cache:
            self._cache[key] = self._solve(chosen, clock)
        return self._cache[key]

    def _solve(self, chosen: Array, clock: Clock) -> tuple[float, Array]:
        pool = self._pool
        used = pool.incidence[chosen].toarray()
        traffic = self.demands @ used
        free = self._always_in_the_lp | used.any(axis=0)
        tolls = self.upper.copy()
        if free.any():
            # One row for each path that is open: the chosen path of its commodity is no longer than it.
            rivals = np.flatnonzero(pool.incidence @ ~free == 0)
            own = chosen.repeat(pool.sizes)[rivals]
            matrix = sparse.vstack([pool.incidence[own] - pool.incidence[rivals], self._leader_matrix], format="csr")
            lower = np.append(np.full(len(own), -np.inf), self._leader_lower)
            upper = np.append(pool.costs[rivals] - pool.costs[own], self._leader_upper)
            costs = -traffic[free] / (traffic.max() or 1.0)
            values = self._minimize(costs, free, matrix[:, free], (lower, upper), clock)
            if values is None:
                return -math.inf, self.lower
            tolls[free] = values
        return float(traffic @ tolls), tolls

    def _minimize(
        self, costs: Array, free: Array, matrix: Any, row_bounds: tuple[Array, Array], clock: Clock
    ) -> Array | None:
        lower, upper, integer = self.lower[free], self.upper[free], self._integer[free]
        if not integer.any():
            lp = IncrementalLP.from_arrays(costs, lower, upper, matrix, *row_bounds, clock, tolerance=DUAL_TOLERANCE)
            return lp.values() if lp.solve() is Outcome.OPTIMAL else None
        program = Program(objective=Expr.affine(dict(enumerate(costs.tolist()))))
        for low, high, is_integer in zip(lower.tolist(), upper.tolist(), integer.tolist(), strict=True):
            program.add_variable("toll", low, high, integer=is_integer)
        table = matrix.tolil()
        for columns, entries, low, high in zip(table.rows, table.data, *row_bounds, strict=True):
            program.add_row(Expr.affine(dict(zip(columns, entries, strict=True))), float(low), float(high))
        values = optimize(program, clock, solver="highs", cautious=True).values
        return None if values is None else np.array([v.nearest(values[k]) for k, v in program.variables.items()])
