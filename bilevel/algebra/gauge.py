"""A change of units and origins: old = origin + unit * new, for some of the variables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..caching import cached_property
from .expr import Atom, Expr, Monomial, Point

# What is left of a sum, as a share of its parts, when only their rounding errors are.
ROUNDING = 4e-16
_TIDY_ARGUMENT = (2.0**-4, 2.0**7)


@dataclass(frozen=True)
class Gauge:
    """Units are powers of two, which lose no digit."""

    units: Mapping[int, float] = field(default_factory=dict)
    origins: Mapping[int, float] = field(default_factory=dict)

    @cached_property
    def changed(self) -> frozenset[int]:
        return frozenset(self.units.keys() | self.origins.keys())

    def new_value(self, index: int, old: float) -> float:
        return (old - self.origins.get(index, 0.0)) / self.units.get(index, 1.0)

    def old_value(self, index: int, new: float) -> float:
        return self.origins.get(index, 0.0) + self.units.get(index, 1.0) * new

    def new_point(self, point: Mapping[int, float]) -> Point:
        return {j: self.new_value(j, value) for j, value in point.items()}

    def old_point(self, point: Mapping[int, float]) -> Point:
        return {j: self.old_value(j, value) for j, value in point.items()}

    def convert(self, expr: Expr) -> Expr:
        """The same function of the new variables. A power or a log gives up its argument's scale."""
        parts: dict[Monomial, list[float]] = {}
        units, origins = self.units, self.origins
        for monomial, coefficient in expr.terms.items():
            scaled = coefficient
            for factor in monomial:
                if not isinstance(factor, int) or factor in origins:
                    break
                scaled *= units.get(factor, 1.0)
            else:
                parts.setdefault(monomial, []).append(scaled)
                continue
            first, *others = (self._variable(f) if isinstance(f, int) else self._atom(f) for f in monomial)
            for key, number in math.prod(others, start=first).terms.items():
                parts.setdefault(key, []).append(coefficient * number)
        return Expr({monomial: total(numbers) for monomial, numbers in parts.items()})

    def _variable(self, index: int) -> Expr:
        return Expr.affine({index: self.units.get(index, 1.0)}, self.origins.get(index, 0.0))

    def _atom(self, atom: Atom) -> Expr:
        if (known := self._atoms.get(atom)) is None:
            known = self._atoms[atom] = self._converted_atom(atom)
        return known

    @cached_property
    def _atoms(self) -> dict[Atom, Expr]:
        return {}

    def _converted_atom(self, atom: Atom) -> Expr:
        argument = self.convert(atom.argument)
        size = _size_to_give_up(argument) if atom.function in ("pow", "abs", "log") else 1.0
        if not (0 < atom.at(size) < math.inf or atom.function == "log"):
            size = 1.0
        inner = Expr({(Atom(atom.function, argument if size == 1 else argument / size, atom.power),): 1.0})
        if size == 1:
            return inner
        return inner + math.log(size) if atom.function == "log" else inner * atom.at(size)


def total(numbers: list[float]) -> float:
    """The sum, or 0 where the numbers cancel to within their own rounding."""
    if len(numbers) == 1 or not all(map(math.isfinite, numbers)):
        return sum(numbers)
    found = math.fsum(numbers)
    return found if abs(found) > ROUNDING * sum(map(abs, numbers)) else 0.0


def _size_to_give_up(argument: Expr) -> float:
    largest = max((abs(c) for m, c in argument.terms.items() if m), default=1.0)
    if len(argument.terms) == 1 and math.frexp(largest)[0] == 0.5:
        return largest
    return 1.0 if _TIDY_ARGUMENT[0] <= largest <= _TIDY_ARGUMENT[1] else 2.0 ** round(math.log2(largest))
