"""Completes trial decisions with the followers' responses, on the problem without the optional reductions."""

from collections.abc import Callable, Iterable, Iterator

from ...algebra.expr import Point
from ...certification.repair import repaired
from ...clock import Clock
from ...responses.evaluation import BatchEvaluator
from ..core.search import Search
from .decisions import TrialDecisions


def trial_decisions(search: Search, clock: Clock) -> TrialDecisions:
    """Returns trial decisions of the scaled problem, around the incumbent if there is one."""
    scaled, best = search.versions.scaled, search.state.best
    return TrialDecisions(scaled.problem, None if best is None else scaled.crush(best), search.seed, clock)


def responded(search: Search, decisions: Iterable[Point], clock: Clock) -> Iterator[Point]:
    """Yields each decision of the scaled problem that the followers respond to, with their optimistic responses."""
    checker = search.state.checker.for_problem(search.versions.scaled.problem)
    evaluator = BatchEvaluator(checker, clock)
    for decision in decisions:
        if (point := evaluator.respond(decision, ties=True)) is not None:
            yield repaired(checker.scaled, point, clock)


def keep_first(
    search: Search, points: Iterable[Point], is_wanted: Callable[[float], bool], finder: str, clock: Clock
) -> None:
    """Makes the first certified point whose objective is wanted the incumbent. The others leave no trace."""
    state, scaled = search.state, search.versions.scaled
    for point in points:
        if not is_wanted(scaled.scale * scaled.problem.leader.objective.value(point)):
            continue
        written, certificate = state.check(scaled.postsolve(point), clock)
        is_good = certificate.certified and is_wanted(state.problem.leader.objective.value(written))
        if is_good and state.update_incumbent(written, certificate, finder) is not None:
            return
