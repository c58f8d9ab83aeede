"""Feasibility-based bound tightening (FBBT) of the prices and the limit duals.

The bands bound the prices, the prices bound the limit duals, and those in turn let the bands cut deeper.
Often this alone proves that no energy limit can bind.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Clock

from ...market import Array
from .arrays import ProblemArrays
from .demand import Intervals, Mask, crossing
from .regions import Region, RegionStack, regions_within

_MOST_PASSES = 8
_SHAVES = 24
_BISECTION_STEPS = 24
_SHRINKAGE_FOR_ANOTHER_PASS = 0.9


def tightened(arrays: ProblemArrays, regions: Sequence[Region], clock: Clock) -> list[Region]:
    """The regions made smaller, without those that are proven empty."""
    if not regions:
        return []
    stack = RegionStack(arrays, regions)
    bands = _SinglePriceRows(stack)
    prices, limit_duals = stack.prices, stack.limit_duals
    empty = np.zeros(len(regions), dtype=bool)
    empty[stack.price_region[prices[0] > prices[1]]] = True
    limit_duals, impossible = _tighten_limit_duals(stack, prices, limit_duals)
    for _ in range(_MOST_PASSES):
        empty[stack.customer_region[impossible]] = True
        clock.checkpoint()
        if clock.expired or empty.all():
            break
        prices, no_price = bands.shave(prices, limit_duals)
        empty[stack.price_region[no_price]] = True
        before = limit_duals[1] - limit_duals[0]
        limit_duals, impossible = _tighten_limit_duals(stack, prices, limit_duals)
        if not np.any(
            (limit_duals[1] - limit_duals[0] < _SHRINKAGE_FOR_ANOTHER_PASS * before) & ~empty[stack.customer_region]
        ):
            break
    empty[stack.customer_region[impossible]] = True
    price_spans = zip(*(stack.per_region(ends, stack.price_region) for ends in prices), strict=True)
    dual_spans = zip(*(stack.per_region(ends, stack.customer_region) for ends in limit_duals), strict=True)
    return [
        replace(region, prices=own_prices, limit_duals=own_duals, binding=region.binding | (own_duals[0] > 0))
        for region, own_prices, own_duals, gone in zip(regions, price_spans, dual_spans, empty, strict=True)
        if not gone
    ]


def greatest_limit_duals(arrays: ProblemArrays, prices: Intervals, limit_duals: Intervals, clock: Clock) -> Array:
    """The greatest dual that each energy limit can have within one box."""
    boxes = regions_within(arrays, prices, limit_duals)
    greatest = limit_duals[1].copy()
    for box in tightened(arrays, boxes, clock):
        greatest[arrays.parts[box.part].customers] = box.limit_duals[1]
    return greatest


def _tighten_limit_duals(stack: RegionStack, prices: Intervals, limit_duals: Intervals) -> tuple[Intervals, Mask]:
    """The duals' new ranges, and who has no dual that fits. A positive one brings consumption exactly to the limit."""
    demand, limits = stack.demand, stack.limits
    low, high = limit_duals

    def can_reach(own: Array) -> Mask:
        return demand.by_customer(demand.consumption(prices[0], own, low), len(limits)) >= limits * (
            1 - numerics.PROPAGATION_PADDING
        )

    def must_pass(own: Array) -> Mask:
        return demand.by_customer(demand.consumption(prices[1], own, high), len(limits)) > limits * (
            1 + numerics.PROPAGATION_PADDING
        )

    reaches, passes = can_reach(low), must_pass(low)
    least = crossing(must_pass, low, high, _BISECTION_STEPS)[0] if passes.any() else low
    most = crossing(can_reach, low, high, _BISECTION_STEPS)[1] if np.any(reaches & (high > low)) else high
    return (least, np.where(reaches, most, low)), must_pass(high) | (stack.binding & ~reaches)


class _SinglePriceRows:
    """The rows that are linear in one price and its consumptions."""

    def __init__(self, stack: RegionStack) -> None:
        self._demand = demand = stack.demand
        rows = np.flatnonzero(stack.arrays.row_price[stack.row_origin] >= 0)
        matrix = stack.matrix[rows]
        self._rising, self._falling = matrix.maximum(0), matrix.minimum(0)
        self._rhs = stack.rhs[rows] + numerics.PROPAGATION_PADDING
        self._price = np.searchsorted(demand.price_features, matrix.indices[matrix.indptr[:-1]], side="right") - 1

    def shave(self, prices: Intervals, limit_duals: Intervals) -> tuple[Intervals, Mask]:
        """Takes slices off both ends for as long as a row rules them out. Also says which ranges vanish."""
        low, high = prices
        from_below = from_above = (high - low) / 4
        for _ in range(_SHAVES):
            edge = np.minimum(low + from_below, high)
            cut = self._rules_out(low, edge, limit_duals)
            low, from_below = np.where(cut, edge, low), from_below * np.where(cut, 1.2, 0.3)
            edge = np.maximum(high - from_above, low)
            cut = self._rules_out(edge, high, limit_duals)
            high, from_above = np.where(cut, edge, high), from_above * np.where(cut, 1.2, 0.3)
        return (low, high), self._rules_out(low, high, limit_duals)

    def _rules_out(self, low: Array, high: Array, limit_duals: Intervals) -> Mask:
        demand = self._demand
        least, most = np.zeros((2, demand.size))
        least[demand.price_features], most[demand.price_features] = low, high
        least[demand.cell_features] = demand.consumption(high, limit_duals[1])
        most[demand.cell_features] = demand.consumption(low, limit_duals[0])
        ruled_out = np.zeros(len(low), dtype=bool)
        ruled_out[self._price[self._rising @ least + self._falling @ most > self._rhs]] = True
        return ruled_out
