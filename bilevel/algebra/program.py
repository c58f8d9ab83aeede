"""A single-level optimization problem."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from .. import numerics
from .expr import Expr, Point
from .intervals import Interval
from .scaling import WELL_SCALED_COEFFICIENTS, ColumnScaling, sum_or_zero


class Variable(NamedTuple):
    """A variable's name, bounds and integrality."""

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    integer: bool = False

    def nearest(self, value: float) -> float:
        """Returns the closest value that the bounds and integrality allow."""
        if self.integer:
            value = round(value)
        return float(min(max(value, self.lower), self.upper))


class Row(NamedTuple):
    """The constraint lower <= body <= upper."""

    body: Expr
    lower: float = -math.inf
    upper: float = math.inf
    name: str = ""

    @property
    def sense(self) -> int:
        """1 if the row has only an upper limit, -1 if only a lower one, and else 0."""
        if math.isinf(self.lower) == math.isinf(self.upper):
            return 0
        return 1 if math.isinf(self.lower) else -1

    def substitute(self, values: Mapping[int, float]) -> Row:
        """Returns the row with numbers in place of some variables."""
        return Row(self.body.substitute(values), self.lower, self.upper, self.name)

    def excess(self, point: Mapping[int, float]) -> float:
        """Returns how far the point lies outside the row: 0 inside, and inf where the body is undefined."""
        value = self.body.value(point)
        return max(self.lower - value, value - self.upper, 0.0) if math.isfinite(value) else math.inf


def scaled_row(scaling: ColumnScaling, row: Row) -> Row:
    """Returns the row in the scaled variables, with no constant in its body."""
    if row.body.variables.isdisjoint(scaling.changed):
        return row
    body = scaling.convert(row.body)
    shift = body.constant
    if not shift:
        return Row(body, row.lower + 0.0, row.upper + 0.0, row.name)
    step, _ = coefficient_range([body])
    outwards = 0 if row.lower == row.upper else 1
    lower = _shifted_side(row.lower, shift, step, -outwards)
    upper = _shifted_side(row.upper, shift, step, outwards)
    return Row(body - shift, lower, upper, row.name)


def _shifted_side(side: float, shift: float, step: float, outwards: int) -> float:
    """Returns side - shift, as a multiple of `step` or a short decimal if that is within rounding, and else relaxed.

    The rounding must not put a whole number out of reach: solvers' presolving forgives none of it.
    """
    difference = sum_or_zero([side, -shift])
    if not difference or not math.isfinite(difference / step):
        return difference
    error = numerics.DATA_ROUNDOFF * (abs(side) + abs(shift))
    for plain in (round(difference / step) * step, round(difference, -math.ceil(math.log10(100 * error)))):
        if abs(plain - difference) <= error:
            return plain
    return difference + outwards * error


class Indicator(NamedTuple):
    """An indicator constraint: the linear row holds whenever the binary variable has the given value."""

    variable: int
    value: int
    row: Row


@dataclass
class Program:
    """A single-level problem that minimises `objective`. Variables keep their numbers from the bilevel problem."""

    variables: dict[int, Variable] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    objective: Expr = field(default_factory=Expr)
    sos1: list[tuple[int, ...]] = field(default_factory=list)
    indicators: list[Indicator] = field(default_factory=list)
    next_index: int = 0
    """New variables are numbered from here, so that they cannot collide with the problem's."""

    def add_variable(
        self, name: str, lower: float = -math.inf, upper: float = math.inf, *, integer: bool = False
    ) -> int:
        """Adds a variable, and returns its number."""
        while self.next_index in self.variables:
            self.next_index += 1
        self.variables[self.next_index] = Variable(name, lower, upper, integer)
        self.next_index += 1
        return self.next_index - 1

    def add_row(self, body: Expr, lower: float = -math.inf, upper: float = math.inf, name: str = "") -> None:
        """Adds the constraint lower <= body <= upper."""
        self.rows.append(Row(body, lower, upper, name))

    def restrict(self, index: int, lower: float, upper: float) -> None:
        """Narrows a variable's bounds."""
        old = self.variables[index]
        self.variables[index] = old._replace(lower=max(old.lower, lower), upper=min(old.upper, upper))

    def copy(self) -> Program:
        """Returns a copy that can be changed freely. The rows and expressions, being immutable, are shared."""
        return Program(
            dict(self.variables), [*self.rows], self.objective, [*self.sos1], [*self.indicators], self.next_index
        )

    def fix(self, values: Mapping[int, float]) -> Program:
        """Returns the program with some variables fixed. Rows left without a variable are dropped, unchecked."""
        rows = (row.substitute(values) for row in self.rows)
        fixed = self.copy()
        fixed.rows = [row for row in rows if row.body.variables]
        fixed.objective = self.objective.substitute(values)
        fixed.next_index = max(self.next_index, max(self.variables, default=-1) + 1)
        in_logic = {j for members in self.sos1 for j in members}
        in_logic.update(j for rule in self.indicators for j in (rule.variable, *rule.row.body.variables))
        for j in self.variables.keys() & values.keys():
            if j in in_logic:
                fixed.variables[j] = self.variables[j]._replace(lower=values[j], upper=values[j])
            else:
                del fixed.variables[j]
        return fixed

    def box(self) -> dict[int, Interval]:
        """Returns each variable's declared bounds."""
        return {j: (v.lower, v.upper) for j, v in self.variables.items()}

    def default_point(self) -> Point:
        """Returns the point nearest to 0 that the bounds allow."""
        return {j: v.nearest(0.0) for j, v in self.variables.items()}

    @property
    def row_degree(self) -> float:
        """The highest polynomial degree of a row."""
        return max((row.body.degree() for row in self.rows), default=0)

    @property
    def has_integers(self) -> bool:
        """Whether a variable is integer."""
        return any(v.integer for v in self.variables.values())

    @property
    def is_continuous(self) -> bool:
        """Whether it has no integer variable, SOS1 or indicator constraint."""
        return not (self.has_integers or self.sos1 or self.indicators)

    @property
    def is_linear(self) -> bool:
        """Whether the objective and all rows are affine."""
        return self.objective.degree() <= 1 and self.row_degree <= 1


def coefficient_range(exprs: Iterable[Expr]) -> Interval:
    """Returns the smallest and largest magnitude among the coefficients, or (1, 1) if there are none."""
    sizes = [abs(c) for expr in exprs for m, c in expr.terms.items() if m]
    return (min(sizes), max(sizes)) if sizes else (1.0, 1.0)


def typical_coefficient(expr: Expr) -> float:
    """Returns the power of two nearest the geometric mean of the extreme coefficients. Dividing by it is exact."""
    smallest, largest = coefficient_range([expr])
    return 2.0 ** round(math.log2(largest) + math.log2(max(smallest / largest, numerics.EPSILON)) / 2)


def excess_scale(expr: Expr) -> float:
    """Returns the power of two to divide by where the coefficients are all small or all large, and else 1."""
    smallest, largest = coefficient_range([expr])
    if largest >= WELL_SCALED_COEFFICIENTS[0] and smallest <= WELL_SCALED_COEFFICIENTS[1]:
        return 1.0
    return typical_coefficient(expr)
