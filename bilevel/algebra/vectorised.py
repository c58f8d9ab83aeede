"""Evaluates expressions on NumPy arrays, and functions of one variable with their derivatives."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .expr import Expr

Array: TypeAlias = NDArray[np.float64]
_Shape: TypeAlias = tuple[Any, ...]
_Jet: TypeAlias = tuple[Any, Any, Any]
"""A value, with its first and second derivative."""


def evaluate(expr: Expr, values: Mapping[int, Any]) -> Any:
    """Returns the expression's values where each variable takes an array, with NaN outside its domain.

    Args:
        expr: The expression.
        values: An array or a number for each of its variables. NumPy broadcasts them.
    """
    with np.errstate(all="ignore"):
        return expr.fold(lambda j: np.asarray(values[j], dtype=float), lambda name, x: getattr(np, name)(x))


class UnivariateFunctions:
    """Many functions of one variable each. Those that differ only in their numbers are evaluated together."""

    def __init__(self, functions: Sequence[Expr]) -> None:
        groups: dict[_Shape, tuple[list[int], list[list[float]]]] = {}
        for position, function in enumerate(functions):
            numbers: list[float] = []
            positions, table = groups.setdefault(_shape(function, numbers), ([], []))
            positions.append(position)
            table.append(numbers)
        self._groups = [(shape, np.array(at), list(np.array(table).T)) for shape, (at, table) in groups.items()]

    def jet(self, x: Array) -> Array:
        """Returns three rows: function k's value, first and second derivative at x[k]. Call it under `np.errstate`."""
        jets = np.empty((3, len(x)))
        for shape, positions, columns in self._groups:
            for order, values in enumerate(_jet(shape, iter(columns), x[positions])):
                jets[order, positions] = values
        return jets


def _shape(expr: Expr, numbers: list[float]) -> _Shape:
    """Returns the expression's tree without its coefficients, which it appends to `numbers`."""
    terms = []
    for monomial, coefficient in expr.terms.items():
        numbers.append(coefficient)
        factors = [None if isinstance(f, int) else (f.function, f.power, _shape(f.argument, numbers)) for f in monomial]
        terms.append(tuple(factors))
    return tuple(terms)


def _jet(shape: _Shape, columns: Iterator[Array], x: Array) -> _Jet:
    """Differentiates a shape in forward mode, taking its coefficients from `columns`."""
    total: _Jet = (0.0, 0.0, 0.0)
    for factors in shape:
        coefficient = next(columns)
        jets = [(x, 1.0, 0.0) if f is None else _chain(f[0], f[1], _jet(f[2], columns, x)) for f in factors]
        value, slope, second = reduce(_product, jets) if jets else (1.0, 0.0, 0.0)
        total = (total[0] + coefficient * value, total[1] + coefficient * slope, total[2] + coefficient * second)
    return total


def _product(a: _Jet, b: _Jet) -> _Jet:
    """Applies the product rule."""
    return a[0] * b[0], a[0] * b[1] + a[1] * b[0], a[0] * b[2] + 2 * a[1] * b[1] + a[2] * b[0]


def _chain(function: str, power: float, inner: _Jet) -> _Jet:
    """Applies the chain rule."""
    u = inner[0]
    value = u**power if function == "pow" else getattr(np, function)(u)
    match function:
        case "exp":
            slope, second = value, value
        case "log":
            slope, second = 1 / u, -1 / u**2
        case "sin":
            slope, second = np.cos(u), -value
        case "cos":
            slope, second = -np.sin(u), -value
        case "abs":
            slope, second = np.sign(u), 0.0
        case _:
            slope, second = power * u ** (power - 1), power * (power - 1) * u ** (power - 2)
    return value, slope * inner[1], second * inner[1] ** 2 + slope * inner[2]
