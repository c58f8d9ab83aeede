"""Chooses the units and origins in which a problem's variables are near 1."""

import math
from collections.abc import Collection, Iterator, Sequence

from ..algebra.centres import centres
from ..algebra.expr import Expr
from ..algebra.gauge import Gauge
from ..algebra.intervals import Box, Interval
from ..algebra.program import Row, converted_row
from ..algebra.sizes import typical_sizes

# Solvers are made for data like these, and for variables of these sizes.
_TIDY_DATA, _TIDY_SIZE = (2.0**-7, 2.0**10), (2.0**-4, 2.0**8)
# Solvers' tolerances are absolute below 1, so a unit that is too small does less harm than one too large.
_AIM = 4.0
_FAR_IN_SIZES = 2.0**5
# Far from zero, a float has no digits for anything finer than this share of the distance.
_FINEST = 2.0**-30
# In a large model, ranges that are all of a tidy size are taken at their word.
_MANY_VARIABLES = 2000


def choose_gauge(box: Box, integers: Collection[int], rows: Sequence[Row], objectives: Sequence[Expr]) -> Gauge:
    """Leaves alone the variables that are near 1 already, and the units of integers."""
    if len(box) > _MANY_VARIABLES and _have_tidy_ranges(box, integers):
        return Gauge()
    if all(_TIDY_DATA[0] <= number <= _TIDY_DATA[1] for number in _data(box, rows, objectives)):
        return Gauge()
    sizes = _sizes(Gauge(), box, integers, rows, objectives)
    origins = {j: float(round(c)) if j in integers else c for j, c in centres(box, rows, objectives, sizes).items()}
    origins = {j: origin for j, origin in origins.items() if abs(origin) > _FAR_IN_SIZES * (j in integers)}
    # An origin is kept only where the variable, measured from it, turns out to be far smaller.
    while origins:
        near = _sizes(Gauge(origins=origins), box, integers, rows, objectives)
        near = {j: max(size, _FINEST * abs(origins.get(j, 0.0))) for j, size in near.items()}
        far = {j: origin for j, origin in origins.items() if abs(origin) > _FAR_IN_SIZES * near.get(j, 0.0)}
        if len(far) == len(origins):
            sizes = near
            break
        origins = far
    odd = {j: size for j, size in sizes.items() if j not in integers and not _TIDY_SIZE[0] <= size <= _TIDY_SIZE[1]}
    return Gauge({j: 2.0 ** round(math.log2(size / _AIM)) for j, size in odd.items() if size > 0}, origins)


def _have_tidy_ranges(box: Box, integers: Collection[int]) -> bool:
    reaches = (max(map(abs, span)) for j, span in box.items() if j not in integers)
    return all(reach == 0 or _TIDY_SIZE[0] <= reach <= _TIDY_SIZE[1] for reach in reaches)


def _data(box: Box, rows: Sequence[Row], objectives: Sequence[Expr]) -> Iterator[float]:
    exprs = [*(row.body for row in rows), *(objective - objective.constant for objective in objectives)]
    exprs += [atom.argument for expr in exprs for atom in expr.atoms()]
    yield from (abs(c) for expr in exprs for c in expr.terms.values())
    spans = (*box.values(), *((row.lower, row.upper) for row in rows))
    yield from (abs(end) for span in spans for end in span if 0 < abs(end) < math.inf)


def _sizes(
    shift: Gauge, box: Box, integers: Collection[int], rows: Sequence[Row], objectives: Sequence[Expr]
) -> dict[int, float]:
    if shift.origins:
        box = {j: _without_noise([shift.new_value(j, end) for end in span], span) for j, span in box.items()}
        moved = ((converted_row(shift, row), (row.lower, row.upper)) for row in rows)
        rows = [Row(row.body, *_without_noise((row.lower, row.upper), before)) for row, before in moved]
        objectives = [shift.convert(objective) for objective in objectives]
    return typical_sizes(box, integers, rows, objectives)


def _without_noise(ends: Sequence[float], before: Interval) -> Interval:
    """What rounding leaves of an end that was moved to zero is no measure of anything."""
    low, high = (0.0 if abs(end) < _FINEST * abs(old) else end for end, old in zip(ends, before, strict=True))
    return low, high
