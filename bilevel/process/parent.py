"""The parent's side: starts a child, exchanges messages with it, and kills it."""

import logging
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, Self

from ..errors import BilevelError
from . import watchdog

_log = logging.getLogger(__name__)

_THREAD_VARIABLES = (
    "BILEVEL_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)
_BOOTSTRAP = f"import sys; sys.path[:] = sys.argv[3:]; from {__package__}.child import main; main(*sys.argv[1:3])"
_MOST_OUTPUT_BYTES = 4000
_SECONDS_TO_JOIN = 0.5
_END = object()


class ChildProcess:
    """A fresh interpreter, with this one's `sys.path`, that runs one function.

    Ctrl-C does not reach it. `close`, or the end of a `with` block, kills it and all that it started. So does a
    watchdog if this process dies.

    Args:
        entry_point: "module:function". The function is called with a `Connection`.
        threads: The cap on the threads of the child's solvers and BLAS.
        environment: Further environment variables.
        show_output: Whether what the child prints goes to this process's standard error, and not to `output`.

    Raises:
        BilevelError: No interpreter is found, or it cannot be started.
    """

    def __init__(
        self,
        entry_point: str,
        *,
        threads: int = 1,
        environment: Mapping[str, str] | None = None,
        show_output: bool = False,
    ) -> None:
        self.output = ""
        """The end of what the child printed, once it is closed."""
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._is_connected = True
        self._lock = threading.Lock()
        variables = {**os.environ, **dict.fromkeys(_THREAD_VARIABLES, str(threads)), **(environment or {})}
        try:
            with ExitStack() as cleanup:
                self._start(entry_point, variables, show_output, cleanup)
                self._cleanup = cleanup.pop_all()
        except OSError as error:
            raise BilevelError(f"Cannot start another Python process: {error}.") from error
        _log.debug("started process %d for %s", self.pid, entry_point)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def is_alive(self) -> bool:
        """False once the child's end of the pipe has closed."""
        return self._is_connected

    @property
    def exit_code(self) -> int | None:
        """The child's exit code, or minus the signal that ended it. None until it is closed."""
        return self._process.returncode

    def send(self, message: Any) -> None:
        """Pickles a message and queues it. It never blocks, and a dead child ignores it."""
        self._outbox.put(pickle.dumps(message))

    def receive(self, timeout: float | None = None) -> Any:
        """Returns the child's next message.

        Raises:
            TimeoutError: None came within `timeout` seconds.
            EOFError: The child has ended, and all its messages have been received.
        """
        try:
            message = self._inbox.get(timeout=timeout)
        except queue.Empty:
            raise TimeoutError from None
        if message is _END:
            self._inbox.put(_END)
            raise EOFError
        return message

    def close(self) -> None:
        """Kills the child and its descendants, and removes its folder. Any thread may call it, more than once."""
        with self._lock:
            self._cleanup.close()

    def _start(self, entry_point: str, variables: Mapping[str, str], show_output: bool, cleanup: ExitStack) -> None:
        """Starts the child, its watchdog and a thread for each pipe. `cleanup` undoes these, last first."""
        folder = tempfile.mkdtemp(prefix="bilevel-")
        cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
        log_path = Path(folder, "output.log")
        path = [os.path.abspath(entry) for entry in sys.path]
        with log_path.open("wb") as log:
            arguments = ["-P", "-c", _BOOTSTRAP, entry_point, folder, *path]
            stderr = None if show_output else log
            self._process = _start_python(arguments, stdout=subprocess.PIPE, stderr=stderr, env=variables)
        cleanup.callback(self._keep_output, log_path)

        # Pipes block, so threads serve them, and the caller stays free to watch its clock.
        for serve, pipe in ((self._write, self._process.stdin), (self._read, self._process.stdout)):
            cleanup.callback(_start_thread(serve, pipe).join, _SECONDS_TO_JOIN)
        cleanup.callback(self._outbox.put, None)
        # The child is reaped only after the kill, so that its pid cannot have passed to another process.
        cleanup.callback(self._process.wait)
        cleanup.callback(watchdog.kill_tree, self.pid)

        arguments = ["-I", "-S", watchdog.__file__, str(os.getpid()), str(self.pid), folder, *path]
        guard = cleanup.enter_context(_start_python(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        cleanup.callback(guard.kill)

    def _keep_output(self, log_path: Path) -> None:
        self.output = read_tail(log_path)

    def _write(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            for data in iter(self._outbox.get, None):
                pipe.write(data)
                pipe.flush()

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe:
            try:
                while True:
                    self._inbox.put(pickle.load(pipe))
            except Exception as error:  # The end of the pipe, or a message that was cut short or cannot be unpickled.
                _log.debug("no more messages from process %d: %r", self.pid, error)
            finally:
                self._is_connected = False
                self._inbox.put(_END)


def find_python() -> str | None:
    """The path of this interpreter's program. None in a frozen application, or if there is none.

    In a host that embeds Python, `sys.executable` may be the host's own program. Such a host can name the interpreter
    with `multiprocessing.set_executable`; otherwise it is looked for under `sys.exec_prefix`.
    """
    if getattr(sys, "frozen", False):
        return None
    spawn = sys.modules.get("multiprocessing.spawn")
    prefix = Path(sys.exec_prefix)
    candidates = [
        spawn.get_executable() if spawn else None,
        sys.executable,
        prefix / "bin" / f"python{sys.version_info.major}.{sys.version_info.minor}",
        prefix / "Scripts" / "python.exe",
        prefix / "python.exe",
    ]
    for candidate in filter(None, candidates):
        path = Path(os.fsdecode(candidate))
        if "python" in path.name.lower() and path.is_file():
            return str(path)
    return None


def describe_exit(code: int) -> str:
    """Says how a process ended, as the predicate of a sentence."""
    if code >= 0:
        return f"exited with code {code}"
    return f"was ended by signal {-code} ({signal.strsignal(-code)})"


def read_tail(path: Path) -> str:
    """The end of a file of a process's output; empty if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _MOST_OUTPUT_BYTES))
        return file.read().decode(errors="replace").strip()
    return ""


def _start_python(arguments: list[str], **keywords: Any) -> "subprocess.Popen[bytes]":
    """Starts an interpreter in a session of its own, so that Ctrl-C reaches only the caller."""
    python = find_python()
    if python is None:
        raise BilevelError(
            f"Cannot start another Python process: '{sys.executable}' is not an interpreter. "
            "Name one with multiprocessing.set_executable."
        )
    flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    command = [python, *arguments]
    return subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True, creationflags=flags, **keywords)


def _start_thread(serve: Callable[[Any], None], pipe: IO[bytes] | None) -> threading.Thread:
    thread = threading.Thread(target=serve, args=(pipe,), name="bilevel-pipe", daemon=True)
    thread.start()
    return thread
