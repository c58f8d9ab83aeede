"""The near end of a worker process.

`multiprocessing` would import the caller's script again, or fork its threads, and refuses to run in a daemon.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Literal

from .news import News, Orders

_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__package__}.worker import serve; serve(int(sys.argv[1]))"
_ONE_THREAD = dict.fromkeys(("BILEVEL_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Message = News | Literal["finished", "died"]


class Worker:
    """Puts (itself, message) into the inbox. Sending never blocks."""

    def __init__(self, names: list[str], inbox: "queue.SimpleQueue[tuple[Worker, Message]]") -> None:
        self.names = names
        """Its strategies, best first."""
        self.news: News | None = None
        self._inbox = inbox
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, str(os.getpid()), *map(os.path.abspath, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD,
            # Ctrl-C is the caller's to handle.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._threads = [threading.Thread(target=talk, daemon=True) for talk in (self._write, self._read)]
        for thread in self._threads:
            thread.start()

    def send(self, message: Orders | bytes) -> None:
        self._outbox.put(message if isinstance(message, bytes) else pickle.dumps(message))

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._outbox.put(None)
        for thread in self._threads:
            thread.join(0.5)

    def _write(self) -> None:
        assert self._process.stdin is not None
        with suppress(OSError), self._process.stdin as pipe:
            while (data := self._outbox.get()) is not None:
                pipe.write(data)
                pipe.flush()

    def _read(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            try:
                while (news := pickle.load(pipe)) is not None:
                    self._inbox.put((self, news))
            except Exception:
                self._inbox.put((self, "died"))
            else:
                self._inbox.put((self, "finished"))
