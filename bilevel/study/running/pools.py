"""Where tasks run: in local processes, or on a Dask cluster. Either way each has its own process."""

import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

from ...errors import InputError
from ..planning.settings import Settings
from .processes import Ending, Failure, Launchers, Task, environment, hard_limits

Tag = TypeVar("Tag")

_MOST_SECONDS_TO_CONNECT = 10.0
_SECONDS_BETWEEN_LOOKS, _SECONDS_BETWEEN_GLANCES = 0.5, 0.02
_TASKS_AHEAD_OF_EACH_THREAD = 3


class LocalPool:
    def __init__(self, settings: Settings, jobs: int) -> None:
        self._jobs, self._limits = jobs, hard_limits(settings, jobs)
        self._launchers = Launchers(environment(settings))
        self._threads = futures.ThreadPoolExecutor(jobs)

    def warm_up(self, tasks: int) -> None:
        """Starts the launchers together, so that a later job does not wait for its imports."""
        self._launchers.start(min(self._jobs, tasks))

    def run(self, tasks: Iterable[tuple[Tag, Task]], seconds: float | None = None) -> Iterator[tuple[Tag, Ending]]:
        """Each ending as it comes. Tasks are drawn only as they are needed, since each holds a model.

        `seconds` stands in for the study's time limit.
        """
        limits = self._limits if seconds is None else self._limits._replace(solving=seconds)
        waiting, running = iter(tasks), dict[futures.Future[Ending], Tag]()
        while True:
            for tag, task in islice(waiting, self._jobs - len(running)):
                running[self._threads.submit(self._launchers.run, task, limits)] = tag
            if not running:
                return
            # With a timeout, Ctrl-C gets through on every platform.
            for future in futures.wait(running, _SECONDS_BETWEEN_LOOKS, futures.FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

    def close(self) -> None:
        self._launchers.close()
        self._threads.shutdown(cancel_futures=True)


class ClusterPool:
    """Dask gives a lost worker's tasks to another. Only the client writes to the store."""

    def __init__(self, settings: Settings, scheduler: Any, say: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("A scheduler needs Dask. Run: pip install 'bilevel[cluster]'") from None
        self._settings, self._say, self._study = settings, say, secrets.token_hex(8)
        self._running: dict[Any, Any] = {}
        self._is_borrowed = isinstance(scheduler, distributed.Client)
        self._client = scheduler if self._is_borrowed else _connect(scheduler)

    def run(self, tasks: Iterable[tuple[Tag, Task]]) -> Iterator[tuple[Tag, Ending]]:
        waiting, running, had_workers = iter(tasks), self._running, True
        shared = (self._settings, environment(self._settings), self._study)
        while True:
            threads = self._count_threads()
            for tag, task in islice(waiting, max(0, _TASKS_AHEAD_OF_EACH_THREAD * max(threads, 1) - len(running))):
                key = f"bilevel-{secrets.token_hex(8)}"
                running[self._client.submit(_run_on_worker, task, *shared, key=key)] = tag
            if not running:
                return
            if had_workers and not threads:
                self._say("The scheduler has no workers. Waiting for one; Ctrl-C stops.")
            had_workers = bool(threads)
            # Not `distributed.wait`, which works only for the process's default client.
            next_look = time.perf_counter() + _SECONDS_BETWEEN_LOOKS
            while time.perf_counter() < next_look and not any(future.done() for future in running):
                time.sleep(_SECONDS_BETWEEN_GLANCES)
            for future in [future for future in running if future.done()]:
                if (ending := self._ending(future)) is not None:
                    yield running.pop(future), ending

    def _count_threads(self) -> int:
        try:
            return int(sum(self._client.nthreads().values()))
        except Exception as error:
            raise _lost(error) from error

    def _ending(self, future: Any) -> Ending | None:
        """None if the answer was lost with its worker, and is being worked out again."""
        from distributed import KilledWorker

        try:
            ending: Ending = future.result(timeout=_MOST_SECONDS_TO_CONNECT)
        except TimeoutError:
            return None
        except KilledWorker:
            return Ending(failure=Failure("crashed", "Each worker that took this run died."), lasting=False)
        except futures.CancelledError as error:
            raise _lost(error) from error
        except Exception as error:
            raise InputError(
                f"The cluster cannot run this study ({type(error).__name__}: {error}). Install the same releases of "
                "Python and bilevel for the client, the scheduler and every worker."
            ) from error
        return ending

    def close(self) -> None:
        with suppress(Exception):  # The scheduler may be gone.
            if self._client.status == "running":
                self._client.cancel(list(self._running))
                self._client.run(_release_worker, self._study, on_error="ignore")
        if not self._is_borrowed:
            self._client.close()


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


def _lost(error: BaseException) -> InputError:
    return InputError(
        f"The Dask scheduler is gone, or dropped the study ({type(error).__name__}). Start it again and resume."
    )


_ON_THIS_WORKER: dict[str, Launchers] = {}
_WORKER_LOCK = threading.Lock()


def _run_on_worker(task: Task, settings: Settings, variables: dict[str, str], study: str) -> Ending:
    from distributed import get_worker

    with _WORKER_LOCK:
        launchers = _ON_THIS_WORKER.setdefault(study, Launchers(variables))
    return launchers.run(task, hard_limits(settings, get_worker().state.nthreads))


def _release_worker(study: str) -> None:
    """Ends the study's processes on this worker, with any run that they have in hand."""
    with _WORKER_LOCK:
        launchers = _ON_THIS_WORKER.pop(study, None)
    if launchers is not None:
        launchers.close()
