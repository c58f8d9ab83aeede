"""What a callback can see of SCIP's current node, and do to it."""

from __future__ import annotations

import math
from collections import deque
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from pyscipopt.scip import Column, Row, Variable

from ...caching import cached_property
from ...numerics import SOLVER_INFINITY
from .loaded import LoadedMilp
from .milp import Cut, Indices, Vector

_MOST_KNOWN_ROWS = 20_000
_HUGE = 1e15
"""SCIP's `numerics/hugeval`."""


class Basis(NamedTuple):
    """The basis of a node's LP.

    Attributes:
        rows: The nonbasic rows, each as the inequality that binds.
        is_equation: Which of those rows are equations.
        columns: The basic columns, as many as the rows.
    """

    rows: list[Cut]
    is_equation: list[bool]
    columns: Indices


class Node:
    """What a callback can see of the current node, and do to it."""

    def __init__(self, owner: LoadedMilp) -> None:
        self._owner = owner
        self._model = owner.model
        self.has_lp = False
        self._point: Vector | None = None
        self._known_rows: dict[tuple[Any, ...], tuple[Indices, Vector]] = {}
        self._cuts = 0

    def entered(self, *, has_lp: bool) -> Node:
        """Forgets the previous LP's solution, and returns itself. The tree calls this before each callback."""
        self.has_lp = has_lp
        self._point = None
        return self

    @property
    def point(self) -> Vector:
        """The LP's optimum or, without one, the pseudo solution: each column at its cheaper bound."""
        if self._point is None:
            self._point = self._read(Variable.getLPSol) if self.has_lp else self._owner.values(None)
        return self._point

    def box(self) -> tuple[Vector, Vector]:
        """Returns the columns' lower and upper bounds at this node."""
        lower, upper = self._read(Variable.getLbLocal), self._read(Variable.getUbLocal)
        return np.where(lower <= -SOLVER_INFINITY, -np.inf, lower), np.where(upper >= SOLVER_INFINITY, np.inf, upper)

    def global_range(self, j: int) -> tuple[float, float]:
        """Returns column j's bounds in the whole tree."""
        lower, upper = self._variables[j].getLbGlobal(), self._variables[j].getUbGlobal()
        return -math.inf if lower < -_HUGE else lower, math.inf if upper > _HUGE else upper

    @property
    def count(self) -> int:
        """The number of nodes so far, with this one."""
        return int(self._model.getNNodes())

    @property
    def objective(self) -> float:
        """The cost of `point`."""
        return float(self._owner.milp.costs @ self.point)

    @property
    def primal_bound(self) -> float:
        """The incumbent's cost, or the cutoff."""
        best = self._model.getPrimalbound()
        return float(best) * self._owner.unit if best < SOLVER_INFINITY else math.inf

    @property
    def dual_bound(self) -> float:
        """The dual bound of the whole tree."""
        return self._owner.bound

    def offer(self, point: Vector) -> bool:
        """Submits a point, and returns whether SCIP keeps it. It need not lie in the node."""
        model = self._model
        solution = model.createOrigSol()
        used = np.flatnonzero(point).tolist()
        columns = map(self._owner.columns.__getitem__, used)
        deque(map(model.setSolVal, repeat(solution), columns, point[used].tolist()), maxlen=0)
        return bool(model.trySol(solution, printreason=False))

    @property
    def is_prunable(self) -> bool:
        """Whether the node's bound has reached the primal bound."""
        return bool(self._model.getCurrentNode().getLowerbound() >= self._model.getCutoffbound())

    def branch(self, j: int, value: float) -> None:
        """Branches on an integer column, just below the value if that leaves two parts."""
        variable = self._variables[j]
        below = max(min(math.ceil(value), variable.getUbLocal()) - 0.5, variable.getLbLocal() + 0.5)
        self._model.branchVarVal(variable, below)

    def tighten_upper(self, j: int, upper: float) -> tuple[bool, bool]:
        """Lowers a bound in the subtree. Returns whether the node is now infeasible, and whether the bound moved."""
        is_empty, has_moved = self._model.tightenVarUb(self._variables[j], upper, force=True)
        return is_empty, has_moved

    def add_cut(self, cut: Cut) -> bool:
        """Adds a cut to the LP. Returns whether it makes the node infeasible."""
        model = self._model
        used = cut.coefficients != 0
        self._cuts += 1
        is_local = cut.is_local and model.getDepth() > 0
        row = model.createEmptyRowUnspec(f"cut{self._cuts}", lhs=cut.limit, rhs=None, local=is_local)
        model.cacheRowExtensions(row)
        variables = map(self._variables.__getitem__, cut.columns[used].tolist())
        deque(map(model.addVarToRow, repeat(row), variables, cut.coefficients[used].tolist()), maxlen=0)
        model.flushRowExtensions(row)
        is_empty: bool = model.addCut(row, forcecut=True)
        model.releaseRow(row)
        return is_empty

    def basis(self) -> Basis | None:
        """Returns the LP's basis; None if it has none, or has a column of SCIP's own."""
        model, numbers = self._model, self._numbers
        if not (self.has_lp and model.isLPSolBasic()) or model.getNLPCols() != len(numbers) or -1 in numbers:
            return None
        basic = np.array(model.getLPBasisInd(), dtype=int)
        rows = model.getLPRowsData()
        is_tight = np.ones(len(basic), dtype=bool)
        is_tight[-1 - basic[basic < 0]] = False
        tight, is_equation = [], []
        for row in map(rows.__getitem__, np.flatnonzero(is_tight).tolist()):
            columns, values = self._entries(row)
            lower, upper = row.getLhs(), row.getRhs()
            if upper >= SOLVER_INFINITY or (lower > -SOLVER_INFINITY and row.getBasisStatus() == "lower"):
                tight.append(Cut(columns, values, lower - row.getConstant(), True))
            else:
                tight.append(Cut(columns, -values, row.getConstant() - upper, True))
            is_equation.append(lower == upper)
        return Basis(tight, is_equation, numbers[basic[basic >= 0]])

    # Other names for the same members.
    best = primal_bound
    lowest = dual_bound
    is_hopeless = is_prunable
    split = branch
    cap = tighten_upper
    add = add_cut

    def _entries(self, row: Any) -> tuple[Indices, Vector]:
        # SCIP gives a freed row's address to another, so the address alone is no key.
        key = (hash(row), row.name, Row.getNorm(row), Row.getLhs(row), Row.getRhs(row))
        if key not in self._known_rows:
            if len(self._known_rows) > _MOST_KNOWN_ROWS:
                self._known_rows.clear()
            self._known_rows[key] = self._numbers[list(map(Column.getLPPos, row.getCols()))], np.array(row.getVals())
        return self._known_rows[key]

    def _read(self, getter: Any) -> Vector:
        return np.fromiter(map(getter, self._variables), float, len(self._variables))

    @cached_property
    def _variables(self) -> list[Any]:
        return list(map(self._model.getTransformedVar, self._owner.columns))

    @cached_property
    def _numbers(self) -> Indices:
        """Our column at each position in the LP; -1 for one of SCIP's own."""
        numbers = np.full(self._model.getNLPCols(), -1)
        for j, variable in enumerate(self._variables):
            if variable.isInLP():
                numbers[variable.getCol().getLPPos()] = j
        return numbers
