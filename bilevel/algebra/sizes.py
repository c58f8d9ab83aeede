"""How large a model's variables are, judged from its data.

The terms of one sum are taken to be of one size (Curtis and Reid 1972). In logarithms that is a regression. It is
made robust, since a loose bound, a big-M or a tie-breaking cost says little about any variable's size.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from .expr import Atom, Expr
from .intervals import Box
from .program import Row

_REWEIGHTINGS = 8
_BOUND_WEIGHT, _INTEGER_WEIGHT, _PRIOR_WEIGHT = 0.3, 30.0, 1e-6
# Sizes this many powers of two apart still count as one.
_SPREAD = 3.0
_MOST_UNKNOWNS_TO_FACTOR, _MOST_GRADIENT_STEPS = 150, 200

Array = NDArray[np.float64]


def typical_sizes(
    box: Box, integers: Iterable[int], rows: Iterable[Row], objectives: Iterable[Expr]
) -> dict[int, float]:
    """For each variable that has a range and is in use. Other units give the same sizes, in those units."""
    evidence = _Evidence(box)
    for row in rows:
        evidence.add_row(row)
    for objective in objectives:
        evidence.add_sum(objective - objective.constant)
    whole = set(integers)
    for j, unknown in evidence.columns.items():
        reach = max((abs(end) for end in box[j] if math.isfinite(end)), default=0.0)
        if j in whole:
            evidence.add({unknown: 1.0}, -math.log2(min(max(reach, 1.0), 16.0)) / 2, _INTEGER_WEIGHT)
        elif reach:
            evidence.add({unknown: -1.0}, math.log2(reach), _BOUND_WEIGHT, may_be_loose=True)
        evidence.add({unknown: 1.0}, 0.0, _PRIOR_WEIGHT)
    logs = evidence.fit()
    return {j: min(2.0 ** float(logs[k]), max(map(abs, box[j]))) for j, k in evidence.columns.items()}


class _Evidence:
    """Equations `sum(coefficient * unknown) + constant = 0`. The unknowns are log sizes, of variables and of sums."""

    def __init__(self, box: Box) -> None:
        self._box = box
        self.columns: dict[int, int] = {}
        self._arguments: dict[Atom, int] = {}
        self._count = 0
        self._unknowns: list[int] = []
        self._values: list[float] = []
        self._equations: list[float] = []
        """Four numbers each: how many entries it has, its constant, its weight, and whether it may be loose."""

    def add(self, terms: Mapping[int, float], constant: float, weight: float, *, may_be_loose: bool = False) -> None:
        self._unknowns += terms
        self._values += terms.values()
        self._equations += (len(terms), constant, weight, may_be_loose)

    def add_row(self, row: Row) -> None:
        is_limit = row.lower != row.upper
        size = self.add_sum(row.body, is_limit=is_limit)
        for side in {row.lower, row.upper} - {0.0, math.inf, -math.inf}:
            self.add({size: -1.0}, math.log2(abs(side)), 1.0, may_be_loose=is_limit)

    def add_sum(self, expr: Expr, *, is_limit: bool = False) -> int:
        """Returns the unknown for the sum's own size."""
        size = self._new_unknown()
        self.add({size: 1.0}, 0.0, _PRIOR_WEIGHT**2)
        for monomial, coefficient in expr.terms.items():
            terms = {size: -1.0}
            for factor in monomial:
                if isinstance(factor, int) and (self._box[factor][0] == self._box[factor][1] == 0):
                    break
                unknown, power = (self._column(factor), 1.0) if isinstance(factor, int) else self._atom(factor)
                terms[unknown] = terms.get(unknown, 0.0) + power
            else:
                # In a limit, a lone switch's coefficient is a big-M.
                is_switch = len(monomial) == 1 and isinstance(monomial[0], int) and self._box[monomial[0]] == (0, 1)
                self.add(terms, math.log2(abs(coefficient)), 1.0, may_be_loose=is_limit and is_switch)
        return size

    def _column(self, variable: int) -> int:
        if variable not in self.columns:
            self.columns[variable] = self._new_unknown()
        return self.columns[variable]

    def _atom(self, atom: Atom) -> tuple[int, float]:
        """Its argument's size, and the power with which the atom grows in that."""
        if atom not in self._arguments:
            self._arguments[atom] = size = self.add_sum(atom.argument)
            if atom.function in ("exp", "sin", "cos"):
                self.add({size: 1.0}, 0.0, 1.0)
        return self._arguments[atom], atom.power if atom.function in ("pow", "abs") else 0.0

    def _new_unknown(self) -> int:
        self._count += 1
        return self._count - 1

    def fit(self) -> Array:
        logs = np.zeros(self._count)
        if not self._unknowns:
            return logs
        lengths, constants, trust, flags = np.array(self._equations).reshape(-1, 4).T.copy()
        equations, may_be_loose = np.repeat(np.arange(len(lengths)), lengths.astype(int)), flags > 0
        unknowns, values = np.array(self._unknowns), np.array(self._values)
        # What may be loose starts with little say, so that the rest decides whether it is.
        weights = trust * np.where(may_be_loose, 0.1, 1.0)
        for _ in range(_REWEIGHTINGS):
            logs = _least_squares(equations, unknowns, values, constants, weights, logs)
            errors = (np.bincount(equations, values * logs[unknowns], len(constants)) + constants) / _SPREAD
            weights = trust / np.where(may_be_loose & (errors > 0), 1 + errors**2, np.hypot(1.0, errors))
        return np.clip(logs, -200, 200)


def _least_squares(
    equations: NDArray[np.int64], unknowns: NDArray[np.int64], values: Array, constants: Array, weights: Array, x: Array
) -> Array:
    """Minimises the weighted squared errors of the sparse equations, from the start x."""

    def gathered(errors: Array) -> Array:
        return np.asarray(np.bincount(unknowns, values * errors[equations], len(x)), dtype=float)

    def curvature(step: Array) -> Array:
        return gathered(weights * np.bincount(equations, values * step[unknowns], len(constants)))

    pull = -gathered(weights * constants)
    if len(x) <= _MOST_UNKNOWNS_TO_FACTOR:
        matrix = np.zeros((len(constants), len(x)))
        matrix[equations, unknowns] = values
        return np.asarray(np.linalg.solve(matrix.T @ (matrix * weights[:, None]), pull), dtype=float)
    # Conjugate gradients, written out because importing SciPy's takes longer than most solves do.
    diagonal = np.bincount(unknowns, weights[equations] * values**2, len(x))
    residual = pull - curvature(x)
    direction = residual / diagonal
    progress = residual @ direction
    for _ in range(_MOST_GRADIENT_STEPS):
        if progress < 1e-9:
            break
        bent = curvature(direction)
        length = progress / (direction @ bent)
        x, residual = x + length * direction, residual - length * bent
        progress, before = residual @ (residual / diagonal), progress
        direction = residual / diagonal + progress / before * direction
    return x
