"""A process that imports the solvers once, then runs each task in a fresh child under hard limits.

It never runs a task itself, so every child starts from the same clean state. A child leaves three files in its
folder: `events` from the start of its solve, `output` with what it prints, and at last `result`.
"""

import faulthandler
import gc
import json
import math
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import psutil

from ...engine.plugins.registry import PROBLEMS, STRATEGIES
from ...errors import BilevelError, Unsupported
from ...process import Connection, describe_exit, kill_tree, read_tail
from ...solvers import gurobi
from ..storing.records import provenance
from .isolation import MEGABYTE, Failure, HardLimits, StudyTask, TaskResult

# A fork starts within milliseconds. Windows has none, and on macOS it is unsafe once system libraries are loaded.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"

_PRELOADED = (
    "bilevel.study.running.tasks",
    "bilevel.solvers.highs",
    "bilevel.solvers.local",
    "bilevel.solvers.scip",
    "highspy",
    "pounce",
    "pyscipopt",
    "scipy.sparse",
)
_POLL_SECONDS = 0.05
_SECONDS_BETWEEN_LISTING_DESCENDANTS = 1.0
_SECONDS_FOR_A_TRACEBACK = 0.2
_SECONDS_TO_OUTLIVE_THE_LAUNCHER = 60
_LONGEST_ALARM = 2**31 - 1


def serve(connection: Connection) -> None:
    """The launcher's entry point."""
    _preload()
    for task, limits in connection:
        for name in getattr(task, "preloaded", ()):
            with suppress(ImportError):
                import_module(name)
        with tempfile.TemporaryDirectory(dir=connection.folder, ignore_cleanup_errors=True) as folder:
            result = run_in_child(task, limits, Path(folder), on_start=connection.send)
        connection.send(result)


@cache
def _preload() -> None:
    """Imports the solvers and the built-in plug-ins, so that imports count in no run's time."""
    for name in _PRELOADED:
        with suppress(ImportError):
            import_module(name)
    if gurobi.is_available():
        with suppress(ImportError):
            import_module("gurobipy")
    for registry in (STRATEGIES, PROBLEMS):
        for name, entry in registry.entries.items():
            if entry.module.startswith("bilevel."):  # A plug-in's import might crash or hang: that is left to a child.
                with suppress(BilevelError):
                    registry.load(name)
    provenance()
    gc.freeze()  # Or each child's collector would copy the pages that it shares with this process.


def run_in_child(task: StudyTask, limits: HardLimits, folder: Path, on_start: Callable[[int], object]) -> TaskResult:
    """Runs the task in a new process, and kills that with all that it started. `on_start` is given its pid."""
    context: Any = multiprocessing.get_context(START_METHOD)
    child = context.Process(target=_perform, args=(task, limits, folder))
    child.start()
    try:
        on_start(child.pid)
        monitor = _Monitor(child, limits, folder)
        failure = monitor.wait()
        seconds = monitor.seconds
        if failure is not None and failure.status == "timeout":
            child.terminate()  # It prints where it was stuck.
            wait([child.sentinel], _SECONDS_FOR_A_TRACEBACK)
    finally:
        kill_tree(child.pid)
        child.join()
    value = None
    if (folder / "result").exists():
        value, failure = pickle.loads((folder / "result").read_bytes())
    elif failure is None:
        ending = describe_exit(child.exitcode)
        failure = Failure("crashed", f"The process {ending} before it gave an answer.")
    events = _read_events(folder) if failure else []
    output = read_tail(folder / "output")
    return TaskResult(value, failure, seconds, monitor.peak_megabytes, output, events, provenance())


class _Monitor:
    """Samples the time and the memory that a child and its descendants use."""

    def __init__(self, child: Any, limits: HardLimits, folder: Path) -> None:
        self.peak_megabytes = 0.0
        self._sentinel = child.sentinel
        self._process = psutil.Process(child.pid)
        self._limits = limits
        self._events = folder / "events"
        self._is_solving = False
        self._phase_start = self._listed_at = time.perf_counter()
        self._descendants: list[psutil.Process] = []

    @property
    def seconds(self) -> float:
        """Since the solve began, or until then since the child did."""
        return time.perf_counter() - self._phase_start

    def wait(self) -> Failure | None:
        """Blocks until the child ends, or passes a limit, which it then returns."""
        while True:
            self._sample()
            failure = self._broken_limit()
            if failure is not None:
                return failure
            # A descendant may hold the sentinel open after the child has ended.
            if wait([self._sentinel], _POLL_SECONDS) or not _is_alive(self._process):
                return None

    def _sample(self) -> None:
        now = time.perf_counter()
        if now - self._listed_at > _SECONDS_BETWEEN_LISTING_DESCENDANTS:
            self._listed_at = now
            with suppress(psutil.Error):
                self._descendants = self._process.children(recursive=True)
        megabytes = sum(map(_resident_megabytes, (self._process, *self._descendants)))
        self.peak_megabytes = max(self.peak_megabytes, megabytes)
        if not self._is_solving and self._events.exists():
            self._is_solving = True
            self._phase_start = now

    def _broken_limit(self) -> Failure | None:
        limits = self._limits
        if self.peak_megabytes > limits.megabytes:
            return Failure("out-of-memory", f"Killed at the memory limit of {limits.megabytes:,.0f} MB.")
        if self._is_solving and self.seconds > limits.solving:
            return Failure("timeout", f"Killed after {limits.solving:g} s: it ran on past its time limit.")
        if not self._is_solving and self.seconds > limits.preparing:
            return Failure("timeout", f"Killed after {limits.preparing:g} s: the model was not ready.")
        return None


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _resident_megabytes(process: psutil.Process) -> float:
    try:
        return float(process.memory_info().rss / MEGABYTE)
    except psutil.Error:
        return 0.0


def _read_events(folder: Path) -> list[dict[str, Any]]:
    with suppress(OSError):
        *lines, _unfinished = (folder / "events").read_bytes().split(b"\n")
        return [json.loads(line) for line in lines]
    return []


def _perform(task: StudyTask, limits: HardLimits, folder: Path) -> None:
    """The child's entry point."""
    output = os.open(folder / "output", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    os.dup2(output, 1)
    os.dup2(output, 2)
    faulthandler.enable(2)
    if sys.platform != "win32":
        os.setpgid(0, 0)
        faulthandler.register(signal.SIGTERM, 2, chain=True)
        lifetime = limits.preparing + limits.solving + _SECONDS_TO_OUTLIVE_THE_LAUNCHER
        if math.isfinite(lifetime):
            signal.alarm(min(math.ceil(lifetime), _LONGEST_ALARM))
    _preload()  # A fork has it already.
    (folder / "draft").write_bytes(pickle.dumps(_value_or_failure(task, folder)))
    (folder / "draft").replace(folder / "result")
    os._exit(0)  # Without waiting for threads that the task left behind.


def _value_or_failure(task: StudyTask, folder: Path) -> tuple[Any, Failure | None]:
    try:
        return task(folder / "events"), None
    except Unsupported as refusal:
        return None, Failure("unsupported", refusal.reason)
    except BilevelError as error:
        return None, Failure("error", str(error))
    except MemoryError:
        return None, Failure("out-of-memory", "The machine refused more memory.")
    except BaseException as error:
        traceback.print_exc()
        return None, Failure("crashed", f"{type(error).__name__}: {error}")
