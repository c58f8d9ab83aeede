"""A follower's problem, in the pieces and the scale that cuts are written in."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from bilevel._building.components import independent_parts
from bilevel.toolkit import Expr, Level, Row, Structure
from bilevel.toolkit.algebra import typical_coefficient


class Slack(NamedTuple):
    """One side of a row or of a variable's range, as `expr >= 0`."""

    expr: Expr
    row: int | None
    """The row's position; None for a variable's bound."""


def parts_with_an_objective(follower: Level) -> list[Level]:
    """Returns the follower's independent parts, less those without an objective, and less the rows it cannot move."""
    return [
        replace(part, rows=tuple(row for row in part.rows if not row.body.variables.isdisjoint(part.own)), duals={})
        for part in independent_parts(follower)
        if part.own_objective.terms
    ]


def slacks(problem: Structure, level: Level) -> Iterator[Slack]:
    """Yields each finite side of the level's rows, and then of its variables' bounds."""
    for position, row in enumerate(level.rows):
        yield from _finite_sides(row, position)
    for j in level.variables:
        yield from _finite_sides(Row(Expr.variable(j), problem.variables[j].lower, problem.variables[j].upper), None)


def _finite_sides(row: Row, position: int | None) -> Iterator[Slack]:
    if math.isfinite(row.lower):
        yield Slack(row.body - row.lower, position)
    if math.isfinite(row.upper):
        yield Slack(row.upper - row.body, position)


def in_units(problem: Structure, expr: Expr) -> Expr:
    """Returns the terms with each coefficient times its variables' units. A tiny range means a tiny unit."""
    units = problem.units
    return Expr({m: c * math.prod(units.get(j, 1.0) for j in m if isinstance(j, int)) for m, c in expr.terms.items()})


def scale_of(problem: Structure, expr: Expr) -> float:
    """Returns what to divide an expression by, so that a solver's absolute tolerance suits it."""
    return typical_coefficient(in_units(problem, expr))


def continuous_variables(problem: Structure, level: Level) -> list[int]:
    """Returns the level's variables that are neither integer nor fixed."""
    variables = problem.variables
    return [j for j in level.variables if not variables[j].integer and variables[j].lower < variables[j].upper]
