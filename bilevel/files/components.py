"""Pyomo components for a file's columns and rows."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from ..algebra.program import Variable
from .mps_problem import LinearRow


class Terms(dict[tuple[int, float], Any]):
    """Pyomo's term for each column and coefficient. Terms are immutable, so rows share them."""

    def __init__(self, columns: Sequence[Any]) -> None:
        self._columns = columns

    def __missing__(self, entry: tuple[int, float]) -> Any:
        self[entry] = term = MonomialTermExpression((entry[1], self._columns[entry[0]]))
        return term

    def of(self, entries: Iterable[tuple[int, float]]) -> list[Any]:
        """Returns the terms for the (column, coefficient) pairs whose coefficient is not 0."""
        return [self[entry] for entry in entries if entry[1]]

    def relation(self, row: LinearRow) -> Any:
        """Returns the row as the tuple that a Constraint takes, or None if it has no limits."""
        lower, upper = (None if math.isinf(side) else side for side in (row.lower, row.upper))
        if lower is None and upper is None:
            return None
        body = LinearExpression(self.of(row.entries.items()))
        return (body, upper) if lower == upper else (lower, body, upper)


def variables(columns: Iterable[Variable]) -> Any:
    """Returns a Var that is indexed by the columns' names."""
    by_name = {column.name: column for column in columns}
    return pyo.Var(
        list(by_name),
        domain=lambda _, name: _domain(by_name[name]),
        bounds=lambda _, name: (by_name[name].lower, by_name[name].upper),
    )


def constraints(relations: Mapping[Any, Any]) -> Any:
    """Returns a Constraint that is indexed by the keys whose relation is not None."""
    kept = {key: relation for key, relation in relations.items() if relation is not None}
    return pyo.Constraint(list(kept), rule=kept)


def objective(terms: list[Any], maximise: bool) -> Any:
    """Returns an Objective that is the sum of the terms."""
    return pyo.Objective(expr=LinearExpression(terms), sense=pyo.maximize if maximise else pyo.minimize)


def _domain(column: Variable) -> Any:
    if not column.integer:
        return pyo.Reals
    return pyo.Binary if (column.lower, column.upper) == (0, 1) else pyo.Integers
