"""A linear bilevel problem in the shape that PAO's solvers get right.

PAO 1.0 loses bounds and offsets of integer variables when it converts a problem itself. So every column here is
nonnegative, and appears in a row.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from bilevel import numerics
from bilevel._building.components import connected_components
from bilevel.toolkit import Expr, Point, Row, Variable

from .two_levels import FOLLOWER, LEADER, TwoLevels

Method = Literal["FA", "REG", "PCCG", "MIBS"]
REAL, INTEGER, BINARY = 0, 1, 2


class MatrixColumn(NamedTuple):
    level: int
    kind: int
    upper: float = math.inf


class MatrixRow(NamedTuple):
    """entries · columns <= limit, or == limit."""

    entries: dict[int, float]
    limit: float


@dataclass
class Matrices:
    """What the worker needs to build PAO's `LinearMultilevelProblem`. Pairs are (leader, follower)."""

    equalities: bool
    columns: list[MatrixColumn] = field(default_factory=list)
    rows: tuple[list[MatrixRow], list[MatrixRow]] = field(default_factory=lambda: ([], []))
    costs: tuple[dict[int, float], dict[int, float]] = field(default_factory=lambda: ({}, {}))
    constant: float = 0.0

    def order(self, level: int) -> list[int]:
        """A level's columns as PAO holds them: real, then integer, then binary."""
        return sorted((k for k, c in enumerate(self.columns) if c.level == level), key=lambda k: self.columns[k].kind)

    def count(self, level: int, kind: int) -> int:
        return sum((column.level, column.kind) == (level, kind) for column in self.columns)


class Encoding:
    """The matrices for one method, and the map from their columns back to the variables.

    With `spans`, variables, rows and the follower's costs are scaled to about 1, so that one big-M suits them all.
    `fixed` are the values of variables that the problem has left out.
    """

    def __init__(
        self, problem: TwoLevels, method: Method, spans: dict[int, float] | None = None, fixed: Point | None = None
    ) -> None:
        self.matrices = matrices = Matrices(equalities=method in ("FA", "REG"))
        self.contradiction = ""
        """A row that cannot hold, whatever the variables are."""
        self._method = method
        self._scaled = spans is not None
        self._variables = {j: Expr.of(value) for j, value in (fixed or {}).items()}
        for j, variable in problem.upper.variables.items():
            self._variables[j] = self._encode(variable, problem.level_of(j), (spans or {}).get(j, 1.0))
        for level, rows in ((LEADER, problem.upper.rows), (FOLLOWER, problem.lower_rows)):
            for row in rows:
                self._add(level, row._replace(body=self._in_columns(row.body)))
        self._pad()
        self._bound_by_rows()
        goal = self._in_columns(problem.upper.objective)
        costs = self._in_columns(Expr.sum(cost for _, cost in problem.lower_costs)).linear
        costs = {k: cost for k, cost in costs.items() if matrices.columns[k].level == FOLLOWER}
        matrices.costs = goal.linear, self._balanced(costs) if self._scaled else costs
        # The constant matters only to a relative gap, and MibS would get it as one more variable.
        matrices.constant = 0.0 if method == "MIBS" else goal.constant

    def decode(self, values: Sequence[float]) -> Point:
        """Returns the point, given the values of the leader's columns and then the follower's, in PAO's order."""
        order = self.matrices.order(LEADER) + self.matrices.order(FOLLOWER)
        columns = dict(zip(order, values, strict=True))
        return {j: expr.value(columns) for j, expr in self._variables.items()}

    def _column(self, level: int, kind: int, upper: float = math.inf) -> Expr:
        self.matrices.columns.append(MatrixColumn(level, kind, upper))
        return Expr.variable(len(self.matrices.columns) - 1)

    def _encode(self, variable: Variable, level: int, span: float) -> Expr:
        """Returns the variable in terms of new nonnegative columns: shifted, reflected, or split if it is free."""
        low, high = variable.lower, variable.upper
        kind = INTEGER if variable.integer else REAL
        unit = span if kind == REAL and 0 < span < math.inf else 1.0
        if variable.integer and high - low == 1 and self._method != "PCCG":
            return low + self._column(level, BINARY, 1.0)
        if math.isfinite(low):
            return low + unit * self._column(level, kind, (high - low) / unit)
        if math.isfinite(high):
            return high - unit * self._column(level, kind)
        return unit * (self._column(level, kind) - self._column(level, kind))

    def _in_columns(self, expr: Expr) -> Expr:
        return Expr.sum(self._variables[j] * c for j, c in expr.linear.items()) + expr.constant

    def _add(self, level: int, row: Row) -> None:
        """Adds each finite side of a row, with a slack column if the method wants equalities."""
        entries, shift = row.body.linear, row.body.constant
        if not entries:
            if row.excess({}) > numerics.EPSILON:
                self.contradiction = row.name
            return
        size = max(map(abs, entries.values())) if self._scaled else 1.0
        is_equality = self.matrices.equalities and row.lower == row.upper
        sides = [(1.0, row.upper)] if is_equality else [(1.0, row.upper), (-1.0, row.lower)]
        for sign, limit in sides:
            if math.isfinite(limit):
                scaled = {k: sign * entry / size for k, entry in entries.items()}
                if self.matrices.equalities and not is_equality:
                    scaled |= self._column(level, REAL).linear
                self.matrices.rows[level].append(MatrixRow(scaled, sign * (limit - shift) / size))

    def _pad(self) -> None:
        """Adds columns fixed at 0: each level needs one, and PCCG as many integers for the leader as the follower."""
        matrices = self.matrices
        if self._method == "PCCG":
            for _ in range(matrices.count(FOLLOWER, INTEGER) - matrices.count(LEADER, INTEGER)):
                self._column(LEADER, INTEGER, 0.0)
        for level in (LEADER, FOLLOWER):
            if not matrices.order(level):
                self._column(level, INTEGER if self._method == "MIBS" else REAL, 0.0)

    def _bound_by_rows(self) -> None:
        """Restates bounds as rows, except for MibS. Beside real columns, PAO drops even an integer's bound of 0."""
        matrices = self.matrices
        for level in (LEADER, FOLLOWER):
            used = {k for row in matrices.rows[level] for k in row.entries}
            loses_bounds = self._method == "FA" or (self._method == "MIBS" and matrices.count(level, REAL) > 0)
            for k in matrices.order(level):
                _, kind, upper = matrices.columns[k]
                lost = kind == INTEGER and loses_bounds
                if kind != BINARY and (self._method != "MIBS" or lost):
                    matrices.columns[k] = MatrixColumn(level, kind)
                    if math.isfinite(upper):
                        self._add(level, Row(Expr.variable(k), upper=upper))
                        used.add(k)
                if lost or k not in used:
                    self._add(level, Row(Expr.variable(k), lower=0.0))

    def _balanced(self, costs: dict[int, float]) -> dict[int, float]:
        """Scales the costs so that the largest in each independent part of the follower's problem is 1."""
        links = (row.entries for row in self.matrices.rows[FOLLOWER])
        largest: dict[int, float] = {}
        for part in connected_components(self.matrices.order(FOLLOWER), links):
            largest |= dict.fromkeys(part, max(abs(costs.get(k, 0.0)) for k in part))
        return {k: cost / largest[k] for k, cost in costs.items()}
