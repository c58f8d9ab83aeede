"""Turns models and strategies into bytes that another process, or another machine, can use."""

import logging
import os
import pickle
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

import cloudpickle

from ..storing.fingerprints import is_own

_log = logging.getLogger(__name__)


def pack(thing: Any) -> bytes:
    """Pickles and compresses. The user's own modules go by value if they can, as a worker may not have their files."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = (m for name, m in list(sys.modules.items()) if type(m) is ModuleType and m.__name__ == name)
    own = [module for module in modules if module.__name__ not in registered and is_own(module)]
    try:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        return zlib.compress(cloudpickle.dumps(thing), 1)
    except Exception as error:
        _log.debug("the user's modules are pickled by reference, since by value fails: %r", error)
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    return zlib.compress(cloudpickle.dumps(thing), 1)


def unpack(packed: bytes) -> Any:
    return pickle.loads(zlib.decompress(packed))


class ModelSpool:
    """Keeps a study's packed models out of memory, in a file that vanishes with the process."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()

    def put(self, packed: bytes) -> Callable[[], bytes]:
        """Stores a packed model, and returns the function that reads it back."""
        with self._lock:
            start = self._file.seek(0, os.SEEK_END)
            size = self._file.write(packed)

        def get() -> bytes:
            with self._lock:
                self._file.seek(start)
                return self._file.read(size)

        return get

    def close(self) -> None:
        self._file.close()
