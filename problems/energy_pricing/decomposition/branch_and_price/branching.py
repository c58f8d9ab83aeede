"""The branching rule: split where the master problem's solution is furthest from being a tariff."""

from dataclasses import replace

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Clock

from ...market import Array
from ..core.propagation import tightened
from ..core.regions import Region, RegionStack
from .column_generation import LagrangianBound

_LEAST_WEIGHT_IN_USE = 0.01
_SHARE_OF_LARGEST_ERROR = 0.1
# Revenue curvatures with the price by about the elasticity.
_TYPICAL_ELASTICITY = 0.2


def branches(relaxed: LagrangianBound, regions: list[Region], kept: list[bool], clock: Clock) -> list[list[Region]]:
    """The sets of regions to search next, which cover the kept ones; none if no split would help.

    Splitting a region within its part adds to the work and does not multiply it, so many are split at
    once. Only where the shared rows make a part mix its regions does the search itself fork.
    """
    stack, master_solution = relaxed.stack, relaxed.master_solution
    assert master_solution is not None
    demand, arrays, prices = stack.demand, stack.arrays, master_solution.prices
    payment_weights = np.abs(stack.objective[demand.cell_features + 1])
    payment_weights = (
        (payment_weights + (1e-3 * payment_weights.mean() or 1.0))
        * (arrays.start[stack.price_origin] + prices)[demand.price_of]
        / 2
    )
    most = demand.consumption(prices, stack.limit_duals[0])
    sizes = np.maximum(prices, 0.1 * arrays.start[stack.price_origin])
    curvatures = _TYPICAL_ELASTICITY * demand.by_price(payment_weights * most) / np.where(sizes > 0, sizes, 1.0) ** 2
    in_use = np.where((master_solution.weights > _LEAST_WEIGHT_IN_USE) & kept, master_solution.weights, 0.0)

    # Two estimates of how far the bound overstates: from mixing within a region, and from mixing regions.
    by_price = stack.per_region(curvatures * master_solution.variances, stack.price_region)
    by_limit_dual = stack.per_region(_limit_dual_errors(stack, prices, payment_weights), stack.customer_region)
    within = in_use * [max(a.max(), b.max(initial=0.0)) for a, b in zip(by_price, by_limit_dual, strict=True)]
    weights = master_solution.weights[stack.price_region]
    apart = prices - np.bincount(stack.price_origin, weights * prices)[stack.price_origin]
    between = in_use * np.bincount(stack.price_region, curvatures * apart**2)
    between[np.bincount(stack.part_of, in_use > 0)[stack.part_of] < 2] = 0.0
    if max(within.max(), between.max()) <= numerics.FINEST_TOLERANCE * float(payment_weights @ most):
        return []

    remaining = [region for region, keep in zip(regions, kept, strict=True) if keep]
    if between.max() > within.max():
        chosen = regions[int(between.argmax())]
        alone = [region for region in remaining if region is chosen or region.part != chosen.part]
        return [alone, [region for region in remaining if region is not chosen]]
    means = stack.per_region(prices, stack.price_region)
    halves: list[Region] = []
    for k in np.flatnonzero(within >= _SHARE_OF_LARGEST_ERROR * within.max()):
        remaining.remove(regions[k])
        if by_price[k].max() > by_limit_dual[k].max(initial=0.0):
            position = int(by_price[k].argmax())
            halves += regions[k].split_at_price(position, float(means[k][position]))
        else:
            halves += regions[k].split_at_limit_dual(int(by_limit_dual[k].argmax()))
    return [remaining + tightened(arrays, halves, clock)]


def _limit_dual_errors(stack: RegionStack, prices: Array, payment_weights: Array) -> Array:
    """For each customer, how much revenue varies over the range of its limit dual, with that of those who follow it."""
    demand, (low, high) = stack.demand, stack.limit_duals
    most = demand.consumption(prices, low)
    own = payment_weights * (most - demand.consumption(prices, high, low))
    own += payment_weights * (demand.consumption(prices, low, high) - demand.consumption(prices, high))
    led = payment_weights * (most - demand.consumption(prices, low, high))
    representatives = replace(demand, customer=demand.customer[demand.representative])
    return demand.by_customer(own / 2, len(low)) + representatives.by_customer(led, len(low))
