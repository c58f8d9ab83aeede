"""Assesses and runs one strategy, on the version of the problem that it takes."""

import logging

from ...clock import Clock
from ...model.structure import Structure, refuse_simulators
from ...reductions.core.step import ReducedProblem
from ...reductions.versions import ProblemVersions
from ...solvers.threads import PATIENCE, Overdue, supervised
from .search import Search
from .setups import DEFAULT, Setup, Version
from .state import BoundSource
from .strategy import Strategy

_log = logging.getLogger(__name__)


def problem_for(strategy: Strategy, versions: ProblemVersions, setup: Setup = DEFAULT) -> ReducedProblem:
    """The version that the setup names, or the user's own variables if the strategy takes no reductions."""
    if not strategy.takes_reductions:
        return versions.plain
    reduced = setup.version.of(versions)
    # A follower that a reduction has rewritten has lost the user's solver, on which such a strategy thrives.
    if strategy.serves_simulators and _count_solvers(reduced.problem) < _count_solvers(versions.original):
        return versions.scaled
    return reduced


def _count_solvers(problem: Structure) -> int:
    return sum(follower.solver is not None for follower in problem.followers)


def source_for(strategy: Strategy, name: str, versions: ProblemVersions, setup: Setup) -> BoundSource:
    """Names one run of a strategy. Two setups that would give it the same work give the same source."""
    if versions.original.pessimistic:  # It may reduce optimistic problems of its own.
        return BoundSource(name, setup)
    if not strategy.portable:  # It runs once: it may have a solver of its own, which no setup reaches.
        setup = setup._replace(cautious=False)
    problem = problem_for(strategy, versions, setup).problem
    plainest = next(version for version in reversed(Version) if version.of(versions).problem is problem)
    return BoundSource(name, setup._replace(version=plainest))


def rank(strategy: Strategy, versions: ProblemVersions, setup: Setup = DEFAULT) -> float:
    """How well the strategy suits the problem. Raises `Unsupported`."""
    if not strategy.serves_simulators:
        refuse_simulators(versions.original)
    return strategy.assess(problem_for(strategy, versions, setup).problem)


def rank_in_time(strategy: Strategy, versions: ProblemVersions, setup: Setup, clock: Clock) -> float:
    """`rank`, which raises `Overdue` if the time is up. A portable strategy that overruns it is left behind."""
    if clock.expired:
        raise Overdue
    if not strategy.portable:
        return rank(strategy, versions, setup)
    return supervised(lambda: rank(strategy, versions, setup), clock)


def run_strategy(strategy: Strategy, name: str, search: Search, clock: Clock | None = None) -> str | None:
    """Runs the strategy under `search.setup`, on this thread. Returns why it stopped. Raises `Unsupported`."""
    versions, setup = search.versions, search.setup
    if setup != DEFAULT:  # What it takes after the reductions, it may decline without them.
        rank(strategy, versions, setup)
    source = source_for(strategy, name, versions, setup)
    view = search.view(problem_for(strategy, versions, setup), source, clock)
    view.begin(name)
    _log.info("running %s on %s", name, source.setup)
    return strategy.run(view.problem, view)


def run_supervised(strategy: Strategy, name: str, search: Search, patience: float = PATIENCE) -> str | None:
    """`run_strategy`, leaving a portable strategy behind if it overruns its time by `patience` seconds."""
    if not strategy.portable:
        return run_strategy(strategy, name, search)
    try:
        return supervised(lambda: run_strategy(strategy, name, search), search.clock, patience)
    except Overdue:
        _log.info("%s overran the time limit, and is left behind", name)
        return None
