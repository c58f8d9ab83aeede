"""A constraint on one variable is a bound."""

import math

from ...algebra.program import Row, Variable
from ..editing import Edit
from ..rule import Rule

_ROUNDING = 1e-9
_REASON = "A constraint a·y ≤ b on one variable is the bound y ≤ b/a. Its multiplier and the bound's become one."


def _rewrite(edit: Edit) -> None:
    """Only for the followers that later reductions must reason about. Solvers do this for the others."""
    problem = edit.problem
    for follower in (follower for follower in problem.followers if not follower.is_convex):
        rows, priced = list[Row | None](follower.rows), set(follower.duals.values())
        for position, row in enumerate(follower.rows):
            if len(row.body.terms) != 1 or position in priced:
                continue
            for j, slope in row.body.linear.items():
                narrowed = _within(edit.variables[j], *sorted(end / slope + 0.0 for end in (row.lower, row.upper)))
                if j in follower.own and narrowed.lower <= narrowed.upper:
                    edit.variables[j], rows[position] = narrowed, None
                    edit.show("{}", row.name)
        if None in rows:
            edit.put(follower, edit.rewritten(follower, rows=rows))


def _within(variable: Variable, low: float, high: float) -> Variable:
    if variable.integer:
        low = float(math.ceil(low - _ROUNDING)) if math.isfinite(low) else low
        high = float(math.floor(high + _ROUNDING)) if math.isfinite(high) else high
    return variable._replace(lower=max(variable.lower, low), upper=min(variable.upper, high))


RULE = Rule(
    name="singleton-rows",
    title="Constraints as bounds",
    pattern=("2·y ≤ 6, y ≤ 5", "y ≤ 3"),
    reason=_REASON,
    rewrite=_rewrite,
)
