"""Keeps SoPlex's notes on its tolerances, which no option turns off, out of the command line's standard error.

The library never touches the standard error, but a command owns it. The filter is a process of its own, so that it
still passes on the last words of a native crash.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, suppress

_STANDARD_ERROR = 2
_SECONDS_TO_DRAIN = 2.0
_FILTER = r"""
import re, sys
for line in sys.stdin.buffer:
    if not re.match(rb"Cannot set \w+ tolerance to small value \S+ without GMP", line):
        sys.stdout.buffer.write(line)
        sys.stdout.buffer.flush()
"""


@contextmanager
def solver_notes_dropped() -> Iterator[None]:
    """Filters what native code writes to the standard error. `sys.stderr` bypasses the filter."""
    with ExitStack() as undo:
        if os.name == "posix" and not getattr(sys, "frozen", False):
            with suppress(OSError, ValueError):  # Without a filter, the notes are merely shown.
                _start_filter(undo)
        yield


def _start_filter(undo: ExitStack) -> None:
    real = os.dup(_STANDARD_ERROR)
    undo.callback(os.close, real)
    # In a session of its own, it does not get the terminal's Ctrl-C. It ends when the last writer closes the pipe.
    command = [sys.executable, "-I", "-S", "-c", _FILTER]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=real, start_new_session=True)
    undo.callback(_drain, process)
    assert process.stdin is not None
    with process.stdin as pipe:
        os.dup2(pipe.fileno(), _STANDARD_ERROR)
    undo.callback(os.dup2, real, _STANDARD_ERROR)
    if sys.stderr.fileno() == _STANDARD_ERROR:
        stream = open(real, "w", buffering=1, encoding=sys.stderr.encoding, errors="backslashreplace", closefd=False)  # noqa: SIM115
        undo.enter_context(redirect_stderr(undo.enter_context(stream)))


def _drain(process: subprocess.Popen[bytes]) -> None:
    with suppress(subprocess.TimeoutExpired):
        process.wait(_SECONDS_TO_DRAIN)
