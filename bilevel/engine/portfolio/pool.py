"""Moves a portfolio's members to worker processes, once a problem has proved to take a while."""

import logging
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Self

from ...algebra.expr import Point
from ...model.hints import Hints
from ...model.structure import Structure
from ...process import ChildProcess, describe_exit, find_python
from ...resources import blas_threads_capped, solver_threads_capped, thread_cap
from ..core.search import Search
from .local import LocalPortfolio, Member, Termination
from .messages import Claims, ParentUpdate, WorkerSetup, WorkerUpdate

_log = logging.getLogger(__name__)

_POLL_SECONDS = 0.02
# Less than this would be spent on starting Python.
_LEAST_SECONDS_LEFT = 1.5


@dataclass(eq=False)
class _Worker:
    process: ChildProcess
    names: list[str]
    """Its members, best first."""
    started: list[str] = field(default_factory=list)
    sent_incumbent: Point | None = None
    sent_claims: Claims | None = None


class WorkerPool:
    """Up to `search.workers - 1` processes, managed by a thread. The end of the `with` block kills them.

    A member that is meant for a worker keeps its local task, on standby. It runs here after all if it cannot be
    sent, or if this process has nothing else to do while the member still waits in its worker.

    Args:
        search: The search that all members share.
        members: The strategies, best first.
        local: Their tasks in this process.
        delay: Seconds before the processes are started.
    """

    def __init__(self, search: Search, members: Sequence[Member], local: LocalPortfolio, delay: float) -> None:
        self.processes_started = 0
        self._search = search
        self._local = local
        self._delay = delay
        self._portable = {member.name: member for member in members if _can_move(member, search)}
        self._workers: list[_Worker] = []
        self._closed = threading.Event()
        self._lock = threading.Lock()
        """Held while a worker is started or changes the state, so that neither happens after the pool is closed."""
        self._caps = ExitStack()

    def __enter__(self) -> Self:
        names = self._movable()
        count = min(self._search.workers - 1, len(names))
        if count > 0 and find_python() is not None:
            self._set_standby(names, True)
            # From the start, since a solver call that begins now may outlast the delay.
            self._caps.enter_context(solver_threads_capped(thread_cap() - count))
            threading.Thread(target=self._manage, name="bilevel-pool", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        with self._lock, self._caps:
            for worker in self._workers:
                worker.process.close()
            self._workers = []

    def is_busy(self) -> bool:
        """True while any worker runs."""
        return bool(self._workers)

    def _movable(self) -> list[str]:
        """The portable members that have not started, except for the best member that is left, which stays here."""
        tasks = self._local.tasks
        left = [name for name, task in tasks.items() if not task.has_ended]
        return [name for name in left[1:] if name in self._portable and not tasks[name].has_started]

    def _set_standby(self, names: Sequence[str], on_standby: bool) -> None:
        with self._local.scheduler.changed:
            for name in names:
                self._local.tasks[name].on_standby = on_standby

    def _call_off(self, names: Sequence[str]) -> None:
        self._local.scheduler.call_off(*(self._local.tasks[name] for name in names))

    def _manage(self) -> None:
        """The managing thread's life."""
        if self._closed.wait(self._delay):
            return
        try:
            self._start_workers()
            while self._workers and not self._closed.wait(_POLL_SECONDS):
                for worker in self._workers:
                    self._send_update(worker)
                    self._receive_updates(worker)
        except BaseException as error:
            self._local.error = error
            self._local.call_off()

    def _start_workers(self) -> None:
        """Deals the movable members out to new processes."""
        names = self._movable()
        count = min(self._search.workers - 1, len(names))
        for position in range(count):
            group = names[position::count]
            if not self._start_worker(group):
                self._set_standby(group, False)
        with self._lock:
            if self._workers:
                self._caps.enter_context(blas_threads_capped(self._search.workers - len(self._workers)))

    def _start_worker(self, names: list[str]) -> bool:
        """Starts one process for these members. Returns False if they must stay here."""
        worker = None
        try:
            with self._lock:
                if self._closed.is_set() or self._search.clock.remaining < _LEAST_SECONDS_LEFT:
                    return False
                worker = _Worker(ChildProcess(f"{__package__}.worker:serve"), names)
                self._workers = [*self._workers, worker]
                self.processes_started += 1
            worker.process.send(self._setup_for(names))
        except Exception as error:  # Pickling a plug-in may raise anything.
            _log.info("%s cannot move to a worker process: %r", ", ".join(names), error)
            if worker is not None:
                self._remove(worker)
            return False
        _log.info("%s: moved to worker process %d", ", ".join(names), worker.process.pid)
        return True

    def _setup_for(self, names: list[str]) -> WorkerSetup:
        search = self._search
        return WorkerSetup(
            problem=_without_the_model(search.state.problem),
            members=[self._portable[name] for name in names],
            settings={
                "gap": search.gap,
                "solver": search.solver,
                "seed": search.seed,
                "reductions": search.versions.switches,
            },
            setup=search.setup,
            cutoff=search.versions.cutoff,
            deadline=time.time() + search.clock.remaining,
            claims=Claims.of(search.state),
        )

    def _send_update(self, worker: _Worker) -> None:
        """Tells the worker of a new incumbent, of new bounds and refutations, and of members taken off standby."""
        state = self._search.state
        incumbent = None if state.best is worker.sent_incumbent else state.best
        claims = Claims.of(state)
        withdrawn = tuple(name for name in worker.names if not self._local.tasks[name].on_standby)
        if incumbent is None and claims == worker.sent_claims and not withdrawn:
            return
        if withdrawn:
            _log.info("%s: taken back from its worker process", ", ".join(withdrawn))
            worker.names = [name for name in worker.names if name not in withdrawn]
        worker.process.send(ParentUpdate(incumbent, claims, withdrawn))
        worker.sent_claims = claims
        if incumbent is not None:
            worker.sent_incumbent = incumbent

    def _receive_updates(self, worker: _Worker) -> None:
        """Applies what the worker has sent so far."""
        while not self._closed.is_set():
            try:
                update: WorkerUpdate = worker.process.receive(timeout=0)
            except TimeoutError:
                return
            except EOFError:
                self._retire(worker, has_died=True)
                return
            self._apply(worker, update)
            if update.is_last:
                self._retire(worker, has_died=False)
                return

    def _apply(self, worker: _Worker, update: WorkerUpdate) -> None:
        """Takes over a worker's results. Its point is certified again, and its bounds are audited like any other."""
        local, state = self._local, self._search.state
        was_solved = state.solved
        worker.started = update.started
        local.started += [name for name in update.started if name not in local.started]
        if update.incumbent is not None:
            point, finder = update.incumbent
            if state.problem.leader.objective.value(point) < state.objective:
                state.submit(point, finder)
        with self._lock:
            if self._closed.is_set():  # The audit may have begun, and a bound must not arrive behind its back.
                return
            for entry in update.history:
                facts = {key: value for key, value in entry.items() if key not in ("seconds", "objective", "bound")}
                state.record(facts.pop("event"), facts.pop("strategy"), **facts)
            update.claims.add_to(state)
            if not was_solved:
                state.details.update(update.details)
        local.error = local.error or update.error
        local.terminations.update(update.terminations)

        # The best member that runs in the worker stays there. The others may still be taken back.
        unfinished = [name for name in worker.names if name not in update.terminations]
        staying = [name for name in unfinished[:1] if name in update.started]
        self._call_off([name for name in (*staying, *update.terminations) if local.tasks[name].on_standby])
        if local.error is not None or (state.solved and not was_solved and not self._prover_is_local()):
            local.call_off()

    def _prover_is_local(self) -> bool:
        """True if the best bound is from a member in this process, which then returns by itself."""
        prover = self._search.state.prover
        return prover is not None and not any(prover.name in worker.names for worker in self._workers)

    def _retire(self, worker: _Worker, *, has_died: bool) -> None:
        """Ends a worker. Its members that never started come back; one that may have crashed it does not."""
        worker.process.close()
        started = [name for name in worker.names if name in worker.started]
        if has_died and not self._closed.is_set():
            ending = describe_exit(worker.process.exit_code or 0)
            _log.info("worker process %d %s: %s", worker.process.pid, ending, worker.process.output)
            for name in started:
                self._local.terminations.setdefault(name, Termination(f"its process died: it {ending}", failed=True))
        self._set_standby([name for name in worker.names if name not in started], False)
        self._call_off(started)
        self._remove(worker)

    def _remove(self, worker: _Worker) -> None:
        with self._lock:
            worker.process.close()
            self._workers = [other for other in self._workers if other is not worker]


def _can_move(member: Member, search: Search) -> bool:
    """The user's own solver needs the Pyomo model, so the members that live on responses stay with it."""
    has_users_solver = any(follower.solver is not None for follower in search.state.problem.followers)
    return member.strategy.portable and not (has_users_solver and member.strategy.serves_simulators)


def _without_the_model(problem: Structure) -> Structure:
    """The problem with nothing that refers to the Pyomo model. A follower's copy has no `solver`."""
    followers = tuple(each if each.solver is None else replace(each) for each in problem.followers)
    return replace(problem, model=None, components=(), hints=Hints(), followers=followers)
