"""Polynomials and linear programs in exact rationals."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Union

Rational = Fraction | int
Point = Mapping[str, Rational]
Value = Rational | float
"""Of a minimization: inf where nothing is feasible, and -inf where there is no limit."""
Operand = Union["Polynomial", Rational]


def rational(number: float) -> Rational:
    """Returns the number that a decimal literal means: 1/10 for 0.1."""
    return int(number) if number == int(number) else Fraction(str(number))


class Polynomial:
    """Coefficients by monomial. A monomial is a sorted tuple of names."""

    def __init__(self, terms: Mapping[tuple[str, ...], Rational]) -> None:
        self.terms = {monomial: c for monomial, c in terms.items() if c}

    @staticmethod
    def of(value: Operand | str) -> "Polynomial":
        """Returns a constant, or the variable of that name."""
        if isinstance(value, Polynomial):
            return value
        return Polynomial({(value,): 1} if isinstance(value, str) else {(): value})

    def __add__(self, other: Operand) -> "Polynomial":
        terms = dict(self.terms)
        for monomial, c in Polynomial.of(other).terms.items():
            terms[monomial] = terms.get(monomial, 0) + c
        return Polynomial(terms)

    def __mul__(self, other: Operand) -> "Polynomial":
        terms: dict[tuple[str, ...], Rational] = {}
        for first, a in self.terms.items():
            for second, b in Polynomial.of(other).terms.items():
                monomial = tuple(sorted(first + second))
                terms[monomial] = terms.get(monomial, 0) + a * b
        return Polynomial(terms)

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Operand) -> "Polynomial":
        return self + other * -1

    def __rsub__(self, other: Operand) -> "Polynomial":
        return self * -1 + other

    def __pow__(self, exponent: int) -> "Polynomial":
        return math.prod([self] * exponent, start=Polynomial.of(1))

    @property
    def constant(self) -> Rational:
        return self.terms.get((), 0)

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    def at(self, point: Point) -> "Polynomial":
        """Returns what is left when the variables of `point` take their values."""
        terms: dict[tuple[str, ...], Rational] = {}
        for monomial, c in self.terms.items():
            rest = tuple(name for name in monomial if name not in point)
            terms[rest] = terms.get(rest, 0) + c * math.prod(point[name] for name in monomial if name in point)
        return Polynomial(terms)

    def derivative(self, name: str) -> "Polynomial":
        terms = {}
        for monomial, c in self.terms.items():
            if name in monomial:
                k = monomial.index(name)
                terms[monomial[:k] + monomial[k + 1 :]] = c * monomial.count(name)
        return Polynomial(terms)


def minimize(cost: Polynomial, limits: list[Polynomial], equations: list[Polynomial]) -> tuple[Value, Point]:
    """Solves min cost subject to limits <= 0 and equations = 0, by the simplex method with Bland's rule."""
    lines = [*equations, *limits, cost * -1]
    if any(line.degree > 1 for line in lines):
        raise ValueError("The program is not linear.")
    names = sorted({name for line in lines for monomial in line.terms for name in monomial})
    if not names:
        is_feasible = all(row.constant <= 0 for row in limits) and not any(row.constant for row in equations)
        return (cost.constant if is_feasible else math.inf), {}
    columns = [*((name,) for name in names), ()]
    table = _Dictionary(
        [[-line.terms.get(column, 0) for column in columns] for line in lines], len(names), len(equations)
    )
    if not table.make_feasible():
        return math.inf, {}
    if not table.minimize():
        return -math.inf, {}
    values = {label: row[-1] for label, row in zip(table.basic, table.rows, strict=False)}
    return table.rows[-1][-1], {name: values.get(k, 0) for k, name in enumerate(names)}


class _Dictionary:
    """Each row gives a basic variable in the others. Labels run over free variables, zero slacks, then the rest."""

    def __init__(self, rows: list[list[Rational]], free: int, zeros: int) -> None:
        self.rows = rows
        self.basic = list(range(free, free + len(rows) - 1))
        self._others = list(range(free))
        self._free = free
        self._signed = free + zeros

    def _pivot(self, r: int, c: int) -> None:
        pivot = self.rows[r][c]
        factor = -pivot if abs(pivot) == 1 else -1 / Fraction(pivot)  # Integers are much quicker than fractions.
        self.rows[r][c] = -1
        self.rows[r] = solved = [entry * factor if entry else 0 for entry in self.rows[r]]
        for row in self.rows:
            if row is not solved and (weight := row[c]):
                row[c] = 0
                row[:] = [a + weight * b if b else a for a, b in zip(row, solved, strict=True)]
        self.basic[r], self._others[c] = self._others[c], self.basic[r]

    def _signed_places(self, labels: list[int]) -> list[int]:
        return sorted((k for k, label in enumerate(labels) if label >= self._signed), key=labels.__getitem__)

    def make_feasible(self) -> bool:
        for r in range(len(self.basic)):
            is_zero = self.basic[r] < self._signed
            columns = [c for c, label in enumerate(self._others) if label < self._free and self.rows[r][c]]
            if columns:
                self._pivot(r, columns[0])
            elif is_zero and self.rows[r][-1]:
                return False
        # With no objective every dictionary is dual feasible, so this is the dual simplex method.
        while broken := [r for r in self._signed_places(self.basic) if self.rows[r][-1] < 0]:
            helpful = [c for c in self._signed_places(self._others) if self.rows[broken[0]][c] > 0]
            if not helpful:
                return False
            self._pivot(broken[0], helpful[0])
        return True

    def minimize(self) -> bool:
        if any(label < self._free and self.rows[-1][c] for c, label in enumerate(self._others)):
            return False
        while gains := [c for c in self._signed_places(self._others) if self.rows[-1][c] < 0]:
            c = gains[0]
            blocking = [r for r in self._signed_places(self.basic) if self.rows[r][c] < 0]
            if not blocking:
                return False
            self._pivot(min(blocking, key=lambda r: Fraction(self.rows[r][-1], -self.rows[r][c])), c)
        return True
