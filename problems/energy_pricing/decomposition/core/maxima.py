"""The one-dimensional problems: for each price, a proven maximum of a weighted sum of its features.

Each range is bisected. On a segment, the function lies under the two lines that leave its ends with
the steepest slopes possible there, so the bound holds between the points that were tried, and across kinks.
Where a limit dual is known only to a range, each cell may take the best consumption that the range allows.

A *cell* is one customer in one period, and a *limit dual* is the multiplier of a customer's energy limit. The
*features* of a price p are p and, for each of its cells with consumption c: c, p c and exp(-curvature c).
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from bilevel import numerics

from ...market import Array
from .demand import Demand, Indices, Intervals

_FIRST_SEGMENTS = 4
_MOST_LEVELS = 40
_MOST_SEGMENTS_A_PRICE = 200
_FEATURE_OFFSETS = np.arange(3)[:, None]


class PriceBox(Protocol):
    """Ranges of prices and limit duals, with the demand that they belong to."""

    @property
    def demand(self) -> Demand: ...
    @property
    def prices(self) -> Intervals: ...
    @property
    def limit_duals(self) -> Intervals: ...


class Maxima(NamedTuple):
    """For each price, a proven bound, and the best point that was found."""

    bounds: Array
    """No price in the range gives more."""
    values: Array
    prices: Array
    consumption: Array


def maximize_each(box: PriceBox, weights: Array, tolerance: float, share_of_looseness: float = 0.003) -> Maxima:
    """Maximizes weights @ features over each price. Each bound passes its value by about the tolerance at most.

    A region with loose limit duals overstates its value, so a share of that is lost at no cost if it is split later.
    """
    demand, (low, high) = box.demand, box.prices
    count = len(low)
    whole = _WeightedFeatures(
        demand, box.limit_duals, weights[demand.price_features], *weights[demand.cell_features + _FEATURE_OFFSETS]
    )
    everyone = np.arange(count)
    grid = np.linspace(low, high, _FIRST_SEGMENTS + 1)
    heights = np.array([whole.at(prices)[0] for prices in grid])
    best, where = heights.max(axis=0), grid[heights.argmax(axis=0), everyone]
    tolerances = tolerance + share_of_looseness * whole.looseness(where)

    # One entry for each open segment. `owner` is the price that it belongs to.
    owner = np.tile(everyone, _FIRST_SEGMENTS)
    left, right, at_left, at_right = grid[:-1].ravel(), grid[1:].ravel(), heights[:-1].ravel(), heights[1:].ravel()
    bounds = best.copy()
    for level in range(_MOST_LEVELS + 1):
        tops = whole.select(owner).bound((left, right), (at_left, at_right))
        undecided = (tops > best[owner] + tolerances[owner]) & (level < _MOST_LEVELS)
        undecided &= np.bincount(owner[undecided], minlength=count)[owner] <= _MOST_SEGMENTS_A_PRICE
        np.maximum.at(bounds, owner[~undecided], tops[~undecided])
        if not undecided.any():
            break
        owner, left, right, at_left, at_right = (x[undecided] for x in (owner, left, right, at_left, at_right))
        middle = (left + right) / 2
        at_middle = whole.select(owner).at(middle)[0]
        np.maximum.at(best, owner, at_middle)
        record = at_middle == best[owner]
        where[owner[record]] = middle[record]
        owner = np.tile(owner, 2)
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
        at_left, at_right = np.concatenate([at_left, at_middle]), np.concatenate([at_middle, at_right])
    consumption = whole.at(where)[1]
    sizes = np.add.reduceat(np.abs(weights * demand.features(where, consumption)), demand.price_features)
    return Maxima(np.maximum(bounds, best) + numerics.ROUNDOFF * sizes, best, where, consumption)


@dataclass(frozen=True)
class _WeightedFeatures:
    """For each price p: price p + the sum over its cells of (use + payment p) c + disutility exp(-curvature c)."""

    demand: Demand
    limit_duals: Intervals
    price: Array
    use: Array
    payment: Array
    disutility: Array

    def select(self, prices: Indices) -> "_WeightedFeatures":
        demand, cells = self.demand.select(prices)
        return _WeightedFeatures(
            demand, self.limit_duals, self.price[prices], self.use[cells], self.payment[cells], self.disutility[cells]
        )

    def at(self, prices: Array) -> tuple[Array, Array]:
        """The values, and the consumptions that give them."""
        demand = self.demand
        rate = self.use + self.payment * prices[demand.price_of]
        consumption = demand.consumption(prices, self.limit_duals[0])
        if np.any(self.limit_duals[0] < self.limit_duals[1]):
            consumption = self._best_between(rate, demand.consumption(prices, self.limit_duals[1]), consumption)
        return self.price * prices + demand.by_price(self._cells(rate, consumption)), consumption

    def looseness(self, prices: Array) -> Array:
        """How far the payments vary over the limit duals' ranges."""
        demand = self.demand
        spread = demand.consumption(prices, self.limit_duals[0]) - demand.consumption(prices, self.limit_duals[1])
        return demand.by_price(np.abs(self.payment) * prices[demand.price_of] * spread)

    def bound(self, prices: Intervals, values: Intervals) -> Array:
        """An upper bound on each segment, from the values at its ends and an interval enclosure of the slope."""
        demand, (left, right) = self.demand, prices
        consumption, change = demand.enclosure(prices, self.limit_duals)
        rate = _ordered(*(self.use + self.payment * end[demand.price_of] for end in prices))
        # By the chain rule, a cell's slope in p is payment c + (rate + the disutility's slope in c) dc/dp.
        fading = _ordered(*(-self.disutility * demand.curvature * np.exp(-demand.curvature * c) for c in consumption))
        through_use = _product((rate[0] + fading[0], rate[1] + fading[1]), change)
        direct = _ordered(*(self.payment * c for c in consumption))
        least, most = (self.price + demand.by_price(a + b) for a, b in zip(direct, through_use, strict=True))

        width = right - left
        meeting = np.clip((values[1] - values[0] - least * width) / (most - least), 0.0, width)
        tops = np.maximum(*values)
        tops = np.where((least >= 0) | (most <= 0), tops, np.maximum(tops, values[0] + most * meeting))
        # At a price of 0 the slope is infinite, and only the ranges of the terms give a bound.
        finite = np.isfinite(most - least)
        if not finite.all():
            cells = self._cells(rate[1], self._best_between(rate[1], *consumption))
            tops = np.where(finite, tops, np.maximum(self.price * left, self.price * right) + demand.by_price(cells))
        return tops

    def _cells(self, rate: Array, consumption: Array) -> Array:
        return rate * consumption + self.disutility * np.exp(-self.demand.curvature * consumption)

    def _best_between(self, rate: Array, least: Array, most: Array) -> Array:
        """The best consumption in each range. The function is convex or concave, so that is an end or stationary."""
        curvature = self.demand.curvature
        end = np.where(self._cells(rate, least) > self._cells(rate, most), least, most)
        stationary = np.log(self.disutility * curvature / rate) / curvature
        return np.where((self.disutility < 0) & (least < stationary) & (stationary < most), stationary, end)


def _ordered(a: Array, b: Array) -> Intervals:
    return np.minimum(a, b), np.maximum(a, b)


def _product(a: Intervals, b: Intervals) -> Intervals:
    """The product in interval arithmetic."""
    first, second = _ordered(a[0] * b[0], a[0] * b[1]), _ordered(a[1] * b[0], a[1] * b[1])
    return np.minimum(first[0], second[0]), np.maximum(first[1], second[1])
