"""Variables in units that suit solvers, whose tolerances are absolute and which drop tiny coefficients.

This serves the variables that reductions never see: a strategy's own, and all those of a plug-in in the user's units.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from ..algebra.expr import Point
from ..algebra.program import Program, coefficient_range, scaled_row
from ..algebra.scaling import ColumnScaling
from .interface import Request, Solution

_SMALLEST, _SMALL, _LARGE = 1e-12, 0.25, 4.0
_HARMFUL_SPREAD, _WORTHWHILE_GAIN = 1e5, 1e3

Units = Mapping[int, float]


def solve_in_units(solve: Callable[[Program, Request], Solution], program: Program, request: Request) -> Solution:
    units = _units(program)
    if not units:
        return solve(program, request)

    def original(point: Point) -> Point:
        return {j: value * units.get(j, 1.0) for j, value in point.items()}

    report = request.on_solution
    found = solve(
        _converted(program, units),
        replace(
            request,
            start=request.start and {j: value / units.get(j, 1.0) for j, value in request.start.items()},
            on_solution=report and (lambda point: report(original(point))),
        ),
    )
    return replace(found, values=found.values and original(found.values))


def _units(program: Program) -> Units:
    """Powers of two, which lose no digit. A wide range may hide a small optimum, so is shrunk only in need."""
    free = ((j, v) for j, v in program.variables.items() if not v.integer and v.lower < v.upper)
    sizes = {j: max(abs(v.lower), abs(v.upper)) for j, v in free}
    odd = {j: size for j, size in sizes.items() if _SMALLEST < size < _SMALL or _LARGE < size < math.inf}
    every = {j: 2.0 ** round(math.log2(size)) for j, size in odd.items()}
    small = {j: unit for j, unit in every.items() if unit < 1}
    if len(small) == len(every) or program.is_linear or _spread(program) < _HARMFUL_SPREAD:
        return small
    gain = _spread(_converted(program, small)) / _spread(_converted(program, every))
    return every if gain > _WORTHWHILE_GAIN else small


def _spread(program: Program) -> float:
    """The largest ratio between two coefficients of one nonlinear expression."""

    def ranges() -> Iterator[tuple[float, float]]:
        for expr in (program.objective, *(row.body for row in program.rows)):
            if expr.degree() > 1:
                yield coefficient_range([expr])
                yield from (coefficient_range([atom.argument]) for atom in expr.atoms())

    return max((largest / smallest for smallest, largest in ranges()), default=1.0)


def _converted(program: Program, units: Units) -> Program:
    gauge, converted = ColumnScaling(units), program.copy()
    for j, unit in units.items():
        variable = program.variables[j]
        converted.variables[j] = variable._replace(lower=variable.lower / unit, upper=variable.upper / unit)
    converted.objective = gauge.convert(program.objective)
    converted.rows = [scaled_row(gauge, row) for row in program.rows]
    converted.indicators = [rule._replace(row=scaled_row(gauge, rule.row)) for rule in program.indicators]
    return converted
