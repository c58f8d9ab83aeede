"""A large market in one pass: a local optimum, and the bound that its multipliers give."""

import math

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Search

from ..core.arrays import ROW_TOLERANCE, ProblemArrays
from ..core.incumbent import FeasibleTariff, Incumbent
from ..core.regions import Region
from .method import LocalOptimum, maximize_locally
from .relaxation import BoxRelaxation, relaxation_of

_SHARE_OF_GAP = 0.01
_SHARE_OF_TIME = 0.7


def solve_in_one_pass(incumbent: Incumbent, regions: list[Region]) -> None:
    """Submits a tariff and proves a bound. They meet unless revenue is not concave or an energy limit binds."""
    arrays = incumbent.arrays
    relaxation = relaxation_of(arrays, regions)
    found = maximize_locally(relaxation, incumbent.clock.portion(_SHARE_OF_TIME))
    prove_lagrangian_bound(incumbent, relaxation, found)
    tariff = feasible_tariff(arrays, relaxation, found)
    if arrays.is_feasible(tariff.features):
        incumbent.submit(tariff)


def precision_for(search: Search) -> float:
    """How finely to work out a bound, as a share of the objective's terms."""
    return max(search.gap * _SHARE_OF_GAP, numerics.FINEST_TOLERANCE)


def prove_lagrangian_bound(incumbent: Incumbent, relaxation: BoxRelaxation, found: LocalOptimum) -> None:
    """Proves the bound of the point's multipliers, or infeasibility if they are a Farkas certificate.

    Such a certificate must survive loosening each row by `EPSILON` of its terms.
    """
    multipliers, precision = found.multipliers, precision_for(incumbent.search)
    if found.violation > ROW_TOLERANCE:
        incumbent.conflict = incumbent.arrays.conflicting_rows(relaxation.origin, multipliers[: len(relaxation.origin)])
        without_objective = relaxation.part_bounds(multipliers, precision, with_objective=False)
        greatest_slack = relaxation.bound(multipliers, without_objective) - relaxation.constant
        if greatest_slack < -numerics.EPSILON * np.abs(multipliers).sum():
            incumbent.prove(-math.inf)
            return
    incumbent.prove(relaxation.bound(multipliers, relaxation.part_bounds(multipliers, precision)))


def feasible_tariff(arrays: ProblemArrays, relaxation: BoxRelaxation, found: LocalOptimum) -> FeasibleTariff:
    """The point's prices with the customers' best responses. The caller checks that the rows hold."""
    features = arrays.respond(found.prices[: len(arrays.start)])
    slack = (arrays.rhs - arrays.matrix @ features)[relaxation.origin]
    # An interior point leaves a trace of a multiplier on every row.
    multipliers = np.zeros(len(arrays.rhs))
    multipliers[relaxation.origin] = np.where(slack < math.sqrt(ROW_TOLERANCE), found.multipliers[: len(slack)], 0.0)
    return FeasibleTariff(features, arrays.value(features), multipliers / arrays.row_scales)
