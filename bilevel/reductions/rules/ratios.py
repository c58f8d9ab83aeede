"""Multiplies out ratios whose denominator D is positive.

    A row N / D <= c becomes N <= c D.
    A follower's objective N / D becomes N - r D. The leader gets the variable r and the row N = r D.

The second holds because y minimises N / D exactly when it minimises N - r D at its own ratio r (Dinkelbach 1967).

Conditions:
    - There is one denominator. The level's bounds, and its rows without ratios, give it one strict sign.
    - A row has one limit, its shadow price is not in use, and its other terms hold none of the level's variables.
    - An objective has no other term, and becomes convex. No shadow price of the follower is in use, and the problem
      is optimistic, since the leader's r depends on the response.

Postsolve drops r.
"""

import math
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

from ... import numerics
from ...algebra.expr import Atom, Expr
from ...algebra.intervals import Box, interval, multiply
from ...algebra.program import Program, Row, Variable
from ...algebra.rows import without_constant
from ...clock import Clock
from ...model.structure import Kind, Level
from ...solvers.dispatch import optimize
from ...solvers.interface import Outcome, Request
from ..core.editing import Edit
from ..core.facts import Signs, box_within, hardness, is_one_sided, unpriced_rows
from ..core.rule import Rule

_MOST_ROWS_FOR_AN_LP = 2000


class _Fraction(NamedTuple):
    """numerator / denominator + rest, with a positive denominator."""

    numerator: Expr
    denominator: Expr
    rest: Expr


class _SignsByLP(Signs):
    """Also minimises over the linear rows, since a denominator often owes its sign to several together."""

    def __init__(self, box: Box, rows: Sequence[Row], clock: Clock) -> None:
        super().__init__(box, rows)
        self._linear = [row for row in rows if row.body.is_affine]
        self._clock = clock
        self._minima: dict[Hashable, float] = {}

    def least(self, expr: Expr) -> float:
        least = super().least(expr)
        padding = numerics.BOUND_PADDING * max(map(abs, expr.terms.values()))
        if least > padding or not expr.is_affine or not self._linear:
            return least
        key = frozenset(expr.terms.items())
        if key not in self._minima:
            self._minima[key] = self._minimum(expr)
        return max(least, self._minima[key] - padding)

    def _minimum(self, expr: Expr) -> float:
        if numerics.exceeds_size_limit("the LP for a denominator", len(self._linear), _MOST_ROWS_FOR_AN_LP, "rows"):
            return -math.inf
        program = Program({j: Variable("", *span) for j, span in self.box.items()}, self._linear, expr)
        found = optimize(program, Request(self._clock, checked=True), free_only=True)
        return found.bound if found.outcome is Outcome.OPTIMAL else -math.inf


def _rewrite(edit: Edit) -> None:
    problem = edit.problem
    leader = problem.leader
    if _has_ratio([row.body for row in leader.rows]) and not edit.clock.expired:
        changes = _cleared_rows(leader, range(len(problem.variables)), _signs(edit, leader))
        if changes:
            edit.put(leader, edit.rewritten(leader, rows=_with(leader, changes), is_leader=True))
            _show(edit, changes)
    definitions: dict[int, Row] = {}
    for follower in problem.followers:
        if follower.kind is Kind.LINEAR or edit.clock.expired:
            continue
        if _has_ratio([follower.own_objective, *(row.body for row in follower.rows)]):
            _rewrite_follower(edit, follower, definitions)
    if definitions:
        edit.give_the_leader(definitions, definitions.values())


def _rewrite_follower(edit: Edit, follower: Level, definitions: dict[int, Row]) -> None:
    """Adds the follower's r, if it gets one, to `definitions`, with the row N = r D."""
    signs = _signs(edit, follower)
    changes = _cleared_rows(follower, follower.own, signs)
    new = edit.rewritten(follower, rows=_with(follower, changes)) if changes else follower
    if new.kind is Kind.NONCONVEX and not follower.duals and not edit.problem.pessimistic:
        new = _with_dinkelbach_objective(edit, new, signs, definitions) or new
    if new is not follower and hardness(new) <= hardness(follower) and not new.convexity_assumed:
        edit.put(follower, new)
        _show(edit, changes)


def _has_ratio(exprs: list[Expr]) -> bool:
    return any(atom.power == -1 for expr in exprs for atom in expr.atoms())


def _signs(edit: Edit, level: Level) -> Signs:
    """What follows from the rows that this rule leaves alone."""
    rows = [row for row in level.rows if not any(atom.power < 0 for atom in row.body.atoms())]
    return _SignsByLP(box_within(edit.problem, level, rows), rows, edit.clock)


def _with(level: Level, changes: dict[int, Row]) -> list[Row]:
    return [changes.get(position, row) for position, row in enumerate(level.rows)]


def _show(edit: Edit, changes: dict[int, Row]) -> None:
    for row in changes.values():
        edit.show("{} limits {}", row.name, row.body)


def _as_fraction(expr: Expr, own: Collection[int], signs: Signs) -> _Fraction | None:
    """None unless just one denominator holds variables of `own`, and its sign is known."""
    factors = {factor for monomial in expr.terms for factor in monomial if isinstance(factor, Atom)}
    reciprocals = [atom for atom in factors if atom.power == -1 and any(j in own for j in atom.argument.variables)]
    if len(reciprocals) != 1:
        return None
    (reciprocal,) = reciprocals
    sign = signs.strict_sign(reciprocal.argument)
    if not sign or any(monomial.count(reciprocal) > 1 for monomial in expr.terms):
        return None
    numerator, rest = {}, {}
    for monomial, coefficient in expr.terms.items():
        if reciprocal in monomial:
            numerator[tuple(factor for factor in monomial if factor != reciprocal)] = coefficient * sign
        else:
            rest[monomial] = coefficient
    return _Fraction(Expr(numerator), reciprocal.argument * sign, Expr(rest))


def _cleared_rows(level: Level, own: Collection[int], signs: Signs) -> dict[int, Row]:
    """The rows that can be multiplied by their denominator, so multiplied, by position."""
    changes = {}
    for position, row in unpriced_rows(level).items():
        if not (is_one_sided(row) or row.lower == row.upper):
            continue
        fraction = _as_fraction(row.body, own, signs)
        if fraction is None or any(j in own for j in fraction.rest.variables):
            continue
        limit = row.lower if math.isfinite(row.lower) else row.upper
        body = fraction.numerator + (fraction.rest - limit) * fraction.denominator
        changes[position] = without_constant(Row(body, row.lower - limit, row.upper - limit, row.name))
    return changes


def _with_dinkelbach_objective(edit: Edit, follower: Level, signs: Signs, definitions: dict[int, Row]) -> Level | None:
    """The follower with the objective N - r D, if that makes it convex."""
    fraction = _as_fraction(follower.own_objective, follower.own, signs)
    if fraction is None or fraction.rest.terms:
        return None
    numerator, denominator, _ = fraction
    smallest = signs.least(denominator)
    largest = max(smallest, interval(denominator, signs.box)[1])
    low, high = multiply(interval(numerator, signs.box), (1 / largest, 1 / smallest))
    padding = numerics.PROPAGATION_PADDING
    name = f"{follower.objective_name}.ratio"
    r = edit.add(Variable(name, low - padding * abs(low), high + padding * abs(high)), follower.own_objective)
    objective = numerator - Expr.variable(r) * denominator
    new = edit.rewritten(follower, objective)
    if not new.is_convex:
        del edit.variables[r], edit.new[r]
        return None
    definitions[r] = without_constant(Row(objective, 0.0, 0.0, name))
    edit.show("{} minimises {}", follower.name, objective)
    return new


RULE = Rule(
    name="ratios",
    title="Ratios",
    pattern=("min N(y)/D(y)", "min N(y) − r·D(y), r·D(y) = N(y)"),
    reason=(
        "With D > 0, N/D ≤ c says N ≤ c·D. And a response minimises N/D exactly when it minimises N − r·D, where r "
        "is its own ratio (Dinkelbach)."
    ),
    rewrite=_rewrite,
)
