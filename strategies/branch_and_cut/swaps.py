"""A primal heuristic for interdiction: a greedy decision, improved by random swaps."""

import math

import numpy as np

from bilevel import numerics
from bilevel.toolkit.tree import Vector

from .interdiction_cuts import InterdictionCuts
from .relaxation import HighPointRelaxation

# The standard deviation of the logarithm of the factor that disturbs each greedy score.
_RANDOM_SPREAD = 0.3
_MOST_DROPPED = 3
_SHARES_OF_THE_MULTIPLIER = (0.5, 1.1)
# A decision this much worse than the best is taken too, so that the search leaves local optima.
_ACCEPTED_LOSS = 0.01


class SwapSearch:
    """Drops a few interdictions, and spends the budget again on items of the follower's response, greedily with noise.

    An item's score is its reduced profit in the follower's knapsack, over its share of the budgets. Those are the rows
    that hold only linking variables.

    Args:
        relaxation: It must have one lower level, which is interdicted.
        cuts: Of that level, a knapsack.
    """

    def __init__(self, relaxation: HighPointRelaxation, cuts: InterdictionCuts) -> None:
        (self._level,) = relaxation.lower_levels
        self._milp = milp = relaxation.milp
        self._random = np.random.default_rng(0)
        linking = self._level.follower.linking
        budgets = np.flatnonzero(np.diff(milp.matrix.indptr) == np.diff(milp.matrix[:, linking].indptr))
        rows = milp.matrix[budgets][:, linking].toarray()
        limits = np.concatenate([milp.row_upper[budgets], -milp.row_lower[budgets]])
        self._uses = np.vstack([rows, -rows])[np.isfinite(limits)]
        self._limits = limits[np.isfinite(limits)] + numerics.EPSILON
        self._removes = np.zeros((len(linking), len(self._level.follower.own)))
        self._removes[cuts.interdictions.x, cuts.interdictions.y] = 1.0
        self._profits = np.maximum(-self._level.follower.d, 0.0)
        self._weights = cuts.weights
        shares = np.maximum(self._uses, 0.0) / np.maximum(self._limits, numerics.EPSILON)[:, None]
        self._prices = np.maximum(shares.sum(axis=0), numerics.EPSILON)
        self._is_open = milp.upper[linking] > milp.lower[linking]
        self._best = self._filled(milp.lower[linking].copy(), self._scores(0.0))

    def improve(self, tries: int) -> Vector:
        """Returns the best values of the linking variables so far, after this many more swaps."""
        present = self._best
        best_value, response = self._evaluate(present)
        for _ in range(tries):
            if self._level.clock.expired or response is None:
                break
            decision = self._neighbour(present, response)
            value, new_response = self._evaluate(decision)
            if value <= best_value + _ACCEPTED_LOSS * abs(best_value):
                present, response = decision, new_response
            if value < best_value:
                self._best, best_value = decision, value
        return self._best

    def _neighbour(self, present: Vector, response: Vector) -> Vector:
        is_spare = (response == 0) & (present @ self._removes == 0)
        multiplier = (self._profits / np.maximum(self._weights, 1)).max(where=is_spare, initial=0.0)
        scores = self._scores(multiplier * self._random.uniform(*_SHARES_OF_THE_MULTIPLIER))
        scores *= self._random.lognormal(0.0, _RANDOM_SPREAD, len(scores))
        active = np.flatnonzero((present > 0) & self._is_open)
        dropped = active[np.argsort(scores[active])[: self._random.integers(1, _MOST_DROPPED + 1)]]
        decision = present.copy()
        decision[dropped] = 0.0
        # Items that the follower does not use come last, and those just dropped after them.
        scores[self._removes @ response <= 0] *= numerics.FEASIBILITY
        scores[dropped] *= numerics.FEASIBILITY
        return self._filled(decision, scores)

    def _scores(self, multiplier: float) -> Vector:
        reduced = np.maximum(self._profits - multiplier * self._weights, numerics.INTEGRALITY * self._profits)
        return np.asarray(self._removes @ reduced / self._prices)

    def _filled(self, decision: Vector, scores: Vector) -> Vector:
        slack = self._limits - self._uses @ decision
        while True:
            fits = self._is_open & (decision == 0) & (self._uses <= np.maximum(slack, 0.0)[:, None]).all(axis=0)
            if not fits.any():
                return decision
            k = np.where(fits, scores, -1.0).argmax()
            decision[k] = 1.0
            slack -= self._uses[:, k]

    def _evaluate(self, decision: Vector) -> tuple[float, Vector | None]:
        """The leader's objective and the response. Infinite and None if the follower or a budget is infeasible."""
        follower, costs = self._level.follower, self._milp.costs
        response = self._level.oracle.respond(decision)
        if response is None or (self._uses @ decision > self._limits).any():
            return math.inf, None
        value = costs[follower.linking] @ decision + costs[follower.cost_column] * response.cost
        return float(value + costs[follower.own] @ response.y), response.y


def swap_search(relaxation: HighPointRelaxation) -> SwapSearch | None:
    """Returns one for a single knapsack follower, whose items binaries remove at 1. Others are too slow to solve."""
    if len(relaxation.lower_levels) != 1:
        return None
    cuts = relaxation.lower_levels[0].interdiction
    if cuts is None or not cuts.is_knapsack or not cuts.interdictions.acts_at_one.all():
        return None
    return SwapSearch(relaxation, cuts)
