"""The cores and the memory that this process may use, and the caps on the threads of solvers and BLAS."""

import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

from .errors import InputError

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")

_thread_cap: ContextVar[int] = ContextVar("thread_cap", default=sys.maxsize)


def cores() -> int:
    """The cores that this process may use: those of its affinity mask, or fewer under a container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _cgroup_folders("cpu"):
        # Without a quota, cgroup v2 has "max" and v1 has -1.
        numbers = _numbers_in(folder / "cpu.max") or _numbers_in(
            folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"
        )
        if len(numbers) == 2 and min(numbers) > 0:
            quota, period = numbers
            count = min(count, math.ceil(quota / period))
    return count


def memory_bytes() -> int:
    """The machine's memory, or less under the limit of a container or a batch job."""
    import psutil

    limits = [int(psutil.virtual_memory().total)]
    for folder in _cgroup_folders("memory"):
        limits += _numbers_in(folder / "memory.max") + _numbers_in(folder / "memory.limit_in_bytes")
    return min(limits)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yields the folders of this process's control group and of those above it, whose limits all apply."""
    try:
        lines = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        is_v2 = not controllers
        if is_v2 or controller in controllers.split(","):
            mount = _CGROUPS if is_v2 else _CGROUPS / controller
            path = PurePosixPath(group.lstrip("/"))
            yield from (mount / folder for folder in (path, *path.parents))


def _numbers_in(*files: Path) -> list[int]:
    """The whole numbers in the files; none if one is missing or holds anything else."""
    with suppress(OSError, ValueError):
        return [int(word) for file in files for word in file.read_text().split()]
    return []


def thread_limit() -> int | None:
    """The threads that BILEVEL_THREADS asks each solver to use, within `thread_cap`. None if it is not set."""
    text = os.environ.get("BILEVEL_THREADS", "").strip()
    if text and not text.isdecimal():
        raise InputError(f"BILEVEL_THREADS is '{text}'. Set it to a whole number, or unset it.")
    return min(int(text or 0), thread_cap()) or None


def thread_cap() -> int:
    """The most threads that a solver may use in the present solve."""
    return _thread_cap.get()


@contextmanager
def solver_threads_capped(threads: int) -> Iterator[None]:
    """Lowers `thread_cap` within the block, for this thread and for the solver jobs that it starts."""
    token = _thread_cap.set(max(1, min(threads, thread_cap())))
    try:
        yield
    finally:
        _thread_cap.reset(token)


@contextmanager
def blas_threads_capped(threads: int) -> Iterator[None]:
    """Caps the threads of the BLAS libraries that are loaded.

    The setting is the whole process's. Where blocks overlap the lowest cap holds, and the last to end restores it.
    """
    caps = _blas_caps
    caps.add(threads)
    try:
        yield
    finally:
        caps.remove(threads)


class _BlasCaps:
    """The caps that are in force, and the libraries' own settings from before the first."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._caps: list[int] = []
        self._original: dict[str, tuple[Any, int]] = {}

    def add(self, threads: int) -> None:
        with self._lock:
            self._caps.append(threads)
            for library in _blas_libraries("numpy" in sys.modules, "scipy.linalg" in sys.modules):
                self._original.setdefault(library.filepath, (library, library.num_threads or 1))
            self._apply()

    def remove(self, threads: int) -> None:
        with self._lock:
            self._caps.remove(threads)
            self._apply()
            if not self._caps:
                self._original.clear()

    def _apply(self) -> None:
        for library, original in self._original.values():
            library.set_num_threads(min([original, *self._caps]))


@cache
def _blas_libraries(has_numpy: bool, has_scipy: bool) -> list[Any]:
    """Finds the loaded libraries. That takes milliseconds, so it is repeated only after one of those imports."""
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _forget_caps() -> None:
    """A forked process has none of the threads that held a cap, or the lock."""
    global _blas_caps
    _blas_caps = _BlasCaps()


_blas_caps = _BlasCaps()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_caps)
