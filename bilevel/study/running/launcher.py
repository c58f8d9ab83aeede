"""A process that imports the solvers once, then runs each task in a fresh child under hard limits.

It never runs a task itself, so every child starts from the same clean state, within milliseconds.
It ends, and ends its child, as soon as the process that started it is gone.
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
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, BinaryIO

import psutil

from ...errors import BilevelError, Unsupported
from ..storing.records import provenance
from .processes import Ending, Failure, Limits, Task, kill_tree

_PRELOADED = (
    *("bilevel.study.running.tasks", "bilevel.solvers.highs", "bilevel.solvers.local", "bilevel.solvers.scip"),
    *("highspy", "pounce", "pyscipopt", "scipy.sparse"),
)
_SECONDS_BETWEEN_CHECKS, _SECONDS_BETWEEN_CENSUSES = 0.05, 1.0
_SECONDS_FOR_A_TRACEBACK = 0.2
_SECONDS_TO_OUTLIVE_THE_LAUNCHER = 60
_MOST_OUTPUT_BYTES = 4000
_MEGABYTE = 1024**2


def serve(owner: psutil.Process) -> None:
    requests, replies = _private_pipes()
    _preload()
    with suppress(EOFError, BrokenPipeError), tempfile.TemporaryDirectory(prefix="bilevel-") as scratch:
        while True:
            task, limits = pickle.load(requests)
            with tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as folder:
                ending = _supervise(task, limits, Path(folder), owner, replies)
            _send(replies, ending)


def _private_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Moves the conversation off standard input and output, which any library may use."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=requests.close)
        os.register_at_fork(after_in_child=replies.close)
    return requests, replies


def _send(replies: BinaryIO, message: Any) -> None:
    pickle.dump(message, replies)
    replies.flush()


def _preload() -> None:
    """Imports count in no run's time."""
    from ...engine.plugins.registry import PROBLEMS, STRATEGIES
    from ...solvers import gurobi

    for name in (*_PRELOADED, *(["gurobipy"] if gurobi.is_available() else [])):
        with suppress(ImportError):
            import_module(name)
    for registry in (STRATEGIES, PROBLEMS):
        for name, entry in registry.entries.items():
            if entry.module.startswith("bilevel."):  # A plug-in's import might crash or hang: that is left to a child.
                with suppress(BilevelError):
                    registry.load(name)
    provenance()
    gc.freeze()


def _supervise(task: Task, limits: Limits, folder: Path, owner: psutil.Process, replies: BinaryIO) -> Ending:
    context: Any = multiprocessing.get_context("fork" if hasattr(os, "fork") else "spawn")
    child = context.Process(target=_perform, args=(task, limits, folder))
    started = time.perf_counter()
    child.start()
    try:
        _send(replies, child.pid)
        failure, peak, started = _watch(child, limits, folder, owner, started)
        seconds = time.perf_counter() - started
        if failure is not None and failure.status == "timeout":
            child.terminate()
            wait([child.sentinel], _SECONDS_FOR_A_TRACEBACK)
    finally:
        kill_tree(child.pid)
        child.join()
    value = None
    if (folder / "answer").exists():
        value, failure = pickle.loads((folder / "answer").read_bytes())
    elif failure is None:
        failure = Failure("crashed", f"The process {_how_it_ended(child.exitcode)}.")
    events = _events(folder) if failure else []
    return Ending(value, failure, seconds, peak, _tail(folder / "output"), events, provenance())


def _watch(
    child: Any, limits: Limits, folder: Path, owner: psutil.Process, started: float
) -> tuple[Failure | None, float, float]:
    """Waits for the child to end or to pass a limit. Returns why, its peak megabytes, and when its solve began."""
    process, descendants = psutil.Process(child.pid), []
    peak, solving, counted = 0.0, False, started
    while True:
        now = time.perf_counter()
        if now - counted > _SECONDS_BETWEEN_CENSUSES:
            counted = now
            with suppress(psutil.Error):
                descendants = process.children(recursive=True)
        peak = max(peak, sum(map(_resident_megabytes, (process, *descendants))))
        if not solving and (folder / "events").exists():
            solving, started = True, now
        if peak > limits.megabytes:
            return Failure("out-of-memory", f"Killed at the memory limit of {limits.megabytes:,.0f} MB."), peak, started
        if now - started > (seconds := limits.solving if solving else limits.preparing):
            doing = "it ran on past its time limit" if solving else "the model was not ready"
            return Failure("timeout", f"Killed after {seconds:g} s: {doing}."), peak, started
        if not _is_alive(owner):
            raise EOFError
        # A descendant may hold the sentinel open after the child has ended.
        if wait([child.sentinel], _SECONDS_BETWEEN_CHECKS) or not _is_alive(process):
            return None, peak, started


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _resident_megabytes(process: psutil.Process) -> float:
    try:
        return float(process.memory_info().rss / _MEGABYTE)
    except psutil.Error:
        return 0.0


def _how_it_ended(code: int) -> str:
    if code >= 0:
        return f"exited with code {code} before it gave an answer"
    return f"was ended by signal {-code} ({signal.strsignal(-code)})"


def _tail(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _MOST_OUTPUT_BYTES))
        return file.read().decode(errors="replace").strip()
    return ""


def _events(folder: Path) -> list[dict[str, Any]]:
    with suppress(OSError):
        # The last piece is empty, or was cut short.
        return [json.loads(line) for line in (folder / "events").read_bytes().split(b"\n")[:-1]]
    return []


def _perform(task: Task, limits: Limits, folder: Path) -> None:
    """The child's whole life."""
    output = os.open(folder / "output", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    os.dup2(output, 1)
    os.dup2(output, 2)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    faulthandler.enable(2)
    if sys.platform != "win32":
        os.setpgid(0, 0)
        faulthandler.register(signal.SIGTERM, 2, chain=True)
        if math.isfinite(lifetime := limits.preparing + limits.solving):
            signal.alarm(min(math.ceil(lifetime) + _SECONDS_TO_OUTLIVE_THE_LAUNCHER, 2**31 - 1))
    value, failure = None, None
    try:
        value = task(folder / "events")
    except Unsupported as refusal:
        failure = Failure("unsupported", refusal.reason)
    except BilevelError as error:
        failure = Failure("error", str(error))
    except MemoryError:
        failure = Failure("out-of-memory", "The machine refused more memory.")
    except BaseException as error:
        traceback.print_exc()
        failure = Failure("crashed", f"{type(error).__name__}: {error}")
    (folder / "draft").write_bytes(pickle.dumps((value, failure)))
    (folder / "draft").replace(folder / "answer")
    os._exit(0)  # Without waiting for threads that the task left behind.


if __name__ == "__main__":
    # An exception, unlike the default, lets the child be killed and the scratch folder removed.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    serve(psutil.Process(int(sys.argv[1])))
