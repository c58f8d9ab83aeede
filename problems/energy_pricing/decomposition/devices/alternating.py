"""From a point of the relaxation to a tariff at which the devices do as it says.

This is the penalty alternating direction method of Kleinert and Schmidt (2021): prices move to make the flows
optimal, then flows move to suit the prices, each at a growing penalty on the devices' duality gap. Once that is 0,
the same two steps are a local search, since each frees what the other left indifferent.
"""

from collections.abc import Iterator

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Clock

from ...market import Array
from ..core.arrays import ROW_TOLERANCE
from ..interior_point.method import LocalOptimum, maximize_locally
from .conditions import ActiveSet, OptimalityConditions

_MOST_TURNS = 14
_FIRST_PENALTY = 0.3
_PENALTY_GROWTH = 3.0
_MOST_PENALTY = 300.0


def active_bounds(conditions: OptimalityConditions, values: Array) -> ActiveSet:
    """The bounds that the flows are on."""
    return np.asarray(conditions.slacks(values) <= numerics.FEASIBILITY * conditions.widths)


def positive_duals(conditions: OptimalityConditions, values: Array) -> ActiveSet:
    """The bounds whose duals are positive."""
    bound_duals = values[conditions.bound_duals]
    return np.asarray(
        bound_duals - bound_duals[::-1] > numerics.FEASIBILITY * conditions.relaxation.sizes[conditions.bound_duals]
    )


def improving_tariffs(
    conditions: OptimalityConditions, values: Array, least_gain: float, clock: Clock, *, flows_first: bool = False
) -> Iterator[LocalOptimum]:
    """Yields ever better tariffs, until a turn gains less than `least_gain`."""
    relaxation, penalty, best = conditions.relaxation, _FIRST_PENALTY, -np.inf
    for turn in range(_MOST_TURNS):
        if turn or flows_first:
            values = _move_flows(conditions, values, penalty, clock)
        values = _move_prices(conditions, values, penalty, clock)
        if clock.expired:
            return
        active_set = active_bounds(conditions, values)
        is_complementary = not np.any(positive_duals(conditions, values) & ~active_set)
        found = maximize_locally(relaxation, clock, conditions.box(active_set)) if is_complementary else None
        if found is None or found.violation > ROW_TOLERANCE:
            penalty *= _PENALTY_GROWTH
            if penalty > _MOST_PENALTY:
                return
            continue
        value = relaxation.value(found.prices)
        gain = value - best
        if gain > 0:
            yield found
        if gain <= least_gain:
            return
        best, values = value, found.prices


def _move_prices(conditions: OptimalityConditions, values: Array, penalty: float, clock: Clock) -> Array:
    bonus = np.zeros(len(values))
    bonus[conditions.bound_duals] = -penalty * conditions.bill_weights * conditions.slacks(values)
    box = conditions.box(active_bounds(conditions, values), bound_duals=False)
    return maximize_locally(conditions.relaxation, clock, box, bonus).prices


def _move_flows(conditions: OptimalityConditions, values: Array, penalty: float, clock: Clock) -> Array:
    bonus, bound_duals = np.zeros(len(values)), values[conditions.bound_duals]
    bonus[conditions.flows] = penalty * conditions.bill_weights * (bound_duals[1] - bound_duals[0])
    box = conditions.box(positive_duals(conditions, values), flows=False)
    return maximize_locally(conditions.relaxation, clock, box, bonus).prices
