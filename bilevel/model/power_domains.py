"""Moves a stored solution into the domains of its roots and fractional powers, so that `pyo.value` works.

The certificate reads a base just below 0 as 0, while Pyomo raises or returns a complex number. Pyomo also rounds
differently, so the bases are evaluated as the user wrote them.
"""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import PowExpression, UnaryFunctionExpression, identify_variables

from .. import numerics
from .components import expressions_in, subexpressions
from .structure import Structure

# A model this small is searched even if it has no root, since an Expression that only reports may have one.
_MOST_VARIABLES_TO_SEARCH_ANYWAY = 200
_ROUNDS = 4
_BISECTIONS = 64


def move_into_domains(problem: Structure) -> None:
    """Changes the model's values by the least amount, within a solver's tolerance, that makes each base nonnegative."""
    if len(problem.variables) > _MOST_VARIABLES_TO_SEARCH_ANYWAY and not _has_fractional_power(problem):
        return
    bases = list(_bases(problem.model))
    for _ in range(_ROUNDS):  # A move may push another base out.
        moves = [_lift(base) for base in bases if _value(base) < 0]
        if not any(moves):
            return


def _has_fractional_power(problem: Structure) -> bool:
    exprs = (expr for level in problem.levels for expr in (level.objective, *(row.body for row in level.rows)))
    return any(atom.power % 1 for expr in exprs if not expr.is_affine for atom in expr.atoms())


def _bases(model: Any) -> Iterator[Any]:
    """Yields the base of each root and fractional power, inner ones first."""
    for node in subexpressions(expressions_in(model, (pyo.Objective, pyo.Constraint, pyo.Expression))):
        is_root = isinstance(node, UnaryFunctionExpression) and node.getname() == "sqrt"
        if is_root or (isinstance(node, PowExpression) and _value(node.args[1]) % 1 > 0):
            yield node.args[0]


def _value(expr: Any) -> float:
    """The value, or NaN where there is no real one."""
    try:
        return float(pyo.value(expr, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        return float("nan")


def _lift(base: Any) -> bool:
    """Moves the continuous variable to which the base is most sensitive. False if none can make it 0 or more."""
    best, highest = None, 0.0
    for variable in identify_variables(base, include_fixed=False):
        if not variable.is_continuous():
            continue
        start = variable.value
        for target in _nearby(variable):
            variable.set_value(target, skip_validation=True)
            if (height := _value(base)) >= highest:
                best, highest = (variable, target), height
        variable.set_value(start, skip_validation=True)
    if best is not None:
        _bisect(base, *best)
    return best is not None


def _nearby(variable: Any) -> Iterator[float]:
    """Yields the values a tolerance below and above the variable's, within its bounds."""
    value, (lower, upper) = variable.value, variable.bounds
    reach = numerics.DUAL_TOLERANCE * max(1.0, abs(value))
    yield value - reach if lower is None else max(value - reach, lower)
    yield value + reach if upper is None else min(value + reach, upper)


def _bisect(base: Any, variable: Any, inside: float) -> None:
    """Sets the variable to the value nearest its own, on the way to `inside`, at which the base is not negative."""
    outside = variable.value
    for _ in range(_BISECTIONS):
        middle = 0.0 if inside * outside < 0 else (inside + outside) / 2
        variable.set_value(middle, skip_validation=True)
        if _value(base) >= 0:
            inside = middle
        else:
            outside = middle
    variable.set_value(inside, skip_validation=True)
