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
from ..core.strategy import Strategy

# The rest of the gap is for a margin, and the rest of the time for finding it.
_SHARE_OF_GAP = 0.4
_OWN_EVENTS = ("incumbent", "bound", "rejected", "refuted", "withdrawn", "end")


def rank_on(strategy: Strategy, problem: Structure, clock: Clock | None = None) -> float:
    """Raises `Unsupported`."""
    return float(rank(strategy, ProblemVersions(problem, clock)))


class _Revocable(Clock):
    """Runs out when its flag is set, and so do its portions."""

    def __init__(self, clock: Clock, flag: threading.Event) -> None:
        vars(self).update(vars(clock))
        self._flag = flag

    @property
    def remaining(self) -> float:
        return 0.0 if self._flag.is_set() else super().remaining

    def portion(self, share: float = 1.0, *, at_most: float = float("inf")) -> Clock:
        return _Revocable(super().portion(share, at_most=at_most), self._flag)


class Nested:
    """Bounds are passed on if the problem is a relaxation. Points go to `on_point`, which may say to stop."""

    def __init__(
        self, problem: Structure, outer: Search, share: float, on_point: Callable[[Point], bool], *, proves: bool
    ) -> None:
        self._outer, self._on_point, self._proves = outer, on_point, proves
        self._stop = threading.Event()
        self.search = Search(
            problem,
            _Revocable(outer.clock.portion(share), self._stop),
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
        """Raises `Unsupported`."""
        rank(strategy, self.search.versions, self.search.setup)

    def run(self, strategy: Strategy, start: Point | None) -> str | None:
        search = self.search
        search.source = source_for(strategy, search.source.name, search.versions, search.setup)
        if start is not None and (point := search.respond(start)) is not None:
            search.state.submit(point, search.source.name)
        reason = run_strategy(strategy, search.source.name, search)
        self._pass_bound()
        return reason

    def _observe(self, entry: Mapping[str, Any]) -> None:
        outer, event, best = self._outer, entry["event"], self.search.state.best
        if event not in _OWN_EVENTS:
            outer.record(
                event,
                **{k: v for k, v in entry.items() if k not in ("event", "strategy", "seconds", "objective", "bound")},
            )
        elif event == "refuted" and self._proves:
            outer.state.invalidate(outer.source, entry["reason"])
        elif event == "incumbent" and best is not None and self._on_point(best):
            self._stop.set()
        elif event == "bound":
            self._pass_bound()
        if outer.solved:
            self._stop.set()

    def _pass_bound(self) -> None:
        # Infeasibility is passed on at the end, with a reason.
        if self._proves and (bound := self.search.state.bound) < float("inf"):
            self._outer.prove_bound(bound)
