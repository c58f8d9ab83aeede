"""Feasibility-based bound tightening (FBBT): the bounds on variables that rows imply, by interval arithmetic."""

import math
from collections.abc import MutableMapping, Sequence

from .. import numerics
from .expr import Atom, Expr, Factor, Monomial, linear_variable
from .intervals import EVERYTHING, Interval, interval, monomial_interval, multiply, parabola, squared_variable, times
from .program import Row
from .squares import ellipsoid_box

_GAIN_WORTH_ANOTHER_PASS = 1e-3
# Larger bounds only hurt solvers' numerics.
_LARGEST_USEFUL_BOUND = 1e12
_LARGEST_ABS_TO_ENTER = 300
_LARGEST_EXPONENT = 700.0

_Box = MutableMapping[int, Interval]
_Term = tuple[Monomial, float, float, float]
"""A monomial, its coefficient, and the least and the greatest value of their product."""


def tighten(box: _Box, rows: Sequence[Row], passes: int = 4) -> None:
    """Narrows the box in place by FBBT, through linear terms, products, powers, exp, log and abs.

    No feasible point is cut off. A bound that would cross the opposite one is left alone: proving infeasibility is a
    solver's job.

    Args:
        box: The lower and upper bound of each variable in the rows.
        rows: The constraints.
        passes: The most sweeps over the rows. It stops sooner when no bound gains much.
    """
    for _ in range(passes):
        progress = [_tighten_sum(box, row.body, row.lower, row.upper) for row in rows]
        if not any(progress):
            return


def _tighten_sum(box: _Box, body: Expr, lower: float, upper: float) -> bool:
    """Propagates lower <= body <= upper. Like all that follow, returns True if a bound gained much."""
    progress = False
    terms: list[_Term] = []
    if body.is_affine and not body.constant:
        for monomial, c in body.terms.items():
            low, high = box[monomial[0]]  # type: ignore[index]
            terms.append((monomial, c, c * low, c * high) if c > 0 else (monomial, c, c * high, c * low))
    else:
        progress = _tighten_ellipsoid(box, body, lower, upper)
        for monomial, c in body.terms.items():
            j = linear_variable(monomial)
            # A variable's linear term goes with its square.
            if j is None or (j, j) not in body.terms:
                terms.append((monomial, c, *_term_range(box, body, monomial, c)))
    if math.isfinite(upper):
        progress |= _tighten_side(box, body, terms, upper, sense=1)
    if math.isfinite(lower):
        progress |= _tighten_side(box, body, terms, lower, sense=-1)
    return progress


def _tighten_side(box: _Box, body: Expr, terms: list[_Term], limit: float, sense: int) -> bool:
    """Propagates body <= limit (sense 1) or body >= limit (-1).

    Each term is limited by what is left when all the others take their most favourable values.
    """
    extremes = [least for _, _, least, _ in terms] if sense == 1 else [most for _, _, _, most in terms]
    finite = list(filter(math.isfinite, extremes))
    unbounded = len(terms) - len(finite)
    if unbounded > 1:
        return False
    activity = math.fsum(finite)
    # A lone term is not summed, so nothing is rounded.
    margin = sense * numerics.SUM_ROUNDOFF * (abs(limit) + sum(map(abs, finite))) if len(terms) > 1 else 0.0
    # A term that cannot use up the row's slack gains no bound from it.
    slack = -math.inf if unbounded else sense * (limit - activity) * (1 - numerics.PROPAGATION_PADDING)
    progress = False
    for (monomial, coefficient, least, most), extreme in zip(terms, extremes, strict=True):
        if most - least < slack or (unbounded and math.isfinite(extreme)):
            continue
        others = activity if unbounded else activity - extreme
        bound = (limit - others + margin) / coefficient
        is_upper = sense * coefficient > 0
        if (j := linear_variable(monomial)) is not None:
            progress |= _narrow(box, j, bound, is_upper)
        elif (j := squared_variable(monomial)) is not None:
            progress |= _tighten_parabola(box, j, body.terms.get((j,), 0.0) / coefficient, bound, is_upper)
        elif monomial:
            progress |= _tighten_product(box, monomial, (-math.inf, bound) if is_upper else (bound, math.inf))
    return progress


def _narrow(box: _Box, j: int, bound: float, is_upper: bool) -> bool:
    low, high = box[j]
    if not (low <= bound <= high and abs(bound) < _LARGEST_USEFUL_BOUND):
        return False
    box[j] = (low, bound) if is_upper else (bound, high)
    return abs(bound - (high if is_upper else low)) > _GAIN_WORTH_ANOTHER_PASS * abs(bound)


def _term_range(box: _Box, body: Expr, monomial: Monomial, coefficient: float) -> Interval:
    if (j := squared_variable(monomial)) is not None:
        return parabola(coefficient, body.terms.get((j,), 0.0), box[j])
    return times(coefficient, monomial_interval(monomial, box))


def _tighten_ellipsoid(box: _Box, body: Expr, lower: float, upper: float) -> bool:
    """Bounds free variables by the ellipsoid of a definite quadratic, which its products hide term by term."""
    has_products = any(len(m) == 2 and m[0] != m[1] for m in body.terms)
    if not has_products or not any((j, j) in body.terms for j in body.variables):
        return False
    if all(math.isfinite(box[j][1] - box[j][0]) for j in body.variables):
        return False
    progress = False
    for sense, limit in ((1, upper), (-1, lower)):
        if abs(limit) < numerics.SOLVER_INFINITY:
            for j, span in ellipsoid_box((body - limit) * sense).items():
                progress |= _tighten_factor(box, j, span)
    return progress


def _tighten_parabola(box: _Box, j: int, slope: float, bound: float, is_upper: bool) -> bool:
    """Propagates v^2 + slope v <= bound, or >= bound, by completing the square."""
    vertex = -slope / 2
    margin = numerics.SUM_ROUNDOFF * (abs(bound) + vertex * vertex)
    square = bound + vertex * vertex + (margin if is_upper else -margin)
    if not square >= 0:
        return False
    distances = (0.0, math.sqrt(square)) if is_upper else (math.sqrt(square), math.inf)
    low, high = _with_magnitude(distances, (box[j][0] - vertex, box[j][1] - vertex))
    return _tighten_factor(box, j, (vertex + low, vertex + high))


def _tighten_product(box: _Box, monomial: Monomial, span: Interval) -> bool:
    """Propagates a product's range to each factor whose cofactors exclude zero."""
    progress = False
    for factor in dict.fromkeys(monomial):
        low, high = monomial_interval(tuple(other for other in monomial if other != factor), box)
        if low > 0 or high < 0:
            quotient = multiply(span, (1 / high, 1 / low))
            base = _root(quotient, monomial.count(factor), monomial_interval((factor,), box))
            progress |= _tighten_factor(box, factor, base)
    return progress


def _tighten_factor(box: _Box, factor: Factor, span: Interval) -> bool:
    """Propagates a factor's range, padded since inverse functions magnify rounding."""
    low = span[0] - numerics.PROPAGATION_PADDING * abs(span[0])
    high = span[1] + numerics.PROPAGATION_PADDING * abs(span[1])
    if isinstance(factor, int):
        return _narrow(box, factor, low, is_upper=False) | _narrow(box, factor, high, is_upper=True)
    if factor.function == "abs" and factor.argument.size > _LARGEST_ABS_TO_ENTER:
        return False
    low, high = _preimage(factor, (low, high), interval(factor.argument, box))
    return (low > -math.inf or high < math.inf) and _tighten_sum(box, factor.argument, low, high)


def _preimage(atom: Atom, span: Interval, now: Interval) -> Interval:
    """Returns where the argument, now within `now`, must lie for the atom to lie in the span."""
    low, high = span
    if atom.function == "pow":
        return _root(span, atom.power, now)
    if atom.function == "abs" and high >= 0:
        return _with_magnitude((max(low, 0.0), high), now)
    if atom.function == "exp" and high > 0:
        return math.log(low) if low > 0 else -math.inf, math.log(high)
    if atom.function == "log":
        least = math.exp(min(low, _LARGEST_EXPONENT))
        return least if least > 0 else -math.inf, math.exp(high) if high < _LARGEST_EXPONENT else math.inf
    return EVERYTHING


def _root(span: Interval, power: float, now: Interval) -> Interval:
    """Returns where u, now within `now`, must lie for u^power to lie in the span.

    The edge of a fractional power's domain is left out: whoever needs that constraint adds it as a row.
    """
    low, high = span
    if power == 1:
        return span
    is_odd = power % 2 == 1
    if is_odd and power > 0:
        return math.copysign(abs(low) ** (1 / power), low), math.copysign(abs(high) ** (1 / power), high)
    if not high > 0 or (is_odd and now[0] < 0):
        return EVERYTHING
    root_of_zero = 0.0 if power > 0 else math.inf
    try:
        small, large = sorted(end ** (1 / power) if end > 0 else root_of_zero for end in span)
    except OverflowError:
        return EVERYTHING
    if power % 2 == 0:
        return _with_magnitude((small, large), now)
    return small if small > 0 else -math.inf, large


def _with_magnitude(magnitudes: Interval, now: Interval) -> Interval:
    """Returns the range of a number, now within `now`, whose absolute value lies within `magnitudes`."""
    small, large = magnitudes
    small *= 1 - numerics.PROPAGATION_PADDING
    return (small if now[0] > -small else -large), (-small if now[1] < small else large)
