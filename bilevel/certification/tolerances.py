"""How much error each check forgives. All of it is relative, so that units change no verdict."""

import math
from collections.abc import Mapping

from .. import numerics
from ..algebra.expr import Atom, Expr, Monomial, monomial_value, monomial_variables
from ..algebra.program import Row
from ..model.structure import Kind, Level, Structure

CONVEX_REGRET = numerics.DUAL_TOLERANCE
"""A follower's regret, as a share of the terms in which its response differs from the best one."""
GLOBAL_REGRET = numerics.FEASIBILITY
"""The same for a follower that needs a global solver, whose own solutions are no finer than this."""
PROOF_GAP = numerics.FEASIBILITY
"""The gap to which a best response is proven, as a share of the follower's terms."""
FOLLOWER_TOLERANCE = GLOBAL_REGRET + PROOF_GAP
"""How far a certified response can be from optimal: its regret, and the gap to which the best one is proven."""
ROUNDING = 100 * numerics.ROUNDOFF
"""The share for terms in integer variables alone, which carry no solver's error."""

HARMLESS_GAIN = numerics.FEASIBILITY
"""If the leader gains a larger share of its objective from the followers' tolerance, their true responses count."""
TOLERATED_GAIN = numerics.REFUTATION_MARGIN / 10
"""If it gains more than this, and the true responses cannot be certified, the point is rejected."""


def value_allowance(problem: Structure, index: int, value: float) -> float:
    """Returns how far a variable with this value may lie from a bound, or from an integer.

    Args:
        problem: The bilevel problem, whose units set the least size of each variable.
        index: The variable's number.
        value: Its value.
    """
    size = 1.0 if problem.variables[index].integer else max(abs(value), problem.units[index])
    return numerics.FEASIBILITY * size


def row_allowance(problem: Structure, row: Row, point: Mapping[int, float]) -> float:
    """Returns the violation that is forgiven in a row: a share of its continuous terms at the point.

    Integer terms earn next to nothing. One whose coefficient dwarfs the row's smallest earns only its own roundoff,
    so a big-M hides no violation.

    Args:
        problem: The bilevel problem, whose units set the least size of each variable.
        row: The constraint.
        point: A value for each variable that occurs.
    """
    relative = 0.0
    unit_sizes = []
    smallest = min((abs(c) for monomial, c in row.body.terms.items() if monomial), default=math.inf)
    for monomial, coefficient in row.body.terms.items():
        size = abs(coefficient * monomial_value(monomial, point))
        if _is_integer(problem, monomial):
            share = ROUNDING * min(1.0, numerics.LARGEST_WELL_SCALED * smallest / abs(coefficient))
            relative += max(share * max(size, abs(coefficient)), numerics.SUM_ROUNDOFF * size)
        else:
            relative += numerics.FEASIBILITY * size
            unit_sizes.append(abs(coefficient) * math.prod(problem.units[j] for j in monomial if isinstance(j, int)))
    if not unit_sizes:
        return relative
    # Variables at 0 still carry an error.
    return relative + max(numerics.FEASIBILITY * min(unit_sizes), numerics.EPSILON * max(unit_sizes))


def magnitude(problem: Structure, expr: Expr, point: Mapping[int, float]) -> float:
    """Returns the size of the expression's terms near the point, before they cancel. The constant does not count.

    Args:
        problem: The bilevel problem, whose units set the least size of each variable.
        expr: The expression.
        point: A value for each variable that occurs.
    """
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
    """Returns the regret that is forgiven: a share of the terms in the variables that differ from the best response.

    Terms on which the responses agree earn nothing, so a large cost on one variable hides no error in another.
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
    """The atom's value plus its second difference: (y - 3)^4 is 0 at its optimum, yet has a scale."""
    argument, size = atom.argument.value(point), magnitude(problem, atom.argument, point)
    if atom.function == "abs":
        return size
    step = math.sqrt(share) * size
    value = atom.at(argument)
    curvature = abs(atom.at(argument + step) + atom.at(argument - step) - 2 * value) / (2 * share)
    return abs(value) + (curvature if math.isfinite(curvature) else 0.0)


def _is_integer(problem: Structure, monomial: Monomial) -> bool:
    return all(problem.variables[j].integer for j in monomial_variables(monomial))
