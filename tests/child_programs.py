"""Entry points for `ChildProcess`."""

import os
import subprocess
import sys


def echo(connection):
    for message in connection:
        os.write(1, b"chatter")
        connection.send((message, os.read(0, 1), os.environ["OMP_NUM_THREADS"], os.environ["GREETING"]))


def crash(connection):
    connection.send("last words")
    raise ZeroDivisionError("oops")


def hold_the_interpreter(connection):
    """Starts a process in another session, and then lets no other thread run, as some solvers do."""
    waiting = [sys.executable, "-S", "-c", "import time; time.sleep(300)"]
    grandchild = subprocess.Popen(waiting, start_new_session=True)
    connection.send((os.getpid(), grandchild.pid, connection.folder))
    sum(range(10**11))
