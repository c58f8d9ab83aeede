"""Scaling at the solver, whose tolerances are absolute and which drops tiny coefficients.

Columns, rows and the objective are divided by powers of two, which loses no digit, and only where they are far from 1.
This serves what the model's own scaling never sees: a strategy's variables and rows, and a plug-in's programs.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from ..algebra.expr import Point
from ..algebra.program import Program, Row, coefficient_range, scaled_row
from ..algebra.scaling import ColumnScaling
from ..numerics import EPSILON, ROUNDOFF

# Coefficients in this range are left as they are.
_LEAST_COEFFICIENT = 1.0
_GREATEST_COEFFICIENT = 1024.0
# So are variables whose larger bound is in this range.
_LEAST_BOUND = 0.25
_GREATEST_BOUND = 4.0
# Large variables are scaled only if a nonlinear expression's coefficients span this ratio, and that cuts it by this.
_HARMFUL_RATIO = 1e5
_WORTHWHILE_GAIN = 1e3


def objective_scale(smallest: float, largest: float) -> float:
    """Returns the power of two by which to divide costs of these magnitudes, to put their geometric mean in range."""
    mean = 2.0 ** round(math.log2(largest) + math.log2(max(smallest / largest, EPSILON)) / 2)
    return mean / min(max(mean, _LEAST_COEFFICIENT), _GREATEST_COEFFICIENT)


def equilibrated_row(row: Row) -> Row:
    """Returns the row divided by a power of two if all its coefficients are small or all are large."""
    smallest, largest = coefficient_range([row.body])
    if largest >= _LEAST_COEFFICIENT and smallest <= _GREATEST_COEFFICIENT:
        return row
    scale = 2.0 ** math.floor(math.log2(largest if largest < _LEAST_COEFFICIENT else smallest))
    return Row(row.body / scale, row.lower / scale, row.upper / scale, row.name)


class Scaling:
    """A program as the solver gets it, and the maps between its units and the caller's.

    Attributes:
        program: The scaled program, without the rows that have no variable.
        objective: The caller's objective is this multiple of the scaled one.
    """

    def __init__(self, program: Program, *, columns: bool) -> None:
        self._columns = _column_scales(program) if columns else {}
        if self._columns:
            program = _with_scaled_columns(program, self._columns)
        self.objective = objective_scale(*coefficient_range([program.objective]))
        rows = [equilibrated_row(row) for row in program.rows if row.body.variables]
        self.program = replace(program, objective=program.objective / self.objective, rows=rows)

    def scale(self, point: Mapping[int, float]) -> Point:
        """Returns a point of the caller's in the solver's units."""
        return {j: value / self._columns.get(j, 1.0) for j, value in point.items()}

    def unscale(self, point: Point) -> Point:
        """Returns a point of the solver's in the caller's units."""
        if not self._columns:
            return point
        return {j: value * self._columns.get(j, 1.0) for j, value in point.items()}


def _column_scales(program: Program) -> dict[int, float]:
    """Returns the unit of each variable to scale. A wide range may hide a small optimum, so is shrunk only in need."""
    every = {}
    for j, variable in program.variables.items():
        if variable.integer or variable.lower >= variable.upper:
            continue
        size = max(abs(variable.lower), abs(variable.upper))
        if ROUNDOFF < size < _LEAST_BOUND or _GREATEST_BOUND < size < math.inf:
            every[j] = 2.0 ** round(math.log2(size))
    small = {j: unit for j, unit in every.items() if unit < 1}
    if len(small) == len(every) or program.is_linear or _worst_ratio(program) < _HARMFUL_RATIO:
        return small
    gain = _worst_ratio(_with_scaled_columns(program, small)) / _worst_ratio(_with_scaled_columns(program, every))
    return every if gain > _WORTHWHILE_GAIN else small


def _worst_ratio(program: Program) -> float:
    """Returns the largest ratio between two coefficients of one nonlinear expression."""

    def ranges() -> Iterator[tuple[float, float]]:
        for expr in (program.objective, *(row.body for row in program.rows)):
            if expr.degree() > 1:
                yield coefficient_range([expr])
                yield from (coefficient_range([atom.argument]) for atom in expr.atoms())

    return max((largest / smallest for smallest, largest in ranges()), default=1.0)


def _with_scaled_columns(program: Program, units: Mapping[int, float]) -> Program:
    scaling = ColumnScaling(units)
    converted = program.copy()
    for j, unit in units.items():
        variable = program.variables[j]
        converted.variables[j] = variable._replace(lower=variable.lower / unit, upper=variable.upper / unit)
    converted.objective = scaling.convert(program.objective)
    converted.rows = [scaled_row(scaling, row) for row in program.rows]
    converted.indicators = [rule._replace(row=scaled_row(scaling, rule.row)) for rule in program.indicators]
    return converted
