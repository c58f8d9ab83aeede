"""Makes products with a binary or small-integer factor linear, exactly."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

from bilevel.toolkit import Expr, Program, Row, Variable
from bilevel.toolkit.algebra import Box, Indicator, Interval, Monomial, interval

MOST_VALUES = 1024
# Beyond this, a binary within a solver's tolerance of 0 would let a product be well above zero.
LARGEST_CONSTANT = 1e5


def is_binary(variable: Variable) -> bool:
    return variable.integer and variable.lower == 0 and variable.upper == 1


def is_small_integer(variable: Variable, span: Interval) -> bool:
    return variable.integer and span[1] - span[0] < MOST_VALUES


@dataclass
class Lineariser:
    """Works on `program` in place. `box` may hold tighter bounds than its variables do."""

    program: Program
    box: Box
    constants: int = 0
    """How many products rest on proven bounds. The others have indicator constraints."""
    _digits: dict[int, Expr] = field(default_factory=dict)
    _products: dict[Monomial, Expr] = field(default_factory=dict)
    _sides: dict[Monomial, set[int]] = field(default_factory=lambda: defaultdict(set))

    def run(self) -> None:
        program = self.program
        rows, program.rows = program.rows, []
        program.objective = self._linear(program.objective, (1,))
        for row in rows:
            signs = tuple(sign for sign, end in ((1, row.upper), (-1, row.lower)) if math.isfinite(end))
            program.rows.append(row._replace(body=self._linear(row.body, signs)))

    def _span(self, j: int) -> Interval:
        variable = self.program.variables[j]
        return self.box.get(j, (variable.lower, variable.upper))

    def _linear(self, expr: Expr, signs: tuple[int, ...]) -> Expr:
        """Sign 1 means that the result must not lie below the expression, and -1 not above."""
        if expr.degree() <= 1:
            return expr
        parts = (self._term(m, tuple(s if c > 0 else -s for s in signs)) * c for m, c in expr.terms.items())
        return Expr.sum(parts)

    def _term(self, monomial: Monomial, signs: tuple[int, ...]) -> Expr:
        variables = self.program.variables
        whole = [j for j in monomial if isinstance(j, int) and is_small_integer(variables[j], self._span(j))]
        if len(monomial) < 2 or not whole:
            return Expr({monomial: 1.0})
        j, position = whole[0], monomial.index(whole[0])
        rest = monomial[:position] + monomial[position + 1 :]
        if not is_binary(variables[j]):
            return self._linear(self._in_digits(j) * Expr({rest: 1.0}), signs)
        if j in rest:
            return self._term(rest, signs)
        factor = self._term(rest, (1, -1))
        if factor.degree() > 1:
            return Expr({monomial: 1.0})
        low, high = interval(Expr({rest: 1.0}), {k: self._span(k) for k in Expr({rest: 1.0}).variables})
        if monomial not in self._products:
            self._products[monomial] = Expr.variable(self.program.add_variable("product", min(low, 0), max(high, 0)))
            self.constants += max(-low, high) <= LARGEST_CONSTANT
        for sign in signs:
            if sign not in self._sides[monomial]:
                self._sides[monomial].add(sign)
                span = (low, high) if sign > 0 else (-high, -low)
                self._at_least(self._products[monomial] * sign, j, factor * sign, span)
        return self._products[monomial]

    def _at_least(self, product: Expr, switch: int, factor: Expr, span: Interval) -> None:
        """product >= switch * factor."""
        on, (low, high) = Expr.variable(switch), span
        for value, row, relief in ((0, product, on * low), (1, product - factor, (on - 1) * high)):
            constant = high if value else -low
            if abs(constant) > LARGEST_CONSTANT:
                self.program.indicators.append(Indicator(switch, value, Row(row, 0.0)))
            elif value or constant:
                self.program.add_row(row - relief, 0.0)

    def _in_digits(self, j: int) -> Expr:
        if j not in self._digits:
            low, high = self._span(j)
            least = math.ceil(low - 1e-9)
            count = max(math.floor(high + 1e-9) - least, 0).bit_length()
            name = self.program.variables[j].name
            digits = {self.program.add_variable(f"{name}.digit{k}", 0, 1, integer=True): 2**k for k in range(count)}
            self._digits[j] = Expr.affine(digits, least)
            self.program.add_row(self._digits[j] - Expr.variable(j), 0.0, 0.0)
        return self._digits[j]
