"""Ends a worker, and the solvers that it started, once the process that wanted it is gone.

It runs as a script in a process of its own, since a solver can keep every thread of the worker from running.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress

_SECONDS_BETWEEN_LOOKS = 0.2


def end_group(leader: int) -> None:
    """Kills a process that leads its own session, with all that it started."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True, check=False)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def _watch(parent: int, worker: int, folder: str) -> None:
    pipe = threading.Thread(target=os.read, args=(0, 1), daemon=True)
    pipe.start()
    # The pipe closes when the parent dies, unless a fork of the parent still holds it.
    while pipe.is_alive() and (sys.platform == "win32" or os.getppid() == parent):
        pipe.join(_SECONDS_BETWEEN_LOOKS)
    end_group(worker)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _watch(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
