"""Node prices that may be taken as whole numbers, which gives a solver far better variables to branch on.

In a plain network whose costs are multiples of one unit, shifting all prices alike and rounding them down keeps the
sign of every reduced cost. For a maximum flow, the prices then say on which side of the cut each node lies.
"""

import math

from ...algebra.expr import Expr
from ...algebra.intervals import Box, Interval
from ...algebra.program import Program
from ...model.conditions import Conditions
from .columns import constant_entries, network_scales, tabulate

_MOST_STEPS = 2
_ROUNDING = 1e-9


def make_prices_whole(conditions: Conditions, ranges: dict[int, Interval], box: Box, program: Program) -> None:
    """Only where each has very few values, and the proven `ranges` end on them."""
    table = tabulate(conditions, box)
    entries = constant_entries(table.columns.values(), table.rows)
    if entries is None or conditions.follower.duals or any(c.cost.variables for c in table.columns.values()):
        return
    scales, is_plain = network_scales(entries.values(), table.rows)
    flows = {j: abs(entry * scales[i]) for j, own in entries.items() for i, entry in own.items()}
    costs = [table.columns[j].cost.constant / flow for j, flow in flows.items()]
    unit = min((abs(cost) for cost in costs if cost), default=0.0)
    if not (is_plain and unit and table.rows.keys() <= ranges.keys()):
        return
    steps = {i: sorted(end / (unit * scale) for end in ranges[i]) for i, scale in scales.items()}
    numbers = [cost / unit for cost in costs] + [end for span in steps.values() for end in span]
    for j, flow in flows.items():
        for side, slope in table.columns[j].limits:
            numbers += [end * slope / (flow * unit) for end in ranges[side.multiplier]]
    if all(math.isfinite(number) and abs(number - round(number)) < _ROUNDING for number in numbers):
        for i, (low, high) in steps.items() if all(b - a < _MOST_STEPS + 0.5 for a, b in steps.values()) else ():
            whole = program.add_variable(f"{table.rows[i].name}.steps", round(low), round(high), integer=True)
            program.add_row(Expr.affine({i: 1.0, whole: -unit * scales[i]}), 0.0, 0.0)
