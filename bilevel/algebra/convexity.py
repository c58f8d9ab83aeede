"""Proofs that an expression is convex in some of its variables, whatever the others are within a box."""

import math
from collections.abc import Container
from dataclasses import dataclass

from ..clock import Clock
from .expr import Atom, Expr, Factor, Monomial, monomial_variables
from .hessians import has_semidefinite_hessian
from .intervals import Box, Interval, interval
from .nonsmooth import as_maxima
from .squares import is_sum_of_squares

_ROUNDING = 1e-12


def is_convex(expr: Expr, own: Container[int], box: Box, clock: Clock | None = None) -> bool:
    """True only when proven, by composition rules or an interval Hessian. False means "not shown"."""
    return _Prover(own, box, clock or Clock()).is_convex(expr)


def separate(expr: Expr, own: Container[int]) -> list[Expr]:
    """The terms that are nonlinear in `own`, in groups that share none of those variables."""
    leader_of: dict[int, int] = {}

    def root(j: int) -> int:
        while leader_of.setdefault(j, j) != j:
            leader_of[j] = j = leader_of[leader_of[j]]
        return j

    curved: list[tuple[int, Monomial, float]] = []
    for monomial, coefficient in expr.terms.items():
        if Expr({monomial: 1.0}).degree(own) > 1:
            first, *others = (j for j in monomial_variables(monomial) if j in own)
            for j in others:
                leader_of[root(j)] = root(first)
            curved.append((first, monomial, coefficient))
    groups: dict[int, dict[Monomial, float]] = {}
    for j, monomial, coefficient in curved:
        groups.setdefault(root(j), {})[monomial] = coefficient
    return [Expr(terms) for terms in groups.values()]


@dataclass(frozen=True)
class _Prover:
    own: Container[int]
    box: Box
    clock: Clock

    def is_convex(self, expr: Expr) -> bool:
        if expr.degree(self.own) <= 1:
            return True
        return all(self._by_rules(p) or self._by_maxima(p) or self._by_hessian(p) for p in separate(expr, self.own))

    def _is_nonnegative(self, expr: Expr) -> bool:
        return interval(expr, self.box)[0] >= 0

    def _by_hessian(self, expr: Expr) -> bool:
        return has_semidefinite_hessian(expr, self.own, self.box, self.clock)

    def _by_maxima(self, expr: Expr) -> bool:
        rest, peaks = as_maxima(expr, self.own, self._is_nonnegative)
        return bool(peaks) and all(map(self.is_convex, [rest, *(piece for peak in peaks for piece in peak.pieces)]))

    def _by_rules(self, expr: Expr) -> bool:
        """Each atom must be convex alone; the products that remain must be convex together."""
        products = []
        for monomial, coefficient in expr.split(self.own).items():
            low, high = interval(coefficient, self.box)
            if (atom := lone_atom(monomial)) is not None:
                if not any(ok and self._bends(atom, sign) for ok, sign in ((low >= 0, 1), (high <= 0, -1))):
                    return False
            elif not (high <= 0 and _is_geometric_mean(monomial, self.own)):
                products.append(coefficient * Expr({monomial: 1.0}))
        return not products or self._by_hessian(Expr.sum(products))

    def _bends(self, atom: Atom, sign: int) -> bool:
        """Whether sign * atom is convex."""
        if sign == 1 and (self._is_log_sum_exp(atom) or self._is_power_of_a_norm(atom)):
            return True
        bend, slope = shape(atom, interval(atom.argument, self.box))
        if bend != sign:
            return False
        if atom.argument.degree(self.own) <= 1:
            return True
        return slope != 0 and self.is_convex(atom.argument * (slope * sign))

    def _is_log_sum_exp(self, atom: Atom) -> bool:
        """The log of a positive sum of exponentials of convex functions, such as log(1 + exp(y))."""

        def is_log_convex(factor: Factor) -> bool:
            return isinstance(factor, Atom) and factor.function == "exp" and self.is_convex(factor.argument)

        parts = atom.argument.split(self.own).items() if atom.function == "log" else None
        return parts is not None and all(self._is_nonnegative(c) and all(map(is_log_convex, m)) for m, c in parts)

    def _is_power_of_a_norm(self, atom: Atom) -> bool:
        """(sum of |u|^p)^q with p q >= 1, each u affine, or convex and nonnegative. Squares may be multiplied out."""
        if atom.function != "pow" or not 0 < atom.power < 1:
            return False
        if atom.power >= 0.5 and is_sum_of_squares(atom.argument):
            return True
        terms = atom.argument.split(self.own).items()
        return all(self._is_nonnegative(c) and (not m or self._has_convex_root(m, atom.power)) for m, c in terms)

    def _has_convex_root(self, monomial: Monomial, root: float) -> bool:
        """Whether the product is |u|^p with such a u, and p * root >= 1."""
        first = monomial[0]
        base, power = (Expr.variable(first), 1.0) if isinstance(first, int) else (first.argument, first.power)
        power *= len(monomial)
        function = "pow" if isinstance(first, int) else first.function
        if len(set(monomial)) > 1 or function not in ("pow", "abs") or power * root < 1 - _ROUNDING:
            return False
        if base.degree(self.own) <= 1 and (function == "abs" or power % 2 == 0):
            return True
        return self._is_nonnegative(base) and self.is_convex(base)


def lone_atom(monomial: Monomial) -> Atom | None:
    """The product as one atom, if it is an atom or a power of one."""
    first = monomial[0] if monomial else None
    if not isinstance(first, Atom) or any(factor != first for factor in monomial[1:]):
        return None
    if len(monomial) == 1:
        return first
    return Atom("pow", Expr({(first,): 1.0}), float(len(monomial))) if first.function == "abs" else None


def _is_geometric_mean(monomial: Monomial, own: Container[int]) -> bool:
    """A product of roots of affine functions whose powers add up to at most 1, as in Cobb-Douglas, is concave."""
    roots = [f for f in monomial if isinstance(f, Atom) and f.function == "pow" and 0 < f.power < 1]
    affine = all(root.argument.degree(own) <= 1 for root in roots)
    return len(roots) == len(monomial) and affine and math.fsum(root.power for root in roots) <= 1 + _ROUNDING


def shape(atom: Atom, span: Interval) -> tuple[int, int]:
    """On the span: convex (1) or concave (-1), and rising (1) or falling (-1); 0 for neither."""
    low, high = span
    side = 1 if low >= 0 else -1 if high <= 0 else 0
    if atom.function != "pow":
        return {"exp": (1, 1), "log": (-1, 1), "abs": (1, side)}.get(atom.function, (0, 0))
    power = atom.power
    if side == 1 or power % 1:
        return (-1 if 0 < power < 1 else 1), (1 if power > 0 else -1)
    even = power % 2 == 0
    if power > 0:
        return (1, side) if even else (side, 1)
    return (0, 0) if side == 0 else (1, 1) if even else (-1, -1)
