"""Runs a user's Python file, which defines a problem or a strategy."""

import inspect
import os
import re
import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...errors import BilevelError, InputError
from ...keywords import unknown
from ..core.strategy import Strategy

_STRATEGY_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<name>\w+))?", re.IGNORECASE | re.DOTALL)


@contextmanager
def running_script(path: Path) -> Iterator[None]:
    """Within the block the file can import its neighbours, and its errors become `InputError`s that name the line."""
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    try:
        yield
    except BilevelError:
        raise
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        raise InputError(f"{where}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)


def strategy_file(name: str) -> str | None:
    """Returns the file in a strategy's name, if that is `FILE.py` or `FILE.py:ClassName`."""
    match = _STRATEGY_FILE.fullmatch(name)
    return match["path"] if match else None


def strategy_in_file(name: str) -> type[Strategy]:
    """Returns the one strategy that `FILE.py` defines, or the one that `FILE.py:ClassName` names.

    Raises:
        InputError: The file is missing or fails, or it is not clear which strategy is meant.
    """
    file = strategy_file(name) or name
    wanted = name[len(file) + 1 :]
    if not os.path.isfile(file):
        raise InputError(f"There is no file '{file}'. Check the path.")
    path = Path(file)
    module = f"{path.stem}_strategy"  # Its own name might hide an installed module, as that of random.py would.
    with running_script(path):
        names = runpy.run_path(str(path), run_name=module)
    classes = {
        key: item
        for key, item in names.items()
        if isinstance(item, type) and issubclass(item, Strategy) and not inspect.isabstract(item)
    }
    if wanted:
        if wanted not in classes:
            raise unknown(f"strategy of {path.name}", wanted, classes)
        return classes[wanted]
    own = list(dict.fromkeys(kind for kind in classes.values() if kind.__module__ == module))
    if not own:
        raise InputError(f"'{file}' defines no strategy. Define a subclass of bilevel.Strategy with a `run` method.")
    if len(own) > 1:
        listed = ", ".join(kind.__name__ for kind in own)
        raise InputError(f"'{file}' defines several strategies: {listed}. Name one, as in {file}:{own[0].__name__}.")
    return own[0]
