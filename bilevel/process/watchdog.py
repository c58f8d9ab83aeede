"""Kills a child process, and all that it started, once its parent is gone.

It runs as a script in a small process of its own, since a solver can keep every thread of the child from running.
"""

import os
import signal
import sys
import threading
from contextlib import suppress

_POLL_SECONDS = 0.2


def kill_tree(pid: int) -> None:
    """Kills a process, its descendants, and the process groups that any of them leads."""
    import psutil

    members = []
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        members.append(root)
        root.suspend()  # Or it might start another process after the list is made.
        members += root.children(recursive=True)
    if sys.platform != "win32":
        # A group also holds the orphans, which are nobody's descendants.
        for leader in {pid, *(member.pid for member in members)}:
            with suppress(OSError):
                os.killpg(leader, signal.SIGKILL)
    for member in members:
        with suppress(psutil.Error):
            member.kill()


def _wait_for_death(parent: int) -> None:
    """Blocks until the pipe from the parent closes. A fork of the parent may hold it open, so the pid counts too."""
    reader = threading.Thread(target=os.read, args=(0, 1), daemon=True)
    reader.start()
    while reader.is_alive() and (sys.platform == "win32" or os.getppid() == parent):
        reader.join(_POLL_SECONDS)


def _main(parent: str, child: str, folder: str, *path: str) -> None:
    _wait_for_death(int(parent))
    import shutil

    sys.path += path
    kill_tree(int(child))
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _main(*sys.argv[1:])
