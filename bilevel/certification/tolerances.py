"""How much error each check forgives. All of it is relative, so that units change no verdict."""

import math
from collections.abc import Mapping

from ..algebra.expr import Atom, Expr, Monomial, monomial_value, monomial_variables
from ..algebra.program import Row
from ..model.structure import Kind, Level, Structure

FEASIBILITY = 1e-6
CONVEX_REGRET = 1e-7
GLOBAL_REGRET = 1e-6
"""For followers that need a global solver, whose own answers are no finer than this."""
PROOF_GAP = 1e-6
FOLLOWER_TOLERANCE = GLOBAL_REGRET + PROOF_GAP
"""How far a certified answer can be from optimal: its regret, and the gap to which the best one is proven."""
ROUNDING = 1e-10
"""For terms in integer variables alone, which carry no solver's noise."""
FOLLOWER_SOLVER = 1e-9
_NEAR_ZERO = 1e-9


def value_allowance(problem: Structure, index: int, value: float) -> float:
    """How far a variable may lie from where it should."""
    return FEASIBILITY * (1.0 if problem.variables[index].integer else max(abs(value), problem.units[index]))


def row_allowance(problem: Structure, row: Row, point: Mapping[int, float]) -> float:
    """A share of the row's continuous terms. Integer terms earn next to nothing, so a big-M hides no violation."""
    relative, floors = 0.0, []
    for monomial, coefficient in row.body.terms.items():
        size = abs(coefficient * monomial_value(monomial, point))
        if _is_integer(problem, monomial):
            relative += ROUNDING * max(size, abs(coefficient))
        else:
            relative += FEASIBILITY * size
            floors.append(abs(coefficient) * math.prod(problem.units[j] for j in monomial if isinstance(j, int)))
    return relative + (max(FEASIBILITY * min(floors), _NEAR_ZERO * max(floors)) if floors else 0.0)


def magnitude(problem: Structure, expr: Expr, point: Mapping[int, float]) -> float:
    """The size of the expression's terms near the point, before they cancel. The constant does not count."""
    total = 0.0
    for monomial, coefficient in expr.terms.items():
        size = abs(coefficient) if monomial else 0.0
        for factor in monomial:
            if isinstance(factor, int):
                size *= max(abs(point[factor]), problem.units[factor])
            elif factor.function == "exp" or factor.power < 0:
                size *= abs(factor.at(factor.argument.value(point)))
            elif factor.function in ("pow", "abs"):
                size *= factor.at(magnitude(problem, factor.argument, point) + abs(factor.argument.constant))
            else:
                size *= max(abs(factor.at(factor.argument.value(point))), 1.0)
        total += size
    return total


def regret_allowance(problem: Structure, follower: Level, best: Mapping[int, float], moved: set[int]) -> float:
    """A share of the terms in which the answer differs from the best response.

    Terms on which they agree earn nothing, so a large cost on one variable hides no error in another.
    """
    share = CONVEX_REGRET if follower.is_convex or follower.kind is Kind.INTEGER else GLOBAL_REGRET
    total = 0.0
    for monomial, coefficient in follower.objective.involving(moved).terms.items():
        size = abs(coefficient)
        for factor in monomial:
            if isinstance(factor, int):
                size *= max(abs(best[factor]), problem.units[factor])
            else:
                size *= _atom_size(problem, factor, best, share)
        total += size * (ROUNDING if _is_integer(problem, monomial) else share)
    return total


def _atom_size(problem: Structure, atom: Atom, point: Mapping[int, float], share: float) -> float:
    """Its value, or its curvature where that is more: (y - 3)^4 is 0 at its optimum, yet has a scale."""
    argument, size = atom.argument.value(point), magnitude(problem, atom.argument, point)
    if atom.function == "abs":
        return size
    step = math.sqrt(share) * size
    value = atom.at(argument)
    bend = abs(atom.at(argument + step) + atom.at(argument - step) - 2 * value) / (2 * share)
    return abs(value) + (bend if math.isfinite(bend) else 0.0)


def _is_integer(problem: Structure, monomial: Monomial) -> bool:
    return all(problem.variables[j].integer for j in monomial_variables(monomial))
