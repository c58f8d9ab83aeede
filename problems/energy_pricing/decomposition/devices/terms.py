"""All the devices' linear programs side by side, and ranges that hold their optimal multipliers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...market import Array
from ..demand import Indices, Span
from ..form import components

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Terms:
    """Minimise (cost + rate * prices[seen]) @ flows, with balances @ flows = needs."""

    balances: Any
    needs: Array
    cost: Array
    rate: Array
    seen: Indices
    bill: Indices
    """For each flow, the variable that sums its device's payments."""

    def dual_ranges(self, prices: Span) -> tuple[Array, Array]:
        """The least and greatest multiplier of each balance, and the greatest of each lower and each upper bound."""
        costs = self.cost + np.sort([self.rate * end[self.seen] for end in prices], axis=0)
        worths = _worths(self.balances, costs)
        rising, falling = self.balances.maximum(0).T, self.balances.minimum(0).T
        least = costs[0] - rising @ worths[1] - falling @ worths[0]
        most = costs[1] - rising @ worths[0] - falling @ worths[1]
        return worths, np.maximum([most, -least], 0.0)


def _worths(balances: Any, costs: Array) -> Array:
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
    return np.asarray(span + _ROUNDING * np.abs(span) * [[-1], [1]])
