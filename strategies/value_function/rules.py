"""Rules that carry a follower's response over to other decisions.

A fixed response is feasible at one decision only, if a row that holds the leader's variables binds
from both sides. A rule keeps binding rows binding, by solving each for one of the follower's variables.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from bilevel.toolkit import Expr, Level, Point, Structure
from bilevel.toolkit.algebra import Atom, Monomial
from bilevel.toolkit.tolerances import row_allowance, value_allowance

from .parts import continuous

_CANCELLED = 1e-12
_SMALLEST_PIVOT = 1e-5
_MOST_TERMS = 400
_MOST_ROWS = 200


class Rule(NamedTuple):
    """Another answer for the follower. Every rule gives a valid cut; a good one gives a strong cut."""

    direct: dict[int, Expr]
    """Own variables in terms of the master's."""
    solved: tuple[tuple[int, Expr], ...] = ()
    """The other own variables, each in terms of parameters, `direct` and those before it."""
    held: tuple[int, ...] = ()
    """The rows that hold by construction."""


def shift(part: Level, step: Mapping[int, float]) -> Rule:
    """Whatever the follower's answer is, it could add this step."""
    return Rule({j: Expr.variable(j) + step[j] for j in part.variables})


def binding_rows(problem: Structure, part: Level, point: Point) -> list[int]:
    """Equalities first, since a rule is of little use without them."""
    tight = [k for k in range(len(part.rows)) if _bound_reached(problem, part, k, point) is not None]
    return sorted(tight, key=lambda k: part.rows[k].lower != part.rows[k].upper)


def following(problem: Structure, part: Level, point: Point, rows: list[int]) -> Rule:
    """The response in `point`, moved with the parameters so that as many of `rows` as possible keep their value."""
    free = set(continuous(problem, part))
    if len(rows) > _MOST_ROWS or all(part.rows[k].body.variables <= part.own for k in rows):
        rows = []
    inside = {j for j in free if _is_inside(problem, j, point[j])}
    integers = {j: point[j] for j in part.variables if j not in free}
    solved: dict[int, Expr] = {}
    held = []
    for k in rows:
        row, target = part.rows[k], _bound_reached(problem, part, k, point)
        residual = row.body.substitute(integers) - (row.body.value(point) if target is None else target)
        for j, formula in solved.items():
            if j in residual.variables and residual.size <= _MOST_TERMS:
                residual = rewritten(residual, {j: formula})
        if residual.size > _MOST_TERMS:
            continue
        # Roots and poles strain the solver, and an inequality can do without: an answer inside it will serve.
        for candidates in (inside, free) if row.lower == row.upper else (inside - residual.nonlinear.variables,):
            if pivot := _best_pivot(residual, sorted(candidates & residual.variables), point):
                solved[pivot[0]] = pivot[1]
                held.append(k)
                break
    direct = {j: Expr.of(point[j]) for j in part.variables if j not in solved}
    return Rule(direct, tuple(reversed(solved.items())), tuple(held))


def rewritten(expr: Expr, values: Mapping[int, Expr], rebuild: Callable[[Atom, Expr], Expr] = Atom.of) -> Expr:
    """`Expr.replace`, with a say in each atom, and without the rounding left where terms cancel."""
    products = []
    for monomial, coefficient in expr.terms.items():
        product = Expr.of(coefficient)
        for factor in monomial:
            if isinstance(factor, int):
                product *= values[factor] if factor in values else Expr.variable(factor)
            else:
                product *= rebuild(factor, rewritten(factor.argument, values, rebuild))
        products.append(product)
    return exact_sum(products)


def exact_sum(parts: Iterable[Expr]) -> Expr:
    sums: dict[Monomial, list[float]] = {}
    for part in parts:
        for monomial, coefficient in part.terms.items():
            sums.setdefault(monomial, []).append(coefficient)
    return Expr({m: sum(all_) for m, all_ in sums.items() if not abs(sum(all_)) < _CANCELLED * max(map(abs, all_))})


def _bound_reached(problem: Structure, part: Level, position: int, point: Point) -> float | None:
    row = part.rows[position]
    value, allowed = row.body.value(point), row_allowance(problem, row, point)
    if row.lower == row.upper or value <= row.lower + allowed:
        return row.lower
    return row.upper if value >= row.upper - allowed else None


def _is_inside(problem: Structure, index: int, value: float) -> bool:
    variable = problem.variables[index]
    return min(value - variable.lower, variable.upper - value) > value_allowance(problem, index, value)


def _best_pivot(residual: Expr, candidates: list[int], point: Point) -> tuple[int, Expr] | None:
    """The variable with the simplest formula and, among those, the largest effect on the row."""
    sizes = [abs(Expr({m: c}).value(point)) for m, c in residual.terms.items()]
    choices = []
    for j in candidates:
        if (found := _solve_for(residual, j, point)) is not None:
            rank, slope, formula = found
            weight = abs(slope) * max(abs(point[j]), 1.0)
            if weight > _SMALLEST_PIVOT * max(sizes) and math.isfinite(formula.value(point)):
                choices.append((rank, -weight, j, formula))
    return min(choices)[2:] if choices else None


def _solve_for(residual: Expr, j: int, point: Point) -> tuple[int, float, Expr] | None:
    """The root of the residual in variable j near the point, with a rank for its complexity and the slope there."""
    groups = residual.split({j})
    rest = groups.pop((), Expr())
    # With a variable factor on the square, the quadratic formula would lose all its digits where that vanishes.
    if groups.keys() == {(j,), (j, j)} and not groups[j, j].variables:
        square, linear = groups[j, j].constant, groups[j,]
        slope = 2 * square * point[j] + linear.value(point)
        root = (linear * linear - 4 * square * rest) ** 0.5
        return 2, slope, (math.copysign(1.0, slope) * root - linear) / (2 * square)
    if len(groups) != 1:
        return None
    ((monomial, coefficient),) = groups.items()
    slope = coefficient.value(point)
    if not slope or len(set(monomial)) > 1:
        return None
    factor, power, value = monomial[0], float(len(monomial)), -rest / coefficient
    if monomial == (j,):
        return int(bool(coefficient.variables)), slope, value
    argument = Expr.variable(j) if isinstance(factor, int) else factor.argument
    function = "pow" if isinstance(factor, int) else factor.function
    at = argument.value(point)
    side = math.copysign(1.0, at)
    if function == "pow" and at:
        power *= 1.0 if isinstance(factor, int) else factor.power
        slope *= power * abs(at) ** (power - 1)
        size = value * (side if power % 2 == 1 else 1.0)
        # Through a root, so that the formula is undefined where the row has no solution, as in sqrt(y) = -1.
        inverse = side * (size ** (1 / power) if 1 / power % 1 else (size**0.5) ** (2 / power))
    elif function == "exp" and power == 1:
        inverse, slope = value.apply("log"), slope * value.value(point)
    elif function == "log" and power == 1 and at:
        inverse, slope = value.apply("exp"), slope / at
    else:
        return None
    inner = _solve_for(argument - inverse, j, point)
    return None if inner is None else (3 + inner[0], slope * inner[1], inner[2])
