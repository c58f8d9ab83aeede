"""Gives each follower its fastest solver, and runs those in the followers' order of reaction."""

import logging
from collections.abc import Iterator

import networkx as nx
import numpy as np

from .. import numerics
from .._building.components import independent_parts
from ..algebra.vectorised import Array
from ..certification.checker import SolutionChecker
from ..certification.responses import MOST_NASH_ROUNDS
from ..clock import Clock
from ..model.structure import Kind, Level, Structure
from .batch import Batch, FollowerSolver
from .general import GeneralSolver
from .linear import LinearSolver
from .quadratic import QuadraticSolver, is_plain_quadratic
from .separable import SeparableSolver
from .separable_form import SeparableForm, separable_form

_log = logging.getLogger(__name__)

_MOST_REMEMBERED_NUMBERS = 2_000_000


class ResponseEngine:
    """Computes the followers' responses in a scaled problem, whose checker it is given. It serves one thread."""

    def __init__(self, checker: SolutionChecker) -> None:
        self.problem = problem = checker.problem
        self._solvers: list[FollowerSolver] = []
        unknown = frozenset(j for follower in problem.followers for j in (*follower.variables, *follower.duals))
        for stage in _stages(problem):
            unknown -= {j for follower in stage for j in (*follower.variables, *follower.duals)}
            self._solvers += _solvers_for(checker, stage, unknown)
        _log.debug("followers' solvers: %s", [type(solver).__name__ for solver in self._solvers])
        self._known: dict[tuple[bytes, bool], tuple[Array, bool, bool]] = {}
        self._leaders = list(problem.leader.variables)

    def respond(self, points: Array, clock: Clock, *, ties: bool) -> Batch:
        """Returns the points with the followers' responses. No decision is solved twice.

        Args:
            points: A column for each decision, within the variables' bounds. Followers' values start a Nash game.
            clock: Decisions that are left at its deadline get no response.
            ties: Whether each follower in turn picks the optimal response that suits the leader.
        """
        if self.problem.order is None:
            return self._equilibria(Batch.of(points.copy()), clock)
        keys = [(decision.tobytes(), ties) for decision in points[self._leaders].T]
        if (len(self._known) + len(keys)) * len(points) > _MOST_REMEMBERED_NUMBERS:
            self._known = {}
        new = {key: column for column, key in enumerate(keys) if key not in self._known}
        if new:
            batch = Batch.of(points[:, list(new.values())])
            self._sweep(batch, clock, ties=ties)
            found = zip(batch.points.T, batch.has_response.tolist(), batch.may_have_ties.tolist(), strict=True)
            self._known.update(zip(new, found, strict=True))
        columns, has_response, may_have_ties = zip(*map(self._known.__getitem__, keys), strict=True)
        if clock.expired:  # A decision may lack its response only for want of time.
            self._known = {}
        return Batch(np.array(columns).T, np.array(has_response), np.array(may_have_ties))

    def _sweep(self, batch: Batch, clock: Clock, *, ties: bool) -> None:
        for solver in self._solvers:
            if batch.has_response.any():
                solver.solve(batch, clock, ties=ties)

    def _equilibria(self, batch: Batch, clock: Clock) -> Batch:
        """Best-response dynamics, which converge in many games but not in all."""
        moving = np.arange(batch.points.shape[1])
        for _ in range(MOST_NASH_ROUNDS):
            before = batch.points[:, moving]
            part = Batch.of(before.copy())
            self._sweep(part, clock, ties=False)
            batch.points[:, moving] = part.points
            batch.has_response[moving] = part.has_response
            tolerance = numerics.TIGHT_TOLERANCE * np.maximum(np.abs(before), 1.0)
            moving = moving[part.has_response & (np.abs(part.points - before) > tolerance).any(axis=0)]
            if not len(moving) or clock.expired:
                break
        batch.has_response[moving] = False
        batch.may_have_ties[:] = True  # There may be other equilibria.
        return batch


def _stages(problem: Structure) -> list[list[Level]]:
    """Groups of followers that react only to earlier groups. In a game, each follower is a group."""
    if problem.order is None:
        return [[follower] for follower in problem.followers]
    levels = problem.graph.nodes
    return [[levels[name]["level"] for name in names] for names in nx.topological_generations(problem.graph)]


def _solvers_for(checker: SolutionChecker, stage: list[Level], unknown: frozenset[int]) -> Iterator[FollowerSolver]:
    """The linear followers come last, so that they break ties knowing all the others' responses."""
    linear: list[Level] = []
    separable: list[SeparableForm] = []
    others: list[FollowerSolver] = []
    for follower in stage:
        if follower.solver is not None or follower.is_simulator:
            others.append(GeneralSolver(checker, follower))
        elif follower.kind is Kind.LINEAR and not follower.duals:
            linear.append(follower)
        elif (parts := _separable_parts(checker.problem, follower)) is not None:
            separable += parts
        elif is_plain_quadratic(checker.problem, follower):
            others.append(QuadraticSolver(checker, follower))
        else:
            others.append(GeneralSolver(checker, follower))
    if separable:
        yield SeparableSolver(checker, separable)
    yield from others
    if any(follower.variables for follower in linear):
        yield LinearSolver(checker, linear, unknown)


def _separable_parts(problem: Structure, follower: Level) -> list[SeparableForm] | None:
    """The follower in separable form, or else each of its independent parts, such as days with a budget each."""
    if follower.kind is Kind.INTEGER or follower.duals:
        return None
    if (whole := separable_form(problem, follower)) is not None:
        return [whole]
    parts = [separable_form(problem, part) for part in independent_parts(follower)]
    return None if None in parts else list(filter(None, parts))
