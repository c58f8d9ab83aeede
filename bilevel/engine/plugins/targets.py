"""What the command line and studies accept as a problem: a registered name, or a file."""

import ast
import os
import runpy
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...files.paths import ENDINGS, is_a, is_stochastic
from ...keywords import check_keywords, unknown
from .registry import PROBLEMS, load
from .scripts import running_script

INSTANCE_ENDINGS = ENDINGS["core"]
_WORDS = {"true": True, "false": False, "none": None, "null": None, "inf": float("inf")}


def build(target: str | os.PathLike[str], parameters: Mapping[str, Any]) -> Any:
    """Builds the Pyomo model of a registered problem, a `.py` file with `model` or `build()`, or an (S)MPS file."""
    name = os.fspath(target)
    if name in PROBLEMS.entries:
        return load(name, **parameters)
    path = Path(name)
    is_script = name.lower().endswith(".py")
    is_instance = is_a("core", path) or is_stochastic(path)
    if not (is_script or is_instance):
        if os.path.exists(name):
            raise InputError(f"'{name}' is not a model file. Give a .py, .mps or .mps.gz file, or a problem's name.")
        raise unknown("problem", name, PROBLEMS.entries)
    if not os.path.isfile(name):
        raise InputError(f"There is no file '{name}'. Check the path.")
    return _from_script(path, parameters) if is_script else _from_instance(path, parameters)


def parse_assignments(pairs: Iterable[str], flag: str) -> dict[str, Any]:
    """Returns KEY=VALUE texts as a dict. A value is a Python literal where it reads as one, and text otherwise.

    Args:
        pairs: The texts. A hyphen in a key becomes an underscore.
        flag: The option that gave them, such as `--set`, for messages.

    Raises:
        InputError: A text has another form, or a key occurs twice.
    """
    found = {}
    for pair in pairs:
        key, separator, text = pair.partition("=")
        key = key.strip().replace("-", "_")
        if not (separator and key):
            raise InputError(f"{flag} takes KEY=VALUE, not '{pair}'.")
        if key in found:
            raise InputError(f"{flag} gives '{key}' twice. Give it once.")
        found[key] = parse_value(text)
    return found


def parse_value(text: str) -> Any:
    """Returns the Python literal, or the word such as `true` or `none`, that the text is; and else the text."""
    text = text.strip()
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return text


def _from_instance(path: Path, parameters: Mapping[str, Any]) -> Any:
    from ...files.reading import read

    if unknown_names := parameters.keys() - {"aux"}:
        raise unknown("MPS file parameter", min(unknown_names), ["aux"])
    return read(path, **parameters)


def _from_script(path: Path, parameters: Mapping[str, Any]) -> Any:
    with running_script(path):
        names = runpy.run_path(str(path), run_name=path.stem)
        if callable(names.get("build")):
            check_keywords(names["build"], parameters, f"{path.name} parameter")
            return names["build"](**parameters)
    if "model" not in names:
        raise InputError(f"'{path}' defines neither `model` nor `build()`. Define one at the top level of the file.")
    if parameters:
        raise InputError(f"'{path}' takes no parameters. To set '{min(parameters)}', define build({min(parameters)}).")
    return names["model"]
