"""Lets strategies serve a problem whose followers break ties against the leader."""

from ...certification.ties.curvature import has_one_answer
from ...errors import Unsupported
from ...model.structure import Structure
from ..core.strategy import Strategy
from .correction import Corrected

_INSTEAD = "certify(model, pessimistic=True) can still value one decision"


def adapted(strategy: Strategy, problem: Structure) -> Strategy:
    """The strategy that runs in place of the given one. Raises `Unsupported`."""
    if not problem.pessimistic:
        return strategy
    _check_independence(problem)
    return strategy if strategy.serves_pessimistic else Corrected(strategy)


def _check_independence(problem: Structure) -> None:
    for j in (j for follower in problem.followers for j in follower.duals):
        raise Unsupported(
            f"'{problem.name(j)}' is a shadow price, and pessimistic=True does not cover ties among those; {_INSTEAD}"
        )
    for follower in problem.followers:
        for other in problem.graph.successors(follower.name):
            if problem.order is None or not has_one_answer(problem, follower):
                raise Unsupported(
                    f"follower '{other}' reacts to follower '{follower.name}', and pessimistic=True allows that only "
                    f"in a chain whose earlier followers are strictly convex; {_INSTEAD}"
                )
            break
