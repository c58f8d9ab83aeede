"""A follower's regret: what it would gain by changing its response to the best one."""

from collections.abc import Mapping

from ..algebra.expr import Point
from ..model.structure import Level, Structure
from .certificate import FollowerCheck
from .tolerances import regret_allowance, value_allowance


def regret_check(problem: Structure, follower: Level, point: Point, response: Mapping[int, float]) -> FollowerCheck:
    """Compares the follower's values in the point with its best response."""
    best = {j: point[j] for j in follower.parameters} | dict(response)
    # Smaller differences are dropped, so that an error in a costly variable cannot offset a real regret.
    moved = {j for j in response if abs(point[j] - best[j]) > value_allowance(problem, j, best[j])}
    differing = follower.objective.involving(moved)
    regret = differing.value(best | {j: point[j] for j in moved}) - differing.value(best)
    allowed = regret_allowance(problem, follower, best, moved)
    return FollowerCheck(
        name=follower.name,
        verdict="optimal" if regret <= allowed else "suboptimal",
        objective=follower.sign * follower.objective.value(point) + 0.0,
        best=follower.sign * follower.objective.value(best) + 0.0,
        regret=max(regret, 0.0),
        allowed=allowed,
    )
