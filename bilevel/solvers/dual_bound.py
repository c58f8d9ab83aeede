"""A dual bound on an LP that holds whatever multipliers a solver returns (Neumaier and Shcherbina 2004)."""

import math
from collections.abc import Sequence

from ..algebra.expr import Point
from ..algebra.program import Program

TRUST_RADIUS = 100.0
"""Where a variable has no bound, a dual bound covers the points up to this many times as far out as the solution.

Beyond, convexity lets the objective fall no faster than it does within.
"""


def dual_bound(program: Program, multipliers: Sequence[float], solution: Point) -> float:
    """Returns the minimum of the Lagrangian c'x - y'(Ax - b) over the variables' bounds, or `TRUST_RADIUS`."""
    reduced_costs = program.objective.linear
    terms = [program.objective.constant]
    for row, multiplier in zip(program.rows, multipliers, strict=True):
        side = row.lower if multiplier > 0 else row.upper
        if multiplier and math.isfinite(side):
            terms.append(multiplier * (side - row.body.constant))
            for j, coefficient in row.body.linear.items():
                reduced_costs[j] = reduced_costs.get(j, 0.0) - multiplier * coefficient
    for j, cost in reduced_costs.items():
        variable = program.variables[j]
        minimizer = variable.lower if cost > 0 else variable.upper
        if not math.isfinite(minimizer):
            minimizer = solution[j] - math.copysign(TRUST_RADIUS * max(abs(solution[j]), 1.0), cost)
        terms.append(cost * minimizer)
    return math.fsum(terms)
