"""Proves that an expression is convex in some of its variables, whatever the others are within a box.

It tries the composition rules of disciplined convex programming, then maxima of convex pieces, then an interval
Hessian.
"""

import math
from collections.abc import Container
from dataclasses import dataclass

from .. import numerics
from ..clock import Clock
from .expr import Atom, Expr, Factor, Monomial, monomial_variables
from .hessians import has_semidefinite_hessian
from .intervals import Box, Interval, interval, squared_variable
from .nonsmooth import as_maxima
from .squares import is_sum_of_squares


def is_convex(expr: Expr, own: Container[int], box: Box, clock: Clock | None = None) -> bool:
    """True if the expression is proven convex. False means "not shown".

    Args:
        expr: The function.
        own: The variables in which it must be convex.
        box: Bounds on all its variables.
        clock: Ends a long proof by the Hessian early.
    """
    return _Prover(own, box, clock or Clock()).is_convex(expr)


def separate(expr: Expr, own: Container[int]) -> list[Expr]:
    """Returns the terms that are nonlinear in the variables `own`, in groups that share none of those.

    Args:
        expr: The expression.
        own: The variables that count. The others are taken as parameters.
    """
    parent: dict[int, int] = {}

    def root(j: int) -> int:
        while parent.setdefault(j, j) != j:
            parent[j] = parent[parent[j]]
            j = parent[j]
        return j

    curved: list[tuple[int, Monomial, float]] = []
    for monomial, coefficient in expr.terms.items():
        if _is_nonlinear(monomial, own):
            first, *others = (j for j in monomial_variables(monomial) if j in own)
            for j in others:
                parent[root(j)] = root(first)
            curved.append((first, monomial, coefficient))
    groups: dict[int, dict[Monomial, float]] = {}
    for j, monomial, coefficient in curved:
        groups.setdefault(root(j), {})[monomial] = coefficient
    return [Expr(terms) for terms in groups.values()]


def _is_nonlinear(monomial: Monomial, own: Container[int]) -> bool:
    degree = 0
    for factor in monomial:
        if isinstance(factor, int):
            if factor in own:
                degree += 1
        elif any(j in own for j in factor.argument.variables):
            return True
    return degree > 1


@dataclass(frozen=True)
class _Prover:
    own: Container[int]
    box: Box
    clock: Clock

    def is_convex(self, expr: Expr) -> bool:
        # Most convex followers have only squares, which need no grouping and no Hessian.
        nonlinear = ((m, c) for m, c in expr.terms.items() if _is_nonlinear(m, self.own))
        if all(c > 0 and squared_variable(m) is not None for m, c in nonlinear):
            return True
        return all(self._by_rules(p) or self._by_maxima(p) or self._by_hessian(p) for p in separate(expr, self.own))

    def _is_nonnegative(self, expr: Expr) -> bool:
        return interval(expr, self.box)[0] >= 0

    def _by_hessian(self, expr: Expr) -> bool:
        return has_semidefinite_hessian(expr, self.own, self.box, self.clock)

    def _by_maxima(self, expr: Expr) -> bool:
        rest, maxima = as_maxima(expr, self.own, self._is_nonnegative)
        return bool(maxima) and all(
            map(self.is_convex, [rest, *(piece for maximum in maxima for piece in maximum.pieces)])
        )

    def _by_rules(self, expr: Expr) -> bool:
        """True if each atom is convex alone, and the products that remain are convex together."""
        products = []
        for monomial, coefficient in expr.split(self.own).items():
            low, high = interval(coefficient, self.box)
            if (atom := lone_atom(monomial)) is not None:
                if not ((low >= 0 and self._is_convex_atom(atom, 1)) or (high <= 0 and self._is_convex_atom(atom, -1))):
                    return False
            elif not (high <= 0 and _is_geometric_mean(monomial, self.own)):
                products.append(coefficient * Expr({monomial: 1.0}))
        return not products or self._by_hessian(Expr.sum(products))

    def _is_convex_atom(self, atom: Atom, sign: int) -> bool:
        """True if sign * atom is convex."""
        if sign == 1 and (self._is_log_sum_exp(atom) or self._is_power_of_a_norm(atom)):
            return True
        curvature, monotonicity = curvature_and_monotonicity(atom, interval(atom.argument, self.box))
        if curvature != sign:
            return False
        if atom.argument.degree(self.own) <= 1:
            return True
        return monotonicity != 0 and self.is_convex(atom.argument * (monotonicity * sign))

    def _is_log_sum_exp(self, atom: Atom) -> bool:
        """True for the log of a positive sum of exponentials of convex functions, such as log(1 + exp(y))."""

        def is_log_convex(factor: Factor) -> bool:
            return isinstance(factor, Atom) and factor.function == "exp" and self.is_convex(factor.argument)

        if atom.function != "log":
            return False
        parts = atom.argument.split(self.own).items()
        return all(self._is_nonnegative(c) and all(map(is_log_convex, m)) for m, c in parts)

    def _is_power_of_a_norm(self, atom: Atom) -> bool:
        """True for (sum of |u|^p)^q with p q >= 1, each u affine, or convex and nonnegative.

        Squares may be multiplied out.
        """
        if atom.function != "pow" or not 0 < atom.power < 1:
            return False
        if atom.power >= 0.5 and is_sum_of_squares(atom.argument):
            return True
        terms = atom.argument.split(self.own).items()
        return all(self._is_nonnegative(c) and (not m or self._has_convex_root(m, atom.power)) for m, c in terms)

    def _has_convex_root(self, monomial: Monomial, root: float) -> bool:
        """True if the product is |u|^p with such a u, and p * root >= 1."""
        first = monomial[0]
        atom = Atom("pow", Expr.variable(first)) if isinstance(first, int) else first
        base, function = atom.argument, atom.function
        power = atom.power * len(monomial)
        if len(set(monomial)) > 1 or function not in ("pow", "abs") or power * root < 1 - numerics.ROUNDOFF:
            return False
        if base.degree(self.own) <= 1 and (function == "abs" or power % 2 == 0):
            return True
        return self._is_nonnegative(base) and self.is_convex(base)


def lone_atom(monomial: Monomial) -> Atom | None:
    """Returns the product as one atom, if it is an atom or a power of an abs, and else None."""
    first = monomial[0] if monomial else None
    if not isinstance(first, Atom) or any(factor != first for factor in monomial[1:]):
        return None
    if len(monomial) == 1:
        return first
    return Atom("pow", Expr({(first,): 1.0}), float(len(monomial))) if first.function == "abs" else None


def _is_geometric_mean(monomial: Monomial, own: Container[int]) -> bool:
    """True for a Cobb-Douglas product: roots of affine functions, whose powers add up to at most 1. It is concave."""
    roots = [f for f in monomial if isinstance(f, Atom) and f.function == "pow" and 0 < f.power < 1]
    affine = all(root.argument.degree(own) <= 1 for root in roots)
    return len(roots) == len(monomial) and affine and math.fsum(root.power for root in roots) <= 1 + numerics.ROUNDOFF


def curvature_and_monotonicity(atom: Atom, span: Interval) -> tuple[int, int]:
    """Returns whether the atom's function is convex (1) or concave (-1) on the span, and rising (1) or falling (-1).

    Each is 0 for neither.
    """
    low, high = span
    side = 0
    if low >= 0:
        side = 1
    elif high <= 0:
        side = -1
    if atom.function != "pow":
        return {"exp": (1, 1), "log": (-1, 1), "abs": (1, side)}.get(atom.function, (0, 0))
    power = atom.power
    if side == 1 or power % 1:
        return (-1 if 0 < power < 1 else 1), (1 if power > 0 else -1)
    is_even = power % 2 == 0
    if power > 0:
        return (1, side) if is_even else (side, 1)
    if side == 0:
        return 0, 0
    return (1, 1) if is_even else (-1, -1)
