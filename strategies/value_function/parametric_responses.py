"""Responses as functions of the decision (after Djelassi, Glass and Mitsos 2019).

Under a coupling equality, a constant response is feasible at one decision only, so its cut removes almost nothing. Here
each binding row is solved for one of the follower's variables, which keeps it binding as the decision moves.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from bilevel.toolkit import Expr, Level, Point, Row, Structure
from bilevel.toolkit.algebra import Atom, Monomial, net_sum
from bilevel.toolkit.tolerances import row_allowance, value_allowance

from .lower_level import continuous_variables

_SMALLEST_RELATIVE_PIVOT = 1e-5
_MOST_TERMS = 400
_MOST_ROWS = 200

# The complexity of a formula, by which pivots are preferred.
_AFFINE, _QUOTIENT, _QUADRATIC_FORMULA, _INVERSE_FUNCTION = range(4)


class ParametricResponse(NamedTuple):
    """A formula for each of a follower's variables. Every one gives a valid cut; a good one gives a strong cut."""

    explicit: dict[int, Expr]
    """Formulas in the master's variables."""
    solved: tuple[tuple[int, Expr], ...] = ()
    """The other variables' formulas, each in the parameters, the `explicit` variables and the ones before it."""
    binding_rows: tuple[int, ...] = ()
    """The positions of the rows that hold by construction."""


class _Root(NamedTuple):
    """A solution of an equation for one variable."""

    complexity: int
    slope: float
    """The equation's derivative in that variable, at the present point."""
    formula: Expr


def constant_response(part: Level, point: Point) -> ParametricResponse:
    """Returns r(x) = the response in the point."""
    return ParametricResponse({j: Expr.of(point[j]) for j in part.variables})


def shifted_response(part: Level, step: Mapping[int, float]) -> ParametricResponse:
    """Returns r = y + step, where y is the master's own response. The step must be integer in integer variables."""
    return ParametricResponse({j: Expr.variable(j) + step[j] for j in part.variables})


def binding_rows(problem: Structure, part: Level, point: Point) -> list[int]:
    """Returns the positions of the rows that bind at the point, the equalities first."""
    binding = [k for k, row in enumerate(part.rows) if _binding_side(problem, row, point) is not None]
    return sorted(binding, key=lambda k: part.rows[k].lower != part.rows[k].upper)


def tracking_response(problem: Structure, part: Level, point: Point, rows: list[int]) -> ParametricResponse:
    """Returns the point's response, moved with the decision so that as many of `rows` as possible keep their value."""
    if len(rows) > _MOST_ROWS or all(part.rows[k].body.variables <= part.own for k in rows):
        return constant_response(part, point)
    continuous = set(continuous_variables(problem, part))
    interior = {j for j in continuous if _is_off_its_bounds(problem, j, point[j])}
    held = {j: point[j] for j in part.variables if j not in continuous}
    solved: dict[int, Expr] = {}
    kept_binding = []
    for k in rows:
        row = part.rows[k]
        side = _binding_side(problem, row, point)
        residual = row.body.substitute(held) - (row.body.value(point) if side is None else side)
        for j, formula in solved.items():
            if j in residual.variables and residual.size <= _MOST_TERMS:
                residual = substituted(residual, {j: formula})
        if residual.size > _MOST_TERMS:
            continue
        if row.lower == row.upper:
            pivot = _best_pivot(residual, interior, point) or _best_pivot(residual, continuous, point)
        else:
            # Roots and poles strain the solver, and an inequality can do without: a response inside it will serve.
            pivot = _best_pivot(residual, interior - residual.nonlinear.variables, point)
        if pivot is not None:
            variable, formula = pivot
            solved[variable] = formula
            kept_binding.append(k)
    explicit = {j: Expr.of(point[j]) for j in part.variables if j not in solved}
    return ParametricResponse(explicit, tuple(reversed(solved.items())), tuple(kept_binding))


def substituted(expr: Expr, formulas: Mapping[int, Expr], rebuild: Callable[[Atom, Expr], Expr] = Atom.of) -> Expr:
    """Puts formulas in for variables, and drops the terms that cancel but for roundoff.

    Args:
        expr: The expression.
        formulas: By variable.
        rebuild: Gets each atom with its new argument, and returns what takes its place.
    """
    products = []
    for monomial, coefficient in expr.terms.items():
        product = Expr.of(coefficient)
        for factor in monomial:
            if isinstance(factor, int):
                product *= formulas[factor] if factor in formulas else Expr.variable(factor)
            else:
                product *= rebuild(factor, substituted(factor.argument, formulas, rebuild))
        products.append(product)
    return net_sum(products)


def _binding_side(problem: Structure, row: Row, point: Point) -> float | None:
    value = row.body.value(point)
    allowed = row_allowance(problem, row, point)
    if row.lower == row.upper or value <= row.lower + allowed:
        return row.lower
    return row.upper if value >= row.upper - allowed else None


def _is_off_its_bounds(problem: Structure, index: int, value: float) -> bool:
    variable = problem.variables[index]
    return min(value - variable.lower, variable.upper - value) > value_allowance(problem, index, value)


def _best_pivot(residual: Expr, candidates: set[int], point: Point) -> tuple[int, Expr] | None:
    """The variable with the simplest formula and, among those, the largest effect on the row; and that formula."""
    largest_term = max((abs(Expr({m: c}).value(point)) for m, c in residual.terms.items()), default=0.0)
    roots: dict[int, _Root] = {}
    effects: dict[int, float] = {}
    for j in sorted(candidates & residual.variables):
        root = _solve_for(residual, j, point)
        if root is None or not math.isfinite(root.formula.value(point)):
            continue
        effects[j] = abs(root.slope) * max(abs(point[j]), 1.0)
        if effects[j] > _SMALLEST_RELATIVE_PIVOT * largest_term:
            roots[j] = root
    if not roots:
        return None
    best = min(roots, key=lambda j: (roots[j].complexity, -effects[j]))
    return best, roots[best].formula


def _solve_for(residual: Expr, j: int, point: Point) -> _Root | None:
    """Solves `residual = 0` for variable j, on the branch through the point. None if there is no closed form."""
    groups = residual.split({j})
    rest = groups.pop((), Expr())
    # With a variable factor on the square, the quadratic formula would lose all its digits where that vanishes.
    if groups.keys() == {(j,), (j, j)} and not groups[j, j].variables:
        square, linear = groups[j, j].constant, groups[j,]
        slope = 2 * square * point[j] + linear.value(point)
        root = (linear * linear - 4 * square * rest) ** 0.5
        return _Root(_QUADRATIC_FORMULA, slope, (math.copysign(1.0, slope) * root - linear) / (2 * square))
    if len(groups) != 1:
        return None
    ((monomial, coefficient),) = groups.items()
    slope = coefficient.value(point)
    if not slope or len(set(monomial)) > 1:
        return None
    if monomial == (j,):
        return _Root(_QUOTIENT if coefficient.variables else _AFFINE, slope, -rest / coefficient)
    inverted = _invert(monomial, -rest / coefficient, point)
    if inverted is None:
        return None
    equation, derivative = inverted
    inner = _solve_for(equation, j, point)
    if inner is None:
        return None
    return _Root(_INVERSE_FUNCTION + inner.complexity, slope * derivative * inner.slope, inner.formula)


def _invert(monomial: Monomial, value: Expr, point: Point) -> tuple[Expr, float] | None:
    """For `g(u) = value`, where g is a power, exp or log, returns `u - inverse of g at value`, and g' at the point."""
    factor = monomial[0]
    atom = Atom("pow", Expr.variable(factor)) if isinstance(factor, int) else factor
    argument = atom.argument
    at = argument.value(point)
    if atom.function == "pow" and at:
        power = len(monomial) * atom.power
        side = math.copysign(1.0, at)
        size = value * side if power % 2 == 1 else value
        # Always through a root, so that the formula is undefined where there is no solution, as in sqrt(y) = -1.
        inverse = size ** (1 / power) if 1 / power % 1 else (size**0.5) ** (2 / power)
        return argument - side * inverse, power * abs(at) ** (power - 1)
    if atom.function == "exp" and len(monomial) == 1:
        return argument - value.apply("log"), value.value(point)
    if atom.function == "log" and len(monomial) == 1 and at:
        return argument - value.apply("exp"), 1 / at
    return None
