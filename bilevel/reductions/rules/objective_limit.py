"""A follower's limit on how bad its own objective may be is the leader's concern."""

import math

from ...algebra.expr import ratio
from ...algebra.program import Row
from ...model.structure import Level
from ..editing import Edit
from ..rule import Rule

_REASON = (
    "A follower that minimises f subject to f ≤ c has the answers that it has without that limit, or none at all. "
    "So the limit only rules out decisions, and becomes the leader's. A bound on an objective variable is such a limit."
)


def _rewrite(edit: Edit) -> None:
    problem = edit.problem
    moved = list[Row]()
    for follower in problem.followers:
        # Where the limit binds, it widens the set of shadow prices.
        if follower.duals or not any(follower.stake.variables <= row.body.variables for row in follower.rows):
            continue
        if follower.stake.degree() <= 1:
            continue
        rows, count = list[Row | None](follower.rows), len(moved)
        for position, row in enumerate(follower.rows):
            if not (factor := _share(row, follower)) or math.isinf(row.upper if factor > 0 else row.lower):
                continue
            worst, rest = row._replace(lower=-math.inf), row._replace(upper=math.inf)
            worst, rest = (worst, rest) if factor > 0 else (rest, worst)
            # A limit on how good the objective may be does change the answers, so it stays.
            rows[position] = rest if math.isfinite(min(-rest.lower, rest.upper)) else None
            moved.append(worst)
            edit.show("{}", row.name)
        if len(moved) > count:
            edit.put(follower, edit.rewritten(follower, rows=rows))
    if moved:
        edit.give_the_leader((), moved)


def _share(row: Row, follower: Level) -> float | None:
    """k, if what the follower can affect of the row is k times its objective."""
    if not follower.stake.variables <= row.body.variables:
        return None
    return ratio(row.body.involving(follower.own), follower.stake)


RULE = Rule(
    name="objective-limit",
    title="Limits on objectives",
    pattern=("min f(x, y) : f(x, y) ≤ c", "min f(x, y), f(x, y) ≤ c"),
    reason=_REASON,
    rewrite=_rewrite,
)
