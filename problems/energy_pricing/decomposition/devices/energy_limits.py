"""Tightens the limit duals to those of the tariffs that could beat the incumbent.

A dual that is known only to a range loosens every bound. But it takes low prices to use up an energy limit, and
reduced-cost fixing shows that a good tariff has none so low.
"""

from dataclasses import replace

import numpy as np

from ...market import Array
from ..core.propagation import greatest_limit_duals
from ..interior_point.solving import precision_for
from .tariffs import DeviceTariffs

_SHRINKAGE_FOR_ANOTHER_PASS = 0.8


def tighten_limit_duals(tariffs: DeviceTariffs, multipliers: Array) -> bool:
    """Proves the bound that follows, and says whether another pass may gain more."""
    incumbent, relaxation = tariffs.incumbent, tariffs.conditions.relaxation
    precision = precision_for(incumbent.search)
    least, most = relaxation.limit_duals
    if tariffs.best is None or not most.any():
        return False
    bound = relaxation.bound(multipliers, relaxation.part_bounds(multipliers, precision))
    prices = relaxation.reduced_cost_ranges(multipliers, max(bound - tariffs.value, 0.0), precision)
    tighter = greatest_limit_duals(incumbent.arrays, prices, relaxation.limit_duals, incumbent.clock)
    relaxation = replace(relaxation, limit_duals=(least, tighter))
    tariffs.conditions = replace(tariffs.conditions, relaxation=relaxation)
    tariffs.cutoff = tariffs.value
    tariffs.prove(relaxation.bound(multipliers, relaxation.part_bounds(multipliers, precision)))
    return bool(np.any(tighter < _SHRINKAGE_FOR_ANOTHER_PASS * most))
