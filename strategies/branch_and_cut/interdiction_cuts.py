"""Interdiction cuts (Fischetti, Ljubić, Monaci and Sinnl 2019).

They apply where each linking variable is binary, and does nothing but force some of the follower's variables to 0. Let
z_j(x) count the interdictions in force on y_j. For any response ŷ that keeps the other rows,

    cost <= d·ŷ + sum over j of loss_j z_j(x).

The loss is the profit of ŷ_j, if y_j can fall to 0 without breaking a row (monotonicity). Otherwise it is whatever
makes the cut redundant. The cuts bound the follower's own cost, so they hold whatever the leader's objective is.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from bilevel import numerics
from bilevel._building.steps import common_step
from bilevel.toolkit.tolerances import ROUNDING
from bilevel.toolkit.tree import Cut, Indices, Mask, Vector

from .arrays import entry_rows
from .follower import LinearFollower
from .knapsack import MOST_TABLE_CELLS, solve_knapsack
from .pool import VectorPool

_MOST_CUTS_OF_A_KIND = 3
_LEAST_COVER_VIOLATION = 1e-3


class Interdictions(NamedTuple):
    """One entry for each row in which a linking variable can force a follower's variable to 0, by position."""

    x: Indices
    y: Indices
    acts_at_one: Mask
    """True for y <= u (1 - x), and False for y <= u x."""


def detect_interdiction(follower: LinearFollower) -> InterdictionCuts | None:
    """Returns the follower's cut generator, or None unless every row with a linking variable is an interdiction."""
    linking, matrix, box = len(follower.linking), follower.matrix, follower.linking_box
    if not linking or box.lower.min() < 0 or box.upper.max() > 1:
        return None
    is_linked = np.zeros(len(follower.b), dtype=bool)
    is_linked[entry_rows(matrix)[matrix.indices < linking]] = True
    if (np.diff(matrix.indptr)[is_linked] != 2).any():
        return None
    # Each such row is a x + c y <= b.
    rows = matrix[is_linked].sorted_indices()
    x, y = rows.indices[::2], rows.indices[1::2] - linking
    a, c, b = rows.data[::2], rows.data[1::2], follower.b[is_linked]
    if (c <= 0).any() or follower.lower[y].any():
        return None
    when_interdicted, when_open = np.sort([b / c, (b - a) / c], axis=0)
    rounds_to_zero = follower.integer[y] & (when_interdicted >= 0) & (when_interdicted < 1 - numerics.EPSILON)
    if not ((when_interdicted == 0) | rounds_to_zero).all():
        return None
    upper = follower.upper.copy()
    np.minimum.at(upper, y, np.where(follower.integer[y], np.floor(when_open + numerics.EPSILON), when_open))
    other_rows = matrix[~is_linked][:, linking:]
    return InterdictionCuts(follower, Interdictions(x, y, a > 0), other_rows, follower.b[~is_linked], upper)


class InterdictionCuts:
    """Separates interdiction cuts from pooled responses or, for a 0-1 knapsack, exactly.

    Args:
        follower: Its data.
        interdictions: Its rows that hold a linking variable.
        matrix: Its other rows, as matrix @ y <= rhs.
        rhs: Their right-hand sides.
        upper: The bounds on y when nothing is interdicted.

    Attributes:
        is_packing: Every variable can fall to 0, so y = 0 is always feasible.
        is_knapsack: The follower is a 0-1 knapsack that dynamic programming solves.
    """

    def __init__(
        self, follower: LinearFollower, interdictions: Interdictions, matrix: Any, rhs: Vector, upper: Vector
    ) -> None:
        self._follower = follower
        self.interdictions = interdictions
        self._upper = upper
        self._is_monotone = np.ones(len(upper), dtype=bool)
        self._is_monotone[matrix.indices[matrix.data < 0]] = False
        self._profits = np.maximum(-follower.d, 0.0)
        self._pool = VectorPool(len(upper))
        self.is_packing = bool(self._is_monotone.all() and not follower.lower.any() and (rhs >= 0).all())
        self.is_knapsack = False
        if self.is_packing and len(rhs) == 1 and follower.is_pure_integer and upper.max() <= 1:
            step = common_step(matrix.data.tolist())
            cells = math.inf if step is None else rhs[0] / step * len(upper)
            if not numerics.exceeds_size_limit("the knapsack algorithm", cells, MOST_TABLE_CELLS, "table cells"):
                self.is_knapsack = True
                self.weights = (matrix.toarray()[0] / step).round().astype(int)
                self._capacity = int(rhs[0] / step * (1 + ROUNDING) + ROUNDING)

    def best_packing(self, x: Vector) -> Vector:
        """Returns a knapsack follower's optimal response or, for fractional x, the one whose cut is most violated."""
        return solve_knapsack(self._profits * self._upper * (1 - self._in_force(x)), self.weights, self._capacity)

    def add_response(self, y: Vector) -> None:
        """Pools a response, which must be feasible at some binary decision."""
        self._pool.add(y)

    def violated(self, point: Vector, lowest_cost: float, highest_cost: float) -> list[Cut]:
        """Returns global cuts that the point violates. No point of interest may have a cost outside the two limits."""
        follower = self._follower
        x = point[follower.linking]
        responses = self._made_maximal(self.best_packing(x))[None, :] if self.is_knapsack else self._pool.rows
        if not len(responses):
            return []
        in_force = self._in_force(x)
        costs = responses @ follower.d
        losses = np.where(self._is_monotone, responses * self._profits, np.where(responses > 0, np.inf, 0.0))
        cost_cuts = self._cost_cuts(point[follower.cost_column], in_force, costs, losses, highest_cost)
        return cost_cuts + self._covering_cuts(in_force, costs, losses, lowest_cost)

    def _cost_cuts(self, cost: float, in_force: Vector, costs: Vector, losses: Vector, highest: float) -> list[Cut]:
        """The cuts of the module's formula. No loss need exceed what lifts the cost to its upper bound."""
        losses = np.minimum(losses, np.maximum(highest - costs, 0.0)[:, None])
        is_finite = np.isfinite(losses).all(axis=1)
        losses[~is_finite] = 0.0
        violations = np.where(is_finite, cost - costs - losses @ in_force, 0.0)
        return [
            self._cut(losses[k], -1.0, -costs[k])
            for k in np.argsort(-violations)[:_MOST_CUTS_OF_A_KIND]
            if violations[k] > numerics.FEASIBILITY * max(abs(costs[k]), 1.0)
        ]

    def _covering_cuts(self, in_force: Vector, costs: Vector, losses: Vector, lowest: float) -> list[Cut]:
        """A response that is cheaper than any point of interest must lose the difference."""
        differences = lowest - costs
        too_cheap = np.flatnonzero(differences > 10 * numerics.FEASIBILITY * np.maximum(np.abs(costs), 1.0))
        if not len(too_cheap):
            return []
        shares = np.minimum(losses[too_cheap] / differences[too_cheap, None], 1.0)
        covered = shares @ in_force
        # Unless a share was capped at 1, the cut is no stronger than the one on the cost.
        return [
            self._cut(shares[k], 0.0, 1.0)
            for k in np.argsort(covered)[:_MOST_CUTS_OF_A_KIND]
            if covered[k] < 1 - _LEAST_COVER_VIOLATION and (shares[k] == 1).any()
        ]

    def _in_force(self, x: Vector) -> Vector:
        """z(x)."""
        links = self.interdictions
        is_active = np.where(links.acts_at_one, x[links.x], 1 - x[links.x])
        return np.bincount(links.y, is_active, len(self._upper)).astype(float)

    def _made_maximal(self, y: Vector) -> Vector:
        """Fills the knapsack with interdicted items, which makes its cut stronger at other decisions."""
        room = self._capacity - int(self.weights @ y)
        spare = np.flatnonzero((y == 0) & (self.weights <= room) & (self._profits * self._upper > 0))
        for k in spare[np.argsort(-self._profits[spare])].tolist():
            if self.weights[k] <= room:
                y[k] = 1.0
                room -= self.weights[k]
        return y

    def _cut(self, weights: Vector, cost_weight: float, limit: float) -> Cut:
        """weights · z(x) + cost_weight * cost >= limit."""
        follower, links = self._follower, self.interdictions
        by_row = weights[links.y]
        on_x = np.bincount(links.x, np.where(links.acts_at_one, by_row, -by_row), len(follower.linking))
        limit -= float(by_row[~links.acts_at_one].sum())
        columns = np.append(follower.linking, follower.cost_column)
        return Cut(columns, np.append(on_x, cost_weight), limit, is_local=False)
