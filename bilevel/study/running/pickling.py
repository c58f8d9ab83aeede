"""Turns models and strategies into bytes that another process, or another machine, can use."""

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


def pack(thing: Any) -> bytes:
    """The user's own code travels along where it can, since a worker may not have its files."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = (m for name, m in list(sys.modules.items()) if type(m) is ModuleType and m.__name__ == name)
    own = [module for module in modules if module.__name__ not in registered and is_own(module)]
    try:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        return zlib.compress(cloudpickle.dumps(thing), 1)
    except Exception:
        pass
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    return zlib.compress(cloudpickle.dumps(thing), 1)


def unpack(packed: bytes) -> Any:
    return pickle.loads(zlib.decompress(packed))


class Shelf:
    """Keeps a study's packed models out of memory, in a file that vanishes with the process."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()

    def put(self, packed: bytes) -> Callable[[], bytes]:
        """Returns the function that reads it back."""
        with self._lock:
            start, size = self._file.seek(0, os.SEEK_END), self._file.write(packed)

        def get() -> bytes:
            with self._lock:
                self._file.seek(start)
                return self._file.read(size)

        return get

    def close(self) -> None:
        self._file.close()
