"""The epigraph reformulation: a maximum that is to be small becomes a new variable t, with t >= each of its pieces."""

import math
from collections.abc import Callable, Collection

from .convexity import curvature_and_monotonicity, lone_atom
from .expr import Atom, Expr
from .intervals import Box, interval
from .nonsmooth import Maximum, as_maxima, pieces_of
from .program import Program, Row, Variable
from .rows import without_constant


class EpigraphBuilder:
    """Rewrites expressions without their convex nonsmooth terms, and gathers the constraints for that in `rows`.

    Each result is at least the expression that it came from, and equal to it where the new variables are tight.

    Args:
        name: The stem of the new variables' and rows' names.
        own: The variables in which the result is to be smooth.
        box: The variables' bounds.
        add: Numbers a new variable, given the expression that it stands for.
        is_nonnegative: Proves the sign of a weight. By default, interval arithmetic on the box does.
        roots: Whether -u^p with 0 < p < 1, whose slope is infinite at 0, becomes -t with t^(1/p) <= u.
    """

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
        self._name = name
        self._own = own
        self._box = box
        self._add = add
        self._roots = roots
        self._is_nonnegative = is_nonnegative or (lambda expr: interval(expr, box)[0] >= 0)
        self._known: dict[object, Expr] = {}
        self.rows: list[Row] = []

    def reformulate(self, expr: Expr, maxima: list[tuple[Maximum, Expr]] | None = None) -> Expr:
        """Returns the expression in the new variables. `maxima` receives its outer maxima, each with its variable."""
        if not self._is_nonsmooth(expr):
            return expr
        rest, found = as_maxima(expr, self._own, self._is_nonnegative)
        parts = []
        for maximum in found:
            variable = self._epigraph_variable(maximum.pieces, maximum.unweighted)
            parts.append(maximum.weight * variable)
            if maxima is not None:
                maxima.append((maximum, variable))
        for monomial, coefficient in rest.split(self._own).items():
            atom = lone_atom(monomial)
            smooth = None if atom is None else self._composition(atom, coefficient)
            parts.append(coefficient * (Expr({monomial: 1.0}) if smooth is None else smooth))
        return Expr.sum(parts)

    def reformulate_row(self, row: Row, *, whole: bool = False) -> list[Row]:
        """Returns a one-sided row in the new variables.

        A limit on one maximum becomes a limit on each of its pieces, unless the row must stay `whole`.
        """
        if not row.sense or not self._is_nonsmooth(row.body):
            return [row]
        body = row.body * row.sense
        pieces = [body] if whole else pieces_of(body, self._own, self._is_nonnegative)
        rows = []
        for k, piece in enumerate(pieces, 1):
            name = row.name if len(pieces) == 1 else f"{row.name}.{k}"
            rows.append(without_constant(Row(self.reformulate(piece) * row.sense, row.lower, row.upper, name)))
        return rows

    def _is_nonsmooth(self, expr: Expr) -> bool:
        atoms = (a for a in expr.atoms() if a.function == "abs" or (self._roots and 0 < a.power < 1))
        return any(j in self._own for atom in atoms for j in atom.argument.variables)

    def _epigraph_variable(self, pieces: list[Expr], meaning: Expr, lower: float = -math.inf, sign: int = 1) -> Expr:
        """Returns a variable t that stands for `meaning`, with sign * t at least each piece."""
        key = (frozenset(meaning.terms.items()), lower, sign)
        if key not in self._known:
            name = f"{self._name}.abs{len(self._known) + 1}"
            variable = Expr.variable(self._add(Variable(name, lower), meaning))
            self._known[key] = variable
            labels = ("up", "down") if len(pieces) == 2 else range(1, len(pieces) + 1)
            for piece, label in zip(pieces, labels, strict=True):
                if piece.variables or sign < 0 or piece.constant > lower:
                    self.rows.append(Row(variable * sign - self.reformulate(piece), 0.0, name=f"{name}.{label}"))
        return self._known[key]

    def _composition(self, atom: Atom, coefficient: Expr) -> Expr | None:
        """Returns f(t) for a convex term f(g) with monotone f, where t bounds g from the side that costs more."""
        if (square := _without_needless_abs(atom)) is not None:
            return square
        argument = atom.argument
        sign = self._sign_of(coefficient)
        span = interval(argument, self._box)
        curvature, monotonicity = curvature_and_monotonicity(atom, span)
        if not sign or curvature != sign or atom.function == "abs":
            return None
        is_one_sided = atom.function == "log" or atom.power % 1 != 0 or (atom.function == "pow" and span[0] >= 0)
        if monotonicity and self._is_nonsmooth(argument) and (is_one_sided or atom.function == "exp"):
            direction = sign * monotonicity
            pieces = pieces_of(argument * direction, self._own, self._is_nonnegative)
            argument = self._epigraph_variable(pieces, argument, 0.0 if is_one_sided else -math.inf, direction)
        elif not (argument.degree(self._own) == 1 and span[0] <= 0):
            return None
        if not (self._roots and sign < 0 and 0 < atom.power < 1):
            return atom.of(argument)
        name = f"{self._name}.root{len(self.rows) + 1}"
        root = Expr.variable(self._add(Variable(name, 0.0), atom.of(atom.argument)))
        self.rows.append(Row(root ** (1 / atom.power) - argument, upper=0.0, name=f"{name}.definition"))
        return root

    def _sign_of(self, expr: Expr) -> int:
        if self._is_nonnegative(expr):
            return 1
        return -1 if self._is_nonnegative(-expr) else 0


def _without_needless_abs(atom: Atom) -> Expr | None:
    """Returns (c u)^p for (c |u|)^p with an even p, and None for any other atom."""
    if atom.function != "pow" or atom.power % 2 != 0 or len(atom.argument.terms) != 1:
        return None
    ((monomial, factor),) = atom.argument.terms.items()
    inner = monomial[0] if len(monomial) == 1 else None
    return atom.of(inner.argument * factor) if isinstance(inner, Atom) and inner.function == "abs" else None


def epigraph_form(program: Program) -> Program:
    """Returns a program without convex nonsmooth terms that has the same optima in the given one's variables."""
    smooth = program.copy()
    smooth.next_index = max(program.next_index, max(program.variables, default=-1) + 1)
    builder = EpigraphBuilder(
        "kink", program.variables, program.box(), lambda v, _: smooth.add_variable(v.name, v.lower)
    )
    smooth.objective = builder.reformulate(program.objective)
    smooth.rows = [piece for row in program.rows for piece in builder.reformulate_row(row)] + builder.rows
    return smooth
