"""The 0-1 knapsack problem, by dynamic programming over the items that bounds leave open."""

import numpy as np
from numpy.typing import NDArray

from bilevel.toolkit.tree import Vector

from .lattice import NOISE

MOST_CELLS = 20_000_000
"""Of items times capacity."""


def pack(profits: Vector, weights: NDArray[np.int64], capacity: int) -> Vector:
    """A best choice, as zeros and ones. Weights and capacity are 0 or more."""
    chosen = np.zeros(len(profits))
    chosen[(profits > 0) & (weights == 0)] = 1
    items = np.flatnonzero((profits > 0) & (weights > 0) & (weights <= capacity))
    items = items[np.argsort(-profits[items] / weights[items], kind="stable")]
    profit, weight = profits[items], weights[items]
    fitting = int(np.searchsorted(weight.cumsum(), capacity, side="right"))
    if fitting == len(items):
        chosen[items] = 1
        return chosen
    greedy, room = 0.0, capacity
    for gain, size in zip(profit.tolist(), weight.tolist(), strict=True):
        if size <= room:
            greedy, room = greedy + gain, room - size
    # Going against an item's reduced profit costs that much of the linear bound (Dembo and Hammer).
    rate = profit[fitting] / weight[fitting]
    reduced = profit - rate * weight
    bound = rate * capacity + reduced[:fitting].sum()
    settled = np.abs(reduced) > bound - greedy + NOISE * bound
    taken = items[settled & (reduced > 0)]
    chosen[taken] = 1
    undecided = items[~settled]
    chosen[undecided[_table(profits[undecided], weights[undecided], capacity - int(weights[taken].sum()))]] = 1
    return chosen


def _table(profits: Vector, weights: NDArray[np.int64], capacity: int) -> list[int]:
    best = np.zeros(capacity + 1)
    steps = []
    for k, (profit, weight) in enumerate(zip(profits.tolist(), weights.tolist(), strict=True)):
        if weight <= capacity:
            with_item, without = best[:-weight] + profit, best[weight:]
            steps.append((k, weight, with_item > without))
            np.maximum(without, with_item, out=without)
    packed = []
    for k, weight, helps in reversed(steps):
        if weight <= capacity and helps[capacity - weight]:
            packed.append(k)
            capacity -= weight
    return packed
