"""Runs a task in a process of its own, so that a crash, a hang or a leak ends only that task.

This is the study's side. It sends each task to a launcher (`launcher.py`), which starts and watches that process.
"""

import logging
import math
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import BilevelError
from ...process import ChildProcess, kill_tree
from ...resources import memory_bytes
from ..planning.settings import Settings

_log = logging.getLogger(__name__)

StudyTask = Callable[[Path], Any]
"""Creates the file that it is given when its solve begins, and logs the solve's events there as lines of JSON."""

MEGABYTE = 1024**2
_LEAST_GRACE_SECONDS = 2.0
_GRACE_SHARE = 0.1
_LEAST_SECONDS_TO_PREPARE = 30.0
_USABLE_SHARE_OF_MEMORY = 0.8
_LEAST_MEGABYTES = 500.0


class HardLimits(NamedTuple):
    """Past any of these, a task's process is killed."""

    preparing: float
    """Seconds before its solve begins."""
    solving: float
    """Seconds from then on."""
    megabytes: float


class Failure(NamedTuple):
    """Why a task gave no value. The status is one of `records.FAILURES`."""

    status: str
    reason: str


@dataclass(frozen=True)
class TaskResult:
    """A task's value, or why there is none, and what the task used."""

    value: Any = None
    failure: Failure | None = None
    seconds: float = 0.0
    megabytes: float = 0.0
    output: str = ""
    events: Sequence[Mapping[str, Any]] = ()
    """The incumbents that a failed task had logged."""
    provenance: Mapping[str, Any] = field(default_factory=dict)
    """The machine and the package versions that it ran on."""
    is_storable: bool = True
    """False where the fault lies outside the task, so that the next study should try again."""


def hard_limits(settings: Settings, concurrent_tasks: int) -> HardLimits:
    """The limits for one of so many tasks that share this machine."""
    time_limit = settings.time_limit or math.inf
    solving = time_limit + max(_LEAST_GRACE_SECONDS, _GRACE_SHARE * time_limit)
    even_share = _USABLE_SHARE_OF_MEMORY * memory_bytes() / MEGABYTE / concurrent_tasks
    megabytes = settings.memory_limit or max(even_share, _LEAST_MEGABYTES)
    return HardLimits(max(solving, _LEAST_SECONDS_TO_PREPARE), solving, megabytes)


def environment() -> dict[str, str]:
    """The environment variables that all of a study's runs have in common, on whichever machine."""
    return {
        "BILEVEL_NO_GUROBI": os.environ.get("BILEVEL_NO_GUROBI", ""),
        "MPLBACKEND": "Agg",
        "PYTHONHASHSEED": "0",  # Sets keep one order, so that a model is built the same way each time.
        "PYTHONUNBUFFERED": "1",
        "RUST_LOG": os.environ.get("RUST_LOG", "off"),  # The local solver reads it when the launcher imports it.
    }


class Launchers:
    """Lends a launcher process to each thread that has a task, and starts no more than are needed at once.

    Args:
        threads: The cap on the threads of each run's solvers and BLAS.
        variables: Further environment variables.
    """

    def __init__(self, threads: int, variables: Mapping[str, str]) -> None:
        self._threads = threads
        self._variables = variables
        self._all: list[ChildProcess] = []
        self._idle: list[ChildProcess] = []
        self._is_closed = False
        self._lock = threading.Lock()

    def start(self, count: int) -> None:
        """Starts launchers ahead of their tasks, up to this many in all."""
        with self._lock:
            while len(self._all) < count:
                self._idle.append(self._new_launcher())

    def run(self, task: StudyTask, limits: HardLimits) -> TaskResult:
        """Runs one task, and blocks until it has ended. Several threads may call it at once."""
        with self._lock:
            if self._is_closed:
                return TaskResult(failure=Failure("crashed", "The study was stopped."), is_storable=False)
            self._idle = [launcher for launcher in self._idle if launcher.is_alive]
            launcher = self._idle.pop() if self._idle else self._new_launcher()
        result = _run_on(launcher, task, limits)
        with self._lock:
            self._idle.append(launcher)
        return result

    def close(self) -> None:
        """Kills the launchers, with the tasks that they have in hand."""
        with self._lock:
            self._is_closed = True
        for launcher in self._all:
            launcher.close()

    def _new_launcher(self) -> ChildProcess:
        launcher = ChildProcess(f"{__package__}.launcher:serve", threads=self._threads, environment=self._variables)
        self._all.append(launcher)
        return launcher


def _run_on(launcher: ChildProcess, task: StudyTask, limits: HardLimits) -> TaskResult:
    """The launcher replies twice: with the pid of the task's process, and then with the result."""
    launcher.send((task, limits))
    pid = None
    try:
        pid = launcher.receive()
        result: TaskResult = launcher.receive()
        return result
    except EOFError:
        if pid is not None:  # It is an orphan now, which closing the launcher does not reach.
            kill_tree(pid)
    launcher.close()
    _log.info("launcher %d ended with code %s", launcher.pid, launcher.exit_code)
    if pid is None and launcher.exit_code == 1:
        raise BilevelError(f"Cannot start a process for the runs:\n{launcher.output}")
    return TaskResult(failure=Failure("crashed", "The process that watched this run was killed."), is_storable=False)
