"""A linear follower as arrays: minimize d·y subject to A x + B y <= b, where x are its linking variables."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bilevel import numerics
from bilevel._building import cached_property
from bilevel._building.steps import common_step
from bilevel.toolkit import Level, Row
from bilevel.toolkit.tolerances import ROUNDING
from bilevel.toolkit.tree import Indices, Milp, Vector

from .arrays import (
    Bounds,
    RowActivities,
    coefficient_ranges,
    coefficients,
    dense_if_small,
    entry_rows,
    linear_rows,
    scale_rows,
)
from .row_steps import row_steps

_MOST_PRESOLVE_ROUNDS = 10


class LinearFollower:
    """One follower's data, with its rows and its costs scaled.

    Args:
        level: The follower.
        columns: Every variable of the problem, as declared.
        box: Bounds that every bilevel-feasible point keeps.

    Attributes:
        own: The columns of y.
        linking: The columns of x.
        linking_box: The bounds of x. What `presolve` concludes holds only within them.
        cost_column: The extra column that holds d·y in the search tree, once the relaxation is built.
        matrix: [A B], sparse.
        is_pure_integer: All of y is integer.
        has_integer_costs: d·y is an integer at every response.
    """

    def __init__(self, level: Level, columns: Milp, box: Bounds) -> None:
        self.level = level
        self.name = level.name
        self.own: Indices = np.array(level.variables, dtype=int)
        self.linking: Indices = np.array(level.linking_variables, dtype=int)
        self.linking_box = box.of(self.linking)
        self.cost_column = -1
        self.integer = columns.integer[self.own]
        self.lower = columns.lower[self.own]
        self.upper = columns.upper[self.own]
        self.is_pure_integer = bool(self.integer.all())

        rows = [row for row in level.rows if not row.body.variables.isdisjoint(level.own)]
        matrix, b = _as_inequalities(rows, np.append(self.linking, self.own))
        scales = _scales(*coefficient_ranges(matrix[:, len(self.linking) :]))
        self.matrix = scale_rows(matrix, 1 / scales)
        self.b = b / scales

        d = coefficients(level.own_objective, self.own)
        sizes = np.abs(d[d != 0]) if d.any() else np.ones(1)
        step = common_step(sizes.tolist())
        self.d = d / _scales(sizes.min(), sizes.max()) if step is None else (d / step).round()
        self.has_integer_costs = step is not None and bool(self.integer[self.d != 0].all())

    def presolve(self) -> None:
        """Drops the rows that cannot bind, and applies dual fixing.

        A variable with a positive cost, whose decrease no row opposes, is at its lower bound in every optimal response;
        and likewise upwards. One without a cost is left free, since the leader may mind its value.
        """
        activities, rows, linking = RowActivities(self.matrix), entry_rows(self.matrix), self.linking_box
        for _ in range(_MOST_PRESOLVE_ROUNDS):
            highest = activities.highest(np.append(linking.lower, self.lower), np.append(linking.upper, self.upper))
            can_bind = highest > self.b
            can_fall = self._count_by_variable(can_bind[rows] & (self.matrix.data < 0)) == 0
            can_rise = self._count_by_variable(can_bind[rows] & (self.matrix.data > 0)) == 0
            is_free = self.lower < self.upper
            at_lower = is_free & can_fall & (self.d > 0) & np.isfinite(self.lower)
            at_upper = is_free & can_rise & (self.d < 0) & np.isfinite(self.upper)
            if not (at_lower.any() or at_upper.any()):
                break
            self.upper[at_lower] = self.lower[at_lower]
            self.lower[at_upper] = self.upper[at_upper]
        if not can_bind.all():
            self.matrix = self.matrix[can_bind]
            self.b = self.b[can_bind]

    @property
    def is_indifferent(self) -> bool:
        """True if every feasible response is optimal."""
        return not self.d[self.lower < self.upper].any()

    @cached_property
    def has_continuous_costs(self) -> bool:
        """True if a regret can be arbitrarily small."""
        return bool(self.d[~self.integer & (self.lower < self.upper)].any())

    @cached_property
    def milp(self) -> Milp:
        """Its problem at x = 0."""
        own = self.matrix[:, len(self.linking) :]
        return Milp(self.d, self.lower, self.upper, self.integer, own, np.full(len(self.b), -math.inf), self.b)

    @cached_property
    def A(self) -> Any:
        """The coefficients of x."""
        return dense_if_small(self.matrix[:, : len(self.linking)])

    @cached_property
    def B(self) -> Any:
        """The coefficients of y."""
        return dense_if_small(self.milp.matrix)

    def rhs(self, x: Vector) -> Vector:
        """Returns the upper bounds on B y at a decision."""
        return self._tightened(self.b - self.A @ x)

    def worst_case_rhs(self) -> Vector:
        """Returns upper bounds on B y under which a response is feasible at every decision."""
        worst = RowActivities(self.A).highest(*self.linking_box)
        is_finite = np.isfinite(worst)
        return np.where(is_finite, self._tightened(self.b - np.where(is_finite, worst, 0.0)), -np.inf)

    def is_feasible(self, y: Vector, rhs: Vector, *, tolerance: float = 0.0) -> bool:
        """True if B y <= rhs, to roundoff and to `tolerance` times the continuous terms.

        Integer terms earn no tolerance, since a large coefficient would then hide a violated row.
        """
        share = ROUNDING if self.is_pure_integer else numerics.TIGHT_TOLERANCE
        allowed = share * np.maximum(np.abs(rhs), 1.0) + self._rhs_roundoff
        if tolerance and not self.is_pure_integer:
            allowed += tolerance * (abs(self.B) @ np.where(self.integer, 0.0, np.maximum(np.abs(y), 1.0)))
        return bool((self.B @ y <= rhs + allowed).all())

    def cost_size(self, y: Vector) -> float:
        """Returns the size of the terms of d·y before they cancel, and at least 1."""
        return max(float(np.abs(self.d) @ np.abs(y)), 1.0)

    def cost_tolerance(self, y: Vector) -> float:
        """Returns the difference from the cost of y beyond which another response is clearly better or worse."""
        if self.has_integer_costs:
            return 0.5
        return (10 * numerics.ROUNDOFF if self.is_pure_integer else numerics.DUAL_TOLERANCE) * self.cost_size(y)

    def _tightened(self, rhs: Vector) -> Vector:
        """Lowers each bound to a value that B y can take, so that no solver's tolerance decides a row."""
        roundoff = ROUNDING * (1 + np.abs(rhs)) + self._rhs_roundoff
        steps = np.where(self._steps > 0, self._steps, 1.0)
        on_a_step = steps * np.floor((rhs + np.minimum(roundoff, steps / 2)) / steps)
        return np.minimum(np.where(self._steps > 0, on_a_step, rhs), self._highest_activity)

    def _count_by_variable(self, entries: Any) -> Any:
        return np.bincount(self.matrix.indices, entries, self.matrix.shape[1])[len(self.linking) :]

    @cached_property
    def _rhs_roundoff(self) -> Vector:
        """What is lost where A x nearly cancels b."""
        return np.asarray(numerics.ROUNDOFF / 10 * np.abs(self.b))

    @cached_property
    def _steps(self) -> Vector:
        return row_steps(self.milp.matrix, self.integer)

    @cached_property
    def _highest_activity(self) -> Vector:
        return RowActivities(self.B).highest(self.lower, self.upper)


def _as_inequalities(rows: Sequence[Row], columns: Indices) -> tuple[Any, Vector]:
    """The rows as matrix @ z <= rhs, where z are the given variables. The rows must hold no others."""
    wide, lower, upper = linear_rows(rows, int(columns.max(initial=0)) + 1)
    order = np.argsort(columns)
    positions = order[np.searchsorted(columns[order], wide.indices)]
    matrix = csr_array((wide.data, positions, wide.indptr), shape=(len(rows), len(columns)))
    with_upper, with_lower = np.flatnonzero(np.isfinite(upper)), np.flatnonzero(np.isfinite(lower))
    signs = np.append(np.ones(len(with_upper)), -np.ones(len(with_lower)))
    rhs = np.append(upper[with_upper], -lower[with_lower])
    return scale_rows(matrix[np.append(with_upper, with_lower)], signs), rhs


def _scales(smallest: Vector, largest: Vector) -> Vector:
    """Powers of two that bring the smallest coefficient near 1, unless the largest would then be too large."""
    return np.asarray(2.0 ** np.log2(np.maximum(smallest, largest / numerics.LARGEST_WELL_SCALED)).round())
