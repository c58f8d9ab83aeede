"""`auto`: asks every strategy how well it suits the problem."""

from collections.abc import Mapping
from typing import Any, Self

from ..errors import BilevelError, Unsupported
from ..model.structure import Structure
from .options import keywords, unknown
from .registry import assessments, candidates, warn
from .running import run_strategy
from .search import Search
from .strategy import Strategy

_SETUP_TO_READING = 3


class Auto(Strategy):
    """Runs the best-suited strategy, then the next ones while a gap remains."""

    name = "auto"
    serves_pessimistic = True

    def __init__(self) -> None:
        self._options: Mapping[str, Any] = {}

    @classmethod
    def configure(cls, options: Mapping[str, Any]) -> Self:
        """Each option goes to the strategies that have it."""
        auto = cls()
        auto._options = dict(options)
        if options:
            known = {key for strategy in auto._strategies().values() for key in keywords(type(strategy))}
            if strangers := options.keys() - known:
                raise unknown("option", min(strangers), sorted(known))
        return auto

    def run(self, problem: Structure, search: Search) -> str | None:
        # A strategy cannot be stopped while it builds its own model, which takes longer than reading the user's did.
        setup_seconds = _SETUP_TO_READING * search.clock.elapsed
        strategies = self._strategies()
        verdicts = assessments(search.forms, strategies)
        ranked = {name: rank for name, rank in verdicts.items() if not isinstance(rank, str) and rank > 0}
        if not ranked:
            reasons = "; ".join(f"{name}: {why.rstrip('.')}" for name, why in verdicts.items() if isinstance(why, str))
            raise Unsupported(f"No exact strategy takes this problem. {reasons}.")
        reason, tried = None, []
        for name in sorted(ranked, key=lambda name: -ranked[name]):
            tried.append(name)
            search.note("tried", tried)
            try:
                reason = run_strategy(strategies[name], name, search)
            except Unsupported as refusal:
                reason = reason or refusal.reason
            except BilevelError:
                raise
            except Exception as error:
                warn(f"The strategy '{name}' failed, and the next one is tried: {error!r}")
                reason = f"{name} failed: {error!r}"
            if search.done:
                break
            if search.clock.remaining < setup_seconds:
                return "too little time is left for another strategy"
        return reason

    def _strategies(self) -> dict[str, Strategy]:
        strategies = candidates()
        for name, strategy in strategies.items():
            if own := {key: value for key, value in self._options.items() if key in keywords(type(strategy))}:
                strategies[name] = strategy.configure(own)
        return strategies
