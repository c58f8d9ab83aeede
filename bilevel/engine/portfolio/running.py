"""Runs a portfolio, and records what became of its members."""

import logging
from collections.abc import Sequence

from ...errors import warn
from ..core.running import source_for
from ..core.search import Search
from .local import LocalPortfolio, Member
from .pool import WorkerPool

_log = logging.getLogger(__name__)

_SECONDS_ALONE = 1.0
"""The best member runs alone for this long, so that an easy problem starts no other member and no process."""
_STARTUP_TO_READING = 3.0
"""A member reaches no checkpoint while it builds its formulation, which takes this many times the model's reading."""
_SLICE_TO_STARTUP = 2.0


def run_portfolio(search: Search, members: Sequence[Member]) -> str | None:
    """Runs the members, given best first, until one has a proof or all have ended. Returns why the gap is open."""
    startup_seconds = _STARTUP_TO_READING * search.state.reading_seconds
    base_slice = max(_SECONDS_ALONE, _SLICE_TO_STARTUP * startup_seconds)
    _log.info("portfolio: %s", ", ".join(f"{member.name} (rank {member.rank:g})" for member in members))
    local = LocalPortfolio(search, members, base_slice, startup_seconds)
    with WorkerPool(search, members, local, delay=max(_SECONDS_ALONE, startup_seconds)) as pool:
        local.run(pool.is_busy)

    details = search.state.details
    details["tried"] = list(dict.fromkeys([*details.get("tried", ()), *local.started]))
    if pool.processes_started:
        details["processes"] = pool.processes_started + 1

    reasons = []
    for member in members:
        termination = local.terminations.get(member.name)
        if termination is None:
            continue
        if not search.done:
            search.state.finished.add(source_for(member.strategy, member.name, search.versions, search.setup))
        if termination.failed:
            warn(f"The strategy '{member.name}' failed, and the others went on: {termination.reason}")
            reasons.append(f"{member.name} failed: {termination.reason}")
        elif termination.reason:
            reasons.append(termination.reason)
    if not search.done and len(local.started) < len(members):
        return "too little time is left for another strategy"
    return reasons[0] if reasons else None
