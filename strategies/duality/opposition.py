"""Finds the followers that the leader opposes, as in interdiction and robust optimization."""

import math

from bilevel import numerics
from bilevel.toolkit import Expr, Level, Structure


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
    seen = seen_by_followers(problem)
    unseen = (follower for follower in problem.followers if follower.own.isdisjoint(seen) and not follower.duals)
    return {
        follower for follower in unseen if follower.own_objective.terms and _leader_wants_high_cost(problem, follower)
    }


def _leader_wants_high_cost(problem: Structure, follower: Level) -> bool:
    goal, rows = problem.leader_terms[follower]
    weight = cost_weight(goal, follower)
    if weight is None or weight > 0:
        return False
    for row in rows:
        weight = cost_weight(row.body, follower)
        if weight is None or math.isfinite(row.upper if weight > 0 else row.lower):
            return False
    return True
