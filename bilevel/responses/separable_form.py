"""Recognises followers that are separable and strictly convex, with at most one row that couples their variables.

    minimise    the sum over j of  c_j y_j + w_j phi_j(a_j y_j + b_j)
    subject to  L <= sum of g_j y_j + h <= U,  and rows in a single y_j

Each phi is exp, log or a power. The coefficients c, w, a, b, g and h may depend on the decision in any way.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from ..algebra.expr import Atom, Expr, Monomial, linear_variable, monomial_variables
from ..algebra.intervals import Box, interval
from ..algebra.program import Row
from ..model.classification import box_seen_by
from ..model.structure import Kind, Level, Structure


class Curve(NamedTuple):
    """The term w phi(a y + b)."""

    function: str
    power: float
    weight: Expr
    slope: Expr
    offset: Expr


class LinearRow(NamedTuple):
    """lower <= sum of coefficients[j] y_j + offset <= upper."""

    coefficients: dict[int, Expr]
    offset: Expr
    lower: float
    upper: float


class SeparableForm(NamedTuple):
    """One follower, in the form that this module's docstring gives."""

    follower: Level
    costs: dict[int, Expr]
    curves: dict[int, Curve]
    singleton_rows: list[LinearRow]
    coupling_row: LinearRow | None


def linear_row(row: Row, own: frozenset[int]) -> LinearRow | None:
    """Returns the row as a linear function of the given variables; None if it is not one."""
    coefficients, offset = {}, Expr()
    for monomial, coefficient in row.body.split(own).items():
        if not monomial:
            offset = coefficient
        elif (j := linear_variable(monomial)) is not None:
            coefficients[j] = coefficient
        else:
            return None
    return LinearRow(coefficients, offset, row.lower, row.upper)


def separable_form(problem: Structure, follower: Level) -> SeparableForm | None:
    """Returns the follower in separable form; None if it has another."""
    if follower.kind is Kind.INTEGER or follower.duals:
        return None
    costs, curves = {}, {}
    box = cache(lambda: box_seen_by(follower, problem))
    for monomial, coefficient in follower.own_objective.split(follower.own).items():
        if (j := linear_variable(monomial)) is not None:
            costs[j] = coefficient
            continue
        j, *others = monomial_variables(monomial) & follower.own
        if others or j in curves or (curve := _curve(follower, j, monomial, coefficient, box)) is None:
            return None
        curves[j] = curve
    if len(curves) < len(follower.variables):
        return None
    singleton_rows, coupling_rows = [], []
    for row in follower.rows:
        if (linear := linear_row(row, follower.own)) is None:
            return None
        if len(linear.coefficients) == 1:
            singleton_rows.append(linear)
        elif linear.coefficients:
            coupling_rows.append(linear)
    if len(coupling_rows) > 1:
        return None
    return SeparableForm(follower, costs, curves, singleton_rows, next(iter(coupling_rows), None))


def _curve(follower: Level, variable: int, monomial: Monomial, weight: Expr, box: Callable[[], Box]) -> Curve | None:
    factor = monomial[0]
    if isinstance(factor, Atom) and len(monomial) == 1 and factor.function in ("exp", "log", "pow"):
        function, power, argument = factor.function, factor.power, factor.argument
    elif all(each == variable for each in monomial):
        function, power, argument = "pow", float(len(monomial)), Expr.variable(variable)
    else:
        return None
    affine = linear_row(Row(argument), follower.own)
    if affine is None:
        return None
    # An odd or negative whole power has a second branch, which bends the other way or lies beyond a pole.
    if function == "pow" and power.is_integer() and (power < 0 or power % 2):
        lowest, _ = interval(argument, box())
        if lowest < 0:
            return None
    return Curve(function, power, weight, affine.coefficients[variable], affine.offset)
