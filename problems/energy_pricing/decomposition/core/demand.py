"""Customers' best responses in closed form, for many cells at once.

A cell is one customer in one period. Its consumption depends on one price, and on the customer's
*limit dual* mu: the multiplier of its energy limit, which acts as a surcharge on all of that customer's prices.

    c = clip(log(weight * curvature / (price + offset + mu)) / curvature, floor * r, ceiling * r)

Here r is the representative's consumption, and c is not negative.
Consumption never rises with a price or a limit dual, and all the bounds in this package rest on that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from bilevel import numerics
from bilevel._building import cached_property

from ...market import Array

Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Intervals: TypeAlias = tuple[Array, Array]
"""The lower ends and the upper ends."""

_MOST_HALVINGS = 400.0
_EXACT_STEPS = 62


@dataclass(frozen=True, eq=False)
class Demand:
    """Cells, in the order of their prices. Cell n minimises (p + offset) c + weight exp(-curvature c).

    Objectives and rows are linear in *features*: each price p, followed by c, p c and
    exp(-curvature c) for each of its cells.
    """

    counts: Indices
    """For each price, the number of its cells."""
    customer: Indices
    representative: Indices
    """The cell that this one stays within `floor` and `ceiling` times of. A representative's is itself."""
    log_choke: Array
    """log(weight * curvature), the log of the price at which consumption stops."""
    curvature: Array
    offset: Array
    floor: Array
    ceiling: Array
    cap: Array
    """No response passes this, so clipping to it changes none and keeps the formula finite."""

    @cached_property
    def starts(self) -> Indices:
        """Each price's first cell."""
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def price_of(self) -> Indices:
        """Each cell's price."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def follows(self) -> Mask:
        """The cells that follow a representative."""
        return np.asarray(self.representative != np.arange(len(self.representative)))

    @cached_property
    def price_features(self) -> Indices:
        return 3 * self.starts + np.arange(len(self.counts))

    @cached_property
    def cell_features(self) -> Indices:
        """Where each cell's three features start."""
        return 3 * np.arange(len(self.customer)) + self.price_of + 1

    @property
    def size(self) -> int:
        return len(self.counts) + 3 * len(self.customer)

    def select(self, prices: Indices) -> tuple["Demand", Indices]:
        """The demand of some prices, which may repeat, and the position here of each of its cells."""
        counts = self.counts[prices]
        cells = _runs(self.starts[prices], counts)
        representative = self.representative[cells] - cells + np.arange(len(cells))
        numbers = (self.log_choke, self.curvature, self.offset, self.floor, self.ceiling, self.cap)
        return Demand(counts, self.customer[cells], representative, *(column[cells] for column in numbers)), cells

    def features_of(self, prices: Indices) -> Indices:
        """The positions of these prices' features."""
        return _runs(self.price_features[prices], 1 + 3 * self.counts[prices])

    def by_price(self, values: Array) -> Array:
        """Sums the cells' values for each price."""
        return np.bincount(self.price_of, values, len(self.counts)).astype(float, copy=False)

    def by_customer(self, values: Array, customers: int) -> Array:
        return np.bincount(self.customer, values, customers).astype(float, copy=False)

    def consumption(self, prices: Array, limit_duals: Array, representative_duals: Array | None = None) -> Array:
        """Each cell's best response. Those who follow a representative see it at `representative_duals`, if given."""
        own = self._unclipped(self._paid(prices, limit_duals))
        if representative_duals is None:
            return self._clipped(own, own[self.representative])
        followed = self._unclipped(self._paid(prices, representative_duals))
        return np.where(self.follows, self._clipped(own, followed[self.representative]), own)

    def features(self, prices: Array, consumption: Array) -> Array:
        found = np.empty(self.size)
        found[self.price_features] = prices
        found[self.cell_features] = consumption
        found[self.cell_features + 1] = prices[self.price_of] * consumption
        found[self.cell_features + 2] = np.exp(-self.curvature * consumption)
        return found

    def slopes(self, prices: Array, limit_duals: Array) -> tuple[Array, Indices]:
        """Each consumption's derivative in its price. It has the same in the limit dual of the customer returned."""
        paid = self._paid(prices, limit_duals)
        own = self._unclipped(paid)
        slope = np.where((own > 0) & (own < self.cap), -1 / (self.curvature * paid), 0.0)
        low, high = own < self.floor * own[self.representative], own > self.ceiling * own[self.representative]
        held = np.where(low, self.floor, self.ceiling) * slope[self.representative]
        return np.where(low | high, held, slope), np.where(
            low | high, self.customer[self.representative], self.customer
        )

    def derivatives(self, prices: Array) -> tuple[Array, Array]:
        """Each feature's first and second derivative in its price, where no energy limit binds."""
        none = np.zeros(self.customer.max(initial=0) + 1)
        consumption, slope = self.consumption(prices, none), self.slopes(prices, none)[0]
        bend = np.where(slope != 0, -slope / self._paid(prices, none), 0.0)
        price, fading = prices[self.price_of], -self.curvature * np.exp(-self.curvature * consumption)
        first, second, cells = np.ones(self.size), np.zeros(self.size), self.cell_features
        first[cells], second[cells] = slope, bend
        first[cells + 1], second[cells + 1] = consumption + price * slope, 2 * slope + price * bend
        first[cells + 2], second[cells + 2] = fading * slope, fading * (bend - self.curvature * slope**2)
        return first, second

    def enclosure(self, prices: Intervals, limit_duals: Intervals) -> tuple[Intervals, Intervals]:
        """The ranges of consumption and of its derivative in the price, kinks included, over a box."""
        cheap, dear = self._paid(prices[0], limit_duals[0]), self._paid(prices[1], limit_duals[1])
        least, most = self._unclipped(dear), self._unclipped(cheap)
        steep = np.where((most > 0) & (least < self.cap), -1 / (self.curvature * cheap), 0.0)
        gentle = np.where((least > 0) & (most < self.cap), -1 / (self.curvature * dear), 0.0)
        followed_least, followed_most = least[self.representative], most[self.representative]
        free = (most >= self.floor * followed_least) & (least <= self.ceiling * followed_most)
        low, high = np.where(free, steep, np.inf), np.where(free, gentle, -np.inf)
        for ratio, reached in (
            (self.floor, least <= self.floor * followed_most),
            (self.ceiling, most >= self.ceiling * followed_least),
        ):
            low = np.where(reached, np.minimum(low, np.where(ratio > 0, ratio * steep[self.representative], 0.0)), low)
            high = np.where(reached, np.maximum(high, ratio * gentle[self.representative]), high)
        return (self._clipped(least, followed_least), self._clipped(most, followed_most)), (low, high)

    def greatest_limit_duals(self, customers: int) -> Array:
        """For each customer, a dual at which it wants nothing. A greater one would change no response."""
        most = np.zeros(customers)
        np.maximum.at(most, self.customer, np.exp(self.log_choke) - self.offset)
        return most * (1 + numerics.PROPAGATION_PADDING)

    def limit_duals(self, prices: Array, limits: Array) -> Array:
        """The duals of the best responses. The first round settles the representatives, and the second the others."""
        found = none = np.zeros(len(limits))
        for _ in range(2):

            def over(own: Array, representatives: Array = found) -> Mask:
                return self.by_customer(self.consumption(prices, own, representatives), len(limits)) > limits * (
                    1 + numerics.ROUNDOFF / 10
                )

            binding = over(none)
            if not binding.any():
                break
            _, within_limit = crossing(over, none, self.greatest_limit_duals(len(limits)), _EXACT_STEPS)
            found = np.where(binding, within_limit, 0.0)
        return found

    def _paid(self, prices: Array, limit_duals: Array) -> Array:
        return np.maximum(prices[self.price_of] + self.offset + limit_duals[self.customer], 0.0)

    def _unclipped(self, paid: Array) -> Array:
        return np.minimum(np.maximum((self.log_choke - np.log(paid)) / self.curvature, 0.0), self.cap)

    def _clipped(self, own: Array, representative: Array) -> Array:
        return np.minimum(np.maximum(own, self.floor * representative), self.ceiling * representative)


def crossing(holds: Callable[[Array], Mask], low: Array, high: Array, steps: int) -> Intervals:
    """The last point where `holds` was seen true (or `low`), and the first where it was seen false (or `high`).

    It bisects the logarithm of the distance from `low`, since `high` may be many orders too large.
    """
    near, far = np.full(len(low), _MOST_HALVINGS), np.zeros(len(low))
    below, above = low, high
    for _ in range(steps):
        halvings = (near + far) / 2
        x = low + (high - low) * 2.0**-halvings
        true = holds(x)
        near, far = np.where(true, halvings, near), np.where(true, far, halvings)
        below, above = np.where(true, x, below), np.where(true, above, x)
    return below, above


def _runs(starts: Indices, lengths: Indices) -> Indices:
    """The ranges start, start + 1, ... of the given lengths, end to end."""
    return np.asarray(np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum()))
