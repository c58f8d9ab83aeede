"""Finds the followers that the leader only wants to hurt."""

import math

from bilevel.toolkit import Expr, Level, Structure

_ROUNDING = 1e-12


def share(expr: Expr, follower: Level) -> float | None:
    """The multiple of the follower's cost that the expression holds. None if it holds its variables otherwise."""
    held, stake = expr.involving(follower.own).terms, follower.stake.terms
    if not held:
        return 0.0
    if held.keys() != stake.keys():
        return None
    ratios = [held[monomial] / coefficient for monomial, coefficient in stake.items()]
    return ratios[0] if max(ratios) - min(ratios) <= _ROUNDING * abs(ratios[0]) else None


def is_opposed(problem: Structure, follower: Level) -> bool:
    """Whether nothing depends on the follower but its cost, and the leader never minds a higher one."""
    if follower.duals or problem.graph.out_degree(follower.name) or not follower.stake.terms:
        return False
    if any(not follower.own.isdisjoint(other.parameters) for other in problem.followers):
        return False
    goal, rows = problem.leader_stakes[follower]
    if (weight := share(goal, follower)) is None or weight > 0:
        return False
    for row in rows:
        weight = share(row.body, follower)
        if weight is None or math.isfinite(row.upper if weight > 0 else row.lower):
            return False
    return True
