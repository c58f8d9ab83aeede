"""Worst-case responses, for a strategy that heeds `problem.pessimistic` itself."""

from collections.abc import Mapping

from ...algebra.expr import Point
from ...certification.pessimism import PessimisticChecker
from ...certification.responses import respond
from ..core.search import Search


def worst_answers(search: Search, decision: Mapping[int, float]) -> list[Point] | None:
    """Finds the followers' optimal responses that are worst for the leader.

    Args:
        search: The search of a pessimistic problem.
        decision: Values for all the leader's variables.

    Returns:
        The decision with the responses that are worst for the objective, and then one point for each constraint that
        some response violates. The list is empty if the objective or a constraint is unbounded over the responses.
        None if a follower has no proven optimum, or the worst case is not proven.
    """
    checker, clock, reduced = search.state.checker, search.state.clock, search.form
    assert isinstance(checker, PessimisticChecker)
    scaled = checker.scaled
    given = scaled.crush(reduced.postsolve(decision))
    responded = respond(checker.for_problem(scaled.problem), given, clock, ties=False)
    if responded is None:
        return None
    worst = checker.adversary.worst_case(responded, clock)
    if worst.unproven or clock.expired:
        return None
    points = [worst.point]
    for changes in worst.violated.values():
        if changes is None:
            return []
        points.append(worst.point | changes)
    own = {j: decision[j] for j in search.problem.leader.variables}
    return [reduced.crush(scaled.postsolve(point)) | own for point in points]
