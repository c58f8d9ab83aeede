"""What counts as a tie: a difference in a follower's cost that errors in the data and the decision can explain.

Data carry roundoff, and a continuous decision carries a solver's error. Both are propagated to first order.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from .. import numerics
from ..algebra.expr import Expr, Factor, Monomial, linear_variable
from ..algebra.program import Program
from ..model.structure import Structure
from .tolerances import CONVEX_REGRET

DATA_ERROR = 100 * numerics.ROUNDOFF
"""The relative error of a coefficient."""
# A coefficient that is all but zero beside the others may be a sum of data that was meant to be 0.
_LEAST_COST = 50 * numerics.MACHINE_EPSILON


class DecisionErrors(NamedTuple):
    """How far a continuous decision may lie from the one that was meant."""

    share: float
    """Of its size."""
    least_size: float
    """A decision of 0 still carries an error, so its size is at least this share of its unit."""

    def at(
        self, problem: Structure, point: Mapping[int, float], variables: Iterable[int], zeros: Mapping[int, float]
    ) -> dict[int, float]:
        """Returns the error of each continuous one among the variables.

        A decision on its bound is exact, since no solver put it there by mistake.

        Args:
            problem: The scaled problem.
            point: Holds the variables' values.
            variables: Those whose errors are wanted.
            zeros: For each variable that scaling has shifted, the value at which the user's variable is 0.
        """
        errors = {}
        for j in variables:
            if problem.variables[j].integer:
                continue
            value, (low, high) = point[j], problem.box[j]
            as_written = abs(value - zeros.get(j, 0.0))
            size = max(abs(value), min(as_written, high - low), self.least_size * problem.units[j])
            to_bound = min(abs(value - low), abs(high - value))
            errors[j] = min(self.share * size, 2 * to_bound) + numerics.ROUNDOFF * as_written
        return errors


NARROW = DecisionErrors(CONVEX_REGRET / 2, 1e-2)
"""For listing a follower's ties. Each response that is listed then passes the certificate's check on regret."""
WIDE = DecisionErrors(numerics.FEASIBILITY, 1.0)
"""For telling whether a solver's response is a tie. The decision may be off by what the certificate forgives."""


class UncertainProgram(NamedTuple):
    """A follower's program at one decision, with the errors of its linear coefficients."""

    program: Program
    """Its objective lacks the terms that cancel to within their errors."""
    cost_errors: Mapping[int, float]
    column_errors: Mapping[int, float]
    """The relative error of a variable's coefficients in the rows, where a decision sets them."""


def at_decision(program: Program, given: Mapping[int, float], errors: Mapping[int, float]) -> UncertainProgram:
    """Puts values into a program: those of the decision, and those of any of its own variables that are held."""
    free = program.variables.keys() - given.keys()
    terms: dict[Monomial, float] = {}
    cost_errors = dict.fromkeys(free, 0.0)
    for monomial, coefficient in program.objective.split(free).items():
        if not monomial:
            continue
        value, error = coefficient.value(given), error_of(coefficient, given, errors)
        if abs(value) > error:
            terms[monomial] = value
        if (j := linear_variable(monomial)) is not None:
            cost_errors[j] = error
    least = _LEAST_COST * max(map(abs, terms.values()), default=0.0)
    fixed = program.fix(given)
    fixed.objective = Expr(terms).substitute(given)
    return UncertainProgram(
        fixed,
        {j: max(error, least) for j, error in cost_errors.items()},
        _column_errors(program, free, given, errors),
    )


def error_of(expr: Expr, point: Mapping[int, float], errors: Mapping[int, float]) -> float:
    """Returns how far the expression's value may be off, given the errors of its variables and of its data."""
    total = 0.0
    for monomial, coefficient in expr.terms.items():
        size, largest = 1.0, 1.0
        for factor in monomial:
            value, error = _value_and_error(factor, point, errors)
            size *= abs(value)
            largest *= abs(value) + error
        total += abs(coefficient) * (largest - size + DATA_ERROR * size)
    return total


def _value_and_error(factor: Factor, point: Mapping[int, float], errors: Mapping[int, float]) -> tuple[float, float]:
    if isinstance(factor, int):
        return point[factor], errors.get(factor, 0.0)
    argument, error = factor.argument.value(point), error_of(factor.argument, point, errors)
    value = factor.at(argument)
    changes = (abs(factor.at(end) - value) for end in (argument - error, argument + error))
    return value, max(filter(math.isfinite, changes), default=0.0)


def _column_errors(
    program: Program, free: set[int], given: Mapping[int, float], errors: Mapping[int, float]
) -> dict[int, float]:
    shares: dict[int, float] = {}
    for row in program.rows:
        for monomial, coefficient in row.body.nonlinear.split(free).items():
            j = linear_variable(monomial)
            if j is not None and (value := abs(coefficient.value(given))):
                share = min(error_of(coefficient, given, errors) / value, numerics.FEASIBILITY)
                shares[j] = max(shares.get(j, 0.0), share)
    return shares
