"""Runs a study's tasks on this machine, several at a time."""

from collections.abc import Iterable, Iterator
from concurrent import futures
from itertools import islice
from typing import TypeVar

from ..planning.settings import Settings
from .isolation import Launchers, StudyTask, TaskResult, environment, hard_limits

Tag = TypeVar("Tag")

_POLL_SECONDS = 0.5


class LocalPool:
    """Runs up to `jobs` tasks at a time, each in a process of its own."""

    def __init__(self, settings: Settings, jobs: int) -> None:
        self._jobs = jobs
        self._limits = hard_limits(settings, jobs)
        self._launchers = Launchers(settings.threads, environment())
        self._threads = futures.ThreadPoolExecutor(jobs)

    def warm_up(self, tasks: int) -> None:
        """Starts the launchers for so many tasks together, so that a later job does not wait for its imports."""
        self._launchers.start(min(self._jobs, tasks))

    def run(
        self, tasks: Iterable[tuple[Tag, StudyTask]], seconds: float | None = None
    ) -> Iterator[tuple[Tag, TaskResult]]:
        """Yields each task's tag and result, in the order in which they end.

        Args:
            tasks: They are drawn only as they are needed, since each holds a model.
            seconds: A hard limit in place of the one that follows from the study's time limit.
        """
        limits = self._limits if seconds is None else self._limits._replace(solving=seconds)
        waiting = iter(tasks)
        running: dict[futures.Future[TaskResult], Tag] = {}
        while True:
            for tag, task in islice(waiting, self._jobs - len(running)):
                running[self._threads.submit(self._launchers.run, task, limits)] = tag
            if not running:
                return
            # With a timeout, Ctrl-C gets through on every platform.
            for future in futures.wait(running, _POLL_SECONDS, futures.FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

    def close(self) -> None:
        """Kills the tasks that are running."""
        self._launchers.close()
        self._threads.shutdown(cancel_futures=True)
