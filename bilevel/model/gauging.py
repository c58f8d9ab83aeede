"""Chooses the units and origins in which a problem's variables are near 1."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING

from ..algebra.centres import far_origins
from ..algebra.expr import Expr
from ..algebra.gauge import Gauge
from ..algebra.intervals import Box
from ..algebra.program import Row, converted_row
from ..algebra.sizes import typical_sizes

if TYPE_CHECKING:
    from .structure import Structure

# Solvers are made for data like these, and for variables of these sizes.
_TIDY_DATA, _TIDY_SIZE = (2.0**-7, 2.0**10), (2.0**-4, 2.0**8)
_TIDY_STEEP_SIZE = 2.0**5
# Solvers' tolerances are absolute below 1, so a unit that is too small does less harm than one too large.
_AIM, _LEAST_POWER = 4.0, 1
# Far from zero, a float has no digits for anything finer than this share of the distance.
_FINEST = 2.0**-30
# In a large model, ranges that are all of a tidy size are taken at their word.
_MANY_VARIABLES = 2000


def gauge_for(problem: "Structure") -> Gauge:
    """Leaves alone the variables that are near 1 already, and the units of integers."""
    integers = {j for j, variable in enumerate(problem.variables) if variable.integer}
    if len(problem.variables) > _MANY_VARIABLES and _have_tidy_ranges(problem.box, integers):
        return Gauge()
    # Derived bounds would not do: where they collapse, their rounding passes for a size.
    box = {j: (variable.lower, variable.upper) for j, variable in enumerate(problem.variables)}
    rows = [row for level in problem.levels for row in level.rows]
    objectives = [problem.leader.objective, *(follower.stake for follower in problem.followers)]
    # An integer keeps its unit, so its range matters only if that lies away from zero.
    telling = {j: span for j, span in box.items() if j not in integers or not span[0] <= 0 <= span[1]}
    if all(_TIDY_DATA[0] <= number <= _TIDY_DATA[1] for number in _data(telling, rows, objectives)):
        return Gauge()
    sizes = typical_sizes(box, integers, rows, objectives)
    found = far_origins(box, rows, objectives, sizes)
    origins = {j: float(round(at)) if j in integers else at for j, at in found.items()}
    origins = {j: at for j, at in origins.items() if j not in integers or abs(at) > _TIDY_SIZE[1]}
    if origins:
        shift = Gauge(origins=origins)
        box = {j: (shift.new_value(j, low), shift.new_value(j, high)) for j, (low, high) in box.items()}
        rows, objectives = [converted_row(shift, row) for row in rows], [shift.convert(each) for each in objectives]
        near = typical_sizes(box, integers, rows, objectives)
        sizes = {j: max(size, _FINEST * abs(origins.get(j, 0.0))) for j, size in near.items()}
    sizes = {j: size for j, size in sizes.items() if size and j not in integers}
    steep = {j for e in (*objectives, *(row.body for row in rows)) if e.degree() > 2 for j in e.nonlinear.variables}
    if all(_TIDY_SIZE[0] <= size <= (_TIDY_STEEP_SIZE if j in steep else _TIDY_SIZE[1]) for j, size in sizes.items()):
        return Gauge(origins=origins)
    powers = {j: round(math.log2(size / _AIM)) for j, size in sizes.items()}
    return Gauge({j: 2.0**power for j, power in powers.items() if abs(power) > _LEAST_POWER}, origins)


def _have_tidy_ranges(box: Box, integers: Collection[int]) -> bool:
    reaches = (max(map(abs, span)) for j, span in box.items() if j not in integers)
    return all(reach == 0 or _TIDY_SIZE[0] <= reach <= _TIDY_SIZE[1] for reach in reaches)


def _data(box: Box, rows: Sequence[Row], objectives: Sequence[Expr]) -> Iterator[float]:
    exprs = [*(row.body for row in rows), *(objective - objective.constant for objective in objectives)]
    exprs += [atom.argument for expr in exprs for atom in expr.atoms()]
    yield from (abs(c) for expr in exprs for c in expr.terms.values())
    spans = (*box.values(), *((row.lower, row.upper) for row in rows))
    yield from (abs(end) for span in spans for end in span if 0 < abs(end) < math.inf)
    yield from (high - low for low, high in box.values() if 0 < high - low < math.inf)
