"""The one-dimensional problems: for each price, a proven maximum of a weighted sum of its features.

Each range is bisected. On a segment, the function lies under the two lines that leave its ends with
the steepest slopes possible there, so the bound holds between the points that were tried, and across kinks.
Where a premium is known only to a range, each cell may take the best consumption that the range allows.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..market import Array
from .demand import Demand, Indices, Span

_FIRST_SEGMENTS = 4
_MOST_LEVELS = 40
_MOST_SEGMENTS_A_PRICE = 200
_ROUNDING = 1e-12


class Ranges(Protocol):
    @property
    def demand(self) -> Demand: ...
    @property
    def prices(self) -> Span: ...
    @property
    def premiums(self) -> Span: ...


class Maxima(NamedTuple):
    bounds: Array
    """No price in the range gives more."""
    values: Array
    prices: Array
    consumption: Array


def maximise(stack: Ranges, weights: Array, tolerance: float, share_of_looseness: float = 0.003) -> Maxima:
    """Each bound passes its value by about the tolerance at most.

    A region with loose premiums overstates its value, so a share of that is lost at no cost if it is split later.
    """
    demand, (low, high) = stack.demand, stack.prices
    count = len(low)
    whole = _Sum(demand, stack.premiums, weights[demand.price_features], *weights[demand.cell_features + _THREE])
    everyone = np.arange(count)
    grid = np.linspace(low, high, _FIRST_SEGMENTS + 1)
    heights = np.array([whole.at(prices)[0] for prices in grid])
    best, where = heights.max(axis=0), grid[heights.argmax(axis=0), everyone]
    tolerances = tolerance + share_of_looseness * whole.looseness(where)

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
    return Maxima(np.maximum(bounds, best) + _ROUNDING * sizes, best, where, consumption)


_THREE = np.arange(3)[:, None]


@dataclass(frozen=True)
class _Sum:
    """For each price p: price p + the sum over its cells of (use + payment p) c + unmet exp(-curvature c)."""

    demand: Demand
    premiums: Span
    price: Array
    use: Array
    payment: Array
    unmet: Array

    def select(self, prices: Indices) -> "_Sum":
        demand, cells = self.demand.select(prices)
        return _Sum(demand, self.premiums, self.price[prices], self.use[cells], self.payment[cells], self.unmet[cells])

    def at(self, prices: Array) -> tuple[Array, Array]:
        """The values, and the consumptions that give them."""
        demand = self.demand
        rate = self.use + self.payment * prices[demand.price_of]
        consumption = demand.consumption(prices, self.premiums[0])
        if np.any(self.premiums[0] < self.premiums[1]):
            consumption = self._best_between(rate, demand.consumption(prices, self.premiums[1]), consumption)
        return self.price * prices + demand.by_price(self._cells(rate, consumption)), consumption

    def looseness(self, prices: Array) -> Array:
        demand = self.demand
        spread = demand.consumption(prices, self.premiums[0]) - demand.consumption(prices, self.premiums[1])
        return demand.by_price(np.abs(self.payment) * prices[demand.price_of] * spread)

    def bound(self, prices: Span, values: Span) -> Array:
        demand, (left, right) = self.demand, prices
        consumption, change = demand.enclosure(prices, self.premiums)
        rate = _ordered(*(self.use + self.payment * end[demand.price_of] for end in prices))
        fading = _ordered(*(-self.unmet * demand.curvature * np.exp(-demand.curvature * c) for c in consumption))
        through_use = _product((rate[0] + fading[0], rate[1] + fading[1]), change)
        direct = _ordered(*(self.payment * c for c in consumption))
        least, most = (self.price + demand.by_price(a + b) for a, b in zip(direct, through_use, strict=True))

        width = right - left
        meeting = np.clip((values[1] - values[0] - least * width) / (most - least), 0.0, width)
        tops = np.maximum(*values)
        tops = np.where((least >= 0) | (most <= 0), tops, np.maximum(tops, values[0] + most * meeting))
        # At a price of 0 the slope is infinite, and only the ranges of the terms give a bound.
        if not (finite := np.isfinite(most - least)).all():
            cells = self._cells(rate[1], self._best_between(rate[1], *consumption))
            tops = np.where(finite, tops, np.maximum(self.price * left, self.price * right) + demand.by_price(cells))
        return tops

    def _cells(self, rate: Array, consumption: Array) -> Array:
        return rate * consumption + self.unmet * np.exp(-self.demand.curvature * consumption)

    def _best_between(self, rate: Array, least: Array, most: Array) -> Array:
        """The function is convex or concave in consumption, so it is greatest at an end or where it is level."""
        curvature = self.demand.curvature
        end = np.where(self._cells(rate, least) > self._cells(rate, most), least, most)
        level = np.log(self.unmet * curvature / rate) / curvature
        return np.where((self.unmet < 0) & (least < level) & (level < most), level, end)


def _ordered(a: Array, b: Array) -> Span:
    return np.minimum(a, b), np.maximum(a, b)


def _product(a: Span, b: Span) -> Span:
    first, second = _ordered(a[0] * b[0], a[0] * b[1]), _ordered(a[1] * b[0], a[1] * b[1])
    return np.minimum(first[0], second[0]), np.maximum(first[1], second[1])
