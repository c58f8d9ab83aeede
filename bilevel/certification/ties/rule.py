"""What counts as a tie: a difference that is lost beside the terms which make it up."""

from collections.abc import Mapping
from typing import NamedTuple

from ...algebra.expr import Expr, Monomial, linear_variable, monomial_value, monomial_variables
from ...model.structure import Level, Structure

DATA = 1e-10
"""The share of a term that holds only data and integer decisions."""
DECISION = 5e-8
"""The share of a term that holds a continuous decision, which carries a solver's noise."""
CURVED = 1e-7
"""The share of a nonlinear objective whose optima only a global solver can list."""
# A decision of 0 still carries noise, and a sum of data may have been meant to be 0.
_LEAST_DECISION, _LEAST_TERM = 1e-2, 1e-14


class Costs(NamedTuple):
    """A follower's objective at one decision."""

    objective: Expr
    """Without the coefficients that cancel to noise."""
    noise: dict[int, float]
    """How far each linear coefficient may be off."""


def costs_at(problem: Structure, follower: Level, given: Mapping[int, float], zeros: Mapping[int, float]) -> Costs:
    """`zeros` holds the value of each shifted variable at which the user's is 0."""
    terms: dict[Monomial, float] = {}
    noise = dict.fromkeys(follower.variables, 0.0)
    largest = 0.0
    for monomial, coefficient in follower.stake.split(follower.own).items():
        value = coefficient.value(given)
        doubt = sum(abs(c) * _doubt(problem, factors, given, zeros) for factors, c in coefficient.terms.items())
        if abs(value) > doubt:
            terms[monomial], largest = value, max(largest, abs(value))
        if (j := linear_variable(monomial)) is not None:
            noise[j] = doubt
    return Costs(Expr(terms).substitute(given), {j: max(doubt, _LEAST_TERM * largest) for j, doubt in noise.items()})


def _doubt(problem: Structure, factors: Monomial, given: Mapping[int, float], zeros: Mapping[int, float]) -> float:
    if all(problem.variables[j].integer for j in monomial_variables(factors)):
        return DATA * abs(monomial_value(factors, given))
    size = 1.0
    for factor in factors:
        if isinstance(factor, int) and not problem.variables[factor].integer:
            # Its size is the one that the user sees, unless it keeps to a narrow range far from 0.
            low, high = problem.box[factor]
            as_written = min(abs(given[factor] - zeros.get(factor, 0.0)), high - low)
            size *= max(abs(given[factor]), as_written, _LEAST_DECISION * problem.units[factor])
        else:
            size *= abs(monomial_value((factor,), given))
    return DECISION * size
