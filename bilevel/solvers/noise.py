"""Keeps native libraries' chatter off the terminal."""

import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, suppress

_STDERR = 2
# No option turns these off. They come from SCIP and its LP solver, and each is also reported in an outcome.
_CHATTER = re.compile(
    rb"Cannot set \w+ tolerance to small value|\[\w+\.(c|cpp|hpp):\d+\] ERROR|\s*$|[EW][A-Z]{5}(\d\d|:) |.* violation: "
)
_filtering = threading.local()


@contextmanager
def stderr_filtered() -> Iterator[Callable[[], None]]:
    """Holds back what is written to the descriptor. The function that it yields passes on all but the chatter."""
    # The descriptor belongs to the whole process, so only one thread may move it.
    is_main = threading.current_thread() is threading.main_thread()
    if not (is_main and hasattr(os, "pread")) or getattr(_filtering, "active", False):
        yield lambda: None
        return
    with ExitStack() as undo:
        try:
            pass_on = _divert(undo)
        except OSError:
            undo.close()
            pass_on = lambda: None  # noqa: E731
        yield pass_on


def _divert(undo: ExitStack) -> Callable[[], None]:
    held = undo.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
    terminal = os.dup(_STDERR)
    undo.callback(os.close, terminal)
    passed = 0

    def pass_on(*, unfinished: bool = False) -> None:
        nonlocal passed
        with suppress(OSError):
            text = os.pread(held.fileno(), os.fstat(held.fileno()).st_size - passed, passed)
            lines = [line for line in text.splitlines(keepends=True) if unfinished or line.endswith(b"\n")]
            passed += sum(map(len, lines))
            if wanted := b"".join(line for line in lines if not _CHATTER.match(line)):
                os.write(terminal, wanted)

    if _writes_to_descriptor():
        stream = open(terminal, "w", 1, sys.stderr.encoding, "backslashreplace", closefd=False)  # noqa: SIM115
        undo.enter_context(redirect_stderr(undo.enter_context(stream)))
    undo.callback(pass_on, unfinished=True)
    os.dup2(held.fileno(), _STDERR)
    undo.callback(os.dup2, terminal, _STDERR)
    _filtering.active = True
    undo.callback(setattr, _filtering, "active", False)
    return pass_on


def _writes_to_descriptor() -> bool:
    try:
        return sys.stderr.fileno() == _STDERR
    except (AttributeError, OSError, ValueError):
        return False
