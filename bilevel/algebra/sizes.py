"""Estimates how large a problem's variables are, from its data.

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
_SQUARED_RESIDUAL_TO_STOP = 1e-9
_LARGEST_LOG_SIZE = 200
_LARGEST_INTEGER_RANGE = 16.0

Array = NDArray[np.float64]


def typical_sizes(
    box: Box, integers: Iterable[int], rows: Iterable[Row], objectives: Iterable[Expr]
) -> dict[int, float]:
    """Returns a magnitude for each variable that is in use and not fixed at 0. Scaling a variable scales its size."""
    regression = _Regression(box)
    for row in rows:
        regression.add_row(row)
    for objective in objectives:
        regression.add_sum(objective - objective.constant)
    integer_set = set(integers)
    for j, unknown in regression.columns.items():
        reach = max((abs(end) for end in box[j] if math.isfinite(end)), default=0.0)
        if j in integer_set:
            regression.add(
                {unknown: 1.0}, -math.log2(min(max(reach, 1.0), _LARGEST_INTEGER_RANGE)) / 2, _INTEGER_WEIGHT
            )
        elif reach:
            regression.add({unknown: -1.0}, math.log2(reach), _BOUND_WEIGHT, may_be_loose=True)
        regression.add({unknown: 1.0}, 0.0, _PRIOR_WEIGHT)
    logs = regression.fit()
    return {j: min(2.0 ** float(logs[k]), max(map(abs, box[j]))) for j, k in regression.columns.items()}


class _Regression:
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
        """Adds an equation. If it `may_be_loose`, a positive residual, as of a slack bound, counts for little."""
        self._unknowns += terms
        self._values += terms.values()
        self._equations += (len(terms), constant, weight, may_be_loose)

    def add_row(self, row: Row) -> None:
        """Adds that the row's terms and its sides are of one size."""
        is_inequality = row.lower != row.upper
        size = self.add_sum(row.body, is_inequality=is_inequality)
        for side in {row.lower, row.upper} - {0.0, math.inf, -math.inf}:
            self.add({size: -1.0}, math.log2(abs(side)), 1.0, may_be_loose=is_inequality)

    def add_sum(self, expr: Expr, *, is_inequality: bool = False) -> int:
        """Adds that the terms are of one size, and returns the unknown for that size."""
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
                # In an inequality, a lone binary's coefficient is a big-M.
                is_binary = len(monomial) == 1 and isinstance(monomial[0], int) and self._box[monomial[0]] == (0, 1)
                self.add(terms, math.log2(abs(coefficient)), 1.0, may_be_loose=is_inequality and is_binary)
        return size

    def _column(self, variable: int) -> int:
        if variable not in self.columns:
            self.columns[variable] = self._new_unknown()
        return self.columns[variable]

    def _atom(self, atom: Atom) -> tuple[int, float]:
        """Returns the unknown for the argument's size, and the power with which the atom grows in that."""
        if atom not in self._arguments:
            self._arguments[atom] = size = self.add_sum(atom.argument)
            if atom.function in ("exp", "sin", "cos"):
                self.add({size: 1.0}, 0.0, 1.0)
        return self._arguments[atom], atom.power if atom.function in ("pow", "abs") else 0.0

    def _new_unknown(self) -> int:
        self._count += 1
        return self._count - 1

    def fit(self) -> Array:
        """Returns the log sizes, by iteratively reweighted least squares."""
        logs = np.zeros(self._count)
        if not self._unknowns:
            return logs
        lengths, constants, prior_weights, flags = np.array(self._equations).reshape(-1, 4).T.copy()
        equations = np.repeat(np.arange(len(lengths)), lengths.astype(int))
        may_be_loose = flags > 0
        unknowns, values = np.array(self._unknowns), np.array(self._values)
        # What may be loose starts with little say, so that the rest decides whether it is.
        weights = prior_weights * np.where(may_be_loose, 0.1, 1.0)
        for _ in range(_REWEIGHTINGS):
            logs = _least_squares(equations, unknowns, values, constants, weights, logs)
            errors = (np.bincount(equations, values * logs[unknowns], len(constants)) + constants) / _SPREAD
            weights = prior_weights / np.where(may_be_loose & (errors > 0), 1 + errors**2, np.hypot(1.0, errors))
        return np.clip(logs, -_LARGEST_LOG_SIZE, _LARGEST_LOG_SIZE)


def _least_squares(
    equations: NDArray[np.int64], unknowns: NDArray[np.int64], values: Array, constants: Array, weights: Array, x: Array
) -> Array:
    """Minimises the weighted squared errors of the sparse equations, from the start x."""

    def transposed(errors: Array) -> Array:
        return np.asarray(np.bincount(unknowns, values * errors[equations], len(x)), dtype=float)

    def normal_product(step: Array) -> Array:
        return transposed(weights * np.bincount(equations, values * step[unknowns], len(constants)))

    right_side = -transposed(weights * constants)
    if len(x) <= _MOST_UNKNOWNS_TO_FACTOR:
        matrix = np.zeros((len(constants), len(x)))
        matrix[equations, unknowns] = values
        return np.asarray(np.linalg.solve(matrix.T @ (matrix * weights[:, None]), right_side), dtype=float)
    # Conjugate gradients, written out because importing SciPy's takes longer than most solves do.
    diagonal = np.bincount(unknowns, weights[equations] * values**2, len(x))
    residual = right_side - normal_product(x)
    direction = residual / diagonal
    squared_residual = residual @ direction
    for _ in range(_MOST_GRADIENT_STEPS):
        if squared_residual < _SQUARED_RESIDUAL_TO_STOP:
            break
        product = normal_product(direction)
        length = squared_residual / (direction @ product)
        x = x + length * direction
        residual = residual - length * product
        before = squared_residual
        squared_residual = residual @ (residual / diagonal)
        direction = residual / diagonal + squared_residual / before * direction
    return x
