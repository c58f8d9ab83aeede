"""A worker process, from inside: runs its members on a `Search` of its own, and keeps it in step with the parent's."""

import threading
import time
from collections.abc import Iterator
from contextlib import suppress

from ...algebra.expr import Point
from ...certification.certificate import Certificate
from ...clock import Clock
from ...errors import BilevelError
from ...process import Connection
from ..core.search import Search
from ..core.state import SolveState
from .local import LocalPortfolio
from .messages import Claims, ParentUpdate, WorkerSetup, WorkerUpdate

_SECONDS_BETWEEN_UPDATES = 0.03
_BASE_SLICE_SECONDS = 1.0
# The parent's state makes these history entries itself.
_STATE_EVENTS = ("incumbent", "bound", "refuted")


def serve(connection: Connection) -> None:
    """The process's entry point."""
    messages = iter(connection)
    setup: WorkerSetup = next(messages)
    search = Search(setup.problem, Clock(setup.deadline - time.time()), **setup.settings)
    search.setup = setup.setup
    search.versions.cutoff = setup.cutoff
    setup.claims.add_to(search.state)

    portfolio = LocalPortfolio(search, setup.members, _BASE_SLICE_SECONDS, startup_seconds=0.0)
    reporter = Reporter(search.state, portfolio, connection)
    # The parent must know that a member has begun, before that member can crash this process.
    portfolio.on_start = reporter.report

    def run_members() -> None:
        with suppress(BilevelError):  # It is `portfolio.error`, which the parent raises.
            portfolio.run()

    threading.Thread(target=_receive_updates, args=(messages, search.state, portfolio), daemon=True).start()
    runner = threading.Thread(target=run_members, daemon=True)
    runner.start()
    while runner.is_alive():
        reporter.report()
        runner.join(_SECONDS_BETWEEN_UPDATES)
    reporter.report(is_last=True)


def _receive_updates(updates: Iterator[ParentUpdate], state: SolveState, portfolio: LocalPortfolio) -> None:
    for update in updates:
        update.claims.add_to(state)
        if update.incumbent is not None:
            # With no finder, it is not sent back.
            state.update_incumbent(update.incumbent, Certificate(None), "")
        portfolio.scheduler.call_off(*(portfolio.tasks[name] for name in update.withdrawn))


class Reporter:
    """Sends the parent an update whenever something has changed."""

    def __init__(self, state: SolveState, portfolio: LocalPortfolio, connection: Connection) -> None:
        self._state = state
        self._portfolio = portfolio
        self._connection = connection
        self._lock = threading.Lock()
        self._last = WorkerUpdate()
        self._reported_point: Point | None = None
        self._reported_entries = 0

    def report(self, *, is_last: bool = False) -> None:
        with self._lock:
            update = self._gather(is_last)
            if update != self._last:
                self._connection.send(update)
                self._last = update

    def _gather(self, is_last: bool) -> WorkerUpdate:
        state, portfolio = self._state, self._portfolio
        # Terminations are read first, so that none is reported without the points and bounds that came before it.
        error = portfolio.error
        terminations = dict(portfolio.terminations)
        started = list(portfolio.started)
        with state.lock:
            entries = state.history[self._reported_entries :]
            self._reported_entries = len(state.history)
            return WorkerUpdate(
                incumbent=self._new_incumbent(),
                claims=Claims.of(state, portfolio.tasks.keys()),
                details=dict(state.details),
                history=[entry for entry in entries if entry["event"] not in _STATE_EVENTS],
                started=started,
                terminations=terminations,
                error=error,
                is_last=is_last,
            )

    def _new_incumbent(self) -> tuple[Point, str] | None:
        if not self._state.incumbents:
            return None
        incumbent = self._state.incumbents[-1]
        if incumbent.point is self._reported_point or not incumbent.finder:
            return None
        self._reported_point = incumbent.point
        return incumbent.point, incumbent.finder
