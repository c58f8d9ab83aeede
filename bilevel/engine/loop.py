"""The main loop of a solve: run the strategy, audit its claim, and take the next fallback if that is refuted."""

import logging
from collections.abc import Iterator, Mapping
from functools import cache

from ..errors import Unsupported
from .audit.auditing import audit, prove_again
from .auto import Auto
from .core.running import run_supervised, source_for
from .core.search import Search
from .core.setups import DEFAULT, FALLBACKS, Setup
from .core.state import BoundSource
from .core.strategy import Strategy
from .cutoff import set_cutoff
from .pessimistic import adapted
from .plugins.registry import candidates

_log = logging.getLogger(__name__)


def run_and_audit(strategy: Strategy, name: str, search: Search, *, full_audit: bool = False) -> str | None:
    """Runs the strategy until its claim survives the audit, or no fallback or time is left.

    Returns why the search stopped. A strategy that was asked for by name is never replaced by another.
    """
    state = search.state
    runner = adapted(strategy, state.problem)

    @cache
    def all_strategies() -> Mapping[str, Strategy]:
        return strategy.members() if isinstance(strategy, Auto) else candidates() | {name: strategy}

    def loaded_strategies() -> Mapping[str, Strategy]:
        # Importing every plug-in would take longer than the quick audit may.
        return {name: strategy} if strategy.portable else all_strategies()

    search.source = BoundSource(name)
    if isinstance(strategy, Auto) or strategy.takes_reductions:
        set_cutoff(search)
    reason = None
    for setup in _setups_for(runner, name, search):
        search.setup = setup
        state.takes_claims = True
        try:
            reason = run_supervised(runner, name, search) or reason
        except Unsupported as refusal:
            if setup == DEFAULT:
                raise
            _log.info("%s declines %s: %s", name, setup, refusal.reason)
        state.takes_claims = False
        out_of_time = search.clock.expired
        audit(search, loaded_strategies)
        if full_audit:
            prove_again(search, all_strategies)
        if not state.evaluations_left:
            return "evaluation limit"
        if out_of_time or (search.clock.expired and not state.solved):
            return "time limit"
        if state.solved or not state.refutations:
            break
        _log.info("a claim was refuted, so the solve takes its next fallback")
    return reason


def _setups_for(strategy: Strategy, name: str, search: Search) -> Iterator[Setup]:
    """Yields the fallbacks in order, without those that would give the strategy the same work again."""
    tried = set()
    for setup in FALLBACKS:
        source = source_for(strategy, name, search.versions, setup)
        # `auto` leaves out the repeats of each of its members.
        if source not in tried or isinstance(strategy, Auto):
            tried.add(source)
            yield setup
