"""What a device does when it has no goodwill towards the utility: its default best response.

Among its cheapest schedules, a shiftable load takes the earliest. A battery takes the one that moves the least energy,
and moves it as early as it can. So the load follows from the prices alone.
"""

import numpy as np

from bilevel import numerics
from bilevel.toolkit.solvers import Polytope

from .types import Array

TIE = numerics.NONLINEAR_TOLERANCE
"""Unit costs that differ by less than this share of the largest are equal. Optimised prices are no finer."""


def shiftable_draws(costs: Array, energy: float, power: float) -> Array:
    """The draw in each period of one window, given each period's unit cost. The cheapest periods fill first."""
    levels = np.round(costs / (TIE * np.abs(costs).max() or 1.0))
    draws = np.zeros(len(costs))
    draws[np.argsort(levels, kind="stable")] = np.clip(energy - power * np.arange(len(costs)), 0.0, power)
    return draws


def battery_effort(periods: int) -> Array:
    """The tie-breaking cost of a unit charged or discharged in each period."""
    return np.asarray(1 + np.arange(periods) / (10 * periods))


def battery_flows(prices: Array, capacity: float, power: float, wear: float, efficiency: float) -> Array:
    """Three rows over the periods: the charge, the discharge and the level."""
    count = len(prices)
    if np.ptp(prices) == 0:
        return np.zeros((3, count))
    from scipy import sparse

    identity = sparse.eye_array(count, format="csr")
    previous = identity[np.roll(np.arange(count), 1)]
    balances = sparse.hstack([-efficiency * identity, identity / efficiency, identity - previous], format="csr")
    bounds = np.array([np.zeros(3 * count), np.repeat([power, power, capacity], count)])
    costs = np.concatenate([prices, wear - prices, np.zeros(count)])
    effort = np.concatenate([battery_effort(count), battery_effort(count), np.zeros(count)])
    optimal_face = Polytope(balances, np.zeros((2, count)), bounds).optimal_face(costs, TIE)
    flows = None if optimal_face is None else optimal_face.maximize(-effort)
    if flows is None:
        raise ArithmeticError("HiGHS found no schedule for a battery, though resting is one.")
    return flows.reshape(3, count)
