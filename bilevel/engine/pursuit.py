"""Runs a strategy, audits what it claims, and goes on another way if that is refuted."""

from collections.abc import Mapping
from functools import cache

from ..errors import Unsupported
from .audit.auditing import audit, prove_again
from .auto import Auto
from .ceiling import set_ceiling
from .ledger import Claimant
from .registry import candidates
from .running import attempts, run_alone
from .search import Search
from .strategy import Strategy

# A repeated attempt is for the strategies that the last one cut short.
_AUTOS_ATTEMPTS = (0, 0, 0, 1, 1, 2)


def pursue(strategy: Strategy, name: str, search: Search, *, full_audit: bool = False) -> str | None:
    """Returns why the search stopped. A strategy that was asked for by name is never replaced by another."""
    ledger, is_auto = search.ledger, isinstance(strategy, Auto)

    @cache
    def everyone() -> Mapping[str, Strategy]:
        return strategy.entrants() if isinstance(strategy, Auto) else candidates() | {name: strategy}

    def at_hand() -> Mapping[str, Strategy]:
        """Importing every plug-in would take longer than the quick audit may."""
        return {name: strategy} if strategy.portable else everyone()

    if is_auto or strategy.takes_reductions:
        search.claimant = Claimant(name)
        set_ceiling(search)
    reason = None
    for turn, attempt in enumerate(_AUTOS_ATTEMPTS if is_auto else attempts(strategy, search.forms)):
        search.claimant = Claimant(name, attempt)
        try:
            reason = run_alone(strategy, name, search) or reason
        except Unsupported:
            if turn == 0:
                raise
        out_of_time = search.clock.expired
        audit(search, at_hand)
        if full_audit:
            prove_again(search, everyone)
        if out_of_time or (search.clock.expired and not ledger.solved):
            return "time limit"
        if ledger.solved or not ledger.setbacks:
            break
    return reason
