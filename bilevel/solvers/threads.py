"""Solvers run on a few lasting threads, while the caller's thread waits.

The caller then hears Ctrl-C at once, and can leave a solver that ignores its time limit. SCIP's automatic
differentiation has room for only 64 threads in a process's life, and HiGHS keeps state in each thread that calls it.
"""

import atexit
import contextvars
import os
import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

from ..clock import Clock

Value = TypeVar("Value")

PATIENCE = 0.75
"""Seconds past its limit for which work is waited for."""
_POLL_SECONDS = 0.05
_MOST_THREADS = 56
_SECONDS_TO_END_AT_EXIT = 3.0
_SECONDS_FOR_A_SOLVER_AT_EXIT = 60.0


class Overdue(Exception):
    """The work ignored its clock. It goes on in the background until it next looks."""


class Job(Generic[Value]):
    """A call that starts at once on a solver thread, in a copy of the caller's context variables."""

    def __init__(self, work: Callable[[], Value]) -> None:
        self.ended = threading.Event()
        self._work = work
        self._context = contextvars.copy_context()
        self._error: BaseException | None = None
        _pool.start(self)

    def result(self, clock: Clock, patience: float = PATIENCE) -> Value:
        """Waits for the call's value, or raises what it raised.

        Raises:
            Overdue: The call is still running `patience` seconds after the clock ran out.
        """
        try:
            while not self.ended.wait(min(_POLL_SECONDS, patience)):
                if clock.overdue > patience:
                    raise Overdue
        except Overdue:
            raise
        except BaseException:  # A second Ctrl-C: the call must stop too.
            clock.abort()
            raise
        if self._error is not None:
            raise self._error
        return self._value

    def _run(self) -> None:
        try:
            self._value = self._context.run(self._work)
        except BaseException as error:
            self._error = error
        del self._work


class _SolverThreads:
    """Daemon threads, started as they are needed. Those of `concurrent.futures` would hold up the exit."""

    def __init__(self) -> None:
        self.busy: set[Job[Any]] = set()
        self._waiting: queue.SimpleQueue[Job[Any]] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._threads = 0

    def start(self, job: Job[Any]) -> None:
        with self._lock:
            self.busy.add(job)
            if self._threads < min(len(self.busy), _MOST_THREADS):
                self._threads += 1
                threading.Thread(target=self._serve, name="bilevel-solver", daemon=True).start()
        self._waiting.put(job)

    def _serve(self) -> None:
        _here.is_solver_thread = True
        while True:
            job = self._waiting.get()
            job._run()
            with self._lock:
                self.busy.discard(job)
            job.ended.set()
            del job  # Or an idle thread would keep its result alive.


def on_solver_thread() -> bool:
    return getattr(_here, "is_solver_thread", False)


def supervised(work: Callable[[], Value], clock: Clock, patience: float = PATIENCE) -> Value:
    """Runs the work on a solver thread, unless this is one, and returns its value. See `Job.result`."""
    return work() if on_solver_thread() else Job(work).result(clock, patience)


@contextmanager
def native_call() -> Iterator[None]:
    """Marks a call into a solver, which the interpreter waits for before it exits."""
    returned = threading.Event()
    _native_calls.add(returned)
    try:
        yield
    finally:
        _native_calls.discard(returned)
        returned.set()


def _forget_threads() -> None:
    """A forked process has none of its parent's threads."""
    global _pool
    _pool = _SolverThreads()
    _native_calls.clear()


def _wait_for_jobs() -> None:
    """Lets running work end. A solver that returns, or calls back, during the shutdown aborts the process."""
    clock = Clock(_SECONDS_TO_END_AT_EXIT)
    for job in list(_pool.busy):
        job.ended.wait(clock.remaining)
    clock = Clock(_SECONDS_FOR_A_SOLVER_AT_EXIT)
    for returned in list(_native_calls):
        returned.wait(clock.remaining)


_here = threading.local()
_pool = _SolverThreads()
_native_calls: set[threading.Event] = set()
atexit.register(_wait_for_jobs)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)
