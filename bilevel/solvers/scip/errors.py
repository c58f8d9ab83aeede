"""Collects SCIP's error messages, which it would otherwise print to the standard error even in quiet mode.

SCIP has one error printer for the whole process, and PySCIPOpt does not expose it, so it is set through ctypes.
What SCIP reports outside `collected_errors`, to a host that uses it too, still goes to the standard error.
"""

import atexit
import ctypes
import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import pyscipopt

_log = logging.getLogger(__name__)

_STANDARD_ERROR = 2
_MOST_FRAGMENTS = 20
_thread = threading.local()


@contextmanager
def collected_errors() -> Iterator[list[str]]:
    """Yields a list that receives the first of SCIP's error messages in this thread, in fragments."""
    _install_printer()
    outer = getattr(_thread, "fragments", None)
    fragments: list[str] = []
    _thread.fragments = fragments
    try:
        yield fragments
    finally:
        _thread.fragments = outer
        if fragments:
            _log.debug("SCIP reports: %s", "".join(fragments).rstrip())


def is_scip_error(error: BaseException) -> bool:
    """Returns whether this is a return code of SCIP's, which PySCIPOpt raises as one of several built-in classes."""
    return isinstance(error, Exception) and bool(error.args) and str(error.args[0]).startswith("SCIP:")


def _print(_data: int | None, _file: int | None, text: bytes | None) -> None:
    if text is None:
        return
    fragments = getattr(_thread, "fragments", None)
    if fragments is None:
        with suppress(OSError):
            os.write(_STANDARD_ERROR, text)
    elif len(fragments) < _MOST_FRAGMENTS:
        fragments.append(text.decode(errors="replace"))


_printer = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)(_print)


@cache
def _install_printer() -> None:
    try:
        # On Linux and macOS, a symbol is also looked up in the libraries that the extension links to.
        library = ctypes.CDLL(pyscipopt.scip.__file__)
        set_printer, restore = library.SCIPmessageSetErrorPrinting, library.SCIPmessageSetErrorPrintingDefault
    except (OSError, AttributeError) as error:
        _log.debug("SCIP's error messages go to the standard error: %s", error)
        return
    set_printer(_printer, None)
    atexit.register(restore)
