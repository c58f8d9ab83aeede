"""Interdiction cuts (Fischetti, Ljubić, Monaci and Sinnl 2019).

They apply where each linking variable is binary, and does nothing but force follower variables to 0.
They bound the follower's own cost, so they hold whatever the leader's objective is.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bilevel.toolkit.tree import Cut, Indices, Vector

from .follower import LinearFollower
from .knapsack import MOST_CELLS, pack
from .lattice import NOISE, lattice_step
from .pool import Pool

_MOST_CUTS = 3


def detect(follower: LinearFollower) -> Interdiction | None:
    size, matrix = len(follower.linking), follower.matrix
    if not size or follower.box[0].min() < 0 or follower.box[1].max() > 1:
        return None
    is_block = np.zeros(len(follower.b), dtype=bool)
    is_block[np.repeat(np.arange(len(is_block)), np.diff(matrix.indptr))[matrix.indices < size]] = True
    if (np.diff(matrix.indptr)[is_block] != 2).any():
        return None
    blocks, limits = matrix[is_block].sorted_indices(), follower.b[is_block]
    x, y, pulls, weights = blocks.indices[::2], blocks.indices[1::2] - size, blocks.data[::2], blocks.data[1::2]
    shut, opened = np.sort([limits / weights, (limits - pulls) / weights], axis=0)
    is_shut = (shut == 0) | (follower.integer[y] & (shut >= 0) & (shut < 1 - NOISE))
    if not (is_shut & (weights > 0) & (follower.lower[y] == 0)).all():
        return None
    upper = follower.upper.copy()
    np.minimum.at(upper, y, np.where(follower.integer[y], np.floor(opened + NOISE), opened))
    return Interdiction(
        follower, (x, y, (pulls > 0).astype(int)), matrix[~is_block][:, size:], follower.b[~is_block], upper
    )


class Interdiction:
    def __init__(
        self,
        follower: LinearFollower,
        blocks: tuple[Indices, Indices, Indices],
        plain: Any,
        limits: Vector,
        upper: Vector,
    ) -> None:
        """A block is (x, y, the value of x that forces y to 0), by position. The other rows are plain y <= limits."""
        self._follower, self._upper = follower, upper
        self._x, self._y, self._shuts_at = blocks
        self._droppable = np.ones(len(upper), dtype=bool)
        """Whether an answer stays feasible when the variable falls to 0."""
        self._droppable[plain.indices[plain.data < 0]] = False
        self._profits = np.maximum(-follower.d, 0.0)
        self._pool = Pool(len(upper))
        self.is_packing = bool(self._droppable.all() and not follower.lower.any() and (limits >= 0).all())
        """Then doing nothing is always an answer."""
        self.is_knapsack = False
        if self.is_packing and len(limits) == 1 and follower.is_pure and upper.max() <= 1:
            step = lattice_step(plain.data.tolist())
            if step and limits[0] / step * len(upper) <= MOST_CELLS:
                self.is_knapsack = True
                self._weights = (plain.toarray()[0] / step).round().astype(int)
                self._capacity = int(limits[0] / step + NOISE)

    def best_packing(self, x: Vector) -> Vector:
        """A knapsack follower's optimal answer. For fractional x, the answer whose cut is most violated."""
        return pack(self._profits * self._upper * (1 - self._shut(x)), self._weights, self._capacity)

    def learn(self, y: Vector) -> None:
        self._pool.add(y)

    def cuts(self, point: Vector, cheapest: float, dearest: float) -> list[Cut]:
        """Violated cuts. No point of interest has a follower's cost outside the two limits."""
        follower = self._follower
        x = point[follower.linking]
        shut = self._shut(x)
        answers = self._filled(self.best_packing(x))[None, :] if self.is_knapsack else self._pool.rows
        if not len(answers):
            return []
        costs = answers @ follower.d
        # Losing a variable costs the follower its profit, or at worst all that the answer gains.
        losses = np.where(self._droppable, answers * self._profits, np.where(answers > 0, np.inf, 0.0))
        found = []
        capped = np.minimum(losses, np.maximum(dearest - costs, 0.0)[:, None])
        usable = np.isfinite(capped).all(axis=1)
        capped[~usable] = 0.0
        excess = np.where(usable, point[follower.cost] - costs - capped @ shut, 0.0)
        for k in np.argsort(-excess)[:_MOST_CUTS]:
            if excess[k] > 1e-6 * max(abs(costs[k]), 1.0):
                found.append(self._cut(capped[k], -costs[k], with_cost=True))
        # An answer that is cheaper than any point of interest must lose the difference.
        needed = cheapest - costs
        if len(too_good := np.flatnonzero(needed > 1e-5 * np.maximum(np.abs(costs), 1.0))):
            shares = np.minimum(losses[too_good] / needed[too_good, None], 1.0)
            covered = shares @ shut
            for k in np.argsort(covered)[:_MOST_CUTS]:
                if covered[k] < 1 - 1e-3 and (shares[k] == 1).any():
                    found.append(self._cut(shares[k], 1.0, with_cost=False))
        return found

    def _shut(self, x: Vector) -> Vector:
        """How many of each follower variable's blocks are in force."""
        in_force = np.where(self._shuts_at, x[self._x], 1 - x[self._x])
        return np.bincount(self._y, in_force, len(self._upper)).astype(float)

    def _filled(self, y: Vector) -> Vector:
        """Interdicted items in the room that is left make the cut stronger elsewhere."""
        room = self._capacity - int(self._weights @ y)
        spare = np.flatnonzero((y == 0) & (self._weights <= room) & (self._profits * self._upper > 0))
        for k in spare[np.argsort(-self._profits[spare])].tolist():
            if self._weights[k] <= room:
                y[k], room = 1.0, room - self._weights[k]
        return y

    def _cut(self, losses: Vector, limit: float, *, with_cost: bool) -> Cut:
        """losses · shut - cost >= limit."""
        follower, each = self._follower, losses[self._y]
        coefficients = np.bincount(self._x, np.where(self._shuts_at, each, -each), len(follower.linking))
        limit -= float(each @ (1 - self._shuts_at))
        return Cut(np.append(follower.linking, follower.cost), np.append(coefficients, -float(with_cost)), limit, False)
