"""Immutable expressions: sums of products of variables and nonlinear atoms."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterable, Mapping
from itertools import chain
from typing import Any, TypeAlias

from .. import numerics

FUNCTIONS: dict[str, Callable[[float], float]] = {
    "exp": math.exp,
    "log": math.log,
    "sin": math.sin,
    "cos": math.cos,
    "abs": abs,
}
# Atoms hash by number, not by name, so that the order of factors is the same in every process.
_CODES = {name: code for code, name in enumerate([*FUNCTIONS, "pow"])}
_LONGEST_REPEATED_PRODUCT = 8

Point: TypeAlias = dict[int, float]
"""Values by the variables' numbers."""


class Atom:
    """A nonlinear factor: `function(argument)`, or `argument ** power` when the function is "pow"."""

    __slots__ = ("_hash", "argument", "function", "power")

    def __init__(self, function: str, argument: Expr, power: float = 1.0) -> None:
        self.function = function
        self.argument = argument
        self.power = power
        self._hash = hash((_CODES[function], frozenset(argument.terms.items()), power))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Atom)
            and (self.function, self.power) == (other.function, other.power)
            and self.argument.terms == other.argument.terms
        )

    def at(self, argument: float) -> float:
        """Returns the function's value at a number, or NaN outside its domain."""
        try:
            if self.function != "pow":
                return FUNCTIONS[self.function](argument)
            # A solver may leave a variable under a square root just below 0.
            if -numerics.EPSILON < argument < 0 and self.power % 1:
                argument = 0.0
            return math.pow(argument, self.power)
        except OverflowError:
            return math.inf
        except ValueError:
            return math.nan

    def of(self, argument: Expr) -> Expr:
        """Returns the same function of another argument."""
        return argument**self.power if self.function == "pow" else argument.apply(self.function)


Factor: TypeAlias = int | Atom
"""A variable's number, or a nonlinear function of an expression."""
Monomial: TypeAlias = tuple[Factor, ...]
"""A sorted product of factors, which may repeat. The empty one is the constant 1."""


def _order(factor: Factor) -> tuple[int, int]:
    """The sort key of factors: variables by number, then atoms by hash."""
    return (0, factor) if isinstance(factor, int) else (1, hash(factor))


def _involves(atom: Atom, among: Container[int]) -> bool:
    return any(j in among for j in atom.argument.variables)


def monomial_value(monomial: Monomial, point: Mapping[int, float]) -> float:
    """Returns the product's value at the point."""
    product = 1.0
    for factor in monomial:
        product *= point[factor] if isinstance(factor, int) else factor.at(factor.argument.value(point))
    return product


def monomial_variables(monomial: Iterable[Factor]) -> set[int]:
    """Returns the product's variables, those within atoms too."""
    found: set[int] = set()
    for factor in monomial:
        if isinstance(factor, int):
            found.add(factor)
        else:
            found |= factor.argument.variables
    return found


def linear_variable(monomial: Monomial) -> int | None:
    """Returns the variable, if the monomial is one variable and nothing else, and else None."""
    return monomial[0] if len(monomial) == 1 and isinstance(monomial[0], int) else None


class Expr:
    """A sum of terms, each a coefficient times a product of factors. Supports + - * / **.

    Args:
        terms: The coefficient of each monomial. Zeros are dropped.
    """

    __slots__ = ("_is_affine", "_linear", "_size", "_variables", "terms")
    # Makes `numpy_number * expr` call our operators, not build an array.
    __array_ufunc__ = None

    def __init__(self, terms: dict[Monomial, float] | None = None) -> None:
        if terms and 0 in terms.values():
            terms = {m: c for m, c in terms.items() if c}
        self.terms: dict[Monomial, float] = dict(terms) if terms else {}
        self._variables: frozenset[int] | None = None
        self._linear: dict[int, float] | None = None
        self._is_affine: bool | None = None
        self._size = 0

    @staticmethod
    def variable(index: int) -> Expr:
        """Returns the expression that is the variable with this number."""
        return Expr({(int(index),): 1.0})

    @staticmethod
    def of(value: Expr | float) -> Expr:
        """Returns a number as a constant expression, and an expression as it is."""
        return value if isinstance(value, Expr) else Expr({(): float(value)})

    @staticmethod
    def affine(coefficients: Mapping[int, float], constant: float = 0.0) -> Expr:
        """Returns constant + sum(coefficients[j] * variable j)."""
        terms: dict[Monomial, float] = {(int(j),): float(c) for j, c in coefficients.items()}
        terms[()] = float(constant)
        return Expr(terms)

    @staticmethod
    def sum(parts: Iterable[Expr]) -> Expr:
        """Returns the sum, in time linear in the number of terms, which the built-in `sum` is not."""
        terms: dict[Monomial, float] = {}
        for part in parts:
            for monomial, coefficient in part.terms.items():
                terms[monomial] = terms.get(monomial, 0.0) + coefficient
        return Expr(terms)

    @property
    def variables(self) -> frozenset[int]:
        """The numbers of all its variables, those within atoms too."""
        if self._variables is None:
            found = self._slopes if self.is_affine else monomial_variables(chain.from_iterable(self.terms))
            self._variables = frozenset(found)
        return self._variables

    @property
    def size(self) -> int:
        """The number of terms and factors at all depths, which is what one evaluation costs."""
        if not self._size:
            if self.is_affine:
                self._size = 1 + len(self._slopes)
            else:
                self._size = 1 + sum(1 if isinstance(f, int) else f.argument.size for m in self.terms for f in m)
        return self._size

    @property
    def constant(self) -> float:
        """The constant term."""
        return self.terms.get((), 0.0)

    @property
    def linear(self) -> dict[int, float]:
        """The coefficients of the terms that are a single variable."""
        return self._slopes.copy()

    @property
    def _slopes(self) -> dict[int, float]:
        if self._linear is None:
            self._linear = {m[0]: c for m, c in self.terms.items() if len(m) == 1 and isinstance(m[0], int)}
        return self._linear

    @property
    def is_affine(self) -> bool:
        """Whether it has only a constant and linear terms."""
        if self._is_affine is None:
            constants = 1 if () in self.terms else 0
            self._is_affine = len(self._slopes) + constants == len(self.terms)
        return self._is_affine

    @property
    def nonlinear(self) -> Expr:
        """All terms but the constant and the linear ones."""
        if self.is_affine:
            return Expr()
        return Expr({m: c for m, c in self.terms.items() if m and linear_variable(m) is None})

    def degree(self, among: Container[int] | None = None) -> float:
        """Returns the polynomial degree in the given variables (default: all). Inside an atom that is infinite."""
        if self.is_affine:
            is_constant = not self._slopes if among is None else not any(j in among for j in self._slopes)
            return 0 if is_constant else 1
        highest = 0
        for monomial in self.terms:
            count = 0
            for factor in monomial:
                if isinstance(factor, int):
                    if among is None or factor in among:
                        count += 1
                elif among is None or _involves(factor, among):
                    return math.inf
            highest = max(highest, count)
        return highest

    def atoms(self) -> Iterable[Atom]:
        """Yields every atom, at any depth."""
        if self.is_affine:
            return
        for monomial in self.terms:
            for factor in monomial:
                if isinstance(factor, Atom):
                    yield factor
                    yield from factor.argument.atoms()

    def value(self, point: Mapping[int, float]) -> float:
        """Returns the value at a point, or NaN outside the domain."""
        total = 0.0
        atoms: dict[Atom, float] = {}  # A ratio of sums has one denominator in many terms.
        for monomial, term in self.terms.items():
            for factor in monomial:
                if isinstance(factor, int):
                    term *= point[factor]
                    continue
                if factor not in atoms:
                    atoms[factor] = factor.at(factor.argument.value(point))
                term *= atoms[factor]
            total += term
        return total

    def substitute(self, values: Mapping[int, float]) -> Expr:
        """Returns the expression with numbers in place of some variables."""
        if self.is_affine:
            return self._substitute_affine(values)
        terms: dict[Monomial, float] = {}
        rebuilt: list[Expr] = []
        atoms: dict[Atom, Expr] = {}
        for monomial, coefficient in self.terms.items():
            kept: list[Factor] = []
            changed: Expr | None = None
            for factor in monomial:
                if isinstance(factor, int):
                    if factor in values:
                        coefficient *= values[factor]
                    else:
                        kept.append(factor)
                elif _involves(factor, values):
                    if factor not in atoms:
                        atoms[factor] = factor.of(factor.argument.substitute(values))
                    part = atoms[factor]
                    changed = part if changed is None else changed * part
                else:
                    kept.append(factor)
            key = tuple(kept)
            if changed is None:
                terms[key] = terms.get(key, 0.0) + coefficient
            else:
                rebuilt.append(changed * Expr({key: coefficient}))
        return Expr.sum([Expr(terms), *rebuilt]) if rebuilt else Expr(terms)

    def _substitute_affine(self, values: Mapping[Any, float]) -> Expr:
        terms: dict[Monomial, float] = {}
        for monomial, coefficient in self.terms.items():
            if not monomial:
                terms[()] = terms.get((), 0.0) + coefficient
            elif monomial[0] in values:
                terms[()] = terms.get((), 0.0) + coefficient * values[monomial[0]]
            else:
                terms[monomial] = coefficient
        return Expr(terms)

    def split(self, among: Container[int]) -> dict[Monomial, Expr]:
        """Returns each monomial in the given variables, with its coefficient as an expression in the others."""
        groups: dict[Monomial, dict[Monomial, float]] = {}
        for monomial, coefficient in self.terms.items():
            inside: list[Factor] = []
            outside: list[Factor] = []
            for factor in monomial:
                involved = factor in among if isinstance(factor, int) else _involves(factor, among)
                (inside if involved else outside).append(factor)
            groups.setdefault(tuple(inside), {})[tuple(outside)] = coefficient
        return {monomial: Expr(terms) for monomial, terms in groups.items()}

    def involving(self, among: Container[int]) -> Expr:
        """Returns the terms in which one of the given variables appears."""
        terms = {}
        for monomial, coefficient in self.terms.items():
            for factor in monomial:
                if factor in among if isinstance(factor, int) else _involves(factor, among):
                    terms[monomial] = coefficient
                    break
        return Expr(terms)

    def fold(
        self,
        variable: Callable[[int], Any],
        function: Callable[[str, Any], Any],
        total: Callable[[list[Any]], Any] = lambda parts: sum(parts, 0.0),
    ) -> Any:
        """Rebuilds the expression from another library's objects, such as Pyomo's or NumPy's.

        Args:
            variable: Gives the object for a variable's number.
            function: Applies "exp", "log", "sin", "cos" or "abs" to an object.
            total: Adds up a list of objects and numbers.
        """
        parts = []
        for monomial, coefficient in self.terms.items():
            product = None
            for factor in dict.fromkeys(monomial):
                power: float = monomial.count(factor)
                if isinstance(factor, int):
                    base = variable(factor)
                else:
                    base = factor.argument.fold(variable, function, total)
                    if factor.function == "pow":
                        power *= factor.power
                    else:
                        base = function(factor.function, base)
                raised = base if power == 1 else base ** (power if power % 1 else int(power))
                product = raised if product is None else product * raised
            if product is None:
                parts.append(coefficient)
            else:
                parts.append(product if coefficient == 1 else coefficient * product)
        return total(parts)

    def replace(self, replacements: Mapping[int, Expr]) -> Expr:
        """Returns the expression with other expressions in place of some variables."""
        if not any(j in replacements for j in self.variables):
            return self
        affected = self.involving(replacements)
        replaced: Expr = affected.fold(
            lambda j: replacements[j] if j in replacements else Expr.variable(j),
            lambda name, argument: argument.apply(name),
            lambda parts: Expr.sum(map(Expr.of, parts)),
        )
        return Expr({m: c for m, c in self.terms.items() if m not in affected.terms}) + replaced

    def apply(self, function: str) -> Expr:
        """Returns `function(self)`, for "exp", "log", "sin", "cos" or "abs"."""
        return self._wrapped(Atom(function, self))

    def _wrapped(self, atom: Atom) -> Expr:
        return Expr({(atom,): 1.0}) if self.variables else Expr.of(atom.at(self.constant))

    def __add__(self, other: Expr | float) -> Expr:
        return self._plus(other, 1.0)

    def _plus(self, other: Expr | float, sign: float) -> Expr:
        terms = self.terms.copy()
        if isinstance(other, Expr):
            for monomial, coefficient in other.terms.items():
                terms[monomial] = terms.get(monomial, 0.0) + sign * coefficient
        else:
            terms[()] = terms.get((), 0.0) + sign * float(other)
        return Expr(terms)

    __radd__ = __add__

    def __neg__(self) -> Expr:
        return self * -1.0

    def __sub__(self, other: Expr | float) -> Expr:
        return self._plus(other, -1.0)

    def __rsub__(self, other: float) -> Expr:
        return -self + other

    def __mul__(self, other: Expr | float) -> Expr:
        if not isinstance(other, Expr):
            number = float(other)
            return Expr({m: c * number for m, c in self.terms.items()})
        terms: dict[Monomial, float] = {}
        for left, a in self.terms.items():
            for right, b in other.terms.items():
                key = tuple(sorted(left + right, key=_order)) if left and right else left or right
                terms[key] = terms.get(key, 0.0) + a * b
        return Expr(terms)

    __rmul__ = __mul__

    def __truediv__(self, other: Expr | float) -> Expr:
        return self * (other**-1 if isinstance(other, Expr) else 1 / other)

    def __pow__(self, power: float) -> Expr:
        if power == 0:
            return Expr.of(1.0)
        one_product = len(self.terms) == 1 and power in range(_LONGEST_REPEATED_PRODUCT + 1)
        # Other powers of sums stay whole: expanding them would hide their convexity.
        if power == 1 or one_product or (power == 2 and self.degree() <= 1):
            return math.prod([self] * (int(power) - 1), start=self)
        return self._wrapped(Atom("pow", self, float(power)))

    def text(self, name: Callable[[int], str] = "v{}".format) -> str:
        """Returns the expression in plain mathematics, with `name` for each variable."""

        def show(factor: Factor, count: int) -> str:
            if isinstance(factor, int):
                base = name(factor)
                power = float(count)
            else:
                function = "" if factor.function == "pow" else factor.function
                base = f"{function}({factor.argument.text(name)})"
                power = count * factor.power
            return base if power == 1 else f"{base}^{power:g}"

        pieces = []
        for monomial, coefficient in sorted(self.terms.items(), key=lambda term: term[0] == ()):
            factors = [show(factor, monomial.count(factor)) for factor in dict.fromkeys(monomial)]
            if abs(coefficient) != 1 or not factors:
                factors.insert(0, f"{abs(coefficient):g}")
            pieces.append(("- " if coefficient < 0 else "+ ") + "*".join(factors))
        joined = " ".join(pieces) or "+ 0"
        return joined[2:] if joined[0] == "+" else "-" + joined[2:]

    def __repr__(self) -> str:
        return f"Expr({self.text()})"


def net_sum(parts: Iterable[Expr]) -> Expr:
    """Returns the sum, without the terms that cancel but for rounding."""
    terms: dict[Monomial, float] = {}
    largest: dict[Monomial, float] = {}
    for part in parts:
        for monomial, coefficient in part.terms.items():
            terms[monomial] = terms.get(monomial, 0.0) + coefficient
            largest[monomial] = max(largest.get(monomial, 0.0), abs(coefficient))
    return Expr({m: c for m, c in terms.items() if not abs(c) < numerics.ROUNDOFF * largest[m]})


def ratio(expr: Expr, other: Expr) -> float | None:
    """Returns the number k, if there is one, for which expr - k * other is constant and `other` is not."""
    first = next((monomial for monomial in other.terms if monomial), None)
    if first is None or first not in expr.terms:
        return None
    factor = expr.terms[first] / other.terms[first]
    return None if net_sum([expr, other * -factor]).variables else factor
