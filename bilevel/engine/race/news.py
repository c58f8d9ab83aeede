"""What one process tells another about its ledger."""

from dataclasses import dataclass, field
from typing import Any

from ...algebra.expr import Point
from ...model.structure import Structure
from ..ledger import Claimant, Ledger
from .heat import Ending, Entrant, Heat

# The receiving ledger makes these entries itself.
_LEDGERS_OWN_EVENTS = ("incumbent", "bound", "refuted")


@dataclass(frozen=True)
class Assignment:
    problem: Structure
    entrants: list[Entrant]
    settings: dict[str, Any]
    """`Search`'s keywords."""
    attempt: int
    ceiling: float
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
    bounds: dict[Claimant, float] = field(default_factory=dict)
    unbounded: set[Claimant] = field(default_factory=set)
    proofs: dict[Claimant, str] = field(default_factory=dict)
    discredited: set[Claimant] = field(default_factory=set)
    details: dict[str, Any] = field(default_factory=dict)
    history: list[dict[str, Any]] = field(default_factory=list)
    started: list[str] = field(default_factory=list)
    endings: dict[str, Ending] = field(default_factory=dict)
    error: BaseException | None = None

    def tell(self, ledger: Ledger) -> None:
        """The point is certified again, here. The claims are audited like any other."""
        if self.best is not None and ledger.problem.leader.objective.value(self.best[0]) < ledger.objective:
            ledger.consider(*self.best)
        for entry in self.history:
            facts = {key: value for key, value in entry.items() if key not in ("seconds", "objective", "bound")}
            ledger.record(facts.pop("event"), facts.pop("strategy"), **facts)
        ledger.proofs.update(self.proofs)
        for claimant in self.discredited - ledger.discredited:
            ledger.discredit(claimant, self.details["discarded_bound"])
        for claimant, bound in self.bounds.items():
            ledger.claim_bound(claimant, bound)
        for claimant in self.unbounded:
            ledger.claim_unbounded(claimant, self.proofs[claimant])


class Reporter:
    """Gathers what is new in a worker."""

    def __init__(self, ledger: Ledger, heat: Heat) -> None:
        self._ledger, self._heat = ledger, heat
        self._best: Point | None = None
        self._entries = 0

    def news(self) -> News:
        ledger, heat = self._ledger, self._heat
        # Endings first and points last, so that nothing is reported without what came before it.
        news = News(error=heat.error, endings=dict(heat.endings), started=list(heat.started))
        with ledger.lock:
            news.bounds = {claimant: bound for claimant, bound in ledger.bounds.items() if claimant.name}
            news.unbounded, news.discredited = ledger.unbounded, set(ledger.discredited)
            news.proofs, news.details = dict(ledger.proofs), dict(ledger.details)
            entries, self._entries = ledger.history[self._entries :], len(ledger.history)
            news.history = [entry for entry in entries if entry["event"] not in _LEDGERS_OWN_EVENTS]
            if ledger.best is not self._best and ledger.incumbents and ledger.incumbents[-1].finder:
                self._best, news.best = ledger.best, (ledger.incumbents[-1].point, ledger.incumbents[-1].finder)
        return news
