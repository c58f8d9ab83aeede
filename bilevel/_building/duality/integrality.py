"""Implied integrality of a network's node multipliers, which gives a solver far better variables to branch on.

Conditions: all rows form a pure network, the costs are constant multiples of one unit, no shadow price is in use, and
every bound on a multiplier is such a multiple too. Rounding all node multipliers down, in that unit, then keeps the
sign of each reduced cost, and so optimality. For a maximum flow they say on which side of the cut each node lies, as
in Wood's (1993) model.
"""

import math

from ... import numerics
from ...algebra.expr import Expr
from ...algebra.intervals import Box, Interval
from ...algebra.program import Program
from ...model.conditions import Conditions
from ..steps import common_step
from .columns import constraint_matrix, incidence

# With more steps between its bounds, branching on a multiplier costs more than it gains.
_MOST_STEPS = 2


def add_implied_integrality(conditions: Conditions, ranges: dict[int, Interval], box: Box, program: Program) -> None:
    """Ties each node's multiplier to a new integer variable in `program`, if the conditions hold.

    Args:
        conditions: The follower's optimality conditions.
        ranges: All the bounds that are imposed on its multipliers.
        box: Holds every bilevel-feasible point.
        program: Holds the multipliers.
    """
    matrix = constraint_matrix(conditions, box)
    columns = matrix.columns
    if conditions.follower.duals or any(column.cost.variables for column in columns.values()):
        return
    network = incidence(columns.values(), matrix.rows)
    if network is None or not network.is_pure or not matrix.rows.keys() <= ranges.keys():
        return
    rates = {j: network.flow_rate(j) for j, entries in network.entries.items() if entries}
    unit = common_step(columns[j].cost.constant / rate for j, rate in rates.items())
    if unit is None:
        return
    steps = {i: sorted(end / (unit * scale) for end in ranges[i]) for i, scale in network.scales.items()}
    if not all(high - low < _MOST_STEPS + 0.5 for low, high in steps.values()):
        return
    ends = [end for span in steps.values() for end in span]
    for j, rate in rates.items():
        for side, slope in columns[j].limits:
            ends += [end * slope / (rate * unit) for end in ranges.get(side.multiplier, ())]
    if any(math.isfinite(end) and abs(end - round(end)) > numerics.EPSILON for end in ends):
        return
    for i, (low, high) in steps.items():
        count = program.add_variable(f"{matrix.rows[i].name}.steps", round(low), round(high), integer=True)
        program.add_row(Expr.affine({i: 1.0, count: -unit * network.scales[i]}), 0.0, 0.0)
