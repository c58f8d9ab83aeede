"""Lets strategies serve a problem whose followers break ties against the leader."""

from ...certification.curvature import has_one_response
from ...errors import Unsupported
from ...model.structure import Structure
from ..core.strategy import Strategy
from .correction import RelaxationAndCorrection

_INSTEAD = "certify(model, pessimistic=True) can still value one decision"


def adapted(strategy: Strategy, problem: Structure) -> Strategy:
    """The strategy that runs in place of the given one. Raises `Unsupported`."""
    if not problem.pessimistic:
        return strategy
    _check_independence(problem)
    return strategy if strategy.serves_pessimistic else RelaxationAndCorrection(strategy)


def _check_independence(problem: Structure) -> None:
    """Refuses shadow prices, and followers that react to one whose response may not be unique."""
    if (dual := next((j for follower in problem.followers for j in follower.duals), None)) is not None:
        raise Unsupported(
            f"'{problem.name(dual)}' is a shadow price, and pessimistic=True does not cover ties among those; "
            f"{_INSTEAD}"
        )
    for follower in problem.followers:
        other = next(problem.graph.successors(follower.name), None)
        if other is not None and (problem.order is None or not has_one_response(problem, follower)):
            raise Unsupported(
                f"follower '{other}' reacts to follower '{follower.name}', and pessimistic=True allows that only "
                f"in a chain whose earlier followers are strictly convex; {_INSTEAD}"
            )
