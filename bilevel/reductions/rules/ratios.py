"""Ratios whose denominator is positive are multiplied out."""

import math
from collections.abc import Collection, Hashable, Sequence

from ...algebra.expr import Atom, Expr
from ...algebra.intervals import Box, interval, multiply
from ...algebra.program import Program, Row, Variable
from ...algebra.rows import without_constant
from ...clock import Clock
from ...model.structure import Kind, Level
from ...solvers.dispatch import optimize
from ...solvers.interface import Outcome, Request, Solution
from ..editing import Edit, hardness
from ..facts import Signs, box_within
from ..rule import Rule

_REASON = (
    "With D > 0, N/D ≤ c says N ≤ c·D. And an answer minimises N/D exactly when it minimises N − r·D, where r is "
    "its own ratio (Dinkelbach)."
)
_PADDING = 1e-9
_CLEAR_OF_ZERO, _MOST_ROWS_FOR_AN_LP = 1e-6, 2000


class _Denominators(Signs):
    """A denominator often owes its sign to several rows together, which an LP shows."""

    def __init__(self, box: Box, rows: Sequence[Row], clock: Clock) -> None:
        super().__init__(box, rows)
        self._linear, self._clock = [row for row in rows if row.body.is_affine], clock
        self._found: dict[Hashable, Solution] = {}

    def least(self, expr: Expr) -> float:
        least, margin = super().least(expr), _CLEAR_OF_ZERO * max(map(abs, expr.terms.values()))
        if least > margin or not expr.is_affine or not 0 < len(self._linear) <= _MOST_ROWS_FOR_AN_LP:
            return least
        key = frozenset(expr.terms.items())
        if (found := self._found.get(key)) is None:
            program = Program({j: Variable("", *span) for j, span in self.box.items()}, self._linear, expr)
            found = self._found[key] = optimize(program, Request(self._clock, checked=True), free_only=True)
        return max(least, found.bound - margin) if found.outcome is Outcome.OPTIMAL else least


def _rewrite(edit: Edit) -> None:
    problem, clock = edit.problem, edit.clock
    levels = dict[int, Row]()
    for level in (*(f for f in problem.followers if f.kind is not Kind.LINEAR), problem.leader):
        is_leader = level is problem.leader
        exprs = [row.body for row in level.rows] + [level.stake] * (not is_leader)
        if clock.expired or not any(atom.power == -1 for expr in exprs for atom in expr.atoms()):
            continue
        plain = [row for row in level.rows if not any(atom.power < 0 for atom in row.body.atoms())]
        signs = _Denominators(box_within(problem, level, plain), plain, clock)
        own, priced = range(len(problem.variables)) if is_leader else level.own, set(level.duals.values())
        rows = [row if k in priced else _cleared(row, own, signs) or row for k, row in enumerate(level.rows)]
        changed = [new for new, old in zip(rows, level.rows, strict=True) if new is not old]
        new = edit.rewritten(level, rows=rows, is_leader=is_leader) if changed else level
        if not is_leader and new.kind is Kind.NONCONVEX and not (level.duals or problem.pessimistic):
            new = _with_linear_objective(edit, new, signs, levels) or new
        if new is not level and (is_leader or (hardness(new) <= hardness(level) and not new.convexity_assumed)):
            edit.put(level, new)
            for row in changed:
                edit.show("{} limits {}", row.name, row.body)
    if levels:
        edit.give_the_leader(levels, levels.values())


def _fraction(expr: Expr, own: Collection[int], signs: Signs) -> tuple[Expr, Expr, Expr] | None:
    """(N, D, rest) with expr = N / D + rest and D > 0, if there is just one denominator."""
    poles = {f for m in expr.terms for f in m if isinstance(f, Atom) and f.power == -1}
    poles = {pole for pole in poles if any(j in own for j in pole.argument.variables)}
    if len(poles) != 1:
        return None
    pole = poles.pop()
    sign = 1 if signs.least(pole.argument) > 0 else -1 if signs.least(-pole.argument) > 0 else 0
    if not sign or any(m.count(pole) > 1 for m in expr.terms):
        return None
    top = Expr({tuple(f for f in m if f != pole): c * sign for m, c in expr.terms.items() if pole in m})
    return top, pole.argument * sign, Expr({m: c for m, c in expr.terms.items() if pole not in m})


def _cleared(row: Row, own: Collection[int], signs: Signs) -> Row | None:
    if (row.lower != row.upper and math.isfinite(row.upper - row.lower)) or not (
        found := _fraction(row.body, own, signs)
    ):
        return None
    top, bottom, rest = found
    if any(j in own for j in rest.variables):
        return None
    limit = row.lower if math.isfinite(row.lower) else row.upper
    return without_constant(Row(top + (rest - limit) * bottom, row.lower - limit, row.upper - limit, row.name))


def _with_linear_objective(edit: Edit, follower: Level, signs: Signs, levels: dict[int, Row]) -> Level | None:
    """The ratio r becomes the leader's variable, with the constraint N = r D."""
    found = _fraction(follower.stake, follower.own, signs)
    if found is None or found[2].terms:
        return None
    top, bottom, _ = found
    low, high = multiply(interval(top, signs.box), (1 / interval(bottom, signs.box)[1], 1 / signs.least(bottom)))
    name = f"{follower.objective_name}.ratio"
    r = edit.add(Variable(name, low - _PADDING * abs(low), high + _PADDING * abs(high)), follower.stake)
    surplus = top - Expr.variable(r) * bottom
    new = edit.rewritten(follower, surplus)
    if not new.is_convex:
        del edit.variables[r], edit.new[r]
        return None
    levels[r] = without_constant(Row(surplus, 0.0, 0.0, name))
    edit.show("{} minimises {}", follower.name, surplus)
    return new


RULE = Rule(
    name="ratios",
    title="Ratios",
    pattern=("min N(y)/D(y)", "min N(y) − r·D(y), r·D(y) = N(y)"),
    reason=_REASON,
    rewrite=_rewrite,
)
