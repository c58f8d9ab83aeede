"""All the devices' linear programs side by side, and ranges that hold their optimal multipliers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bilevel import numerics

from ...market import Array
from ..core.arrays import components
from ..core.demand import Indices, Intervals


@dataclass(frozen=True, eq=False)
class DevicePrograms:
    """Minimize (cost + rate * prices[price_of]) @ flows, with balances @ flows = needs."""

    balances: Any
    needs: Array
    cost: Array
    rate: Array
    price_of: Indices
    """For each flow, the price that it pays. Its rate is 0 if there is none."""
    bill: Indices
    """For each flow, the variable that sums its device's payments."""

    def dual_ranges(self, prices: Intervals) -> tuple[Array, Array]:
        """The least and greatest multiplier of each balance, and the greatest of each lower and each upper bound."""
        costs = self.cost + np.sort([self.rate * end[self.price_of] for end in prices], axis=0)
        balance_duals = _balance_dual_ranges(self.balances, costs)
        rising, falling = self.balances.maximum(0).T, self.balances.minimum(0).T
        least = costs[0] - rising @ balance_duals[1] - falling @ balance_duals[0]
        most = costs[1] - rising @ balance_duals[0] - falling @ balance_duals[1]
        return balance_duals, np.maximum([most, -least], 0.0)


def _balance_dual_ranges(balances: Any, costs: Array) -> Array:
    """A range that holds some optimal multiplier of each balance, given the range of each flow's cost.

    A flow in one balance turns on at a threshold, its cost over its coefficient, and a flow between two only compares
    their multipliers. Clipping those of a store to the span of its thresholds reverses none of these comparisons.
    """
    columns = balances.tocsc()
    firsts, lengths = columns.indptr[:-1], np.diff(columns.indptr)
    carried, traded = firsts[lengths == 2], firsts[lengths == 1]
    store = components(
        balances.shape[0], list(zip(columns.indices[carried], columns.indices[carried + 1], strict=True))
    )
    thresholds = costs[:, lengths == 1] / columns.data[traded]
    low, high = np.full(len(store), np.inf), np.full(len(store), -np.inf)
    np.minimum.at(low, store[columns.indices[traded]], thresholds.min(axis=0))
    np.maximum.at(high, store[columns.indices[traded]], thresholds.max(axis=0))
    span = np.where(low <= high, [low, high], 0.0)[:, store]
    return np.asarray(span + numerics.PROPAGATION_PADDING * np.abs(span) * [[-1], [1]])
