"""Chooses the column scaling that brings a problem's variables near 1."""

import logging
import math
from collections.abc import Collection, Iterator, Mapping, Sequence

from .expr import Expr
from .intervals import Box
from .program import Row, Variable, scaled_row
from .scaling import ColumnScaling
from .shifts import choose_shifts
from .sizes import typical_sizes

_log = logging.getLogger(__name__)

# Solvers are made for data like these, and for variables of these sizes.
_SMALLEST_DATUM, _LARGEST_DATUM = 2.0**-7, 2.0**10
_SMALLEST_SIZE, _LARGEST_SIZE = 2.0**-4, 2.0**8
_LARGEST_SIZE_IN_HIGH_DEGREE = 2.0**5
# Solvers' tolerances are absolute below 1, so a scale that is too small does less harm than one too large.
_TARGET_SIZE = 4.0
_NEGLIGIBLE_EXPONENT = 1
# Far from zero, a float has no digits for anything finer than this share of the distance.
_LEAST_SIZE_TO_SHIFT = 2.0**-30
# With more variables than this, domains that are all well scaled are taken at their word.
_MANY_VARIABLES = 2000


def choose_scaling(
    variables: Sequence[Variable], rows: Sequence[Row], objectives: Sequence[Expr], domains: Box
) -> ColumnScaling:
    """Returns scales and shifts. A problem that is well scaled gets none, and integers are only ever shifted.

    Args:
        variables: With their declared bounds.
        rows: The constraints of all levels.
        objectives: The objectives of all levels.
        domains: The bounds after propagation. They serve only to accept a large problem as it is: where they
            collapse, their rounding would pass for a size.
    """
    integers = {j for j, variable in enumerate(variables) if variable.integer}
    if len(variables) > _MANY_VARIABLES and _has_well_scaled_domains(domains, integers):
        return ColumnScaling()
    box = {j: (variable.lower, variable.upper) for j, variable in enumerate(variables)}
    # An integer is not scaled, so its bounds matter only if they lie away from zero.
    relevant = {j: (low, high) for j, (low, high) in box.items() if j not in integers or not low <= 0 <= high}
    if all(_SMALLEST_DATUM <= number <= _LARGEST_DATUM for number in _data(relevant, rows, objectives)):
        return ColumnScaling()
    sizes = typical_sizes(box, integers, rows, objectives)
    shifts = {}
    for j, shift in choose_shifts(box, rows, objectives, sizes).items():
        if j not in integers:
            shifts[j] = shift
        elif abs(round(shift)) > _LARGEST_SIZE:
            shifts[j] = float(round(shift))
    if shifts:
        shifted = ColumnScaling(shifts=shifts)
        box = {j: (shifted.new_value(j, low), shifted.new_value(j, high)) for j, (low, high) in box.items()}
        rows = [scaled_row(shifted, row) for row in rows]
        objectives = [shifted.convert(objective) for objective in objectives]
        sizes = typical_sizes(box, integers, rows, objectives)
        sizes = {j: max(size, _LEAST_SIZE_TO_SHIFT * abs(shifts.get(j, 0.0))) for j, size in sizes.items()}
    sizes = {j: size for j, size in sizes.items() if size and j not in integers}
    scales = _scales(sizes, [*objectives, *(row.body for row in rows)])
    _log.debug("scaling %d variables and shifting %d", len(scales), len(shifts))
    return ColumnScaling(scales, shifts)


def _scales(sizes: Mapping[int, float], exprs: Sequence[Expr]) -> dict[int, float]:
    """Returns the power of two that brings each size near the target, or nothing if all sizes are fine."""
    in_high_degree = {j for expr in exprs if expr.degree() > 2 for j in expr.nonlinear.variables}

    def is_fine(j: int) -> bool:
        return _SMALLEST_SIZE <= sizes[j] <= (_LARGEST_SIZE_IN_HIGH_DEGREE if j in in_high_degree else _LARGEST_SIZE)

    if all(map(is_fine, sizes)):
        return {}
    exponents = {j: round(math.log2(size / _TARGET_SIZE)) for j, size in sizes.items()}
    return {j: 2.0**exponent for j, exponent in exponents.items() if abs(exponent) > _NEGLIGIBLE_EXPONENT}


def _has_well_scaled_domains(box: Box, integers: Collection[int]) -> bool:
    sizes = (max(abs(low), abs(high)) for j, (low, high) in box.items() if j not in integers)
    return all(size == 0 or _SMALLEST_SIZE <= size <= _LARGEST_SIZE for size in sizes)


def _data(box: Box, rows: Sequence[Row], objectives: Sequence[Expr]) -> Iterator[float]:
    """Yields the magnitude of each coefficient, bound, right-hand side and width of a domain."""
    exprs = [*(row.body for row in rows), *(objective - objective.constant for objective in objectives)]
    exprs += [atom.argument for expr in exprs for atom in expr.atoms()]
    yield from (abs(c) for expr in exprs for c in expr.terms.values())
    spans = (*box.values(), *((row.lower, row.upper) for row in rows))
    yield from (abs(end) for span in spans for end in span if 0 < abs(end) < math.inf)
    yield from (high - low for low, high in box.values() if 0 < high - low < math.inf)
