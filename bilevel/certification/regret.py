"""A follower's answer beside its best one."""

from collections.abc import Mapping

from ..algebra.expr import Point
from ..model.structure import Level, Structure
from .certificate import FollowerCheck
from .tolerances import regret_allowance, value_allowance

# Answers further apart than this share of their size are different optima, not one that is placed badly.
_BLUR, _NOISE = 3e-2, 1e-5


def compare(problem: Structure, follower: Level, point: Point, answer: Mapping[int, float]) -> FollowerCheck:
    best = {j: point[j] for j in follower.parameters} | dict(answer)
    moved = {j for j in answer if abs(point[j] - best[j]) > value_allowance(problem, j, best[j])}
    # Differences within noise are dropped, so that noise on a dear variable cannot pay for a real error.
    differing = follower.objective.involving(moved)
    regret = differing.value(best | {j: point[j] for j in moved}) - differing.value(best)
    allowed = regret_allowance(problem, follower, best, moved)
    return FollowerCheck(
        follower.name,
        "optimal" if regret <= allowed else "suboptimal",
        follower.sign * follower.objective.value(point) + 0.0,
        follower.sign * follower.objective.value(best) + 0.0,
        max(regret, 0.0),
        allowed,
    )


def is_blurred(problem: Structure, follower: Level, point: Point, answer: Mapping[int, float]) -> bool:
    """Whether the point lies just beside the follower's exact answer."""
    is_curved = any(e.degree(follower.own) > 1 for e in (follower.stake, *(row.body for row in follower.rows)))
    sizes = {j: max(abs(value), problem.units[j], problem.gauge.units.get(j, 0.0)) for j, value in answer.items()}
    share = _BLUR if is_curved else _NOISE
    return all(abs(point[j] - answer[j]) <= share * size for j, size in sizes.items())
