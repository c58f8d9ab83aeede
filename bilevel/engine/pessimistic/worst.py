"""What a strategy that heeds `problem.pessimistic` itself may ask of the certificate."""

from collections.abc import Mapping

from ...algebra.expr import Point
from ...certification.pessimism import PessimisticChecker
from ...certification.responses import respond
from ..core.search import Search


def worst_answers(search: Search, decision: Mapping[int, float]) -> list[Point] | None:
    """The decision with the optimal answers that are worst for the objective, then with any that break a constraint.

    Empty if ties make the objective or a constraint grow without end. None if a follower has no proven optimum.
    """
    checker, clock, form = search.state.checker, search.state.clock, search.form
    assert isinstance(checker, PessimisticChecker)
    scaled = checker.scaled
    answered = respond(checker.for_form(scaled.problem), scaled.crush(form.postsolve(decision)), clock, ties=False)
    if answered is None or (worst := checker.adversary.worst(answered, clock)).unproven or clock.expired:
        return None
    if None in worst.breaches.values():
        return []
    own = {j: decision[j] for j in search.problem.leader.variables}
    return [
        form.crush(scaled.postsolve(worst.point | (values or {}))) | own for values in ({}, *worst.breaches.values())
    ]
