"""Complementary slackness: which bounds of an LP bind in all its optimal solutions."""

from typing import NamedTuple

import numpy as np

from .. import numerics
from ..algebra.vectorised import Array
from ..solvers.lp import IncrementalLP

LARGEST_COST = 1024.0
"""Costs are scaled to this, so that a multiplier of 1e-10 of the largest cost is well above the LP's tolerance."""


class BindingSides(NamedTuple):
    """For each column and each row: 1 if its lower bound binds, -1 if its upper bound does, and 0 if neither must."""

    columns: Array
    rows: Array


def scaled_costs(costs: Array) -> Array:
    """Returns the costs times the factor that makes the largest `LARGEST_COST`."""
    largest = float(np.abs(costs).max(initial=0.0))
    return costs * (LARGEST_COST / largest) if largest else costs


def binding_sides(lp: IncrementalLP, row_sizes: Array) -> BindingSides:
    """Returns the bounds with a nonzero multiplier. A feasible point is optimal iff they all bind.

    A bound on the objective would not do in their place: its tolerance admits every edge that is nearly a tie.

    Args:
        lp: Solved to optimality, with unscaled rows and `scaled_costs`.
        row_sizes: Each row's smallest coefficient, in absolute value.

    Returns:
        The sides. A multiplier within the LP's error counts as zero, so they never exclude an optimal solution.
    """
    columns = lp.reduced_costs()
    rows = lp.row_duals() * row_sizes
    return BindingSides(*(np.sign(each) * (np.abs(each) > numerics.DUAL_TOLERANCE) for each in (columns, rows)))


def restricted_bounds(lower: Array, upper: Array, sides: Array) -> tuple[Array, Array]:
    """Returns the bounds with each binding side made an equality. An infinite side cannot bind, and is left alone."""
    at_lower = (sides > 0) & np.isfinite(lower)
    at_upper = (sides < 0) & np.isfinite(upper)
    return np.where(at_upper, upper, lower), np.where(at_lower, lower, upper)
