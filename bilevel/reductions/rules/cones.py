"""Writes a follower's balls and second-order cones in the form that shows their convexity.

    ||u|| <= r(x)     becomes   ||u||^2 <= r(x)^2, which is differentiable
    ||u||^2 <= t^2    becomes   ||u|| <= t
    ||u||^2 <= s t    becomes   ||(u, (s - t) / 2)|| <= (s + t) / 2

Conditions:
    - The follower's own bounds and linear rows imply r >= 0, t >= 0 or s + t >= 0.
    - The row is an inequality, and no shadow price is in use of it or of those linear rows.
    - If the follower has a shadow price in use, r > 0: at radius 0 the squared ball has no multiplier.

Postsolve is the identity.
"""

import math
from collections.abc import Iterator

from ...algebra.convexity import lone_atom
from ...algebra.expr import Expr, linear_variable, net_sum
from ...algebra.program import Row
from ...algebra.rows import excesses, without_constant
from ...algebra.squares import is_sum_of_squares
from ...model.structure import Kind, Level
from ..core.editing import Edit
from ..core.facts import Signs, box_within, hardness, is_one_sided, unpriced_rows
from ..core.rule import Rule

_MOST_AXES_TRIED = 8


def _rewrite(edit: Edit) -> None:
    for follower in edit.problem.followers:
        if follower.kind is Kind.LINEAR or edit.clock.expired:
            continue
        changes = _new_rows(edit, follower)
        if not changes:
            continue
        new = edit.rewritten(follower, rows=[changes.get(k, row) for k, row in enumerate(follower.rows)])
        if hardness(new) <= hardness(follower):
            edit.put(follower, new)
            for row in changes.values():
                edit.show("{} becomes {} ≤ {}", row.name, row.body, f"{row.upper:g}")


def _new_rows(edit: Edit, follower: Level) -> dict[int, Row]:
    """The rewritten rows, by position."""
    unpriced = unpriced_rows(follower)
    nonlinear = {position: row for position, row in unpriced.items() if row.body.degree(follower.own) > 1}
    if not nonlinear:
        return {}
    linear = [row for position, row in unpriced.items() if position not in nonlinear]
    signs = Signs(box_within(edit.problem, follower, linear), linear)
    changes = {}
    for position, row in nonlinear.items():
        if is_one_sided(row):
            (excess,) = excesses(row)
            body = _squared_ball(excess, follower, signs) or _as_norm(excess, follower, signs)
            if body is not None:
                changes[position] = without_constant(Row(body, upper=0.0, name=row.name))
    return changes


def _squared_ball(excess: Expr, follower: Level, signs: Signs) -> Expr | None:
    """Returns g - (r / w)^(1 / p) for an excess w g^p - r, with 0 < p < 1 and a positive number w."""
    parts = excess.split(follower.own)
    radius = -parts.pop((), Expr())
    if len(parts) != 1:
        return None
    ((monomial, weight),) = parts.items()
    root = lone_atom(monomial)
    if root is None or root.function != "pow" or not 0 < root.power < 1 or weight.variables or weight.constant <= 0:
        return None
    if not signs.is_nonnegative(radius) or (follower.duals and not signs.is_positive(radius)):
        return None
    return root.argument - (radius / weight.constant) ** (1 / root.power)


def _as_norm(excess: Expr, follower: Level, signs: Signs) -> Expr | None:
    """Returns ||u|| - t for an excess ||u||^2 - t^2 with t >= 0."""
    if follower.kind is not Kind.NONCONVEX or excess.degree() != 2:
        return None
    for axis in _axes(excess, follower):
        squares = net_sum([excess, axis**2])
        for side in (axis, -axis):
            if signs.is_nonnegative(side) and is_sum_of_squares(squares):
                return squares**0.5 - side
    return None


def _axes(excess: Expr, follower: Level) -> Iterator[Expr]:
    """Guesses affine t for which excess + t^2 is a sum of squares. There are none if the row is convex already."""
    own = sorted(excess.variables & follower.own)
    concave = [j for j in own if excess.terms.get((j, j), 0.0) < 0]
    for j in concave[:_MOST_AXES_TRIED]:
        # Complete the square in variable j.
        root = math.sqrt(-excess.terms[j, j])
        slope = excess.split({j}).get((j,), Expr())
        yield Expr.variable(j) * root - slope / (2 * root)
    if concave:
        return
    # In a rotated cone, s is in no square, and what multiplies it is -t.
    unsquared = [j for j in own if (j, j) not in excess.terms]
    for j in unsquared[:_MOST_AXES_TRIED]:
        partner = -excess.split({j}).get((j,), Expr())
        if not partner.variables.isdisjoint(follower.own):
            balance = math.sqrt(max(abs(c) for m, c in partner.terms.items() if linear_variable(m) is not None))
            yield (Expr.variable(j) * balance + partner / balance) / 2


RULE = Rule(
    name="cones",
    title="Balls and cones",
    pattern=("‖u‖² ≤ t², t ≥ 0", "‖u‖ ≤ t"),
    reason=(
        "A ball ‖u‖ ≤ r is written ‖u‖² ≤ r², which has a derivative everywhere. A cone ‖u‖² ≤ t² with t ≥ 0 is "
        "written ‖u‖ ≤ t, and ‖u‖² ≤ s·t with s, t ≥ 0 is written ‖(u, (s − t)/2)‖ ≤ (s + t)/2, which are convex "
        "functions."
    ),
    rewrite=_rewrite,
)
