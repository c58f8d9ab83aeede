"""A convex Piecewise that a follower wants low needs no binaries: the lines of its segments describe it."""

from collections import defaultdict
from collections.abc import Collection

from ...algebra.expr import Expr
from ...model.structure import Curve, Level, Structure
from ..completion import completed
from ..editing import Edit
from ..facts import Signs, coefficients, is_multiple, rows_by_variable, seen_by_followers
from ..rule import Rule

_REASON = (
    "A convex piecewise-linear f is the maximum of its segments' lines. Where a follower gains from a lower y, "
    "y = f(x) and y ≥ each line have the same optimal answers, so the weights and binaries go. A concave f is alike."
)


def _rewrite(edit: Edit) -> None:
    problem = edit.problem
    if not problem.curves:
        return
    unknown = set[int]()
    given, signs = seen_by_followers(problem), Signs(problem.box, problem.leader.rows)
    curves: dict[Level, list[Curve]] = defaultdict(list)
    for curve in problem.curves:
        curves[problem.owner[curve.height]].append(curve)
    for follower, own in curves.items():
        view = _View(problem, follower, given, signs)
        if not (plain := [curve for curve in own if view.needs_no_binaries(curve)]):
            continue
        names, inner = {name for curve in plain for name in curve.rows}, {j for curve in plain for j in curve.inner}
        rows = [None if row.name in names else row for row in follower.rows]
        # An SOS has binaries of its own.
        inner |= {j for row in follower.rows if row.name in names for j in row.body.variables if view.is_ours(j)}
        edit.retire(sorted(inner))
        edit.put(follower, edit.rewritten(follower, rows=rows, removed=inner))
        unknown |= inner | {curve.height for curve in plain if curve.is_tied and not view.is_pressed(curve)}
        for curve in plain:
            edit.show("{}", curve.name)
    written = [row for follower in problem.followers for row in follower.rows]
    edit.repair = lambda point: completed(problem, point, unknown, written)


class _View:
    """Who uses a follower's variables, and how."""

    def __init__(self, problem: Structure, follower: Level, given: Collection[int], signs: Signs) -> None:
        self._problem, self._follower, self._given, self._signs = problem, follower, given, signs
        self._rows = rows_by_variable(follower.rows)
        self._priced = {follower.rows[position].name for position in follower.duals.values()}
        self._costs, self._tangled = coefficients(follower.stake, follower.own)
        self._goal, coupling = problem.leader_stakes[follower]
        self._coupled = {j for row in coupling for j in row.body.variables}
        self._gains, self._tangled_gains = coefficients(self._goal, follower.own)

    def is_ours(self, j: int) -> bool:
        """A binary made for an SOS, and not for an Expr_if in the curve's argument."""
        rows = self._rows[j]
        is_made = j in self._problem.completable and self._problem.variables[j].integer
        return is_made and j in self._follower.own and all(row.name == rows[0].name for row in rows)

    def needs_no_binaries(self, curve: Curve) -> bool:
        for j in curve.inner:
            used = j in self._follower.stake.variables or j in self._goal.variables or j in self._coupled
            if used or j in self._given or any(row.name not in curve.rows for row in self._rows.get(j, ())):
                return False
        if not self._priced.isdisjoint(curve.rows):
            return False
        return not curve.is_tied or (self._may_sink(curve) and (self.is_pressed(curve) or self._is_unseen(curve)))

    def is_pressed(self, curve: Curve) -> bool:
        return self._signs.least(self._cost(curve)) > 0

    def _cost(self, curve: Curve) -> Expr:
        return self._costs.get(curve.height, Expr()) * curve.side

    def _may_sink(self, curve: Curve) -> bool:
        """Moving the height onto the curve breaks no row, and costs nothing."""
        j = curve.height
        for row in self._rows[j]:
            if row.name not in curve.rows and not row.name.startswith(f"{curve.name}.segment"):
                slope = row.body.terms.get((j,), 0.0) * curve.side
                if j in row.body.nonlinear.variables or abs(row.lower if slope > 0 else row.upper) < float("inf"):
                    return False
        return j not in self._tangled and self._signs.is_nonnegative(self._cost(curve))

    def _is_unseen(self, curve: Curve) -> bool:
        """Where the follower leaves the height off the curve, it counts for no one else either."""
        j = curve.height
        if j in self._given or j in self._coupled or j in self._tangled_gains:
            return False
        return is_multiple(self._gains.get(j, Expr()), self._cost(curve))


RULE = Rule(
    name="piecewise-linear",
    title="Convex piecewise-linear curves",
    pattern=("y = f(x)", "y ≥ f(pₖ) + sₖ·(x − pₖ) ∀k"),
    reason=_REASON,
    rewrite=_rewrite,
)
