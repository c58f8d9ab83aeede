"""Column scaling: the change of variables old = shift + scale * new."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from .. import numerics
from ..caching import cached_property
from .expr import Atom, Expr, Monomial, Point

WELL_SCALED_COEFFICIENTS = (2.0**-4, 2.0**7)
"""An expression with a coefficient in this range needs no scaling of its own."""


@dataclass(frozen=True)
class ColumnScaling:
    """A scale and a shift for some of the variables. Scales are powers of two, which lose no digit."""

    scales: Mapping[int, float] = field(default_factory=dict)
    shifts: Mapping[int, float] = field(default_factory=dict)

    @property
    def units(self) -> Mapping[int, float]:
        """The released name of `scales`."""
        return self.scales

    @property
    def origins(self) -> Mapping[int, float]:
        """The released name of `shifts`."""
        return self.shifts

    @cached_property
    def changed(self) -> frozenset[int]:
        """The variables that have a scale or a shift."""
        return frozenset(self.scales.keys() | self.shifts.keys())

    def new_value(self, index: int, old: float) -> float:
        """Returns (old - shift) / scale."""
        return (old - self.shifts.get(index, 0.0)) / self.scales.get(index, 1.0)

    def old_value(self, index: int, new: float) -> float:
        """Returns shift + scale * new."""
        return self.shifts.get(index, 0.0) + self.scales.get(index, 1.0) * new

    def new_point(self, point: Mapping[int, float]) -> Point:
        """Returns the point in the scaled variables."""
        return {j: self.new_value(j, value) for j, value in point.items()}

    def old_point(self, point: Mapping[int, float]) -> Point:
        """Returns a scaled point in the original variables."""
        return {j: self.old_value(j, value) for j, value in point.items()}

    def convert(self, expr: Expr) -> Expr:
        """Returns the same function in the scaled variables."""
        parts: dict[Monomial, list[float]] = {}
        scales, shifts = self.scales, self.shifts
        for monomial, coefficient in expr.terms.items():
            # A product of unshifted variables only changes its coefficient. Any other must be multiplied out.
            scaled = coefficient
            for factor in monomial:
                if not isinstance(factor, int) or factor in shifts:
                    break
                scaled *= scales.get(factor, 1.0)
            else:
                parts.setdefault(monomial, []).append(scaled)
                continue
            first, *others = (self._variable(f) if isinstance(f, int) else self._atom(f) for f in monomial)
            for key, number in math.prod(others, start=first).terms.items():
                parts.setdefault(key, []).append(coefficient * number)
        return Expr({monomial: sum_or_zero(numbers) for monomial, numbers in parts.items()})

    def _variable(self, index: int) -> Expr:
        return Expr.affine({index: self.scales.get(index, 1.0)}, self.shifts.get(index, 0.0))

    @cached_property
    def _converted_atoms(self) -> dict[Atom, Expr]:
        return {}

    def _atom(self, atom: Atom) -> Expr:
        if atom not in self._converted_atoms:
            self._converted_atoms[atom] = _with_scaled_argument(atom, self.convert(atom.argument))
        return self._converted_atoms[atom]


def sum_or_zero(numbers: list[float]) -> float:
    """Returns the sum, or 0 where the numbers cancel to within their own rounding."""
    if len(numbers) == 1 or not all(map(math.isfinite, numbers)):
        return sum(numbers)
    total = math.fsum(numbers)
    return total if abs(total) > numerics.DATA_ROUNDOFF * sum(map(abs, numbers)) else 0.0


def _with_scaled_argument(atom: Atom, argument: Expr) -> Expr:
    """Applies the function with the argument's scale s taken out: (s u)^p = s^p u^p, log(s u) = log s + log u."""
    scale = _argument_scale(argument) if atom.function in ("pow", "abs", "log") else 1.0
    if scale == 1 or not (atom.function == "log" or 0 < atom.at(scale) < math.inf):
        return Expr({(Atom(atom.function, argument, atom.power),): 1.0})
    inner = Expr({(Atom(atom.function, argument / scale, atom.power),): 1.0})
    return inner + math.log(scale) if atom.function == "log" else inner * atom.at(scale)


def _argument_scale(argument: Expr) -> float:
    largest = max((abs(c) for m, c in argument.terms.items() if m), default=1.0)
    is_power_of_two = math.frexp(largest)[0] == 0.5
    if len(argument.terms) == 1 and is_power_of_two:
        return largest
    low, high = WELL_SCALED_COEFFICIENTS
    return 1.0 if low <= largest <= high else 2.0 ** round(math.log2(largest))
