"""Finds the followers that the leader opposes, as in interdiction, and those whose aim it shares."""

import math

from bilevel import numerics
from bilevel.toolkit import Expr, Level, Structure
from bilevel.toolkit.algebra import interval

_HIGH_COST = 1
_LOW_COST = -1


def cost_weight(expr: Expr, follower: Level) -> float | None:
    """The multiple of the follower's cost that the expression holds. None if it holds its variables otherwise."""
    held, cost = expr.involving(follower.own).terms, follower.own_objective.terms
    if not held:
        return 0.0
    if held.keys() != cost.keys():
        return None
    ratios = [held[monomial] / coefficient for monomial, coefficient in cost.items()]
    return ratios[0] if max(ratios) - min(ratios) <= numerics.ROUNDOFF * abs(ratios[0]) else None


def seen_by_followers(problem: Structure) -> set[int]:
    """The variables that appear in the problem of a follower that does not own them."""
    return {j for follower in problem.followers for j in follower.parameters}


def opposed_followers(problem: Structure) -> set[Level]:
    """The followers on which nothing depends but through their cost, where the leader never minds a higher one."""
    return {follower for follower in _unseen_followers(problem) if _leader_wants(problem, follower, _HIGH_COST)}


def aligned_followers(problem: Structure) -> set[Level]:
    """The polynomial followers on which nothing depends but through their cost, where the leader never minds a lower.

    A feasible response can be swapped for an optimal one at no loss, so the high-point relaxation is exact for them.
    Their cost must have a lower bound, since an unbounded follower has no optimal response.
    """
    aligned = set()
    for follower in _unseen_followers(problem):
        if not _leader_wants(problem, follower, _LOW_COST):
            continue
        exprs = (follower.objective, *(row.body for row in follower.rows))
        is_polynomial = all(math.isfinite(expr.degree()) for expr in exprs)
        if is_polynomial and math.isfinite(interval(follower.own_objective, problem.box)[0]):
            aligned.add(follower)
    return aligned


def _unseen_followers(problem: Structure) -> list[Level]:
    """Those with a cost, whose variables no other follower sees, and whose shadow prices are not in use."""
    seen = seen_by_followers(problem)
    return [f for f in problem.followers if f.own_objective.terms and f.own.isdisjoint(seen) and not f.duals]


def _leader_wants(problem: Structure, follower: Level, direction: int) -> bool:
    """True if the leader sees only the follower's cost, and no move of it in that direction does any harm."""
    goal, rows = problem.leader_terms[follower]
    weight = cost_weight(goal, follower)
    if weight is None or weight * direction > 0:
        return False
    for row in rows:
        weight = cost_weight(row.body, follower)
        if weight is None or math.isfinite(row.upper if weight * direction > 0 else row.lower):
            return False
    return True
