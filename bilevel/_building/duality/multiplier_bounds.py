"""Proven bounds on a follower's multipliers, for every strategy: from its structure, and by LP.

The structural bounds need not hold for all multipliers, only for some of each optimal response. Take them once for a
follower: two such choices may leave none. Bounds by LP hold for all the multipliers that the program still allows.
"""

import logging
import math
from collections.abc import Collection, Iterable

from ...algebra.intervals import Box, Interval
from ...algebra.program import Program
from ...clock import Clock
from ...model.conditions import Conditions
from ..obbt import LinearRelaxation
from .break_even import multiplier_ranges
from .exact_penalty import capacity_multiplier_ranges
from .gap import primal_dual_inequality
from .integrality import add_implied_integrality

_log = logging.getLogger(__name__)

# On a tie the break-even bounds win, since they cover all multipliers and so allow implied integrality.
_CLEARLY_TIGHTER = 0.999


def structural_bounds(conditions: Conditions, needed: Collection[int], box: Box, clock: Clock) -> dict[int, Interval]:
    """Returns ranges, by multiplier, within which every optimal response has multipliers.

    It takes the break-even bounds, unless the exact penalty bounds more of the `needed` multipliers, or bounds them all
    more tightly.
    """

    def count_unbounded(ranges: dict[int, Interval]) -> int:
        return sum(j not in ranges or math.isinf(ranges[j][1] - ranges[j][0]) for j in needed)

    def total_width(ranges: dict[int, Interval]) -> float:
        return sum(ranges[j][1] - ranges[j][0] for j in needed)

    ranges = multiplier_ranges(conditions, box, clock)
    if not clock.expired and (penalties := capacity_multiplier_ranges(conditions, box, clock)):
        unbounded = count_unbounded(penalties)
        is_tighter = unbounded == 0 and total_width(penalties) < _CLEARLY_TIGHTER * total_width(ranges)
        if unbounded < count_unbounded(ranges) or is_tighter:
            ranges = penalties
    _log.debug("'%s': %d of %d multipliers unbounded", conditions.follower.name, count_unbounded(ranges), len(needed))
    return ranges


def restrict_multipliers(
    conditions: Conditions, needed: Collection[int], box: Box, program: Program, clock: Clock
) -> None:
    """Bounds a follower's multipliers in `program`, and makes them integer where that is implied.

    Every optimal response keeps some of its multipliers.

    Args:
        conditions: The follower's optimality conditions, whose multipliers `program` holds.
        needed: The multipliers whose bounds matter most. Of two proofs that cannot be combined, they pick one.
        box: Holds every bilevel-feasible point.
        program: Changed in place.
        clock: When it runs out, the bounds are valid but wider.
    """
    ranges = structural_bounds(conditions, needed, box, clock)
    for j, (low, high) in ranges.items():
        program.restrict(j, low, high)
    add_implied_integrality(conditions, ranges, box, program)


def primal_dual_relaxation(
    program: Program, followers: Iterable[Conditions], box: Box, clock: Clock
) -> LinearRelaxation:
    """Returns the LP on which OBBT bounds multipliers: the program's linear rows and the primal-dual inequalities.

    Args:
        program: Holds the followers' variables and multipliers, with their primal and dual constraints.
        followers: Their conditions.
        box: Holds every bilevel-feasible point.
        clock: For all the LPs.
    """
    relaxed = program.copy()
    known = program.box() | dict(box)
    for conditions in followers:
        inequality = primal_dual_inequality(conditions, known)
        if inequality is not None:
            relaxed.rows.append(inequality)
    return LinearRelaxation(relaxed, clock)
