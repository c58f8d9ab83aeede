"""The best that can be proven of the multipliers that a decision weighs."""

import math
from collections.abc import Collection

from ...algebra.intervals import Box, Interval
from ...algebra.program import Program
from ...clock import Clock
from ...model.conditions import Conditions
from .break_even import multiplier_ranges
from .exact_penalty import capacity_prices
from .integrality import make_prices_whole


def restrict_multipliers(
    conditions: Conditions, needed: Collection[int], box: Box, program: Program, clock: Clock
) -> None:
    """Bounds the follower's multipliers in `program`, and makes them whole where it can. Each answer keeps some.

    Of two proofs that cannot be combined, it takes the one that does more for those that are `needed`.
    """

    def width(ranges: dict[int, Interval]) -> tuple[int, float]:
        widths = [ranges[j][1] - ranges[j][0] if j in ranges else math.inf for j in needed]
        return sum(map(math.isinf, widths)), round(math.log1p(sum(filter(math.isfinite, widths))), 6)

    best = min((prove(conditions, box, clock) for prove in (multiplier_ranges, capacity_prices)), key=width)
    for j, span in best.items():
        program.restrict(j, *span)
    make_prices_whole(conditions, best, box, program)
