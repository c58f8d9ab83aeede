"""Singleton rows: a follower's row a y <= b becomes the bound y <= b / a.

Conditions:
    - y is the follower's own, and the row's shadow price is not in use.
    - The bounds do not cross. Infeasibility is left to the solvers.
    - The follower is not convex, so later rules must reason about its bounds. Solvers presolve the others.

Postsolve is the identity.
"""

from ...algebra.program import Row
from ..core.editing import Edit
from ..core.facts import narrowed, unpriced_rows
from ..core.rule import Rule


def _rewrite(edit: Edit) -> None:
    for follower in edit.problem.followers:
        if follower.is_convex:
            continue
        rows: list[Row | None] = list(follower.rows)
        for position, row in unpriced_rows(follower).items():
            if len(row.body.terms) != 1 or not row.body.linear:
                continue
            ((j, slope),) = row.body.linear.items()
            low, high = sorted(limit / slope + 0.0 for limit in (row.lower, row.upper))
            variable = narrowed(edit.variables[j], low, high)
            if j in follower.own and variable.lower <= variable.upper:
                edit.variables[j] = variable
                rows[position] = None
                edit.show("{}", row.name)
        if None in rows:
            edit.put(follower, edit.rewritten(follower, rows=rows))


RULE = Rule(
    name="singleton-rows",
    title="Constraints as bounds",
    pattern=("2·y ≤ 6, y ≤ 5", "y ≤ 3"),
    reason="A constraint a·y ≤ b on one variable is the bound y ≤ b/a. Its multiplier and the bound's become one.",
    rewrite=_rewrite,
)
