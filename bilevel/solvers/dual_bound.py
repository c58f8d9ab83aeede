"""A bound on an LP that holds whatever multipliers a solver returns (Neumaier and Shcherbina 2004)."""

import math
from collections.abc import Sequence

from ..algebra.expr import Point
from ..algebra.program import Program

# The bound covers points up to this many times as far out as the solution. Beyond, convexity lets
# the objective fall no faster than it does within.
REACH = 100.0


def dual_bound(program: Program, multipliers: Sequence[float], solution: Point) -> float:
    """The least value of the Lagrangian over the variables' bounds."""
    costs, parts = program.objective.linear, [program.objective.constant]
    for row, multiplier in zip(program.rows, multipliers, strict=True):
        side = row.lower if multiplier > 0 else row.upper
        if multiplier and math.isfinite(side):
            parts.append(multiplier * (side - row.body.constant))
            for j, coefficient in row.body.linear.items():
                costs[j] = costs.get(j, 0.0) - multiplier * coefficient
    for j, cost in costs.items():
        variable, radius = program.variables[j], REACH * max(abs(solution[j]), 1.0)
        end = variable.lower if cost > 0 else variable.upper
        parts.append(cost * (end if math.isfinite(end) else solution[j] - math.copysign(radius, cost)))
    return math.fsum(parts)
