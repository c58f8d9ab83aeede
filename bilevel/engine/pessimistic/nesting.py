"""Runs a strategy on an optimistic problem, inside the search of a pessimistic one."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from typing import Any

from ...algebra.expr import Point
from ...clock import Clock
from ...model.structure import Structure
from ...reductions.versions import ProblemVersions
from ..core.running import rank, run_strategy, source_for
from ..core.search import Search
from ..core.setups import Version
from ..core.strategy import Strategy
from ..trials.points import responded, trial_decisions
from ..trials.reductions import leave_out_faulty_reduction

# The rest of the gap is for a margin.
_SHARE_OF_GAP = 0.4
_SHARE_FOR_REDUCTIONS = 0.05
_MOST_SECONDS_FOR_REDUCTIONS = 0.1
_COMMON_KEYS = ("event", "strategy", "seconds", "objective", "bound")
_OWN_EVENTS = ("incumbent", "bound", "rejected", "refuted", "withdrawn", "end")


def rank_on(strategy: Strategy, problem: Structure, clock: Clock | None = None) -> float:
    """Returns how well the strategy suits an optimistic problem. Raises `Unsupported`."""
    return float(rank(strategy, ProblemVersions(problem, clock)))


class _CancellableClock(Clock):
    """Runs out when its flag is set, and so do its portions."""

    def __init__(self, clock: Clock, flag: threading.Event) -> None:
        vars(self).update(vars(clock))
        self._flag = flag

    @property
    def remaining(self) -> float:
        return 0.0 if self._flag.is_set() else super().remaining

    def portion(self, share: float = 1.0, *, at_most: float = float("inf")) -> Clock:
        return _CancellableClock(super().portion(share, at_most=at_most), self._flag)


class NestedSearch:
    """The search of an optimistic problem, inside that of a pessimistic one.

    Args:
        problem: The optimistic problem.
        outer: The pessimistic search.
        share: Its share of the time left.
        on_point: Is given each incumbent, and stops the search by returning true.
        is_relaxation: If true, its bounds are passed on to the outer search.
    """

    def __init__(
        self, problem: Structure, outer: Search, share: float, on_point: Callable[[Point], bool], *, is_relaxation: bool
    ) -> None:
        self._outer = outer
        self._on_point = on_point
        self._is_relaxation = is_relaxation
        self._stop = threading.Event()
        self.search = Search(
            problem,
            _CancellableClock(outer.clock.portion(share), self._stop),
            gap=outer.gap * _SHARE_OF_GAP,
            solver=outer.solver,
            seed=outer.seed,
            observer=self._observe,
            reductions=outer.versions.switches,
            workers=outer.workers,
        )
        self.search.setup = outer.setup
        self.search.source = outer.source

    def assess(self, strategy: Strategy) -> None:
        """Tests the reductions of a relaxation, and raises `Unsupported` if the strategy then declines it."""
        if self._is_relaxation and self.search.setup.version is Version.PRESOLVED and strategy.takes_reductions:
            self._check_reductions()
        rank(strategy, self.search.versions, self.search.setup)

    def run(self, strategy: Strategy, start: Point | None) -> str | None:
        """Runs the strategy, from the given decision. Returns why it stopped."""
        search = self.search
        search.source = source_for(strategy, search.source.name, search.versions, search.setup)
        if start is not None and (point := search.respond(start)) is not None:
            search.state.submit(point, search.source.name)
        reason = run_strategy(strategy, search.source.name, search)
        self._pass_bound()
        return reason

    def _check_reductions(self) -> None:
        """The outer audit cannot see these reductions, and bounds are passed on at once, so they are tested first."""
        search = self.search
        clock = search.clock.portion(_SHARE_FOR_REDUCTIONS, at_most=_MOST_SECONDS_FOR_REDUCTIONS)
        decisions = trial_decisions(search, clock).generate(rounds=1)
        if leave_out_faulty_reduction(search, responded(search, decisions, clock), clock) is not None:
            self._outer.state.invalidate(self._outer.source, "A reduction failed its check.")
            self._stop.set()

    def _observe(self, entry: Mapping[str, Any]) -> None:
        outer, event, best = self._outer, entry["event"], self.search.state.best
        if event not in _OWN_EVENTS:
            outer.record(event, **{key: value for key, value in entry.items() if key not in _COMMON_KEYS})
        elif event == "refuted" and self._is_relaxation:
            outer.state.invalidate(outer.source, entry["reason"])
        elif event == "incumbent" and best is not None and self._on_point(best):
            self._stop.set()
        elif event == "bound":
            self._pass_bound()
        if outer.solved:
            self._stop.set()

    def _pass_bound(self) -> None:
        # Infeasibility is passed on at the end, with a reason.
        if self._is_relaxation and (bound := self.search.state.bound) < float("inf"):
            self._outer.prove_bound(bound)
