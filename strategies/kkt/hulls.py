"""Encloses all the functions of one variable together, which is far tighter than each term alone."""

import math
from bisect import insort
from itertools import pairwise

from bilevel.toolkit import Expr, Point, Program
from bilevel.toolkit.algebra import Interval, Monomial, gradient, interval, is_smooth

_FIRST_PIECES = 12
_USED, _NARROWEST = 1e-6, 1e-5


class Hull:
    """The variable and its terms lie near a mix of their values at some marks. Curvature says how near."""

    def __init__(self, variable: int, span: Interval, terms: dict[Monomial, int]) -> None:
        """`terms` gives the variable that stands for each."""
        self._variable, self._width = variable, span[1] - span[0]
        self._terms = {j: Expr({monomial: 1.0}) for monomial, j in terms.items()}
        self._bends = {
            j: gradient(gradient(term).get(variable, Expr())).get(variable, Expr())
            for j, term in self._terms.items()
            if is_smooth(term, {variable})
        }
        self._marks = sorted({span[0] + self._width * k / _FIRST_PIECES for k in range(_FIRST_PIECES)} | {span[1]})
        self._splits: set[float] = set()
        """Marks at which a binary picks one side."""
        self._errors: dict[tuple[int, Interval], Interval] = {}
        self._weights: dict[int, float] = {}

    @property
    def is_finite(self) -> bool:
        values = (term.value({self._variable: mark}) for term in self._terms.values() for mark in self._marks)
        errors = (end for j in self._terms for piece in pairwise(self._marks) for end in self._error(j, piece))
        return math.isfinite(self._width) and math.isfinite(sum(values)) and math.isfinite(sum(errors))

    def add_to(self, program: Program) -> None:
        self._weights = weights = {program.add_variable("weight", 0.0, 1.0): mark for mark in self._marks}
        program.add_row(Expr.affine(dict.fromkeys(weights, 1.0)), 1.0, 1.0)
        program.add_row(Expr.affine(weights | {self._variable: -1.0}), 0.0, 0.0)
        for j, term in self._terms.items():
            errors = [(0.0, 0.0), *(self._error(j, piece) for piece in pairwise(self._marks)), (0.0, 0.0)]
            floor, ceiling = {j: -1.0}, {j: -1.0}
            for (weight, mark), (left, right) in zip(weights.items(), pairwise(errors), strict=True):
                value = term.value({self._variable: mark})
                floor[weight], ceiling[weight] = value + min(left[0], right[0]), value + max(left[1], right[1])
            program.add_row(Expr.affine(floor), upper=0.0)
            program.add_row(Expr.affine(ceiling), lower=0.0)
        for split in sorted(self._splits):
            beyond = program.add_variable("beyond", 0.0, 1.0, integer=True)
            program.add_row(Expr.affine({w: 1.0 for w, m in weights.items() if m > split} | {beyond: -1.0}), upper=0.0)
            program.add_row(Expr.affine({w: 1.0 for w, m in weights.items() if m < split} | {beyond: 1.0}), upper=1.0)

    def refine(self, point: Point) -> None:
        """Halves the pieces beside the marks in use. Where those are not neighbours, splits the range between them."""
        marks = list(self._marks)
        used = [k for k, weight in enumerate(self._weights) if point[weight] > _USED]
        for k in {piece for at in used for piece in (at - 1, at) if 0 <= piece < len(marks) - 1}:
            if marks[k + 1] - marks[k] > _NARROWEST * self._width:
                insort(self._marks, (marks[k] + marks[k + 1]) / 2)
        between = marks[used[0] + 1 : used[-1]]
        if between and marks[used[-1]] - marks[used[0]] > 2 * self._longest_beside(marks, used):
            self._splits.add(min(between, key=lambda mark: abs(mark - point[self._variable])))

    @staticmethod
    def _longest_beside(marks: list[float], used: list[int]) -> float:
        """A mix of marks may only be making use of the error that a long piece allows them."""
        return max(marks[min(k + 1, len(marks) - 1)] - marks[max(k - 1, 0)] for k in used)

    def _error(self, j: int, piece: Interval) -> Interval:
        """The range of the term, less its chord."""
        if (j, piece) not in self._errors:
            box, reach = {self._variable: piece}, (piece[1] - piece[0]) ** 2 / 8
            least, most = interval(self._bends[j], box) if j in self._bends else (-math.inf, math.inf)
            if math.isfinite(most - least):
                self._errors[j, piece] = (-reach * max(most, 0.0), -reach * min(least, 0.0))
            else:
                low, high = interval(self._terms[j], box)
                self._errors[j, piece] = (low - high, high - low)
        return self._errors[j, piece]
