"""Relaxation and correction (Zeng 2020): solve an optimistic problem, find the ties that spoil it, guard, repeat."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass
from functools import partial

from ...algebra.expr import Point
from ...certification.worst_case import upper_level_functions
from ...errors import Unsupported
from ...model.structure import Structure
from ..core.search import Search
from ..core.strategy import Strategy
from .adversaries import Perturbation
from .candidates import Candidates
from .guards import Guards, HarmfulTie
from .nesting import NestedSearch, rank_on
from .optimality_constraints import TieClass
from .relaxation import OptimisticRelaxation

_log = logging.getLogger(__name__)

# What is left of the time is for finding a margin.
_SHARE_OF_TIME_FOR_A_RELAXATION = 0.95
_SHARE_OF_TIME_FOR_A_RESTRICTION = 0.25
# The problems that guard against ties are harder than the one that is ranked.
_RANK_DISCOUNT = 0.5
# Shares of the followers' objectives that adversaries may give up.
_LEAST_PERTURBATION = 1e-5
_SAFE_PERTURBATION = 1e-3


@dataclass(frozen=True)
class RelaxationAndCorrection(Strategy):
    """Solves a pessimistic problem through a series of optimistic ones, each by the given strategy."""

    strategy: Strategy
    serves_pessimistic = True

    @property
    def portable(self) -> bool:  # type: ignore[override]
        return self.strategy.portable

    def assess(self, problem: Structure) -> float:
        return _RANK_DISCOUNT * rank_on(self.strategy, OptimisticRelaxation(problem, Guards()).problem)

    def run(self, problem: Structure, search: Search) -> str | None:
        return _CorrectionLoop(self.strategy, problem, search).run()


class _CorrectionLoop:
    def __init__(self, strategy: Strategy, problem: Structure, search: Search) -> None:
        self._strategy = strategy
        self._problem = problem
        self._search = search
        self._functions = upper_level_functions(problem)
        self._candidates = Candidates(problem, search)
        self._guards = Guards()
        self._reason: str | None = None
        self._has_restricted = False
        self._may_abandon = True

    def run(self) -> str | None:
        """Returns why the gap is open."""
        relaxation: OptimisticRelaxation | None = OptimisticRelaxation(self._problem, self._guards)
        while relaxation is not None:
            relaxation = self._round(relaxation)
        self._solve_restrictions()
        self._candidates.finish()
        return self._reason

    def _round(self, relaxation: OptimisticRelaxation) -> OptimisticRelaxation | None:
        """Solves one relaxation. Returns the next, or None if there is no need or no way."""
        search = self._search
        self._guards = relaxation.guards
        inner = self._solve_relaxation(relaxation)
        if inner is None or inner.state.best is None:
            return None
        is_unbounded = bool(inner.state.unbounded)
        ties = self._candidates.offer_best(relaxation, inner.state.best)
        if is_unbounded and relaxation.is_exact and search.best is not None:
            search.prove_unbounded(inner.state.proofs[inner.source])
        if search.done or (ties == [] and not is_unbounded):
            return None
        self._guards = self._guards.against(self._problem, self._functions, ties or [])
        if is_unbounded:
            self._guards = self._guards._replace(guarded=frozenset(range(len(self._functions))))
        following = self._tighter_than(relaxation, ties or [])
        if following is None:
            self._reason = "ties cost the leader more than any bound that was proven accounts for"
            return None
        if following.guards.ties > relaxation.guards.ties and not is_unbounded:
            self._solve_restrictions()  # The next is much harder, and may find no point in time.
        return None if search.done else following

    def _solve_relaxation(self, relaxation: OptimisticRelaxation) -> Search | None:
        """Returns the finished search of the relaxation; None if the strategy declines a guarded one."""
        try:
            inner, self._reason = self._solve(relaxation, _SHARE_OF_TIME_FOR_A_RELAXATION, is_relaxation=True)
        except Unsupported as refusal:
            if not relaxation.guards.guarded:
                raise
            # Any advice that follows the first sentence is about a follower that the user never wrote.
            why, _, _ = refusal.reason.partition(". ")
            self._reason = f"followers have ties, and the problem that guards against them is refused: {why}"
            return None
        for key, value in inner.state.details.items():
            self._search.note(key, value)
        if inner.state.bound == math.inf:
            self._search.prove_infeasible()
        return inner

    def _tighter_than(self, last: OptimisticRelaxation, ties: list[HarmfulTie]) -> OptimisticRelaxation | None:
        """The relaxation with the present guards if that is a new one, and else with a larger class of ties."""
        for tie_class in TieClass:
            if tie_class < self._guards.ties:
                continue
            guards = self._guards._replace(ties=tie_class)
            if tie_class is TieClass.PARAMETRIC and self._guards.ties is TieClass.STRUCTURAL:
                guards = guards.against(self._problem, self._functions, ties)
            relaxation = OptimisticRelaxation(self._problem, guards)
            if relaxation.signature != last.signature or (relaxation.is_exact and not last.is_exact):
                return relaxation
        return None

    def _solve_restrictions(self) -> None:
        """Looks, once, for points among the decisions that are safe even from nearly optimal responses."""
        search, near, guarded = self._search, self._candidates.latest, self._guards.guarded
        if self._has_restricted or near is None or not guarded:
            return
        self._has_restricted = True
        for share in (max(search.gap / 4, _LEAST_PERTURBATION), _SAFE_PERTURBATION):
            while not search.done:
                restriction = OptimisticRelaxation(self._problem, Guards(guarded), Perturbation(share, near))
                try:
                    inner, _ = self._solve(restriction, _SHARE_OF_TIME_FOR_A_RESTRICTION, is_relaxation=False)
                except Unsupported:
                    return
                best = inner.state.best
                ties = None if best is None else self._candidates.offer_best(restriction, best)
                if ties == []:
                    return
                harmed = {tie.position for tie in ties or []}
                if harmed <= guarded:
                    break
                guarded |= harmed

    def _solve(
        self, optimistic: OptimisticRelaxation, share: float, *, is_relaxation: bool
    ) -> tuple[Search, str | None]:
        search, guarded = self._search, optimistic.guards.guarded
        on_point = partial(self._offer, optimistic, is_relaxation)
        nested = NestedSearch(optimistic.problem, search, share, on_point, is_relaxation=is_relaxation)
        nested.assess(self._strategy)
        _log.info("solving an optimistic problem with %d guarded functions", len(guarded))
        if guarded:
            search.record("guard", concerns=len(guarded), variables=len(optimistic.problem.variables))
        return nested.search, nested.run(self._strategy, search.best)

    def _offer(self, optimistic: OptimisticRelaxation, is_relaxation: bool, point: Point) -> bool:
        """Takes a point while the problem is being solved. True if that problem should be abandoned.

        A structural tie or a symmetry will turn up at other decisions too, so solving on without its guard is futile.
        """
        ties, last = self._candidates.offer(optimistic, point), optimistic.guards
        if not (is_relaxation and self._may_abandon and ties):
            return False
        guards = last.against(self._problem, self._functions, ties)
        if len(guards.symmetries) == len(last.symmetries):
            guards = last.against(self._problem, self._functions, (tie for tie in ties if tie.is_structural))
            if guards.guarded == last.guarded:
                return False
        following = OptimisticRelaxation(self._problem, guards)
        try:
            rank_on(self._strategy, following.problem)
        except Unsupported:
            self._may_abandon = False
        return self._may_abandon and following.signature != optimistic.signature
