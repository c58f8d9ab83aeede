"""Maxima are stored with abs: max(a, b) = (a + b + |a - b|) / 2. This builds them, and finds them again."""

from collections.abc import Callable, Container, Sequence
from typing import NamedTuple

from .expr import Atom, Expr, Monomial, net_sum


class Maximum(NamedTuple):
    """weight * max(pieces), where max(pieces) = |atom's argument| + shift."""

    weight: Expr
    pieces: list[Expr]
    atom: Atom
    shift: Expr

    @property
    def meaning(self) -> Expr:
        return Expr({(self.atom,): 1.0}) + self.shift


def size_of(expr: Expr) -> Expr:
    """|expr|, with the same atom for expr and -expr."""
    first = min((m for m in expr.terms if m), key=hash, default=())
    return (-expr if expr.terms.get(first, 0.0) < 0 else expr).apply("abs")


def hinge(expr: Expr) -> Expr:
    """max(expr, 0)."""
    return (expr + size_of(expr)) / 2


def maximum(parts: Sequence[Expr]) -> Expr:
    """Halving keeps the size quadratic in the number of parts, where a chain would double it with each."""
    if len(parts) == 1:
        return parts[0]
    left, right = maximum(parts[: len(parts) // 2]), maximum(parts[len(parts) // 2 :])
    return net_sum([left, right, size_of(net_sum([left, -right]))]) / 2


def as_maxima(expr: Expr, own: Container[int], is_nonnegative: Callable[[Expr], bool]) -> tuple[Expr, list[Maximum]]:
    """The expression as a rest plus maxima, whose weights are nonnegative and hold none of `own`."""
    parts = expr.split(own)
    kinks = [m[0] for m in parts if len(m) == 1 and isinstance(m[0], Atom) and m[0].function == "abs"]
    peaks = []
    for atom in sorted(kinks, key=lambda atom: -atom.argument.size):
        weight = parts[(atom,)]
        if not weight.terms or not is_nonnegative(weight):
            continue
        shift = _shift(atom.argument, weight, parts, own)
        parts[(atom,)] = Expr()
        for monomial, coefficient in shift.split(own).items():
            parts[monomial] = net_sum([parts.get(monomial, Expr()), -weight * coefficient])
        sides = (net_sum([shift, atom.argument * sign]) for sign in (1, -1))
        peaks.append(Maximum(weight, [p for side in sides for p in pieces_of(side, own, is_nonnegative)], atom, shift))
    if not peaks:
        return expr, []
    return Expr.sum(coefficient * Expr({monomial: 1.0}) for monomial, coefficient in parts.items()), peaks


def pieces_of(expr: Expr, own: Container[int], is_nonnegative: Callable[[Expr], bool]) -> list[Expr]:
    """Expressions whose maximum this one is."""
    rest, peaks = as_maxima(expr, own, is_nonnegative)
    if len(peaks) != 1:
        return [expr]
    return [net_sum([rest, peaks[0].weight * piece]) for piece in peaks[0].pieces]


def _shift(argument: Expr, weight: Expr, parts: dict[Monomial, Expr], own: Container[int]) -> Expr:
    """Terms that give shift + argument and shift - argument their best chance to be convex. Any would be correct."""
    curved = {m: c for m, c in argument.split(own).items() if _is_curved(m)}
    bends = {monomial: _usual_bend(monomial) for monomial in curved}
    if all(bends.values()):
        signs = {m: bends[m] * (1 if sum(c.terms.values()) > 0 else -1) for m, c in curved.items()}
        return Expr.sum(c * Expr({m: float(signs[m])}) for m, c in curved.items())
    if weight.variables:
        return Expr()
    # Products are convex only together with their squares, so all come along.
    near = (m for m in parts if _is_curved(m) and all(isinstance(j, int) and j in argument.variables for j in m))
    return Expr.sum(parts[m] * Expr({m: 1 / weight.constant}) for m in near)


def _is_curved(monomial: Monomial) -> bool:
    return len(monomial) > 1 or any(isinstance(factor, Atom) for factor in monomial)


def _usual_bend(monomial: Monomial) -> int:
    first = monomial[0]
    if len(set(monomial)) > 1:
        return 0
    is_concave = isinstance(first, Atom) and len(monomial) == 1 and (first.function == "log" or 0 < first.power < 1)
    return -1 if is_concave else 1
