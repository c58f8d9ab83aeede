"""Interval arithmetic: encloses the range of an expression over a box."""

import math
from collections.abc import Mapping
from typing import TypeAlias

from pyomo.contrib.fbbt import interval as pyomo_interval

from .expr import Atom, Expr, Monomial, linear_variable

Interval: TypeAlias = tuple[float, float]
Box: TypeAlias = Mapping[int, Interval]
"""The lower and upper bound of each variable, by number."""
EVERYTHING: Interval = (-math.inf, math.inf)


def multiply(a: Interval, b: Interval) -> Interval:
    """Returns the range of a product, with 0 * inf = 0. Pyomo's gives (-inf, inf), which loses the sign."""
    p, q = a
    r, s = b
    corners = (
        p * r if p and r else 0.0,
        p * s if p and s else 0.0,
        q * r if q and r else 0.0,
        q * s if q and s else 0.0,
    )
    return min(corners), max(corners)


def times(number: float, span: Interval) -> Interval:
    """Returns the range of a multiple, for a number that is not zero."""
    low = number * span[0] if span[0] else 0.0
    high = number * span[1] if span[1] else 0.0
    return (low, high) if low <= high else (high, low)


def interval(expr: Expr, box: Box) -> Interval:
    """Returns an interval that holds every value of the expression on the box. It may be wider than the range.

    Args:
        expr: The expression.
        box: The lower and upper bound of each of its variables.
    """
    return _interval(expr, box, {})


def _interval(expr: Expr, box: Box, known: dict[Atom, Interval]) -> Interval:
    """Does the same, with each atom's range cached in `known`, since derivatives and maxima repeat their atoms."""
    low = high = 0.0
    terms = expr.terms
    if not expr.is_affine and any(map(_abs_atom, terms)):
        terms, low, high = _without_hinges(expr, box, known)
    for monomial, coefficient in terms.items():
        j = linear_variable(monomial)
        if j is not None and (j, j) in terms:
            continue  # It goes with its square.
        if j is not None:
            least, most = times(coefficient, box[j])
        elif (j := squared_variable(monomial)) is not None:
            least, most = parabola(coefficient, terms.get((j,), 0.0), box[j])
        else:
            least, most = times(coefficient, monomial_interval(monomial, box, known))
        low += least
        high += most
    return (-math.inf if math.isnan(low) else low), (math.inf if math.isnan(high) else high)


def squared_variable(monomial: Monomial) -> int | None:
    """Returns the variable, if the monomial is the square of one, and else None."""
    if len(monomial) == 2 and isinstance(monomial[0], int) and monomial[0] == monomial[1]:
        return monomial[0]
    return None


def _abs_atom(monomial: Monomial) -> Atom | None:
    factor = monomial[0] if len(monomial) == 1 else None
    return factor if isinstance(factor, Atom) and factor.function == "abs" else None


def _without_hinges(expr: Expr, box: Box, known: dict[Atom, Interval]) -> tuple[dict[Monomial, float], float, float]:
    """Takes out each a |u| + b u, and returns the other terms, and the least and greatest sum of what was taken out.

    Term by term, it would not show that u + |u| is never negative.
    """
    terms = dict(expr.terms)
    low = high = 0.0
    for monomial, a in expr.terms.items():
        atom = _abs_atom(monomial)
        if atom is None or monomial not in terms:
            continue
        ratios = {terms.get(m, 0.0) / c for m, c in atom.argument.terms.items() if m}
        if len(ratios) != 1 or 0 in ratios:
            continue
        (b,) = ratios
        for taken in (monomial, *filter(None, atom.argument.terms)):
            del terms[taken]
        least, most = _interval(atom.argument, box, known)
        values = []
        for u in (least, most, min(max(0.0, least), most)):
            slope = b + a if u > 0 else b - a
            values.append(slope * u if slope and u else 0.0)
        low += min(values)
        high += max(values)
        terms[()] = terms.get((), 0.0) - b * atom.argument.constant
    return terms, low, high


def monomial_interval(monomial: Monomial, box: Box, known: dict[Atom, Interval] | None = None) -> Interval:
    """Returns an interval that holds every value of the product on the box."""
    product: Interval | None = None
    known = {} if known is None else known
    for factor in dict.fromkeys(monomial):
        if isinstance(factor, int):
            base = box[factor]
        else:
            if factor not in known:
                known[factor] = _atom_interval(factor, box, known)
            base = known[factor]
        count = monomial.count(factor)
        power = base if count == 1 else _power(base, count)
        product = power if product is None else multiply(product, power)
    return product or (1.0, 1.0)


def parabola(square: float, slope: float, span: Interval) -> Interval:
    """Returns the exact range of square * x^2 + slope * x over the span."""
    vertex = min(max(-slope / (2 * square), span[0]), span[1])
    values = [math.copysign(math.inf, square) if math.isinf(x) else (square * x + slope) * x for x in (*span, vertex)]
    return min(values), max(values)


def _power(base: Interval, power: float) -> Interval:
    low, high = base
    if power % 1:
        low, high = max(low, 0.0), max(high, 0.0)
    try:
        low, high = pyomo_interval.power(low, high, power, power, 0.0)
    except (ArithmeticError, pyomo_interval.IntervalException, pyomo_interval.InfeasibleConstraintException):
        return EVERYTHING
    return low, high


def _atom_interval(atom: Atom, box: Box, known: dict[Atom, Interval]) -> Interval:
    low, high = _interval(atom.argument, box, known)
    if atom.function == "pow":
        return _power((low, high), atom.power)
    if atom.function == "exp":
        return atom.at(low), atom.at(high)
    rule = getattr(pyomo_interval, "interval_abs" if atom.function == "abs" else atom.function)
    low, high = rule(low, high)
    return low, high
