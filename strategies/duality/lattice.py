"""Node prices that may be taken as whole numbers, which gives a solver far better variables to branch on.

In a plain network whose costs are multiples of one unit, shifting all prices alike and rounding them down keeps the
sign of every reduced cost. For a maximum flow, the prices then say on which side of the cut each node lies.
"""

import math

from bilevel.algebra.intervals import Box, Interval
from bilevel.duality.columns import constant_entries, network_scales, tabulate
from bilevel.model.conditions import Conditions
from bilevel.toolkit import Expr, Program, Structure

from .routes import Routes

_MOST_STEPS, _MOST_PARTS, _MOST_UNITS = 2, 10, 1000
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


def length_unit(routes: Routes, problem: Structure) -> float | None:
    """A number of which every path's cost is a small multiple. A solver then skips the bounds between two."""
    sizes = {abs(c) for arc in routes.arcs for c in arc.cost.terms.values()}
    is_discrete = all(problem.variables[j].integer for arc in routes.arcs for j in arc.cost.variables)
    if routes.is_lossy or not (sizes and is_discrete) or any(any(arc.cost.atoms()) for arc in routes.arcs):
        return None
    for unit in (min(sizes) / parts for parts in range(1, _MOST_PARTS + 1)):
        if max(sizes) <= unit * _MOST_UNITS and all(abs(s / unit - round(s / unit)) < _ROUNDING for s in sizes):
            return unit
    return None


def in_whole_units(expr: Expr, unit: float, program: Program) -> Expr:
    whole = Expr.variable(program.add_variable("length", 0.0, integer=True)) * unit
    program.add_row(whole - expr, upper=0.0)
    return whole
