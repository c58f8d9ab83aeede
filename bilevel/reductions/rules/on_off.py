"""Writes a follower's on/off constraint y x = 0 as the variable upper bound y <= U (1 - x).

This is the McCormick envelope of the product, which is exact for a binary x.

Conditions:
    - x is a binary of another level, and y is the follower's own.
    - The follower's own bounds and linear rows imply 0 <= y <= U, with a U small enough for a big-M.
    - No shadow price is in use of this row, or of those that imply U.

Postsolve is the identity.
"""

from typing import NamedTuple

from ... import numerics
from ...algebra.expr import Expr
from ...algebra.program import Row
from ...algebra.rows import without_constant
from ...model.structure import Level, Structure
from ..core.editing import Edit
from ..core.facts import box_within, unpriced_rows, without_padding
from ..core.rule import Rule


class _OnOff(NamedTuple):
    variable: int
    is_on: Expr
    """x or 1 - x: it is 1 where the row leaves a nonnegative variable free, and 0 where it holds it at zero."""


def _rewrite(edit: Edit) -> None:
    problem = edit.problem
    for follower in problem.followers:
        unpriced = unpriced_rows(follower)
        found = {position: on_off for position, row in unpriced.items() if (on_off := _read(problem, follower, row))}
        if not found or edit.clock.expired:
            continue
        box = box_within(problem, follower, [row for row in unpriced.values() if row.body.is_affine])
        rows = list(follower.rows)
        changed = False
        for position, (j, is_on) in found.items():
            low, high = box[j]
            if low >= 0 and high <= numerics.LARGEST_BIG_M:
                limit = is_on * without_padding(high)
                rows[position] = without_constant(Row(Expr.variable(j) - limit, upper=0.0, name=rows[position].name))
                edit.show("{} ≤ {}", problem.name(j), limit)
                changed = True
        if changed:
            edit.put(follower, edit.rewritten(follower, rows=rows))


def _read(problem: Structure, follower: Level, row: Row) -> _OnOff | None:
    """Reads a row y (a + b x) <= 0, >= 0 or == 0, whose factor is zero at just one value of the binary x."""
    body = row.body
    if len(body.terms) > 2 or len(body.variables) != 2 or body.degree() != 2 or not row.lower <= 0 <= row.upper:
        return None
    own = body.variables & follower.own
    if len(own) != 1:
        return None
    (y,) = own
    (x,) = body.variables - own
    switch = problem.variables[x]
    parts = body.split(own)
    if not (switch.integer and switch.lower == 0 and switch.upper == 1) or parts.keys() != {(y,)}:
        return None
    at_zero, at_one = (parts[y,].value({x: value}) for value in (0.0, 1.0))
    if at_zero == 0:
        is_on, factor_when_off = 1 - Expr.variable(x), at_one
    elif at_one == 0:
        is_on, factor_when_off = Expr.variable(x), at_zero
    else:
        return None
    limit = row.upper if factor_when_off > 0 else row.lower
    return _OnOff(y, is_on) if limit == 0 else None


RULE = Rule(
    name="on-off",
    title="On/off constraints",
    pattern=("y·x = 0, x ∈ {0, 1}", "y ≤ U·(1 − x)"),
    reason="If x is 0 or 1, and the follower's other constraints keep 0 ≤ y ≤ U, then y·x = 0 says y ≤ U·(1 − x).",
    rewrite=_rewrite,
)
