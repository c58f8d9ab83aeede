"""Runs a study's tasks on a Dask cluster. There too, each has a process of its own."""

import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from ...errors import InputError
from ..planning.settings import Settings
from .isolation import Failure, Launchers, StudyTask, TaskResult, environment, hard_limits
from .pools import Tag

_MOST_SECONDS_TO_CONNECT = 10.0
_SECONDS_BETWEEN_WORKER_COUNTS = 0.5
_POLL_SECONDS = 0.02
_TASKS_AHEAD_OF_EACH_THREAD = 3
_MOST_IDLE_SECONDS = 60.0


class ClusterPool:
    """The client's side. Dask gives a lost worker's tasks to another. Only the client writes to the store.

    Args:
        settings: What all runs share.
        scheduler: An address, or a `distributed.Client`, which is then left open.
        say: Shows a message to the user.
    """

    def __init__(self, settings: Settings, scheduler: Any, say: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("A scheduler needs Dask. Run: pip install 'bilevel[cluster]'") from None
        self._settings = settings
        self._say = say
        self._study = secrets.token_hex(8)
        self._running: dict[Any, Any] = {}
        self._is_borrowed = isinstance(scheduler, distributed.Client)
        self._client = scheduler if self._is_borrowed else _connect(scheduler)

    def run(self, tasks: Iterable[tuple[Tag, StudyTask]]) -> Iterator[tuple[Tag, TaskResult]]:
        """Yields each task's tag and result, in the order in which they end."""
        waiting = iter(tasks)
        had_workers = True
        while True:
            threads = self._threads_by_host()
            wanted = _TASKS_AHEAD_OF_EACH_THREAD * max(threads.total(), 1)
            for tag, task in islice(waiting, max(0, wanted - len(self._running))):
                self._running[self._submit(task, threads)] = tag
            if not self._running:
                return
            if had_workers and not threads:
                self._say("The scheduler has no workers. Waiting for one; Ctrl-C stops.")
            had_workers = bool(threads)
            for future in self._wait_briefly():
                result = self._result_of(future)
                if result is not None:
                    yield self._running.pop(future), result

    def close(self) -> None:
        """Cancels what is left, and kills the study's processes on the workers."""
        with suppress(Exception):  # The scheduler may be gone.
            if self._client.status == "running":
                self._client.cancel(list(self._running))
                self._client.run(_release_worker, self._study, on_error="ignore")
        if not self._is_borrowed:
            self._client.close()

    def _submit(self, task: StudyTask, threads: Mapping[str, int]) -> Any:
        arguments = (task, self._settings, environment(), self._study, tuple(threads.items()))
        return self._client.submit(_run_on_worker, *arguments, key=f"bilevel-{secrets.token_hex(8)}")

    def _threads_by_host(self) -> Counter[str]:
        try:
            return threads_by_host(self._client.nthreads())
        except Exception as error:
            raise _scheduler_lost(error) from error

    def _wait_briefly(self) -> list[Any]:
        """Returns the futures that are done. `distributed.wait` would work only for the process's default client."""
        deadline = time.perf_counter() + _SECONDS_BETWEEN_WORKER_COUNTS
        while True:
            done = [future for future in self._running if future.done()]
            if done or time.perf_counter() > deadline:
                return done
            time.sleep(_POLL_SECONDS)

    def _result_of(self, future: Any) -> TaskResult | None:
        """None if the result was lost with its worker, and is being worked out again."""
        from distributed import KilledWorker

        try:
            result: TaskResult = future.result(timeout=_MOST_SECONDS_TO_CONNECT)
        except TimeoutError:
            return None
        except KilledWorker:
            return TaskResult(failure=Failure("crashed", "Each worker that took this run died."), is_storable=False)
        except CancelledError as error:
            raise _scheduler_lost(error) from error
        except Exception as error:
            raise InputError(
                f"The cluster cannot run this study ({type(error).__name__}: {error}). Install the same releases of "
                "Python and bilevel for the client, the scheduler and every worker."
            ) from error
        return result


def threads_by_host(threads_by_worker: Mapping[str, int]) -> Counter[str]:
    """Sums the threads of the workers on each machine, whose runs share its memory. The keys given are addresses."""
    from distributed.comm import get_address_host

    threads: Counter[str] = Counter()
    for address, count in threads_by_worker.items():
        threads[get_address_host(address)] += count
    return threads


def _connect(address: Any) -> Any:
    import dask.config
    import distributed
    from dask.utils import parse_timedelta

    if not (isinstance(address, str) and address.strip()):
        raise InputError(f"The scheduler must be an address such as tcp://HOST:8786, or a Client, not {address!r}.")
    seconds = min(parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")), _MOST_SECONDS_TO_CONNECT)
    try:
        return distributed.Client(address, timeout=seconds, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at '{address}' ({str(error).rstrip('.')}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None


def _scheduler_lost(error: BaseException) -> InputError:
    return InputError(
        f"The Dask scheduler is gone, or dropped the study ({type(error).__name__}). Start it again and resume."
    )


class LaunchersByStudy:
    """A Dask worker's launchers. A study's are closed when its client says so, or after they have been idle a while.

    The second covers a client that was killed, and a task that starts after its study has ended.
    """

    def __init__(self, idle_seconds: float = _MOST_IDLE_SECONDS) -> None:
        self._idle_seconds = idle_seconds
        self._launchers: dict[str, Launchers] = {}
        self._tasks_in_hand: Counter[str] = Counter()
        self._timers: dict[str, threading.Timer] = {}
        self._lock = threading.RLock()

    @contextmanager
    def borrow(self, study: str, create: Callable[[], Launchers]) -> Iterator[Launchers]:
        """Yields the study's launchers, for one task."""
        with self._lock:
            if study not in self._launchers:
                self._launchers[study] = create()
            launchers = self._launchers[study]
            self._tasks_in_hand[study] += 1
        try:
            yield launchers
        finally:
            with self._lock:
                self._tasks_in_hand -= Counter([study])
                self._restart_timer(study)

    def release(self, study: str) -> None:
        """Kills the study's processes, with any run that they have in hand."""
        with self._lock:
            self._cancel_timer(study)
            if study in self._launchers:
                self._launchers.pop(study).close()

    def _release_if_idle(self, study: str) -> None:
        with self._lock:
            if not self._tasks_in_hand[study]:
                self.release(study)

    def _restart_timer(self, study: str) -> None:
        self._cancel_timer(study)
        timer = self._timers[study] = threading.Timer(self._idle_seconds, self._release_if_idle, [study])
        timer.daemon = True
        timer.start()

    def _cancel_timer(self, study: str) -> None:
        if study in self._timers:
            self._timers.pop(study).cancel()


_on_this_worker = LaunchersByStudy()


def _run_on_worker(
    task: StudyTask, settings: Settings, variables: dict[str, str], study: str, threads: Iterable[tuple[str, int]]
) -> TaskResult:
    """What Dask runs. `threads` are by host, as the client last counted them; a worker may have joined since."""
    from distributed import get_worker
    from distributed.comm import get_address_host

    worker = get_worker()
    concurrent_tasks = max(dict(threads).get(get_address_host(worker.address), 0), worker.state.nthreads)
    with _on_this_worker.borrow(study, lambda: Launchers(settings.threads, variables)) as launchers:
        return launchers.run(task, hard_limits(settings, concurrent_tasks))


def _release_worker(study: str) -> None:
    _on_this_worker.release(study)
