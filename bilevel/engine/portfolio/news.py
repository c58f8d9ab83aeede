"""What one process tells another about its ledger."""

from dataclasses import dataclass, field
from typing import Any

from ...algebra.expr import Point
from ...model.structure import Structure
from ..core.setups import Setup
from ..core.state import BoundSource, SolveState
from .heat import Ending, Entrant, Heat

# The receiving ledger makes these entries itself.
_LEDGERS_OWN_EVENTS = ("incumbent", "bound", "refuted")


@dataclass(frozen=True)
class Assignment:
    problem: Structure
    entrants: list[Entrant]
    settings: dict[str, Any]
    """`Search`'s keywords."""
    setup: Setup
    cutoff: float
    deadline: float
    """By the calendar's clock, which processes share."""


@dataclass(frozen=True)
class Orders:
    best: Point | None = None
    bound: float = float("-inf")
    withdrawn: tuple[str, ...] = ()
    """Strategies that the caller's process has taken back."""


@dataclass
class News:
    best: tuple[Point, str] | None = None
    bounds: dict[BoundSource, float] = field(default_factory=dict)
    unbounded: set[BoundSource] = field(default_factory=set)
    proofs: dict[BoundSource, str] = field(default_factory=dict)
    invalidated: set[BoundSource] = field(default_factory=set)
    details: dict[str, Any] = field(default_factory=dict)
    history: list[dict[str, Any]] = field(default_factory=list)
    started: list[str] = field(default_factory=list)
    endings: dict[str, Ending] = field(default_factory=dict)
    error: BaseException | None = None

    def tell(self, state: SolveState) -> None:
        """The point is certified again, here. The claims are audited like any other."""
        if self.best is not None and state.problem.leader.objective.value(self.best[0]) < state.objective:
            state.submit(*self.best)
        for entry in self.history:
            facts = {key: value for key, value in entry.items() if key not in ("seconds", "objective", "bound")}
            state.record(facts.pop("event"), facts.pop("strategy"), **facts)
        state.proofs.update(self.proofs)
        for source in self.invalidated - state.invalidated:
            state.invalidate(source, self.details["discarded_bound"])
        for source, bound in self.bounds.items():
            state.add_bound(source, bound)
        for source in self.unbounded:
            state.add_unboundedness(source, self.proofs[source])


class Reporter:
    """Gathers what is new in a worker."""

    def __init__(self, state: SolveState, heat: Heat) -> None:
        self._state, self._heat = state, heat
        self._best: Point | None = None
        self._entries = 0

    def news(self) -> News:
        state, heat = self._state, self._heat
        # Endings first and points last, so that nothing is reported without what came before it.
        news = News(error=heat.error, endings=dict(heat.endings), started=list(heat.started))
        with state.lock:
            news.bounds = {source: bound for source, bound in state.bounds.items() if source.name}
            news.unbounded, news.invalidated = state.unbounded, set(state.invalidated)
            news.proofs, news.details = dict(state.proofs), dict(state.details)
            entries, self._entries = state.history[self._entries :], len(state.history)
            news.history = [entry for entry in entries if entry["event"] not in _LEDGERS_OWN_EVENTS]
            if state.best is not self._best and state.incumbents and state.incumbents[-1].finder:
                self._best, news.best = state.best, (state.incumbents[-1].point, state.incumbents[-1].finder)
        return news
