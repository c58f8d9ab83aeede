"""Runs a portfolio's members in this process, as tasks of one scheduler."""

import contextvars
import logging
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from ...clock import Clock
from ...errors import BilevelError, Unsupported
from ...solvers.threads import PATIENCE, Job
from ..core.running import run_strategy
from ..core.search import Search
from ..core.strategy import Strategy
from .scheduler import POLL_SECONDS, Scheduler, Task

_log = logging.getLogger(__name__)

_SECONDS_TO_UNWIND = 0.2


class Member(NamedTuple):
    """A strategy in a portfolio, with the rank that its `assess` gave."""

    name: str
    strategy: Strategy
    rank: float


class Termination(NamedTuple):
    """Why a member ended of its own accord."""

    reason: str | None
    failed: bool = False


class LocalPortfolio:
    """The members that share this process's core.

    Each portable member is a task on a solver thread. The others may read the Pyomo model, so they form one task,
    which runs them one after another on the caller's thread.

    Args:
        search: The search that all members share.
        members: The strategies, best first.
        base_slice: The best member's first time slice, in seconds.
        startup_seconds: With less time left than this, no further member is started.
    """

    def __init__(self, search: Search, members: Sequence[Member], base_slice: float, startup_seconds: float) -> None:
        self._search = search
        self.started: list[str] = []
        self.terminations: dict[str, Termination] = {}
        self.error: BaseException | None = None
        """An error that the user must see, such as a solver's licence refusing. It ends the portfolio."""
        self.on_start: Callable[[], object] = lambda: None
        self.scheduler = Scheduler(
            base_slice,
            search.clock.timer,
            is_over=self._is_over,
            may_start=lambda: search.clock.remaining > startup_seconds,
            gap=lambda: search.state.objective - search.state.bound,
            objective=lambda: search.state.objective,
        )
        self._not_portable = [member for member in members if not member.strategy.portable]
        self._callers_task: Task | None = None
        self.tasks: dict[str, Task] = {}
        for member in members:
            if member.strategy.portable:
                self.tasks[member.name] = self.scheduler.add(member.name, member.rank, partial(self._start, member))
            elif member is self._not_portable[0]:
                self.tasks[member.name] = self.scheduler.add(member.name, member.rank, self._leave_to_caller)

    def run(self, workers_are_busy: Callable[[], bool] = lambda: False) -> None:
        """Blocks until the problem is solved, the time is up, or every member here and in the workers has ended."""
        try:
            while self._wait_briefly(workers_are_busy):
                self._run_callers_task()
            self.call_off()
            with self.scheduler.changed:
                self.scheduler.changed.wait_for(self._all_have_ended, _SECONDS_TO_UNWIND)
        except BaseException:
            self._search.clock.abort()
            raise
        if self.error is not None:
            raise self.error

    def call_off(self) -> None:
        """Tells every member to stop."""
        self.scheduler.call_off(*self.scheduler.tasks)

    def _wait_briefly(self, workers_are_busy: Callable[[], bool]) -> bool:
        """Ticks the scheduler, and waits for a change. Returns False if nothing is left to wait for."""
        scheduler = self.scheduler
        with scheduler.changed:
            scheduler.tick()
            if self._callers_task is not None:
                return True
            running = scheduler.running
            if running is None and (self._is_over() or not workers_are_busy()):
                return False
            if running is not None and running.is_called_off and self._is_over():
                return False
            if self._search.clock.overdue > PATIENCE:
                _log.info("%s overran the time limit, and is left behind", running.name if running else "a worker")
                return False
            scheduler.changed.wait(POLL_SECONDS)
        return True

    def _is_over(self) -> bool:
        return self._search.done or self.error is not None

    def _all_have_ended(self) -> bool:
        return all(task.has_ended for task in self.scheduler.tasks if task.has_started)

    def _start(self, member: Member, task: Task) -> None:
        Job(partial(self._run_task, [member], task))

    def _leave_to_caller(self, task: Task) -> None:
        self._callers_task = task

    def _run_callers_task(self) -> None:
        """Runs the members that are not portable, if their slice has come. Another thread ticks meanwhile."""
        task = self._callers_task
        if task is None:
            return
        self._callers_task = None

        def tick_until_ended() -> None:
            with self.scheduler.changed:
                while not self.scheduler.changed.wait_for(lambda: task.has_ended, POLL_SECONDS):
                    self.scheduler.tick()

        context = contextvars.copy_context()
        threading.Thread(target=context.run, args=(tick_until_ended,), name="bilevel-scheduler", daemon=True).start()
        self._run_task(self._not_portable, task)

    def _run_task(self, members: Sequence[Member], task: Task) -> None:
        clock = self._search.clock.in_turn(task)
        try:
            for member in members:
                task.name = member.name
                task.priority = member.rank
                self.started.append(member.name)
                self.on_start()
                termination = self._run_member(member, clock)
                if not clock.called_off:
                    _log.info("%s ended: %s", member.name, termination.reason or "it gave no reason")
                    self.terminations[member.name] = termination
                if self._is_over():
                    break
        finally:
            self.scheduler.end(task)

    def _run_member(self, member: Member, clock: Clock) -> Termination:
        try:
            return Termination(run_strategy(member.strategy, member.name, self._search, clock))
        except Unsupported as refusal:
            return Termination(refusal.reason)
        except BilevelError as error:
            self.error = error
            return Termination(None)
        except Exception as error:
            _log.debug("%s raised", member.name, exc_info=True)
            return Termination(repr(error), failed=True)
