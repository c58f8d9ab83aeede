"""Symbolic derivatives."""

from collections import defaultdict
from collections.abc import Container, Mapping

from .expr import Atom, Expr, Factor, linear_variable


def gradient(expr: Expr, among: Container[int] | None = None) -> dict[int, Expr]:
    """Returns the nonzero partial derivatives, by variable; by default in all of them.

    Args:
        expr: The expression.
        among: The variables to differentiate by. The others count as constants.
    """
    parts: dict[int, list[Expr]] = defaultdict(list)
    for monomial, coefficient in expr.terms.items():
        for position, factor in enumerate(monomial):
            if isinstance(factor, int) and among is not None and factor not in among:
                continue
            rest = Expr({monomial[:position] + monomial[position + 1 :]: coefficient})
            if isinstance(factor, int):
                parts[factor].append(rest)
            elif inner := gradient(factor.argument, among):
                outer = rest * _outer_derivative(factor)
                for j, partial in inner.items():
                    parts[j].append(_merge_powers(outer * partial))
    partials = {j: found[0] if len(found) == 1 else Expr.sum(found) for j, found in parts.items()}
    return {j: partial for j, partial in partials.items() if partial.terms}


def tangent(expr: Expr, point: Mapping[int, float]) -> Expr:
    """Returns the first-order Taylor expansion at the point."""
    curved = expr.nonlinear
    if not curved.terms:
        return expr
    slopes = {j: partial.value(point) for j, partial in gradient(curved).items()}
    offset = curved.value(point) - sum(slope * point[j] for j, slope in slopes.items())
    return expr - curved + Expr.affine(slopes, offset)


def is_smooth(expr: Expr, among: Container[int]) -> bool:
    """True unless one of the variables `among` stands inside abs().

    Args:
        expr: The expression.
        among: The variables in which it is to be differentiated.
    """
    return not any(a.function == "abs" and any(j in among for j in a.argument.variables) for a in expr.atoms())


def _outer_derivative(atom: Atom) -> Expr:
    """Returns f'(u) for the atom f(u)."""
    argument = atom.argument
    match atom.function:
        case "exp":
            return Expr({(atom,): 1.0})
        case "log":
            return argument**-1
        case "sin":
            return argument.apply("cos")
        case "cos":
            return -argument.apply("sin")
        case "abs":
            return Expr({(atom,): 1.0}) / argument
        case _:
            return atom.power * argument ** (atom.power - 1)


def _power_of_variable(factor: Factor) -> tuple[int, float] | None:
    """Returns (j, p) if the factor is variable j to the power p."""
    if isinstance(factor, int):
        return factor, 1.0
    if factor.function == "pow" and len(factor.argument.terms) == 1:
        ((monomial, coefficient),) = factor.argument.terms.items()
        if coefficient == 1 and (j := linear_variable(monomial)) is not None:
            return j, factor.power
    return None


def _merge_powers(expr: Expr) -> Expr:
    """Turns x * x^-1 into 1, so that intervals can see the convexity of x log x."""
    if not any(isinstance(f, Atom) and f.function == "pow" for m in expr.terms if len(m) > 1 for f in m):
        return expr
    merged = []
    for monomial, coefficient in expr.terms.items():
        powers: dict[int, float] = defaultdict(float)
        others = []
        for factor in monomial:
            if found := _power_of_variable(factor):
                j, power = found
                powers[j] += power
            else:
                others.append(factor)
        term = Expr({tuple(others): coefficient})
        for j, power in powers.items():
            term *= Expr.variable(j) ** power
        merged.append(term)
    return Expr.sum(merged)
