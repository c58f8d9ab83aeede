"""The 0-1 knapsack problem, by dynamic programming over the items that reduced-cost fixing leaves open."""

import numpy as np
from numpy.typing import NDArray

from bilevel import numerics
from bilevel.toolkit.tree import Vector

MOST_TABLE_CELLS = 20_000_000
"""The largest product of the number of items and the capacity."""


def solve_knapsack(profits: Vector, weights: NDArray[np.int64], capacity: int) -> Vector:
    """Returns an optimal packing, as zeros and ones. The weights and the capacity must be 0 or more."""
    packed = np.zeros(len(profits))
    packed[(profits > 0) & (weights == 0)] = 1
    items = np.flatnonzero((profits > 0) & (weights > 0) & (weights <= capacity))
    items = items[np.argsort(-profits[items] / weights[items], kind="stable")]
    profit, weight = profits[items], weights[items]
    break_item = int(np.searchsorted(weight.cumsum(), capacity, side="right"))
    if break_item == len(items):
        packed[items] = 1
        return packed

    # Going against an item's reduced profit lowers the LP bound by that much (Dembo and Hammer).
    dual = profit[break_item] / weight[break_item]
    reduced = profit - dual * weight
    lp_bound = dual * capacity + reduced[:break_item].sum()
    is_fixed = np.abs(reduced) > lp_bound - _greedy_profit(profit, weight, capacity) + numerics.EPSILON * lp_bound
    fixed_in = items[is_fixed & (reduced > 0)]
    packed[fixed_in] = 1
    core = items[~is_fixed]
    room = capacity - int(weights[fixed_in].sum())
    packed[core[_dynamic_program(profits[core], weights[core], room)]] = 1
    return packed


def _greedy_profit(profits: Vector, weights: NDArray[np.int64], room: int) -> float:
    total = 0.0
    for profit, weight in zip(profits.tolist(), weights.tolist(), strict=True):
        if weight <= room:
            total += profit
            room -= weight
    return total


def _dynamic_program(profits: Vector, weights: NDArray[np.int64], capacity: int) -> list[int]:
    """The positions of the items in an optimal packing."""
    best = np.zeros(capacity + 1)
    stages = []
    for k, (profit, weight) in enumerate(zip(profits.tolist(), weights.tolist(), strict=True)):
        if weight <= capacity:
            with_item = best[:-weight] + profit
            without_item = best[weight:]
            stages.append((k, weight, with_item > without_item))
            np.maximum(without_item, with_item, out=without_item)
    packed = []
    for k, weight, is_packed in reversed(stages):
        if weight <= capacity and is_packed[capacity - weight]:
            packed.append(k)
            capacity -= weight
    return packed
