"""Runs a task in a process of its own, so that a crash, a hang or a leak ends only that task."""

import math
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from ...errors import BilevelError
from ..planning.settings import Settings

Task = Callable[[Path], Any]
"""Creates the file that it is given when its solve begins, and logs the solve's events there as lines of JSON."""

_THREAD_VARIABLES = (
    "BILEVEL_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)
_LEAST_GRACE_SECONDS, _GRACE_SHARE = 2.0, 0.1
_LEAST_SECONDS_TO_PREPARE = 30.0
_USABLE_SHARE_OF_MEMORY, _LEAST_SHARE_MEGABYTES = 0.8, 500.0
_SECONDS_TO_CLOSE = 2.0


class Limits(NamedTuple):
    preparing: float
    solving: float
    megabytes: float


class Failure(NamedTuple):
    status: str
    reason: str


@dataclass(frozen=True)
class Ending:
    """A task's value, or why there is none."""

    value: Any = None
    failure: Failure | None = None
    seconds: float = 0.0
    megabytes: float = 0.0
    output: str = ""
    events: Sequence[Mapping[str, Any]] = ()
    origin: Mapping[str, Any] = field(default_factory=dict)
    """The machine and the package versions that it ran on."""
    lasting: bool = True
    """False where the fault lies outside the task, so that the next study should try again."""


def hard_limits(settings: Settings, neighbours: int) -> Limits:
    """For one of `neighbours` tasks that share this machine."""
    seconds = settings.time_limit or math.inf
    share = _USABLE_SHARE_OF_MEMORY * psutil.virtual_memory().total / 1024**2 / neighbours
    solving = seconds + max(_LEAST_GRACE_SECONDS, _GRACE_SHARE * seconds)
    return Limits(
        max(solving, _LEAST_SECONDS_TO_PREPARE), solving, settings.memory_limit or max(share, _LEAST_SHARE_MEGABYTES)
    )


def environment(settings: Settings) -> dict[str, str]:
    """What every run's environment has in common, on whichever machine."""
    return {
        **dict.fromkeys(_THREAD_VARIABLES, str(settings.threads)),
        "BILEVEL_NO_GUROBI": os.environ.get("BILEVEL_NO_GUROBI", ""),
        "MPLBACKEND": "Agg",
        "PYTHONHASHSEED": "0",  # Sets keep one order, so that a model is built the same way each time.
        "PYTHONUNBUFFERED": "1",
        "RUST_LOG": os.environ.get("RUST_LOG", "off"),  # The local solver reads it when the launcher imports it.
    }


def kill_tree(pid: int) -> None:
    """Kills a task's process and all that it started."""
    family = []
    with suppress(psutil.Error):
        family = [process := psutil.Process(pid)]
        if process.status() != psutil.STATUS_ZOMBIE:
            family += process.children(recursive=True)
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    for member in family:
        with suppress(psutil.Error):
            member.kill()


class Launcher:
    """The near end of one `launcher` process. It runs one task at a time.

    Unlike a multiprocessing pool, it does not import the caller's script again, nor inherit its threads.
    """

    def __init__(self, variables: Mapping[str, str]) -> None:
        path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._has_answered = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.launcher", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={**os.environ, **variables, "PYTHONPATH": path},
            # Ctrl-C must not reach a run: one cut short would pass for finished.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def run(self, task: Task, limits: Limits) -> Ending:
        assert self._process.stdin is not None and self._process.stdout is not None
        child = None
        try:
            pickle.dump((task, limits), self._process.stdin)
            self._process.stdin.flush()
            child = pickle.load(self._process.stdout)
            self._has_answered = True
            ending: Ending = pickle.load(self._process.stdout)
            return ending
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            if child is not None:
                kill_tree(child)
        if self._process.wait() > 0 and not self._has_answered and not self._log.closed:
            self._log.seek(0)
            raise BilevelError(f"Cannot start a process for the runs:\n{self._log.read().decode(errors='replace')}")
        return Ending(failure=Failure("crashed", "The process that watched this run was killed."), lasting=False)

    def close(self) -> None:
        """Also ends the task in hand. Any thread may call it."""
        self._process.terminate()
        try:
            self._process.wait(_SECONDS_TO_CLOSE)
        except subprocess.TimeoutExpired:
            kill_tree(self._process.pid)
            self._process.wait()
        for file in (self._process.stdin, self._process.stdout, self._log):
            with suppress(OSError):
                assert file is not None
                file.close()


class Launchers:
    """Lends a launcher to each thread that asks, and starts no more than are needed at once."""

    def __init__(self, variables: Mapping[str, str]) -> None:
        self._variables = variables
        self._all: list[Launcher] = []
        self._idle: list[Launcher] = []
        self._closed = False
        self._lock = threading.Lock()

    def start(self, count: int) -> None:
        with self._lock:
            while len(self._all) < count:
                self._all.append(Launcher(self._variables))
                self._idle.append(self._all[-1])

    def run(self, task: Task, limits: Limits) -> Ending:
        with self._lock:
            if self._closed:
                return Ending(failure=Failure("crashed", "The study was stopped."), lasting=False)
            self._idle = [launcher for launcher in self._idle if launcher.is_alive]
            if not self._idle:
                self._all.append(Launcher(self._variables))
            launcher = self._idle.pop() if self._idle else self._all[-1]
        ending = launcher.run(task, limits)
        with self._lock:
            self._idle.append(launcher)
        return ending

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for launcher in self._all:
            launcher.close()
