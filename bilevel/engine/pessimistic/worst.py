"""What a strategy that heeds `problem.pessimistic` itself may ask of the certificate."""

from collections.abc import Mapping

from ...algebra.expr import Point
from ...certification.pessimism import PessimisticJudge
from ...certification.responses import respond
from ..search import Search


def worst_answers(search: Search, decision: Mapping[int, float]) -> list[Point] | None:
    """The decision with the optimal answers that are worst for the objective, then with any that break a constraint.

    Empty if ties make the objective or a constraint grow without end. None if a follower has no proven optimum.
    """
    judge, clock, form = search.ledger.judge, search.ledger.clock, search.form
    assert isinstance(judge, PessimisticJudge)
    scaled = judge.scaled
    answered = respond(judge.for_form(scaled.problem), scaled.forth(form.back(decision)), clock, ties=False)
    if answered is None or (worst := judge.adversary.worst(answered, clock)).unproven or clock.expired:
        return None
    if None in worst.breaches.values():
        return []
    own = {j: decision[j] for j in search.problem.leader.variables}
    return [form.forth(scaled.back(worst.point | (values or {}))) | own for values in ({}, *worst.breaches.values())]
