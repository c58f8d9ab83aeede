"""Removes the kinks of something that is wanted small, with a new variable above each maximum."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace

from .convexity import lone_atom, shape
from .expr import Atom, Expr
from .intervals import Box, interval
from .nonsmooth import Maximum, as_maxima, pieces_of
from .program import Program, Row, Variable
from .rows import without_constant


class EpigraphBuilder:
    """Each result is at least the expression that it came from, and equal to it where the new variables are least."""

    def __init__(
        self,
        name: str,
        own: Collection[int],
        box: Box,
        add: Callable[[Variable, Expr], int],
        is_nonnegative: Callable[[Expr], bool] | None = None,
        *,
        roots: bool = False,
    ) -> None:
        """`add` numbers a new variable, given what it stands for. With `roots`, -sqrt(u) becomes -t, t^2 <= u."""
        self._name, self._own, self._box, self._add, self._roots = name, own, box, add, roots
        self._is_nonnegative = is_nonnegative or (lambda expr: interval(expr, box)[0] >= 0)
        self._known: dict[object, Expr] = {}
        self.rows: list[Row] = []

    def reformulate(self, expr: Expr, peaks: list[tuple[Maximum, Expr]] | None = None) -> Expr:
        """`peaks` receives the expression's own maxima, each with its variable."""
        if not self._has_kinks(expr):
            return expr
        rest, found = as_maxima(expr, self._own, self._is_nonnegative)
        tops = [(peak, self._above(peak.pieces, peak.meaning)) for peak in found]
        if peaks is not None:
            peaks += tops
        parts = [peak.weight * top for peak, top in tops]
        for monomial, coefficient in rest.split(self._own).items():
            atom = lone_atom(monomial)
            inside = None if atom is None else self._inside(atom, coefficient)
            parts.append(coefficient * (Expr({monomial: 1.0}) if inside is None else inside))
        return Expr.sum(parts)

    def reformulate_row(self, row: Row, *, whole: bool = False) -> list[Row]:
        """A limit on one maximum becomes a limit on each of its pieces, unless the row must stay `whole`."""
        sign = math.isinf(row.lower) - math.isinf(row.upper)
        if not sign or not self._has_kinks(row.body):
            return [row]
        pieces = [row.body * sign] if whole else pieces_of(row.body * sign, self._own, self._is_nonnegative)
        names = [row.name] if len(pieces) == 1 else [f"{row.name}.{k + 1}" for k in range(len(pieces))]
        bodies = (self.reformulate(piece) * sign for piece in pieces)
        return [
            without_constant(Row(body, row.lower, row.upper, name)) for body, name in zip(bodies, names, strict=True)
        ]

    def _has_kinks(self, expr: Expr) -> bool:
        rough = (a for a in expr.atoms() if a.function == "abs" or (self._roots and 0 < a.power < 1))
        return any(j in self._own for atom in rough for j in atom.argument.variables)

    def _above(self, pieces: list[Expr], meaning: Expr, lower: float = -math.inf, sign: int = 1) -> Expr:
        """A variable t for the meaning, with sign * t at least each piece."""
        key = (frozenset(meaning.terms.items()), lower, sign)
        if key not in self._known:
            name = f"{self._name}.abs{len(self._known) + 1}"
            self._known[key] = top = Expr.variable(self._add(Variable(name, lower), meaning))
            labels = ("up", "down") if len(pieces) == 2 else range(1, len(pieces) + 1)
            for piece, label in zip(pieces, labels, strict=True):
                if piece.variables or sign < 0 or piece.constant > lower:
                    self.rows.append(Row(top * sign - self.reformulate(piece), 0.0, name=f"{name}.{label}"))
        return self._known[key]

    def _inside(self, atom: Atom, coefficient: Expr) -> Expr | None:
        """f(g) becomes f(t), with t beyond g on the side that costs more."""
        sign = 1 if self._is_nonnegative(coefficient) else -1 if self._is_nonnegative(-coefficient) else 0
        argument = atom.argument
        if atom.function == "pow" and atom.power % 2 == 0 and len(argument.terms) == 1:
            ((monomial, factor),) = argument.terms.items()
            if len(monomial) == 1 and isinstance(size := monomial[0], Atom) and size.function == "abs":
                return atom.of(size.argument * factor)
        span = interval(argument, self._box)
        bend, slope = shape(atom, span)
        if not sign or bend != sign or atom.function == "abs":
            return None
        is_one_sided = atom.function == "log" or atom.power % 1 != 0 or (atom.function == "pow" and span[0] >= 0)
        if slope and self._has_kinks(argument) and (is_one_sided or atom.function == "exp"):
            pieces = pieces_of(argument * (sign * slope), self._own, self._is_nonnegative)
            argument = self._above(pieces, argument, 0.0 if is_one_sided else -math.inf, sign * slope)
        elif not (argument.degree(self._own) == 1 and span[0] <= 0):
            return None
        if not (self._roots and sign < 0 and 0 < atom.power < 1):
            return atom.of(argument)
        name = f"{self._name}.root{len(self.rows) + 1}"
        root = Expr.variable(self._add(Variable(name, 0.0), atom.of(atom.argument)))
        self.rows.append(Row(root ** (1 / atom.power) - argument, upper=0.0, name=f"{name}.definition"))
        return root


def epigraph_form(program: Program) -> Program:
    """The same optima in the program's own variables, with each convex kink removed."""
    lifted = replace(program.copy(), next_index=max(program.next_index, max(program.variables, default=-1) + 1))
    lifter = EpigraphBuilder(
        "kink", program.variables, program.box(), lambda v, _: lifted.add_variable(v.name, v.lower)
    )
    lifted.objective = lifter.reformulate(program.objective)
    lifted.rows = [piece for row in program.rows for piece in lifter.reformulate_row(row)] + lifter.rows
    return lifted
