"""Bilevel-free sets: polyhedra with no bilevel-feasible point inside (Fischetti, Ljubić, Monaci and Sinnl 2017, 2018).

A set is kept as the disjunction of its facets: every bilevel-feasible point has facet · point >= threshold for one.

- From a feasible response ŷ: the follower does as well as with ŷ, or the decision makes ŷ violate a row.
- From a direction Δ with d·Δ < 0: y + Δ violates a row or a bound.
- The hypercube around a decision: the follower does as well as there, or a linking variable moves so as to restrict it.

Where a facet moves in steps, its threshold is the next step, which enlarges the set.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, identity, vstack

from bilevel import numerics
from bilevel.toolkit.tree import Indices, Vector

from .arrays import Bounds, RowActivities, dense_if_small, dense_rows
from .follower import LinearFollower
from .intersection_cuts import LEAST_DEPTH
from .pool import SparseVectorPool
from .row_steps import next_step_above, row_steps

_MOST_SETS_PER_POOL = 4
_MOST_VARIABLES_TO_PAIR = 20


class BilevelFreeSet(NamedTuple):
    """The points that are below the thresholds in all the facets."""

    facets: Indices
    """Rows of `BilevelFreeSets.facets`."""
    thresholds: Vector

    def reachable(self, highest: Vector) -> "BilevelFreeSet":
        """Returns the set without the facets whose highest value is below their threshold."""
        is_reachable = self.thresholds <= highest[self.facets]
        return BilevelFreeSet(self.facets[is_reachable], self.thresholds[is_reachable])


class PoolHits(NamedTuple):
    """The sets of one pool that contain a point."""

    pool: SparseVectorPool
    sets: Indices
    depths: Vector
    """For every entry of the pool, how far the point is below that threshold."""


def _empty_pool() -> SparseVectorPool:
    return SparseVectorPool(np.zeros(1, dtype=int), np.zeros(0, dtype=int), np.zeros(0))


class BilevelFreeSets:
    """The bilevel-free sets of one follower, which all draw on one matrix of facets.

    Attributes:
        columns: The tree's columns that the facets are over: x, y and the cost.
        facets: Four blocks of rows: [A 0], [A B], each column, and each column negated.
        steps: The step in which each facet moves, or 0.
        cost_facet: The facet that is the negated cost.
        from_responses: A pool of sets.
        from_directions: Another, which starts with the shortest directions. It stays empty without `directions`.
    """

    def __init__(self, follower: LinearFollower, *, directions: bool = True) -> None:
        self._uses_directions = directions
        self._follower = follower
        self.columns = np.concatenate([follower.linking, follower.own, [follower.cost_column]])
        height, width, linking = len(follower.b), len(self.columns), len(follower.linking)
        linking_matrix = follower.matrix[:, :linking]
        blocks = [csr_array((m.data, m.indices, m.indptr), (height, width)) for m in (linking_matrix, follower.matrix)]
        unit = csr_array(identity(width))
        self.facets = csr_array(vstack([*blocks, unit, -unit], format="csr"))
        row_facets = height + np.arange(height)
        rise_facets = 2 * height + np.arange(width)
        fall_facets = rise_facets + width
        self.cost_facet = int(fall_facets[-1])

        self.steps = row_steps(self.facets, np.concatenate([np.ones(linking, bool), follower.integer, [False]]))
        self._matrix = dense_if_small(self.facets)
        self.activities = RowActivities(self._matrix)
        self._norms = np.maximum(np.sqrt(self.facets.power(2).sum(axis=1)), numerics.EPSILON)

        self._linked_rows = np.flatnonzero(np.diff(linking_matrix.indptr))
        rise_restricts = np.bincount(linking_matrix.indices, linking_matrix.data > 0, linking) > 0
        fall_restricts = np.bincount(linking_matrix.indices, linking_matrix.data < 0, linking) > 0
        self._restricts = np.append(rise_restricts, fall_restricts)
        self._hypercube_facets = np.append(rise_facets[:linking], fall_facets[:linking])[self._restricts]
        # The follower's constraints: its rows, its upper bounds and its lower bounds.
        self._constraint_facets = np.concatenate([row_facets, rise_facets[linking:-1], fall_facets[linking:-1]])
        self._constraint_limits: Vector = np.concatenate([follower.b, follower.upper, -follower.lower])

        self.from_responses = _empty_pool()
        self.from_directions = self._shortest_directions() if directions else _empty_pool()

    def add_response(self, y: Vector) -> None:
        """Pools the set of a response, which must be feasible at some decision."""
        follower, rows = self._follower, self._linked_rows
        thresholds = next_step_above((follower.b - follower.B @ y)[rows], self.steps[rows])
        self.from_responses.add(np.append(rows, self.cost_facet), np.append(thresholds, -follower.d @ y))

    def add_direction(self, direction: Vector) -> None:
        """Pools the set of a direction, if it clearly lowers the cost. It must be integer in the integer variables."""
        follower = self._follower
        least_gain = 0.5 if follower.has_integer_costs else 10 * follower.cost_tolerance(direction)
        if not self._uses_directions or follower.d @ direction >= -least_gain:
            return
        changes = np.concatenate([follower.B @ direction, direction, -direction])
        tightened = np.flatnonzero((changes > 0) & np.isfinite(self._constraint_limits))
        if len(tightened):
            thresholds = self._violation_thresholds(tightened, changes[tightened])
            self.from_directions.add(self._constraint_facets[tightened], thresholds)

    def hypercube(self, x: Vector, cost: float) -> BilevelFreeSet:
        """Returns the hypercube around a decision to which the follower has a response of this cost."""
        thresholds = np.append(x + 1, 1 - x)[self._restricts]
        return BilevelFreeSet(np.append(self._hypercube_facets, self.cost_facet), np.append(thresholds, -cost))

    def containing(self, point: Vector) -> list[PoolHits]:
        """Returns the pooled sets that have the point well inside, for each pool that has any."""
        values = self._matrix @ point[self.columns]
        found = []
        for pool in filter(len, (self.from_responses, self.from_directions)):
            depths = pool.values - values[pool.indices]
            inside = np.flatnonzero(np.minimum.reduceat(depths, pool.starts[:-1]) > LEAST_DEPTH)
            if len(inside):
                found.append(PoolHits(pool, inside, depths))
        return found

    def deepest(self, hits: list[PoolHits], box: Bounds) -> list[BilevelFreeSet]:
        """Returns the few sets whose facets are farthest from the point, without those that the box cannot reach."""
        highest = self.highest_facet_values(box)
        found = []
        for pool, inside, depths in hits:
            inverse_distances = self._norms[pool.indices] / np.maximum(depths, LEAST_DEPTH)
            inverse_distances[pool.values > highest[pool.indices]] = 0.0
            scores = np.add.reduceat(inverse_distances, pool.starts[:-1])[inside]
            for k in inside[np.argsort(scores)[:_MOST_SETS_PER_POOL]].tolist():
                found.append(BilevelFreeSet(*pool[k]).reachable(highest))
        return found

    def highest_facet_values(self, box: Bounds) -> Vector:
        """Returns a padded upper bound on each facet, over a box of all the tree's columns."""
        highest = self.activities.highest(*box.of(self.columns))
        return np.asarray(highest + numerics.BOUND_PADDING * (1 + np.abs(highest)))

    def dense_facets(self, facets: Indices, width: int) -> Vector:
        """Returns some facets as dense rows over all the tree's columns."""
        rows = np.zeros((len(facets), width))
        rows[:, self.columns] = dense_rows(self._matrix, facets)
        return rows

    def _violation_thresholds(self, constraints: Indices, changes: Vector) -> Vector:
        """From where on these changes violate the constraints. Without a step, the boundary is included."""
        steps = self.steps[self._constraint_facets[constraints]]
        return next_step_above(self._constraint_limits[constraints] - changes, steps)

    def _shortest_directions(self) -> SparseVectorPool:
        """The sets of all improving unit moves of one variable and, if the variables are few, of two."""
        follower = self._follower
        unit = csr_array(identity(len(follower.own)))
        free = np.flatnonzero(follower.lower < follower.upper)
        moves = csr_array(vstack([unit[free], -unit[free]], format="csr"))
        if len(free) <= _MOST_VARIABLES_TO_PAIR:
            first, second = np.triu_indices(2 * len(free), 1)
            moves = csr_array(vstack([moves, moves[first] + moves[second]], format="csr"))
        sizes = np.maximum(abs(moves) @ np.abs(follower.d), 1.0)
        least_gain = 0.5 if follower.has_integer_costs else numerics.FEASIBILITY * sizes
        moves = moves[moves @ follower.d < -least_gain]
        changes = csr_array(hstack([moves @ follower.milp.matrix.T, moves, -moves], format="csr"))
        changes.data[(changes.data < 0) | np.isinf(self._constraint_limits[changes.indices])] = 0.0
        changes.eliminate_zeros()
        starts = np.unique(changes.indptr).astype(int)
        thresholds = self._violation_thresholds(changes.indices, changes.data)
        return SparseVectorPool(starts, self._constraint_facets[changes.indices], thresholds)
