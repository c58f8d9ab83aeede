"""A follower's y·x = 0, with another level's binary x, is a linear limit on y."""

import math

from ...algebra.expr import Expr
from ...algebra.program import Row
from ...algebra.rows import without_constant
from ...model.structure import Level, Structure
from ..editing import Edit
from ..facts import box_within, unpriced
from ..rule import Rule

_REASON = "If x is 0 or 1, and the follower's other constraints keep 0 ≤ y ≤ U, then y·x = 0 says y ≤ U·(1 − x)."


def _rewrite(edit: Edit) -> None:
    problem, clock = edit.problem, edit.clock
    for follower in problem.followers:
        priced = set(follower.duals.values())
        short = ((k, row) for k, row in enumerate(follower.rows) if len(row.body.terms) <= 2 and k not in priced)
        gates = {k: gate for k, row in short if (gate := _gate(problem, follower, row))}
        if not gates or clock.expired:
            continue
        box = box_within(problem, follower, [row for row in unpriced(follower) if row.body.degree() <= 1])
        rows = list(follower.rows)
        for k, (j, is_open) in gates.items():
            if box[j][0] >= 0 and math.isfinite(box[j][1]):
                # Rounding takes off the margin that bound tightening leaves.
                limit = is_open * float(f"{box[j][1]:.12g}")
                rows[k] = without_constant(Row(Expr.variable(j) - limit, upper=0.0, name=rows[k].name))
                edit.show("{} ≤ {}", problem.name(j), limit)
        if any(rows[k] is not follower.rows[k] for k in gates):
            edit.put(follower, edit.rewritten(follower, rows=rows))


def _gate(problem: Structure, follower: Level, row: Row) -> tuple[int, Expr] | None:
    """y, and what is 1 where the row leaves a nonnegative y free, and 0 where it holds it at zero."""
    if len(row.body.variables) != 2 or row.body.degree() != 2 or not row.lower <= 0 <= row.upper:
        return None
    y, x = sorted(row.body.variables, key=lambda j: j not in follower.own)
    if y not in follower.own or x in follower.own or problem.variables[x][1:] != (0, 1, True):
        return None
    parts = row.body.split({y})
    if parts.keys() != {(y,)}:
        return None
    off, on = (parts[y,].value({x: value}) for value in (0.0, 1.0))
    if bool(off) == bool(on) or (row.upper if off + on > 0 else row.lower) != 0:
        return None
    return y, Expr.variable(x) if off else 1 - Expr.variable(x)


RULE = Rule(
    name="on-off",
    title="On/off constraints",
    pattern=("y·x = 0, x ∈ {0, 1}", "y ≤ U·(1 − x)"),
    reason=_REASON,
    rewrite=_rewrite,
)
