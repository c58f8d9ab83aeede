"""Moves strategies to other processes, once a problem has proved to take a while."""

import math
import pickle
import queue
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Self

from ...algebra.expr import Point
from ...model.hints import Hints
from ..core.search import Search
from .heat import Ending, Entrant, Heat
from .news import Assignment, News, Orders
from .process import Message, Worker

_POLL_SECONDS = 0.03
# Less than this would be spent on starting Python.
_LEAST_SECONDS_LEFT = 1.5


class Crew:
    """Works on a thread of its own. Leaving the `with` block ends every process."""

    def __init__(self, search: Search, entrants: Sequence[Entrant], heat: Heat, delay: float) -> None:
        self._search, self._heat, self._delay = search, heat, delay
        self._entrants = {entrant.name: entrant for entrant in entrants if entrant.strategy.portable}
        self._inbox: queue.SimpleQueue[tuple[Worker, Message]] = queue.SimpleQueue()
        self._workers: list[Worker] = []
        self._told: tuple[Point | None, float] = (None, -math.inf)
        self._closed, self._lock = threading.Event(), threading.Lock()
        self.processes = 0

    def __enter__(self) -> Self:
        if self._search.workers > 1 and len(self._heat.lanes) > 1 and not getattr(sys, "frozen", False):
            self._set_standby(self._movable(), True)
            threading.Thread(target=self._manage, name="bilevel-crew", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        with self._lock:
            for worker in self._workers:
                worker.close()
            self._workers = []

    def is_busy(self) -> bool:
        return bool(self._workers)

    def _movable(self) -> list[str]:
        """All portable strategies but the best that is still to run here."""
        waiting = [name for name, lane in self._heat.lanes.items() if not lane.has_ended]
        return [name for name in waiting[1:] if name in self._entrants and not self._heat.lanes[name].has_started]

    def _set_standby(self, names: Sequence[str], standby: bool) -> None:
        with self._heat.rota.changed:
            for name in names:
                self._heat.lanes[name].on_standby = standby

    def _manage(self) -> None:
        if self._closed.wait(self._delay):
            return
        try:
            self._hire()
            while self._workers and not self._closed.is_set():
                self._brief()
                with suppress(queue.Empty):
                    heard = self._inbox.get(timeout=_POLL_SECONDS)
                    # A process that was ended here has not crashed.
                    if not self._closed.is_set():
                        self._hear(*heard)
        except BaseException as error:
            self._heat.error = error
            self._heat.rota.call_off(*self._heat.rota.lanes)

    def _hire(self) -> None:
        search, names = self._search, self._movable()
        count = min(search.workers - 1, len(names))
        for group in (names[k::count] for k in range(count)):
            try:
                with self._lock:
                    if self._closed.is_set() or search.clock.remaining < _LEAST_SECONDS_LEFT:
                        raise TimeoutError
                    self._workers.append(worker := Worker(group, self._inbox))
                    self.processes += 1
                worker.send(pickle.dumps(self._assignment(group)))
            except Exception:  # Whatever keeps a strategy from moving, it can still take turns here.
                self._set_standby(group, False)
                for idle in [worker for worker in self._workers if worker.names is group]:
                    self._dismiss(idle)

    def _assignment(self, names: list[str]) -> Assignment:
        search = self._search
        problem = replace(search.state.problem, model=None, components=(), hints=Hints())
        settings = {
            "gap": search.gap,
            "solver": search.solver,
            "seed": search.seed,
            "reductions": search.versions.switches,
        }
        entrants = [self._entrants[name] for name in names]
        deadline = time.time() + search.clock.remaining
        return Assignment(problem, entrants, settings, search.setup, search.versions.cutoff, deadline)

    def _brief(self) -> None:
        state, lanes = self._search.state, self._heat.lanes
        best, bound = state.best, state.bound
        is_new = best is not self._told[0]
        for worker in self._workers:
            taken_back = tuple(name for name in worker.names if not lanes[name].on_standby)
            if is_new or bound > self._told[1] or taken_back:
                worker.names = [name for name in worker.names if name not in taken_back]
                worker.send(Orders(best if is_new else None, bound, taken_back))
        self._told = (best, bound)

    def _hear(self, worker: Worker, message: Message) -> None:
        heat, state = self._heat, self._search.state
        if not isinstance(message, News):
            started = worker.news.started if worker.news else []
            # One that may have crashed its process is not run in the caller's.
            for name in (name for name in worker.names if name in started and message == "died"):
                heat.endings.setdefault(name, Ending("its process died", failed=True))
            self._set_standby([name for name in worker.names if name not in started], False)
            heat.rota.call_off(*(heat.lanes[name] for name in worker.names if name in started))
            self._dismiss(worker)
            return
        worker.news, was_solved = message, state.solved
        heat.started += [name for name in message.started if name not in heat.started]
        message.tell(state)
        if not was_solved:
            state.details.update(message.details)
        heat.error = heat.error or message.error
        heat.endings.update(message.endings)
        running = [name for name in worker.names if name not in message.endings]
        # The best that runs there stays there. The others come back when this process has nothing left to do.
        staying = [name for name in running[:1] if name in message.started] + list(message.endings)
        heat.rota.call_off(*(heat.lanes[name] for name in staying if heat.lanes[name].on_standby))
        if heat.error is not None or (state.solved and not was_solved and not self._proved_here()):
            heat.rota.call_off(*heat.rota.lanes)

    def _proved_here(self) -> bool:
        prover = self._search.state.prover
        return prover is not None and not any(prover.name in worker.names for worker in self._workers)

    def _dismiss(self, worker: Worker) -> None:
        with self._lock:
            worker.close()
            self._workers = [other for other in self._workers if other is not worker]
