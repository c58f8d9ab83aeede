"""Sets that hold no bilevel-feasible point (Fischetti, Ljubić, Monaci and Sinnl 2017 and 2018).

A set is kept as its exits: every bilevel-feasible point has facet · point >= threshold for one of them.
- For an answer ŷ: the follower does as well as with ŷ, or the leader makes ŷ break a row.
- For a step Δ that lowers the follower's cost: y + Δ breaks a row or a bound.
- The hypercube around a decision: the follower does as well as there, or a linking variable moves against it.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, identity, vstack

from bilevel.toolkit.tree import Indices, Vector

from .arrays import Spans, dense, quickest
from .cone import LEAST_DEPTH
from .follower import LinearFollower
from .lattice import NOISE, next_above, row_steps
from .pool import SparsePool

_MOST_SETS = 4
_MOST_PAIRED_VARIABLES = 20


class FreeSet(NamedTuple):
    exits: Indices
    """Rows of the follower's facets."""
    thresholds: Vector


class FreeSets:
    def __init__(self, follower: LinearFollower) -> None:
        self._follower = follower
        self.columns = np.concatenate([follower.linking, follower.own, [follower.cost]])
        (m, n), k = follower.matrix.shape, len(follower.linking)
        pulls = follower.matrix[:, :k]
        rows = (csr_array((part.data, part.indices, part.indptr), (m, n + 1)) for part in (pulls, follower.matrix))
        unit = csr_array(identity(n + 1))
        self.facets = csr_array(vstack([*rows, unit, -unit], format="csr"))
        """Over `columns`: the rows of A, those of [A B], each column, and each column negated."""
        self.steps = row_steps(self.facets, np.concatenate([np.ones(k, bool), follower.integer, [False]]))
        self.cost_exit = self.facets.shape[0] - 1
        self._quick = quickest(self.facets)
        self.spans = Spans(self._quick)
        self._lengths = np.maximum(np.sqrt(self.facets.power(2).sum(axis=1)), NOISE)
        self._linked = np.flatnonzero(np.diff(pulls.indptr))
        self._moves = 2 * m + np.append(np.arange(k), n + 1 + np.arange(k))
        self._can_harm = np.concatenate([np.bincount(pulls.indices, sign * pulls.data > 0, k) > 0 for sign in (1, -1)])
        own = np.arange(k, n)
        self._step_exits = np.concatenate([m + np.arange(m), 2 * m + own, 2 * m + n + 1 + own])
        self._limits: Vector = np.concatenate([follower.b, follower.upper, -follower.lower])
        self.by_answer = SparsePool(np.zeros(1, dtype=int), np.zeros(0, dtype=int), np.zeros(0))
        self.by_step = self._short_steps()

    def learn_answer(self, y: Vector) -> None:
        """Takes a feasible answer to some decision."""
        follower = self._follower
        thresholds = next_above((follower.b - follower.B @ y)[self._linked], self.steps[self._linked])
        self.by_answer.add(np.append(self._linked, self.cost_exit), np.append(thresholds, -follower.d @ y))

    def learn_step(self, step: Vector) -> None:
        follower = self._follower
        if follower.d @ step < (-0.5 if follower.has_whole_costs else -10 * follower.allowance(step)):
            rise = np.concatenate([follower.B @ step, step, -step])
            broken = np.flatnonzero((rise > 0) & np.isfinite(self._limits))
            if len(broken):
                self.by_step.add(self._step_exits[broken], self._thresholds(broken, rise[broken]))

    def hypercube(self, x: Vector, cost: float) -> FreeSet:
        """For a decision to which the follower has an answer of this cost."""
        thresholds = np.append(x + 1, 1 - x)[self._can_harm]
        return FreeSet(np.append(self._moves[self._can_harm], self.cost_exit), np.append(thresholds, -cost))

    def around(self, point: Vector) -> list[tuple[SparsePool, Indices, Vector]]:
        """For each pool with sets that have the point well inside: which they are, and the depth of every exit."""
        values, found = self._quick @ point[self.columns], []
        for pool in filter(len, (self.by_answer, self.by_step)):
            depths = pool.values - values[pool.places]
            if len(inside := np.flatnonzero(np.minimum.reduceat(depths, pool.starts[:-1]) > LEAST_DEPTH)):
                found.append((pool, inside, depths))
        return found

    def deepest(self, around: list[tuple[SparsePool, Indices, Vector]], reach: Vector) -> list[FreeSet]:
        """The best few of the sets around a point, without the exits that are out of reach."""
        found = []
        for pool, inside, depths in around:
            is_open = pool.values <= reach[pool.places]
            nearness = is_open * self._lengths[pool.places] / np.maximum(depths, LEAST_DEPTH)
            for k in inside[np.argsort(np.add.reduceat(nearness, pool.starts[:-1])[inside])[:_MOST_SETS]].tolist():
                found.append(within(FreeSet(*pool[k]), reach))
        return found

    def reach(self, lower: Vector, upper: Vector) -> Vector:
        """No threshold above these can be met in the box."""
        highest = self.spans.highest(lower[self.columns], upper[self.columns])
        return np.asarray(highest + 1e-6 * (1 + np.abs(highest)))

    def widened(self, exits: Indices, width: int) -> Vector:
        """Facets over all of the tree's columns."""
        wide = np.zeros((len(exits), width))
        wide[:, self.columns] = dense(self._quick[exits])
        return wide

    def _thresholds(self, broken: Indices, rise: Vector) -> Vector:
        # Where a facet does not move in steps, its boundary counts as an exit.
        return next_above(self._limits[broken] - rise, self.steps[self._step_exits[broken]])

    def _short_steps(self) -> SparsePool:
        """Each variable one unit the way that pays and, where they are few, each pair."""
        follower = self._follower
        unit = csr_array(identity(len(follower.own)))
        free = np.flatnonzero(follower.lower < follower.upper)
        moves = csr_array(vstack([unit[free], -unit[free]], format="csr"))
        if len(free) <= _MOST_PAIRED_VARIABLES:
            first, second = np.triu_indices(2 * len(free), 1)
            moves = csr_array(vstack([moves, moves[first] + moves[second]], format="csr"))
        noise = 0.5 if follower.has_whole_costs else 1e-6 * np.maximum(abs(moves) @ np.abs(follower.d), 1.0)
        moves = moves[moves @ follower.d < -noise]
        rise = csr_array(hstack([moves @ follower.milp.matrix.T, moves, -moves], format="csr"))
        rise.data *= (rise.data > 0) & np.isfinite(self._limits[rise.indices])
        rise.eliminate_zeros()
        starts = np.unique(rise.indptr).astype(int)
        return SparsePool(starts, self._step_exits[rise.indices], self._thresholds(rise.indices, rise.data))


def within(free: FreeSet, reach: Vector) -> FreeSet:
    is_open = free.thresholds <= reach[free.exits]
    return FreeSet(free.exits[is_open], free.thresholds[is_open])
