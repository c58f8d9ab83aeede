"""A follower's problem, in the pieces that cuts are written for."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

from bilevel.toolkit import Expr, Level, Row, Structure
from bilevel.toolkit.algebra import monomial_variables, typical_coefficient


class Limit(NamedTuple):
    """One side of a row or of a variable's range, as `slack >= 0`."""

    slack: Expr
    row: int | None


def independent_parts(follower: Level) -> list[Level]:
    """Groups of variables that share no row and no term. An answer is optimal when it is so in each group."""
    groups = nx.utils.UnionFind(follower.variables)
    rows = [row for row in follower.rows if not row.body.variables.isdisjoint(follower.own)]
    for linked in (*(row.body.variables for row in rows), *map(monomial_variables, follower.stake.terms)):
        groups.union(*(follower.own & linked))
    members: dict[int, list[int]] = {}
    for j in follower.variables:
        members.setdefault(groups[j], []).append(j)
    rows_of: dict[int, list[Row]] = {root: [] for root in members}
    for row in rows:
        rows_of[groups[min(row.body.variables & follower.own)]].append(row)
    goals: dict[int, list[Expr]] = {root: [] for root in members}
    for monomial, coefficient in follower.stake.terms.items():
        goals[groups[min(follower.own & monomial_variables(monomial))]].append(Expr({monomial: coefficient}))
    return [
        Level(follower.name, tuple(own), Expr.sum(goals[root]), 1, follower.objective_name, tuple(rows_of[root]))
        for root, own in members.items()
        if goals[root]
    ]


def limits(problem: Structure, part: Level) -> Iterator[Limit]:
    ranges = (Row(Expr.variable(j), problem.variables[j].lower, problem.variables[j].upper) for j in part.variables)
    for position, row in (*enumerate(part.rows), *((None, row) for row in ranges)):
        if math.isfinite(row.lower):
            yield Limit(row.body - row.lower, position)
        if math.isfinite(row.upper):
            yield Limit(row.upper - row.body, position)


def in_units(problem: Structure, expr: Expr) -> Expr:
    """The same terms, with each coefficient per unit of its variables. A variable of a tiny range has a tiny unit."""
    units = problem.units
    return Expr({m: c * math.prod(units.get(j, 1.0) for j in m if isinstance(j, int)) for m, c in expr.terms.items()})


def scale_of(problem: Structure, expr: Expr) -> float:
    """What to divide by, so that a solver's absolute tolerance suits the expression."""
    return typical_coefficient(in_units(problem, expr))


def continuous(problem: Structure, level: Level) -> list[int]:
    """The level's variables that can move by a small step."""
    variables = problem.variables
    return [j for j in level.variables if not variables[j].integer and variables[j].lower < variables[j].upper]
