"""A polyhedral enclosure of all the functions of one variable together, which is far tighter than each term alone.

With breakpoints b_k and convex weights w_k, the variable is the sum of w_k b_k. Each term h lies within
the sum of w_k (h(b_k) + e_k), where e_k bounds h less its chord on the two pieces beside b_k. On a piece of length l,
that error is between -l²/8 times the largest and the smallest second derivative.
"""

import math
from bisect import insort
from itertools import pairwise

from bilevel import numerics
from bilevel.toolkit import Expr, Point, Program
from bilevel.toolkit.algebra import Interval, Monomial, gradient, interval, is_smooth

_FIRST_PIECES = 12
_NARROWEST_PIECE = 1e-5
"""As a share of the variable's range."""


class Hull:
    """The enclosure for one variable, which can be refined."""

    def __init__(self, variable: int, span: Interval, terms: dict[Monomial, int]) -> None:
        """`terms` gives the variable that stands for each function."""
        low, high = span
        self._variable = variable
        self._width = high - low
        self._terms = {j: Expr({monomial: 1.0}) for monomial, j in terms.items()}
        self._second_derivatives = {
            j: gradient(gradient(term).get(variable, Expr())).get(variable, Expr())
            for j, term in self._terms.items()
            if is_smooth(term, {variable})
        }
        self._breakpoints = sorted({low + self._width * k / _FIRST_PIECES for k in range(_FIRST_PIECES)} | {high})
        self._splits: set[float] = set()
        """Breakpoints at which a binary picks one side."""
        self._errors: dict[tuple[int, Interval], Interval] = {}
        self._weights: dict[int, float] = {}
        """The breakpoint of each weight in the last program."""

    @property
    def is_finite(self) -> bool:
        """True if all values and errors are finite, without which there is no enclosure."""
        values = (term.value({self._variable: at}) for term in self._terms.values() for at in self._breakpoints)
        errors = (end for j in self._terms for piece in pairwise(self._breakpoints) for end in self._error(j, piece))
        return math.isfinite(self._width) and math.isfinite(sum(values)) and math.isfinite(sum(errors))

    def add_to(self, program: Program) -> None:
        """Adds the weights, the enclosure's rows, and a binary for each split."""
        self._weights = weights = {program.add_variable("weight", 0.0, 1.0): at for at in self._breakpoints}
        program.add_row(Expr.affine(dict.fromkeys(weights, 1.0)), 1.0, 1.0)
        program.add_row(Expr.affine(weights | {self._variable: -1.0}), 0.0, 0.0)
        for j, term in self._terms.items():
            errors = [(0.0, 0.0), *(self._error(j, piece) for piece in pairwise(self._breakpoints)), (0.0, 0.0)]
            below, above = {j: -1.0}, {j: -1.0}
            for (weight, at), (left, right) in zip(weights.items(), pairwise(errors), strict=True):
                value = term.value({self._variable: at})
                below[weight] = value + min(left[0], right[0])
                above[weight] = value + max(left[1], right[1])
            program.add_row(Expr.affine(below), upper=0.0)
            program.add_row(Expr.affine(above), lower=0.0)
        for split in sorted(self._splits):
            beyond = Expr.variable(program.add_variable("beyond", 0.0, 1.0, integer=True))
            program.add_row(Expr.affine({w: 1.0 for w, at in weights.items() if at > split}) - beyond, upper=0.0)
            program.add_row(Expr.affine({w: 1.0 for w, at in weights.items() if at < split}) + beyond, upper=1.0)

    def refine(self, point: Point) -> None:
        """Halves the pieces beside the breakpoints in use. Where those lie far apart, splits the range between them."""
        old, last = list(self._breakpoints), len(self._breakpoints) - 1
        used = [k for k, weight in enumerate(self._weights) if point[weight] > numerics.FEASIBILITY]
        for k in {piece for at in used for piece in (at - 1, at) if 0 <= piece < last}:
            if old[k + 1] - old[k] > _NARROWEST_PIECE * self._width:
                insort(self._breakpoints, (old[k] + old[k + 1]) / 2)
        between = old[used[0] + 1 : used[-1]]
        # A mix of near breakpoints may only be making use of the error that a long piece allows them.
        longest_beside = max(old[min(k + 1, last)] - old[max(k - 1, 0)] for k in used)
        if between and old[used[-1]] - old[used[0]] > 2 * longest_beside:
            self._splits.add(min(between, key=lambda at: abs(at - point[self._variable])))

    def _error(self, j: int, piece: Interval) -> Interval:
        """The range of the term less its chord, on the piece."""
        if (j, piece) not in self._errors:
            box, factor = {self._variable: piece}, (piece[1] - piece[0]) ** 2 / 8
            least, most = -math.inf, math.inf
            if j in self._second_derivatives:
                least, most = interval(self._second_derivatives[j], box)
            if math.isfinite(most - least):
                self._errors[j, piece] = (-factor * max(most, 0.0), -factor * min(least, 0.0))
            else:
                low, high = interval(self._terms[j], box)
                self._errors[j, piece] = (low - high, high - low)
        return self._errors[j, piece]
