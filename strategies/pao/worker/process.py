"""The worker process, from outside. `multiprocessing` would refuse to start it from a daemonic process."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any, Self

from bilevel.toolkit import Clock

from . import guard
from .messages import Job, Reply

_SECONDS_BETWEEN_LOOKS = 0.05
# The caller's folders come last, so that a script called pao.py does not hide the package.
_START = f"import sys; sys.path += sys.argv[2:]; from {__package__}.serving import serve; serve(sys.argv[1])"


class Worker:
    """Runs jobs one after another, in a temporary folder. Leaving the `with` block kills it."""

    def __init__(self, *, tee: bool = False) -> None:
        self._tee = tee
        self._jobs: SimpleQueue[bytes | None] = SimpleQueue()
        self._replies: SimpleQueue[Reply | None] = SimpleQueue()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="bilevel-", ignore_cleanup_errors=True))
            self._log = Path(folder, "worker.log")
            with self._log.open("wb") as log:
                arguments = ["-P", "-c", _START, folder, *map(os.path.abspath, sys.path)]
                self._process = process = _python(arguments, stdout=subprocess.PIPE, stderr=None if self._tee else log)
            talk = threading.Thread(target=self._talk, args=(process.stdin, process.stdout), daemon=True)
            talk.start()
            stack.callback(talk.join, timeout=1.0)
            stack.callback(self._jobs.put, None)
            stack.callback(process.wait)
            stack.callback(guard.end_group, process.pid)
            arguments = ["-I", "-S", guard.__file__, str(os.getpid()), str(process.pid), folder]
            watcher = stack.enter_context(_python(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
            stack.callback(watcher.kill)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def run(self, job: Job, clock: Clock) -> Iterator[Reply]:
        """Each reply as it comes. The last has an `ending`; once the clock has run out, no further job may follow."""
        self._jobs.put(pickle.dumps(job))
        while not clock.expired:
            with suppress(Empty):
                reply = self._replies.get(timeout=min(clock.remaining, _SECONDS_BETWEEN_LOOKS)) or self._obituary()
                yield reply
                if reply.ending:
                    return
        waiting = [self._replies.get() for _ in range(self._replies.qsize())]
        latest = next((reply.values for reply in reversed(waiting) if reply and reply.values), None)
        yield Reply(latest, "was stopped")

    def _talk(self, jobs: IO[bytes], replies: IO[bytes]) -> None:
        """Pipes block, so they are served from a thread, and the caller stays free to watch the clock."""
        with suppress(EOFError, OSError, pickle.UnpicklingError), jobs, replies:
            for job in iter(self._jobs.get, None):
                jobs.write(job)
                jobs.flush()
                reply = Reply()
                while not reply.ending:
                    self._replies.put(reply := pickle.load(replies))
        self._replies.put(None)

    def _obituary(self) -> Reply:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout=1.0)
        last_words = self._log.read_text(errors="replace").strip().rpartition("\n")[2][:200]
        return Reply(ending=f"died with exit code {self._process.returncode}" + (last_words and f": {last_words}"))


def _python(arguments: list[str], **streams: Any) -> "subprocess.Popen[bytes]":
    """In a session of its own, so that Ctrl-C reaches only the caller, which then decides."""
    flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    return subprocess.Popen(
        [sys.executable, *arguments], stdin=subprocess.PIPE, start_new_session=True, creationflags=flags, **streams
    )
