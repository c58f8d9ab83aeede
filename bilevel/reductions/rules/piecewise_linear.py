"""Drops the weights and binaries of a follower's convex piecewise-linear curve h = f(z). A concave one is alike.

The reader has already added the rows h >= each segment's line, which describe the epigraph (`model/curves.py`).

Conditions:
    - Nothing outside the curve uses its weights and binaries, and no shadow price of its rows is in use.
    - The user wrote h >= f(z). Or else, for h = f(z):
        - h is continuous, and lowering it breaks no other row and never costs the follower anything;
        - lowering it always pays, or else no other level sees h where the follower is indifferent.

Postsolve solves a small MILP for the weights and binaries, and for h where that may have left the curve.
"""

import math
from collections import defaultdict
from collections.abc import Collection

from ...algebra.expr import Expr
from ...model.structure import Curve, Level, Structure
from ..core.completion import completed
from ..core.editing import Edit
from ..core.facts import (
    Signs,
    is_multiple,
    linear_coefficients,
    parameter_signs,
    roundoff_in,
    rows_by_variable,
    seen_by_followers,
)
from ..core.rule import Rule


def _rewrite(edit: Edit) -> None:
    problem = edit.problem
    if not problem.curves:
        return
    curves_of: dict[Level, list[Curve]] = defaultdict(list)
    for curve in problem.curves:
        curves_of[problem.owner[curve.height]].append(curve)
    given = seen_by_followers(problem)
    signs = parameter_signs(problem)
    unknown: set[int] = set()
    for follower, curves in curves_of.items():
        usage = _Usage(problem, follower, given, signs)
        relaxed = [curve for curve in curves if usage.allows_relaxing(curve)]
        if not relaxed:
            continue
        names = {name for curve in relaxed for name in curve.rows}
        auxiliary = {j for curve in relaxed for j in curve.inner}
        for row in follower.rows:
            if row.name in names:
                auxiliary.update(filter(usage.is_sos_binary, row.body.variables))
        edit.retire(sorted(auxiliary))
        rows = [None if row.name in names else row for row in follower.rows]
        edit.put(follower, edit.rewritten(follower, rows=rows, removed=auxiliary))
        unknown |= auxiliary
        for curve in relaxed:
            if curve.is_tied and not usage.lowering_pays(curve):
                unknown.add(curve.height)
            edit.show("{}", curve.name)
    original_rows = [row for follower in problem.followers for row in follower.rows]
    edit.repair = lambda point: completed(problem, point, unknown, original_rows)


class _Usage:
    """How each level uses one follower's variables. For a concave curve, read "raising" for "lowering"."""

    def __init__(self, problem: Structure, follower: Level, given: Collection[int], signs: Signs) -> None:
        self._problem = problem
        self._follower = follower
        self._given = given
        self._signs = signs
        self._noise = roundoff_in(follower.own_objective)
        self._rows = rows_by_variable(follower.rows)
        self._priced = {follower.rows[position].name for position in follower.duals.values()}
        self._costs, self._nonlinear = linear_coefficients(follower.own_objective, follower.own)
        self._leaders_terms, coupling = problem.leader_terms[follower]
        self._leaders_costs, self._leaders_nonlinear = linear_coefficients(self._leaders_terms, follower.own)
        self._coupled = {j for row in coupling for j in row.body.variables}

    def is_sos_binary(self, j: int) -> bool:
        """True for a binary that writes an SOS, and not one for an Expr_if in the curve's argument."""
        rows = self._rows[j]
        is_auxiliary = j in self._problem.completable and self._problem.variables[j].integer
        return is_auxiliary and j in self._follower.own and all(row.name == rows[0].name for row in rows)

    def allows_relaxing(self, curve: Curve) -> bool:
        """True if the curve meets all of the rule's conditions."""
        if any(self._is_used_outside(curve, j) for j in curve.inner) or not self._priced.isdisjoint(curve.rows):
            return False
        if not curve.is_tied:
            return True
        return self._lowering_is_free(curve) and (self.lowering_pays(curve) or self._is_unseen_in_ties(curve))

    def lowering_pays(self, curve: Curve) -> bool:
        """True if the follower gains from a lower height at every decision."""
        return self._signs.is_positive(self._cost(curve), self._noise)

    def _cost(self, curve: Curve) -> Expr:
        return self._costs.get(curve.height, Expr()) * curve.side

    def _is_used_outside(self, curve: Curve, j: int) -> bool:
        if j in self._follower.own_objective.variables or j in self._leaders_terms.variables:
            return True
        if j in self._coupled or j in self._given:
            return True
        return any(row.name not in curve.rows for row in self._rows.get(j, ()))

    def _lowering_is_free(self, curve: Curve) -> bool:
        """True if moving the height down onto the curve keeps the point feasible, and costs nothing."""
        j = curve.height
        if self._problem.variables[j].integer or j in self._nonlinear:
            return False
        for row in self._rows[j]:
            if row.name in curve.rows or row.name.startswith(f"{curve.name}.segment"):
                continue
            slope = row.body.terms.get((j,), 0.0) * curve.side
            limit_approached = row.lower if slope > 0 else row.upper
            if j in row.body.nonlinear.variables or math.isfinite(limit_approached):
                return False
        return self._signs.is_nonnegative(self._cost(curve))

    def _is_unseen_in_ties(self, curve: Curve) -> bool:
        """True if the height matters to no other level at the decisions where it costs the follower nothing."""
        j = curve.height
        if j in self._given or j in self._coupled or j in self._leaders_nonlinear:
            return False
        return is_multiple(self._leaders_costs.get(j, Expr()), self._cost(curve))


RULE = Rule(
    name="piecewise-linear",
    title="Convex piecewise-linear curves",
    pattern=("y = f(x)", "y ≥ f(pₖ) + sₖ·(x − pₖ) ∀k"),
    reason=(
        "A convex piecewise-linear f is the maximum of its segments' lines. Where a follower gains from a lower y, "
        "y = f(x) and y ≥ each line have the same best responses, so the weights and binaries go. A concave f is alike."
    ),
    rewrite=_rewrite,
)
