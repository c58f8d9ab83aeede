"""Bounds that rows imply."""

import math
from collections.abc import MutableMapping, Sequence

from .expr import Atom, Expr, Factor, Monomial, linear_variable
from .intervals import EVERYTHING, Interval, interval, monomial_interval, multiply, parabola, times
from .program import Row
from .squares import ellipsoid_box

_ROUNDING = 1e-13
# Inverse functions magnify rounding.
_PADDING = 1e-9
_WORTH_ANOTHER_PASS = 1e-3
# Larger bounds only hurt solvers' numerics.
_LARGEST_USEFUL_BOUND = 1e12
_LARGEST_ATOM = 300

_Box = MutableMapping[int, Interval]


def tighten(box: _Box, rows: Sequence[Row], passes: int = 4) -> None:
    """Narrows the box in place, through linear terms, products, powers, exp, log and abs. No feasible point is cut off.

    A bound that would cross the opposite one is left alone: proving infeasibility is a solver's job.
    """
    for _ in range(passes):
        progress = [_tighten_sum(box, row.body, row.lower, row.upper) for row in rows]
        if not any(progress):
            return


def _tighten_sum(box: _Box, body: Expr, lower: float, upper: float) -> bool:
    terms: list[tuple[int | None, Monomial, float]]
    progress = False
    if body.is_affine and not body.constant:
        slopes = body.linear
        terms = list(zip(slopes, body.terms, slopes.values(), strict=True))
        spans = [(c * box[j][c < 0], c * box[j][c > 0]) for j, c in slopes.items()]
    else:
        terms = [(linear_variable(m), m, c) for m, c in body.terms.items()]
        progress = _tighten_ellipsoid(box, body, lower, upper)
        # A variable's linear term goes with its square.
        terms = [term for term in terms if (term[0], term[0]) not in body.terms]
        spans = [_span(box, body, m, c) for _, m, c in terms]
    for side, limit in ((0, upper), (1, lower)):
        if math.isinf(limit):
            continue
        ends = [span[side] for span in spans if math.isfinite(span[side])]
        open_ends = len(spans) - len(ends)
        if open_ends > 1:
            continue
        total = math.fsum(ends)
        # A lone term is not summed, so nothing is rounded.
        margin = _ROUNDING * (abs(limit) + sum(map(abs, ends))) * (1 if side == 0 else -1) * (len(terms) > 1)
        # A term that cannot use up the row's room gains no bound from it.
        room = -math.inf if open_ends else (limit - total) * (1 - 2 * side) * (1 - _PADDING)
        for (j, monomial, coefficient), span in zip(terms, spans, strict=True):
            if span[1] - span[0] < room or (open_ends and math.isfinite(span[side])):
                continue
            others = total if open_ends else total - span[side]
            bound, is_upper = (limit - others + margin) / coefficient, (side == 0) == (coefficient > 0)
            if j is not None:
                progress |= _narrow(box, j, bound, is_upper)
            elif (k := _squared(monomial)) is not None:
                progress |= _tighten_parabola(box, k, body.terms.get((k,), 0.0) / coefficient, bound, is_upper)
            elif monomial:
                progress |= _tighten_product(box, monomial, (-math.inf, bound) if is_upper else (bound, math.inf))
    return progress


def _narrow(box: _Box, j: int, bound: float, is_upper: bool) -> bool:
    low, high = box[j]
    if not (low <= bound <= high and abs(bound) < _LARGEST_USEFUL_BOUND):
        return False
    box[j] = (low, bound) if is_upper else (bound, high)
    return abs(bound - (high if is_upper else low)) > _WORTH_ANOTHER_PASS * abs(bound)


def _squared(monomial: Monomial) -> int | None:
    return linear_variable(monomial[:1]) if len(monomial) == 2 and monomial[0] == monomial[1] else None


def _span(box: _Box, body: Expr, monomial: Monomial, coefficient: float) -> Interval:
    if (j := _squared(monomial)) is not None:
        return parabola(coefficient, body.terms.get((j,), 0.0), box[j])
    return times(coefficient, monomial_interval(monomial, box))


def _tighten_ellipsoid(box: _Box, body: Expr, lower: float, upper: float) -> bool:
    """Term by term, products of free variables hide that a quadratic encloses them."""
    has_products = any(len(m) == 2 and m[0] != m[1] for m in body.terms) and any(
        (j, j) in body.terms for j in body.variables
    )
    if not has_products or all(math.isfinite(box[j][1] - box[j][0]) for j in body.variables):
        return False
    found = [
        ellipsoid_box(body * sign - limit * sign) for sign, limit in ((1, upper), (-1, lower)) if abs(limit) < 1e300
    ]
    return sum(_tighten_factor(box, j, span) for spans in found for j, span in spans.items()) > 0


def _tighten_parabola(box: _Box, j: int, slope: float, bound: float, is_upper: bool) -> bool:
    """v^2 + slope v is at most, or at least, the bound."""
    centre = -slope / 2
    square = bound + centre * centre + _ROUNDING * (abs(bound) + centre * centre) * (1 if is_upper else -1)
    if not square >= 0:
        return False
    sizes = (0.0, math.sqrt(square)) if is_upper else (math.sqrt(square), math.inf)
    low, high = _signed(sizes, (box[j][0] - centre, box[j][1] - centre))
    return _tighten_factor(box, j, (centre + low, centre + high))


def _tighten_product(box: _Box, monomial: Monomial, span: Interval) -> bool:
    progress = False
    for factor in dict.fromkeys(monomial):
        low, high = monomial_interval(tuple(other for other in monomial if other != factor), box)
        if low > 0 or high < 0:
            share = multiply(span, (1 / high, 1 / low))
            base = _root(share, monomial.count(factor), monomial_interval((factor,), box))
            progress |= _tighten_factor(box, factor, base)
    return progress


def _tighten_factor(box: _Box, factor: Factor, span: Interval) -> bool:
    low, high = span[0] - _PADDING * abs(span[0]), span[1] + _PADDING * abs(span[1])
    if isinstance(factor, int):
        return _narrow(box, factor, low, False) | _narrow(box, factor, high, True)
    if factor.argument.size > _LARGEST_ATOM and factor.function == "abs":
        return False
    low, high = _inverse(factor, (low, high), interval(factor.argument, box))
    return (low > -math.inf or high < math.inf) and _tighten_sum(box, factor.argument, low, high)


def _inverse(atom: Atom, span: Interval, now: Interval) -> Interval:
    """Where the argument, now within `now`, must lie for the atom to lie in the span."""
    low, high = span
    if atom.function == "pow":
        return _root(span, atom.power, now)
    if atom.function == "abs" and high >= 0:
        return _signed((max(low, 0.0), high), now)
    if atom.function == "exp" and high > 0:
        return math.log(low) if low > 0 else -math.inf, math.log(high)
    if atom.function == "log":
        return math.exp(min(low, 700.0)) or -math.inf, math.exp(high) if high < 700 else math.inf
    return EVERYTHING


def _root(span: Interval, power: float, now: Interval) -> Interval:
    """The edge of a fractional power's domain is left out: whoever needs that constraint adds it as a row."""
    low, high = span
    if power == 1:
        return span
    if power > 0 and power % 2 == 1:
        return math.copysign(abs(low) ** (1 / power), low), math.copysign(abs(high) ** (1 / power), high)
    if not high > 0 or (power % 2 == 1 and now[0] < 0):
        return EVERYTHING
    try:
        small, large = sorted(end ** (1 / power) if end > 0 else 0.0 if power > 0 else math.inf for end in span)
    except OverflowError:
        return EVERYTHING
    return _signed((small, large), now) if power % 2 == 0 else (small or -math.inf, large)


def _signed(sizes: Interval, now: Interval) -> Interval:
    """The range of a number of such a size, which is now within `now`."""
    small, large = sizes
    small *= 1 - _PADDING
    return (small if now[0] > -small else -large), (-small if now[1] < small else large)
