"""Checks a point's bounds, integrality and constraints."""

import math
from collections.abc import Iterable, Iterator, Mapping

from .. import numerics
from ..algebra.expr import Expr, Point, monomial_value
from ..algebra.program import Row
from ..model.structure import Level, Structure
from .certificate import Violation
from .tolerances import row_allowance, value_allowance

# The argument of a log or a division must be this many times larger than the error that it may carry.
_CLEAR_OF_A_POLE = 30.0


def cleaned(problem: Structure, point: Mapping[int, float], slack: float = 1.0) -> Point:
    """Returns the point with each value moved onto a bound or an integer that it misses by `slack` allowances."""
    clean = {}
    for j, variable in enumerate(problem.variables):
        if (value := point.get(j)) is not None and math.isfinite(value):
            nearest = variable.nearest(value)
            close = nearest == value or abs(nearest - value) <= slack * value_allowance(problem, j, value)
            clean[j] = nearest + 0.0 if close else float(value)
    return clean


def holds(problem: Structure, row: Row, point: Mapping[int, float]) -> bool:
    """True if the row is violated by no more than its allowance."""
    excess = row.excess(point)
    return excess == 0 or (excess < math.inf and excess <= row_allowance(problem, row, point))


def missing_values(problem: Structure, point: Mapping[int, float]) -> list[Violation]:
    """Returns a violation for each variable that has no value."""

    def advice(j: int) -> str:
        return "; solve again after calling dual()" if j in problem.owner[j].duals else ""

    return [
        Violation(problem.name(j), problem.owner[j].name, f"has no value{advice(j)}")
        for j in range(len(problem.variables))
        if j not in point
    ]


def violations(problem: Structure, point: Point, levels: Iterable[Level] | None = None) -> Iterator[Violation]:
    """Yields what the levels, by default all, find wrong with a `cleaned` point that has every value."""
    for level in problem.levels if levels is None else levels:
        for j in level.variables:
            variable, value = problem.variables[j], point[j]
            if (outside := max(variable.lower - value, value - variable.upper)) > 0:
                yield Violation(variable.name, level.name, "is outside its bounds", outside)
            elif variable.integer and value != round(value):
                yield Violation(variable.name, level.name, "misses an integer", abs(value - round(value)))
        for row in level.rows:
            if holds(problem, row, point):
                continue
            if math.isinf(excess := row.excess(point)):
                yield Violation(row.name, level.name, "is undefined at this point")
            else:
                yield Violation(row.name, level.name, "is violated", excess, row_allowance(problem, row, point))
        if not math.isfinite(level.objective.value(point)):
            yield Violation(level.objective_name, level.name, "is undefined at this point")
        for name in _at_poles(problem, level, point):
            yield Violation(name, level.name, "is undefined at this point, but for rounding")


def _at_poles(problem: Structure, level: Level, point: Point) -> list[str]:
    """The components whose log or division is defined only through roundoff, or through a forgiven violation."""
    if not level.poles:
        return []
    errors: Point = {}
    for row in level.rows:
        if 0 < (excess := row.excess(point)) < math.inf:
            for j, slope in row.body.linear.items():
                errors[j] = max(errors.get(j, 0.0), min(excess / abs(slope), value_allowance(problem, j, point[j])))

    def clearance(expr: Expr) -> float:
        size = sum(abs(coefficient * monomial_value(monomial, point)) for monomial, coefficient in expr.terms.items())
        error = sum(abs(slope) * errors.get(j, 0.0) for j, slope in expr.linear.items())
        return numerics.ROUNDOFF / 10 * size + _CLEAR_OF_A_POLE * error

    return list(dict.fromkeys(name for name, expr in level.poles if 0 < abs(expr.value(point)) <= clearance(expr)))
