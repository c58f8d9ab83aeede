"""Balls and second-order cones, in the spelling that shows their convexity and suits optimality conditions."""

import math
from collections.abc import Iterator

from ...algebra.convexity import lone_atom
from ...algebra.expr import Expr, linear_variable, net_sum
from ...algebra.program import Row
from ...algebra.rows import excesses, without_constant
from ...algebra.squares import is_sum_of_squares
from ...model.structure import Kind, Level
from ..editing import Edit, hardness
from ..facts import Signs, box_within
from ..rule import Rule

_MOST_PIVOTS = 8
_REASON = (
    "A ball ‖u‖ ≤ r is written ‖u‖² ≤ r², which has a derivative everywhere. A cone ‖u‖² ≤ t² with t ≥ 0 is written "
    "‖u‖ ≤ t, and ‖u‖² ≤ s·t with s, t ≥ 0 is written ‖(u, (s − t)/2)‖ ≤ (s + t)/2, which are convex functions."
)


def _rewrite(edit: Edit) -> None:
    problem, clock = edit.problem, edit.clock
    for follower in (follower for follower in problem.followers if follower.kind is not Kind.LINEAR):
        priced = set(follower.duals.values())
        curved = {k: row for k, row in enumerate(follower.rows) if row.body.degree(follower.own) > 1}
        if clock.expired or not curved:
            continue
        flat = [row for k, row in enumerate(follower.rows) if k not in curved and k not in priced]
        signs, rows = Signs(box_within(problem, follower, flat), flat), list(follower.rows)
        for k, row in curved.items():
            if k not in priced and math.isinf(row.upper - row.lower):
                excess = next(excesses(row))
                body = _squared_ball(excess, follower, signs) or _as_norm(excess, follower, signs)
                rows[k] = row if body is None else without_constant(Row(body, upper=0.0, name=row.name))
        changed = [new for new, old in zip(rows, follower.rows, strict=True) if new is not old]
        if changed and hardness(new := edit.rewritten(follower, rows=rows)) <= hardness(follower):
            edit.put(follower, new)
            for row in changed:
                edit.show("{} becomes {} ≤ {}", row.name, row.body, f"{row.upper:g}")


def _squared_ball(excess: Expr, follower: Level, signs: Signs) -> Expr | None:
    parts = excess.split(follower.own)
    radius = -parts.pop((), Expr())
    if len(parts) != 1:
        return None
    ((monomial, weight),) = parts.items()
    root = lone_atom(monomial)
    if root is None or root.function != "pow" or not 0 < root.power < 1 or weight.variables or weight.constant <= 0:
        return None
    # At radius 0 the squared ball has no multiplier, and the shadow prices would go with it.
    if (least := signs.least(radius)) < 0 or (least == 0 and follower.duals):
        return None
    return root.argument - (radius / weight.constant) ** (1 / root.power)


def _as_norm(excess: Expr, follower: Level, signs: Signs) -> Expr | None:
    if follower.kind is not Kind.NONCONVEX or excess.degree() != 2:
        return None
    for axis in _axes(excess, follower):
        squares = net_sum([excess, axis**2])
        for side in (axis, -axis):
            if signs.is_nonnegative(side) and is_sum_of_squares(squares):
                return squares**0.5 - side
    return None


def _axes(excess: Expr, follower: Level) -> Iterator[Expr]:
    """Affine t for which excess + t^2 may be a sum of squares. There are none where the row is convex as it stands."""
    pivots = [j for j in sorted(excess.variables & follower.own) if excess.terms.get((j, j), 0.0) < 0]
    for j in pivots[:_MOST_PIVOTS]:
        depth = math.sqrt(-excess.terms[j, j])
        beside = excess.split({j}).get((j,), Expr())
        yield Expr.variable(j) * depth - beside / (2 * depth)
    if pivots:
        return
    # In a rotated cone, s is in no square, and what multiplies it is -t.
    for j in [j for j in sorted(excess.variables & follower.own) if (j, j) not in excess.terms][:_MOST_PIVOTS]:
        partner = -excess.split({j}).get((j,), Expr())
        if not partner.variables.isdisjoint(follower.own):
            balance = math.sqrt(max(abs(c) for m, c in partner.terms.items() if linear_variable(m) is not None))
            yield (Expr.variable(j) * balance + partner / balance) / 2


RULE = Rule(
    name="cones",
    title="Balls and cones",
    pattern=("‖u‖² ≤ t², t ≥ 0", "‖u‖ ≤ t"),
    reason=_REASON,
    rewrite=_rewrite,
)
