"""Upper bounds on the slacks and multipliers of complementarity pairs, by OBBT with probing.

While one of a pair is positive the other is zero. So its maximum over the LP with the other held at zero bounds it at
every KKT point.
"""

import math
from collections import defaultdict

from bilevel._building.duality.multiplier_bounds import primal_dual_relaxation
from bilevel.toolkit import Clock, Expr, Program

from .single_level import SingleLevel

_PASSES = 2


def with_proven_bounds(single: SingleLevel, clock: Clock) -> Program:
    """Returns a copy of the program with the missing upper bounds that could be proven in the time given."""
    program = single.program.copy()
    relaxation = primal_dual_relaxation(program, single.conditions, single.problem.box, clock)
    opposite = _opposite_multipliers(single)

    def bound(variable: int, zeros: list[int]) -> None:
        if math.isinf(program.variables[variable].upper):
            most = max(relaxation.maximum(Expr.variable(variable), zeros=zeros), 0.0)
            program.restrict(variable, 0.0, most)
            relaxation.restrict(variable, 0.0, most)

    for _ in range(_PASSES):
        for pair in single.pairs:
            if clock.expired:
                return program
            bound(pair.multiplier, [pair.slack, *opposite[pair.multiplier]])
            bound(pair.slack, [pair.multiplier])
    return program


def _opposite_multipliers(single: SingleLevel) -> dict[int, list[int]]:
    """For each multiplier, that of the other side of its row or variable, if any. The two cannot both be active."""
    ranges = defaultdict(list)
    for pair in single.pairs:
        bounded = pair.side.slack.variables if pair.side.row is None else pair.side.row
        ranges[pair.conditions.follower, bounded].append(pair.multiplier)
    return {j: [other for other in sides if other != j] for sides in ranges.values() for j in sides}
