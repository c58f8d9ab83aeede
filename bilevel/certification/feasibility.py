"""Which constraints a point breaks."""

import math
from collections.abc import Iterable, Iterator, Mapping

from ..algebra.expr import Expr, Point, monomial_value
from ..algebra.program import Row
from ..model.structure import Level, Structure
from .certificate import Violation
from .tolerances import row_allowance, value_allowance

_CANCELLED, _LEVERAGE = 1e-13, 30.0


def cleaned(problem: Structure, point: Mapping[int, float], slack: float = 1.0) -> Point:
    """The problem's variables, each moved onto a bound or an integer that it misses by no more than noise."""
    clean = {}
    for j, variable in enumerate(problem.variables):
        if (value := point.get(j)) is not None and math.isfinite(value):
            nearest = variable.nearest(value)
            close = nearest == value or abs(nearest - value) <= slack * value_allowance(problem, j, value)
            clean[j] = nearest + 0.0 if close else float(value)
    return clean


def holds(problem: Structure, row: Row, point: Mapping[int, float]) -> bool:
    excess = row.excess(point)
    return excess == 0 or (excess < math.inf and excess <= row_allowance(problem, row, point))


def missing_values(problem: Structure, point: Mapping[int, float]) -> list[Violation]:
    def advice(j: int) -> str:
        return "; solve again after calling dual()" if j in problem.owner[j].duals else ""

    return [
        Violation(problem.name(j), problem.owner[j].name, f"has no value{advice(j)}")
        for j in range(len(problem.variables))
        if j not in point
    ]


def violations(problem: Structure, point: Point, levels: Iterable[Level] | None = None) -> Iterator[Violation]:
    """For a `cleaned` point with every value."""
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
        for name in _at_poles(problem, level, point) if level.poles else ():
            yield Violation(name, level.name, "is undefined at this point, but for rounding")


def _at_poles(problem: Structure, level: Level, point: Point) -> list[str]:
    """Components whose log or division exists only through rounding, or through what the constraints are forgiven."""
    slips: Point = {}
    for row in level.rows:
        for j, slope in row.body.linear.items() if 0 < (excess := row.excess(point)) < math.inf else ():
            slips[j] = max(slips.get(j, 0.0), min(excess / abs(slope), value_allowance(problem, j, point[j])))

    def noise(expr: Expr) -> float:
        size = sum(abs(coefficient * monomial_value(monomial, point)) for monomial, coefficient in expr.terms.items())
        return _CANCELLED * size + _LEVERAGE * sum(abs(slope) * slips.get(j, 0.0) for j, slope in expr.linear.items())

    return list(dict.fromkeys(name for name, expr in level.poles if 0 < abs(expr.value(point)) <= noise(expr)))
