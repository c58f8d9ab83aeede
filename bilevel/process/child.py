"""The child's side: its entry point, and its connection to the parent."""

import os
import pickle
import threading
import traceback
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn


class Connection:
    """The pipes to the parent. Iterating yields its messages, until it closes its end.

    The pipes are moved off descriptors 0 and 1. Solvers print to the standard output, and on Windows a thread that is
    blocked on the standard input stalls the loading of a DLL (cpython#78961).
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        """A temporary folder, which is removed when the child ends."""
        self._lock = threading.Lock()
        self._incoming = os.fdopen(os.dup(0), "rb")
        self._outgoing = os.fdopen(os.dup(1), "wb")
        with open(os.devnull, "rb") as nothing:
            os.dup2(nothing.fileno(), 0)
        os.dup2(2, 1)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._detach)

    def __iter__(self) -> Iterator[Any]:
        while self._incoming.peek(1):
            yield pickle.load(self._incoming)

    def send(self, message: Any) -> None:
        """Sends anything that can be pickled. Any thread may call it."""
        data = pickle.dumps(message)
        with self._lock:
            self._outgoing.write(data)
            self._outgoing.flush()

    def _detach(self) -> None:
        """Drops a fork's copies of the pipes, which would hide this process's death from the parent."""
        # Not `close`, which takes a lock that a reading thread may have held at the fork.
        with open(os.devnull, "r+b") as nothing:
            for pipe in (self._incoming, self._outgoing):
                os.dup2(nothing.fileno(), pipe.fileno(), inheritable=False)


def main(entry_point: str, folder: str) -> NoReturn:
    """Calls the function named "module:function" with the connection, and exits without waiting for other threads."""
    connection = Connection(Path(folder))
    code = 1
    try:
        module, _, function = entry_point.partition(":")
        getattr(import_module(module), function)(connection)
        code = 0
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(code)
