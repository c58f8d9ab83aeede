"""The range of an expression over a box."""

import math
from collections.abc import Mapping
from typing import TypeAlias

from pyomo.contrib.fbbt import interval as pyomo_interval

from .expr import Atom, Expr, Monomial, linear_variable

Interval: TypeAlias = tuple[float, float]
Box: TypeAlias = Mapping[int, Interval]
EVERYTHING: Interval = (-math.inf, math.inf)


def multiply(a: Interval, b: Interval) -> Interval:
    # Pyomo's product gives (-inf, inf) for 0 * inf, which loses the sign of price * quantity.
    (p, q), (r, s) = a, b
    corners = (
        p * r if p and r else 0.0,
        p * s if p and s else 0.0,
        q * r if q and r else 0.0,
        q * s if q and s else 0.0,
    )
    return min(corners), max(corners)


def times(number: float, span: Interval) -> Interval:
    """For a number that is not zero."""
    low, high = number * span[0] if span[0] else 0.0, number * span[1] if span[1] else 0.0
    return (low, high) if low <= high else (high, low)


def interval(expr: Expr, box: Box) -> Interval:
    """An interval that holds every value of the expression on the box."""
    return _interval(expr, box, {})


def _interval(expr: Expr, box: Box, known: dict[Atom, Interval]) -> Interval:
    """Derivatives and maxima repeat their atoms many times, so `known` keeps each one's range."""
    low = high = 0.0
    terms = expr.terms
    for monomial in () if expr.is_affine else terms:
        if len(monomial) == 1 and isinstance(monomial[0], Atom) and monomial[0].function == "abs":
            terms, low, high = _without_hinges(expr, box, known)
            break
    for monomial, coefficient in terms.items():
        j = linear_variable(monomial)
        if j is not None and (j, j) in terms:
            continue
        if len(monomial) == 2 and isinstance(monomial[0], int) and monomial[0] == monomial[1]:
            part = parabola(coefficient, terms.get(monomial[:1], 0.0), box[monomial[0]])
        else:
            part = times(coefficient, monomial_interval(monomial, box, known) if j is None else box[j])
        low, high = low + part[0], high + part[1]
    return (-math.inf if math.isnan(low) else low), (math.inf if math.isnan(high) else high)


def _without_hinges(expr: Expr, box: Box, known: dict[Atom, Interval]) -> tuple[dict[Monomial, float], float, float]:
    """Takes out each a |u| + b u, whose terms would not show that u + |u| is never negative, with their range."""
    terms, low, high = dict(expr.terms), 0.0, 0.0
    for monomial, size in expr.terms.items():
        atom = monomial[0] if len(monomial) == 1 else None
        if not (isinstance(atom, Atom) and atom.function == "abs" and monomial in terms):
            continue
        slopes = {terms.get(m, 0.0) / c for m, c in atom.argument.terms.items() if m}
        if len(slopes) != 1 or not (slope := slopes.pop()):
            continue
        for taken in (monomial, *filter(None, atom.argument.terms)):
            del terms[taken]
        least, most = _interval(atom.argument, box, known)
        corners = (least, most, min(max(0.0, least), most))
        values = [multiply((u, u), (slope + (size if u > 0 else -size),) * 2)[0] for u in corners]
        low, high = low + min(values), high + max(values)
        terms[()] = terms.get((), 0.0) - slope * atom.argument.constant
    return terms, low, high


def monomial_interval(monomial: Monomial, box: Box, known: dict[Atom, Interval] | None = None) -> Interval:
    product: Interval | None = None
    known = {} if known is None else known
    for factor in dict.fromkeys(monomial):
        if isinstance(factor, int):
            base = box[factor]
        else:
            base = known.get(factor) or known.setdefault(factor, _atom_interval(factor, box, known))
        count = monomial.count(factor)
        power = base if count == 1 else _power(base, count)
        product = power if product is None else multiply(product, power)
    return product or (1.0, 1.0)


def parabola(square: float, slope: float, span: Interval) -> Interval:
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
