"""Moves a follower's row f <= c, on its own objective f, to the leader.

With the row, the follower has the best responses that it has without it, or none. So it only rules out decisions.

Conditions:
    - The row limits how bad f may be. A limit on how good it may be changes the responses, and stays.
    - No shadow price of the follower is in use: where the row binds, it widens the set of multipliers.
    - The follower's convexity does not rest on the user's word, which was about the smaller feasible set.
    - In a pessimistic problem, the follower reacts to the leader alone. Otherwise another follower's tie that leaves
      it infeasible, and so was no outcome at all, would come to rule out the decision.
    - f is nonlinear. A linear row does no harm.

Postsolve is the identity.
"""

import math

from ...algebra.expr import ratio
from ...algebra.program import Row
from ...model.structure import Level, Structure
from ..core.editing import Edit
from ..core.facts import is_free
from ..core.rule import Rule


def _rewrite(edit: Edit) -> None:
    moved = []
    for follower in edit.problem.followers:
        if not _qualifies(edit.problem, follower):
            continue
        rows: list[Row | None] = list(follower.rows)
        limits = []
        for position, row in enumerate(follower.rows):
            if (sides := _split(row, follower)) is not None:
                limit, rest = sides
                limits.append(limit)
                rows[position] = None if is_free(rest) else rest
                edit.show("{}", row.name)
        if limits:
            edit.put(follower, edit.rewritten(follower, rows=rows))
            moved += limits
    if moved:
        edit.give_the_leader((), moved)


def _qualifies(problem: Structure, follower: Level) -> bool:
    if follower.duals or follower.convexity_assumed or follower.own_objective.degree() <= 1:
        return False
    return not problem.pessimistic or problem.leader.own.issuperset(follower.parameters)


def _split(row: Row, follower: Level) -> tuple[Row, Row] | None:
    """The side of the row that bounds the objective from above, and its other side. None if it has no such side."""
    if not follower.own_objective.variables <= row.body.variables:
        return None
    factor = ratio(row.body.involving(follower.own), follower.own_objective)
    if not factor:
        return None
    upper_side = row._replace(lower=-math.inf)
    lower_side = row._replace(upper=math.inf)
    limit, rest = (upper_side, lower_side) if factor > 0 else (lower_side, upper_side)
    return None if is_free(limit) else (limit, rest)


RULE = Rule(
    name="objective-limit",
    title="Limits on objectives",
    pattern=("min f(x, y) : f(x, y) ≤ c", "min f(x, y), f(x, y) ≤ c"),
    reason=(
        "A follower that minimises f subject to f ≤ c has the best responses that it has without that limit, or none "
        "at all. So the limit only rules out decisions, and becomes the leader's. A bound on an objective variable is "
        "such a limit."
    ),
    rewrite=_rewrite,
)
