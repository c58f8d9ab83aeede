"""Nonsmooth terms. A maximum is stored with abs, as max(a, b) = (a + b + |a - b|) / 2, and found again here."""

from collections.abc import Callable, Container, Sequence
from typing import NamedTuple

from .expr import Atom, Expr, Monomial, net_sum


class Maximum(NamedTuple):
    """The term weight * max(pieces), where max(pieces) = atom + shift, and the atom is an abs."""

    weight: Expr
    pieces: list[Expr]
    atom: Atom
    shift: Expr

    @property
    def unweighted(self) -> Expr:
        """max(pieces), written with the atom."""
        return Expr({(self.atom,): 1.0}) + self.shift


def absolute(expr: Expr) -> Expr:
    """Returns |expr|, with the same atom for expr and -expr."""
    first = min((m for m in expr.terms if m), key=hash, default=())
    return (-expr if expr.terms.get(first, 0.0) < 0 else expr).apply("abs")


def hinge(expr: Expr) -> Expr:
    """Returns max(expr, 0)."""
    return (expr + absolute(expr)) / 2


def maximum(parts: Sequence[Expr]) -> Expr:
    """Returns max(parts). Halving keeps its size quadratic in their number, where a chain's is exponential."""
    if len(parts) == 1:
        return parts[0]
    left, right = maximum(parts[: len(parts) // 2]), maximum(parts[len(parts) // 2 :])
    return net_sum([left, right, absolute(net_sum([left, -right]))]) / 2


def as_maxima(expr: Expr, own: Container[int], is_nonnegative: Callable[[Expr], bool]) -> tuple[Expr, list[Maximum]]:
    """Splits the expression into a rest plus maxima, whose weights are nonnegative and hold none of `own`."""
    parts = expr.split(own)
    atoms = [m[0] for m in parts if len(m) == 1 and isinstance(m[0], Atom) and m[0].function == "abs"]
    maxima = []
    for atom in sorted(atoms, key=lambda atom: -atom.argument.size):
        weight = parts[(atom,)]
        if not weight.terms or not is_nonnegative(weight):
            continue
        shift = _shift(atom.argument, weight, parts, own)
        parts[(atom,)] = Expr()
        for monomial, coefficient in shift.split(own).items():
            parts[monomial] = net_sum([parts.get(monomial, Expr()), -weight * coefficient])
        pieces = pieces_of(net_sum([shift, atom.argument]), own, is_nonnegative)
        pieces += pieces_of(net_sum([shift, -atom.argument]), own, is_nonnegative)
        maxima.append(Maximum(weight, pieces, atom, shift))
    if not maxima:
        return expr, []
    return Expr.sum(coefficient * Expr({monomial: 1.0}) for monomial, coefficient in parts.items()), maxima


def pieces_of(expr: Expr, own: Container[int], is_nonnegative: Callable[[Expr], bool]) -> list[Expr]:
    """Returns expressions whose maximum this one is."""
    rest, maxima = as_maxima(expr, own, is_nonnegative)
    if len(maxima) != 1:
        return [expr]
    return [net_sum([rest, maxima[0].weight * piece]) for piece in maxima[0].pieces]


def _shift(argument: Expr, weight: Expr, parts: dict[Monomial, Expr], own: Container[int]) -> Expr:
    """Returns terms that give shift + argument and shift - argument their best chance to be convex.

    Any shift would be correct.
    """
    curved = {m: c for m, c in argument.split(own).items() if _is_curved(m)}
    curvatures = {monomial: _usual_curvature(monomial) for monomial in curved}
    if all(curvatures.values()):
        signs = {m: curvatures[m] * (1 if sum(c.terms.values()) > 0 else -1) for m, c in curved.items()}
        return Expr.sum(c * Expr({m: float(signs[m])}) for m, c in curved.items())
    if weight.variables:
        return Expr()
    # Products are convex only together with their squares, so all come along.
    near = (m for m in parts if _is_curved(m) and all(isinstance(j, int) and j in argument.variables for j in m))
    return Expr.sum(parts[m] * Expr({m: 1 / weight.constant}) for m in near)


def _is_curved(monomial: Monomial) -> bool:
    return len(monomial) > 1 or any(isinstance(factor, Atom) for factor in monomial)


def _usual_curvature(monomial: Monomial) -> int:
    """Returns -1 for a log or root, 0 for a product of different factors, and else 1."""
    first = monomial[0]
    if len(set(monomial)) > 1:
        return 0
    is_concave = isinstance(first, Atom) and len(monomial) == 1 and (first.function == "log" or 0 < first.power < 1)
    return -1 if is_concave else 1
