"""A linear follower as arrays: minimise d·y subject to A x + B y <= b, where x are its linking variables."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bilevel._building import cached_property
from bilevel.toolkit import Level, Row
from bilevel.toolkit.tree import Indices, Milp, Vector

from .arrays import Spans, quickest, rows_times, size_ranges, sparse_rows
from .lattice import NOISE, ROUNDING, lattice_step, row_steps, unit_for

_MOST_PRESOLVING_ROUNDS = 10


class LinearFollower:
    def __init__(self, level: Level, columns: Milp, box: tuple[Vector, Vector]) -> None:
        """`columns` has every variable as declared. Every feasible point lies in the box."""
        self.level, self.name = level, level.name
        self.own: Indices = np.array(level.variables, dtype=int)
        self.linking: Indices = np.array(level.influences, dtype=int)
        self.cost = -1
        """The number of the extra column that holds d·y in the search tree."""
        self.integer = columns.integer[self.own]
        self.lower, self.upper = columns.lower[self.own], columns.upper[self.own]
        self.box = box[0][self.linking], box[1][self.linking]
        rows = [row for row in level.rows if not row.body.variables.isdisjoint(level.own)]
        matrix, b = inequalities(rows, np.append(self.linking, self.own))
        units = unit_for(*size_ranges(matrix[:, len(self.linking) :]))
        self.matrix = rows_times(matrix, 1 / units)
        """[A B], sparse."""
        self.b = b / units
        self.d = coefficients(level.stake.linear, self.own)
        sizes = np.abs(self.d[self.d != 0]) if self.d.any() else np.ones(1)
        step = lattice_step(sizes.tolist())
        self.d = (self.d / step).round() if step else self.d / unit_for(sizes.min(), sizes.max())
        self.has_whole_costs = bool(step) and bool(self.integer[self.d != 0].all())
        self.is_pure = bool(self.integer.all())

    def presolve(self) -> None:
        """Drops rows that never bind, and fixes what the costs and the other rows all push the same way."""
        spans, size = Spans(self.matrix), len(self.linking)
        entry_rows = np.repeat(np.arange(len(self.b)), np.diff(self.matrix.indptr))
        for _ in range(_MOST_PRESOLVING_ROUNDS):
            binds = spans.highest(np.append(self.box[0], self.lower), np.append(self.box[1], self.upper)) > self.b
            can_fall, can_rise = (
                np.bincount(self.matrix.indices, binds[entry_rows] & against, size + len(self.own))[size:] == 0
                for against in (self.matrix.data < 0, self.matrix.data > 0)
            )
            is_open = self.lower < self.upper
            at_lower = is_open & can_fall & (self.d > 0) & np.isfinite(self.lower)
            at_upper = is_open & can_rise & (self.d < 0) & np.isfinite(self.upper)
            if not (at_lower.any() or at_upper.any()):
                break
            self.upper[at_lower], self.lower[at_upper] = self.lower[at_lower], self.upper[at_upper]
        if not binds.all():
            self.matrix, self.b = self.matrix[binds], self.b[binds]

    @property
    def has_a_choice(self) -> bool:
        """Otherwise every feasible answer is optimal."""
        return bool(self.d[self.lower < self.upper].any())

    @cached_property
    def milp(self) -> Milp:
        """Its problem when the linking variables are 0."""
        own = self.matrix[:, len(self.linking) :]
        return Milp(self.d, self.lower, self.upper, self.integer, own, np.full(len(self.b), -math.inf), self.b)

    @cached_property
    def A(self) -> Any:
        return quickest(self.matrix[:, : len(self.linking)])

    @cached_property
    def B(self) -> Any:
        return quickest(self.milp.matrix)

    def limits(self, x: Vector) -> Vector:
        return self.reachable(self.b - self.A @ x)

    def safe_limits(self, lower: Vector, upper: Vector) -> Vector:
        """An answer within these is feasible whatever the linking variables are in a box."""
        worst = self._pulls.highest(lower, upper)
        return np.where(np.isfinite(worst), self.reachable(self.b - np.where(np.isfinite(worst), worst, 0.0)), -np.inf)

    def reachable(self, limits: Vector) -> Vector:
        """Limits on B y, lowered to values that y can take, so that no solver's tolerance decides a row."""
        noise = ROUNDING * (1 + np.abs(limits)) + 1e-13 * np.abs(self.b)
        steps = np.where(self._steps > 0, self._steps, 1.0)
        whole = steps * np.floor((limits + np.minimum(noise, steps / 2)) / steps)
        return np.minimum(np.where(self._steps > 0, whole, limits), self._most_needed)

    def fits(self, y: Vector, limits: Vector, *, slack: float = 0.0) -> bool:
        """`slack` is a share of the continuous terms. A large coefficient can hide a broken row in an integer's."""
        room = (ROUNDING if self.is_pure else NOISE) * np.maximum(np.abs(limits), 1.0) + 1e-13 * np.abs(self.b)
        if slack and not self.is_pure:
            room += slack * (abs(self.B) @ np.where(self.integer, 0.0, np.maximum(np.abs(y), 1.0)))
        return bool((self.B @ y <= limits + room).all())

    def allowance(self, y: Vector) -> float:
        """How much dearer than `y` an answer may be, and still count as equally good."""
        if self.has_whole_costs:
            return 0.5
        return (1e-11 if self.is_pure else 1e-7) * max(float(np.abs(self.d) @ np.abs(y)), 1.0)

    @cached_property
    def _pulls(self) -> Spans:
        return Spans(self.A)

    @cached_property
    def _steps(self) -> Vector:
        return row_steps(self.milp.matrix, self.integer)

    @cached_property
    def _most_needed(self) -> Vector:
        return Spans(self.B).highest(self.lower, self.upper)


def linear_rows(rows: Sequence[Row], width: int) -> tuple[Any, Vector, Vector]:
    """The matrix, the floors and the ceilings."""
    sides = np.array([(row.lower - row.body.constant, row.upper - row.body.constant) for row in rows]).reshape(-1, 2)
    return sparse_rows((row.body.linear for row in rows), width), sides[:, 0], sides[:, 1]


def inequalities(rows: Sequence[Row], columns: Indices) -> tuple[Any, Vector]:
    """The rows as matrix · z <= limits, where z are the given variables. The rows hold no others."""
    wide, floors, ceilings = linear_rows(rows, int(columns.max(initial=0)) + 1)
    order = np.argsort(columns)
    positions = order[np.searchsorted(columns[order], wide.indices)]
    matrix = csr_array((wide.data, positions, wide.indptr), shape=(len(rows), len(columns)))
    limits = np.append(ceilings, -floors)
    kept = np.flatnonzero(np.isfinite(limits))
    return rows_times(matrix[kept % max(len(rows), 1)], np.where(kept < len(rows), 1.0, -1.0)), limits[kept]


def coefficients(terms: dict[int, float], columns: Indices) -> Vector:
    return np.array([terms.get(j, 0.0) for j in columns.tolist()], dtype=float)
