"""Lets strategies serve a problem whose followers break ties against the leader."""

from ..errors import Unsupported
from ..model.structure import Structure
from .strategy import Strategy


def serving(strategy: Strategy, problem: Structure) -> Strategy:
    """The strategy that runs in place of the given one. Raises `Unsupported`."""
    if problem.pessimistic and not strategy.serves_pessimistic:
        raise Unsupported("it breaks ties the leader's way")
    return strategy
