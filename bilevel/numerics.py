"""The numerical policy: every tolerance, what it is for, and how it follows from the others.

The figures apply to a scaled problem, whose variables and coefficients are near 1. From fine to coarse:

    MACHINE_EPSILON < ROUNDOFF < FINEST_TOLERANCE < EPSILON < DUAL_TOLERANCE < FEASIBILITY < INTEGRALITY

What the certificate forgives is built from these, in `certification/tolerances.py`.
"""

import logging
import sys

_log = logging.getLogger(__name__)

# Floating point.

MACHINE_EPSILON = sys.float_info.epsilon
"""The relative error of one operation."""
DATA_ROUNDOFF = 4e-16
"""About two machine epsilons: the error of a datum after one product and one sum, as in a shift of a variable."""
SUM_ROUNDOFF = 1e-13
"""The error of one compensated sum of products, relative to the sum of its terms' sizes, with a wide margin."""
ROUNDOFF = 1e-12
"""The relative error of our own arithmetic, over some thousands of operations. A sum this small has cancelled."""

# The solvers.

EPSILON = 1e-9
"""Solvers take a smaller number for zero: SCIP's `numerics/epsilon`, and HiGHS's `small_matrix_value`."""
FINEST_TOLERANCE = 1e-10
"""The finest tolerance that HiGHS accepts."""
TIGHT_TOLERANCE = EPSILON
"""The feasibility tolerance for a follower's problem, and for an LP on which a proof rests."""
NONLINEAR_TOLERANCE = 1e-8
"""The finest feasibility tolerance that spatial branch-and-bound and interior-point methods reliably reach."""
DUAL_TOLERANCE = 1e-7
"""The solvers' default on reduced costs, and on the rows of an LP."""
FEASIBILITY = 1e-6
"""The solvers' default on the rows of a mixed-integer or nonlinear program. The certificate allows the same."""
INTEGRALITY = 10 * FEASIBILITY
"""How far from a whole number a solver may leave an integer variable."""
SOLVER_INFINITY = 1e20
"""Solvers take a larger number for infinite."""

# Proven bounds.

BOUND_PADDING = 1000 * EPSILON
"""A bound that a solver proved is widened by this share before it enters another program.

It must exceed the error of the solve that proved it, and be more than the next solver rounds away.
"""
PROPAGATION_PADDING = EPSILON
"""The same for a bound from interval arithmetic, which carries roundoff alone."""
PRESOLVE_MARGIN = 1000 * FEASIBILITY
"""Presolve may merge a bound with a number this near. A bound on a multiplier keeps as far from zero and from values
that the multiplier must take, since strong duality and complementarity leave no slack."""
REFUTATION_MARGIN = 100 * FEASIBILITY
"""A certified point may pass a true dual bound by a few tolerances. By this share, it shows the bound to be false."""

# What is too large.

LARGEST_BIG_M = 1e5
"""1 / INTEGRALITY: with a larger coefficient, a binary that passes for 0 opens its row by a whole unit."""
LARGEST_WELL_SCALED = 1e6
"""1 / FEASIBILITY: with a wider range of coefficients, a row's tolerance hides its smallest term."""
LARGEST_FINITE = 1e9
"""1 / EPSILON: beside a larger number, solvers take 1 for zero. A variable with such a range counts as unbounded."""
LARGEST_MEANINGFUL = 1e13
"""Beyond this, terms near 1 are lost in roundoff, and every relative tolerance is met."""


def relax_upper(bound: float, padding: float = BOUND_PADDING) -> float:
    """Widens a proven upper bound to `bound + padding * (1 + |bound|)`. An infinite one stays as it is."""
    return bound if abs(bound) >= SOLVER_INFINITY else bound + padding * (1 + abs(bound))


def relax_lower(bound: float, padding: float = BOUND_PADDING) -> float:
    """Widens a proven lower bound to `bound - padding * (1 + |bound|)`. An infinite one stays as it is."""
    return -relax_upper(-bound, padding)


def exceeds_size_limit(method: str, size: float, limit: float, unit: str) -> bool:
    """True if `size` is above `limit`, in which case the log says that the method is skipped, and why.

    Args:
        method: What the caller leaves out, such as "probing".
        size: The problem's size, in `unit`.
        limit: The largest size that the method takes.
        unit: What is counted, in the plural, such as "variables".
    """
    if size > limit:
        _log.info("skipping %s: %g %s, and its limit is %g", method, size, unit, limit)
    return size > limit
