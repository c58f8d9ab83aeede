"""Exact linearization of products that have an integer factor.

For a binary b and a factor l <= v <= u, McCormick's (1976) inequalities make w = b v:

    l b <= w <= u b,        v - u (1 - b) <= w <= v - l (1 - b).

A general integer is first written in binary digits. Only the inequalities on the side that matters are added.
Where exactly one of some binaries is 1, and v multiplies each, the second pair gives way to one equation, the sum of
the w equals v. That is smaller, and the convex hull.

A row r + b g <= 0, whose products occur nowhere else, is a disjunction and needs no w:

    r <= M b,        r + g <= M' (1 - b),

where M is the lesser of max r and max -g, and M' that of max (r + g) and max g.
"""

import math
from collections import Counter, defaultdict

from .. import numerics
from ..algebra.expr import Expr, Monomial, monomial_variables
from ..algebra.intervals import Box, Interval, interval
from ..algebra.program import Indicator, Program, Row, Variable

MOST_VALUES = 1024
"""An integer with more values than this gets no binary expansion."""

# The sides on which a stand-in must respect its term: it may not lie below it, or not above it.
_NOT_BELOW = 1
_NOT_ABOVE = -1


def is_binary(variable: Variable) -> bool:
    """True for an integer variable with the bounds 0 and 1."""
    return variable.integer and variable.lower == 0 and variable.upper == 1


def is_small_integer(variable: Variable, span: Interval) -> bool:
    """True for an integer variable with at most `MOST_VALUES` values in `span`."""
    return variable.integer and span[1] - span[0] < MOST_VALUES


def integer_span(span: Interval) -> Interval:
    """Rounds a proven range of an integer variable inwards."""
    low, high = span
    if math.isfinite(low):
        low = math.ceil(low - numerics.INTEGRALITY)
    if math.isfinite(high):
        high = math.floor(high + numerics.INTEGRALITY)
    return low, high


def product_partners(program: Program) -> dict[int, set[int]]:
    """For each variable in a product of two variables, all those by which the program multiplies it."""
    partners: dict[int, set[int]] = {}
    for expr in (program.objective, *(row.body for row in program.rows)):
        for monomial in expr.nonlinear.terms:
            factors = [j for j in monomial if isinstance(j, int)]
            if len(factors) == len(monomial) == 2:
                partners.setdefault(factors[0], set()).add(factors[1])
                partners.setdefault(factors[1], set()).add(factors[0])
    return partners


def common_partners(row: Row, partners: dict[int, set[int]]) -> list[int]:
    """The variables that multiply every variable of the row, if it is a linear equation in two or more."""
    variables = row.body.variables
    if row.lower != row.upper or not row.body.is_affine or len(variables) < 2 or not variables <= partners.keys():
        return []
    return sorted(set.intersection(*(partners[j] for j in variables)))


def linearize(program: Program, box: Box, *, indicators: bool = True) -> int:
    """Replaces, in place, each product of small integers and at most one other variable. Other terms stay.

    Args:
        program: Its objective and rows are rewritten, and it gains variables and rows.
        box: Bounds that hold at every point of interest, for some of the variables. They may be tighter than the
            program's, and the new rows may cut off points outside them.
        indicators: What to do where a factor has no bound within `numerics.LARGEST_BIG_M`: use indicator constraints,
            or else leave the product as it is.

    Returns:
        How many products rest on McCormick's inequalities alone.
    """
    linearizer = _Linearizer(program, box, indicators)
    rows, objective = program.rows, program.objective
    partners = product_partners(program)
    program.rows = []
    for row in rows:
        linearizer.disaggregate(row, partners)
    program.objective = linearizer.linear(objective, [_NOT_BELOW])
    exprs = (objective, *(row.body for row in rows))
    uses = Counter(monomial for expr in exprs for monomial in expr.nonlinear.terms)
    for row in rows:
        if all(uses[monomial] == 1 for monomial in row.body.nonlinear.terms) and linearizer.add_disjunction(row):
            continue
        sides = [side for side, end in ((_NOT_BELOW, row.upper), (_NOT_ABOVE, row.lower)) if math.isfinite(end)]
        program.rows.append(row._replace(body=linearizer.linear(row.body, sides)))
    return linearizer.bounded_products


class _Linearizer:
    """Keeps one stand-in for each product, and one expansion for each integer."""

    def __init__(self, program: Program, box: Box, indicators: bool) -> None:
        self.bounded_products = 0
        self._program = program
        self._box = box
        self._allows_indicators = indicators
        self._expansions: dict[int, Expr] = {}
        self._products: dict[Monomial, Expr] = {}
        self._sides_done: dict[Monomial, set[int]] = defaultdict(set)

    def linear(self, expr: Expr, sides: list[int]) -> Expr:
        """Returns `expr` with stand-ins for its products, which hold the result to it on the given sides."""
        if expr.is_affine:
            return expr
        parts = []
        for monomial, coefficient in expr.terms.items():
            term_sides = sides if coefficient > 0 else [-side for side in sides]
            parts.append(self._term(monomial, term_sides) * coefficient)
        return Expr.sum(parts)

    def disaggregate(self, row: Row, partners: dict[int, set[int]]) -> None:
        """If the row says that exactly one of some binaries is 1, splits each common factor into a part for each."""
        program, factors = self._program, common_partners(row, partners)
        if not factors or set(row.body.linear.values()) != {row.lower - row.body.constant}:
            return
        binaries = sorted(row.body.variables)
        if not all(is_binary(program.variables[j]) for j in binaries):
            return
        for k in factors:
            low, high = self._span(k)
            monomials = [tuple(sorted((j, k))) for j in binaries]
            if k in binaries or max(-low, high) > numerics.LARGEST_BIG_M or any(m in self._products for m in monomials):
                continue
            for j, monomial in zip(binaries, monomials, strict=True):
                part = Expr.variable(program.add_variable("product", min(low, 0), max(high, 0)))
                if low != 0:
                    program.add_row(part - Expr.variable(j) * low, lower=0.0)
                if high != 0:
                    program.add_row(part - Expr.variable(j) * high, upper=0.0)
                self._products[monomial] = part
                self._sides_done[monomial] = {_NOT_BELOW, _NOT_ABOVE}
            program.add_row(Expr.sum(self._products[m] for m in monomials) - Expr.variable(k), 0.0, 0.0)
            self.bounded_products += len(monomials)

    def add_disjunction(self, row: Row) -> bool:
        """Adds the row as a disjunction, if one binary is in all its products and the constants are small enough."""
        program, products = self._program, row.body.nonlinear.terms
        if not products or not self._products.keys().isdisjoint(products):
            return False
        if not all(len(m) == 2 and all(isinstance(j, int) for j in m) and m[0] != m[1] for m in products):
            return False
        common = set.intersection(*map(monomial_variables, products))
        binary = next((j for j in sorted(common) if is_binary(program.variables[j])), None)
        if binary is None:
            return False
        on, box = Expr.variable(binary), {j: self._span(j) for j in row.body.variables}
        rows = []
        for sign, end in ((1, row.upper), (-1, row.lower)):
            if math.isinf(end):
                continue
            if_off, if_on = ((row.body.substitute({binary: value}) - end) * sign for value in (0.0, 1.0))
            least_change, most_change = interval(if_on - if_off, box)
            room_if_on = min(interval(if_off, box)[1], -least_change)
            room_if_off = min(interval(if_on, box)[1], most_change)
            if max(abs(room_if_on), abs(room_if_off)) > numerics.LARGEST_BIG_M:
                return False
            rows.append(Row(if_off - on * room_if_on, upper=0.0, name=row.name))
            rows.append(Row(if_on - (1 - on) * room_if_off, upper=0.0, name=row.name))
        program.rows += rows
        self.bounded_products += len(products)
        return True

    def _span(self, j: int) -> Interval:
        variable = self._program.variables[j]
        return self._box.get(j, (variable.lower, variable.upper))

    def _term(self, monomial: Monomial, sides: list[int]) -> Expr:
        variables, unchanged = self._program.variables, Expr({monomial: 1.0})
        if monomial in self._products and self._sides_done[monomial].issuperset(sides):
            return self._products[monomial]
        if len(monomial) < 2:
            return unchanged
        integers = [j for j in monomial if isinstance(j, int) and is_small_integer(variables[j], self._span(j))]
        if not integers:
            return unchanged
        j = integers[0]
        position = monomial.index(j)
        rest = monomial[:position] + monomial[position + 1 :]
        others = Expr({rest: 1.0})
        low, high = interval(others, {k: self._span(k) for k in others.variables})
        is_bounded = max(-low, high) <= numerics.LARGEST_BIG_M
        if not (is_bounded or self._allows_indicators):
            return unchanged
        if not is_binary(variables[j]):
            return self.linear(self._expansion(j) * others, sides)
        if j in rest:
            return self._term(rest, sides)
        factor = self._term(rest, [_NOT_BELOW, _NOT_ABOVE])
        if not factor.is_affine:
            return unchanged
        if monomial not in self._products:
            self._products[monomial] = Expr.variable(self._program.add_variable("product", min(low, 0), max(high, 0)))
            if is_bounded:
                self.bounded_products += 1
        product = self._products[monomial]
        for side in sides:
            if side not in self._sides_done[monomial]:
                self._sides_done[monomial].add(side)
                span = (low, high) if side == _NOT_BELOW else (-high, -low)
                self._add_underestimators(product * side, j, factor * side, span)
        return product

    def _add_underestimators(self, product: Expr, binary: int, factor: Expr, span: Interval) -> None:
        """Adds product >= binary * factor, for a factor within `span`."""
        program, on = self._program, Expr.variable(binary)
        low, high = span
        if abs(low) > numerics.LARGEST_BIG_M:
            program.indicators.append(Indicator(binary, 0, Row(product, lower=0.0)))
        elif low != 0:  # Otherwise the product's own bound says it.
            program.add_row(product - on * low, lower=0.0)
        if abs(high) > numerics.LARGEST_BIG_M:
            program.indicators.append(Indicator(binary, 1, Row(product - factor, lower=0.0)))
        else:
            program.add_row(product - factor - (on - 1) * high, lower=0.0)

    def _expansion(self, j: int) -> Expr:
        """Returns least + sum of 2^k digit_k, which a new row ties to the integer variable."""
        if j not in self._expansions:
            program = self._program
            least, most = integer_span(self._span(j))
            count = max(int(most - least), 0).bit_length()
            name = program.variables[j].name
            digits = {program.add_variable(f"{name}.digit{k}", 0, 1, integer=True): 2**k for k in range(count)}
            self._expansions[j] = Expr.affine(digits, least)
            program.add_row(self._expansions[j] - Expr.variable(j), 0.0, 0.0)
        return self._expansions[j]
