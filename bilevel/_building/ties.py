"""Whether the leader cares which of its optimal responses a follower picks."""

import math

from ..model.structure import Level, Structure


def ties_matter(problem: Structure, follower: Level) -> bool:
    """False if all that the leader sees of the follower is a multiple of its own objective, as in interdiction."""
    if follower not in problem.leader_terms:  # It is a part of a follower.
        return True
    goal, rows = problem.leader_terms[follower]
    if rows or not goal.terms:
        return bool(rows)
    if goal.terms.keys() != follower.own_objective.terms.keys():
        return True
    ratios = [coefficient / follower.own_objective.terms[monomial] for monomial, coefficient in goal.terms.items()]
    return not math.isclose(min(ratios), max(ratios))
