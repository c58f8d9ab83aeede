"""Reads a study's TOML file."""

import codecs
import os
import sys
import tomllib
from pathlib import Path
from typing import Any

from ...engine.plugins.registry import PROBLEMS
from ...engine.plugins.scripts import strategy_file
from ...errors import InputError
from ...keywords import unknown
from .labels import Reference
from .settings import DEFAULTS, checked_count
from .sweeps import Listed, checked_values
from .targets import matching_files

_FORMAT_VERSION = 1
_MOST_FILE_BYTES = 10 * 1024**2
_LIKELY_FAULTS = {
    "\\": "Write paths with / or in 'single quotes'.",
    "\xa0": "Replace its non-breaking spaces by plain ones.",
    "”": "Replace its curly quotes by straight ones.",
}


def study_file(problems: Any) -> Path | None:
    """The TOML file, if that is what the user gave as the problems."""
    listed = problems if isinstance(problems, list | tuple) else [problems]
    files = [Path(p) for p in listed if isinstance(p, str | os.PathLike) and str(p).lower().endswith(".toml")]
    if files and len(listed) > 1:
        raise InputError(f"'{files[0]}' describes a whole study, so give it alone. List other problems inside it.")
    return files[0] if files else None


def read_study(file: Path) -> dict[str, Any]:
    """Returns the file's settings, under the keys of `DEFAULTS`. Raises `InputError`."""
    try:
        with file.open("rb") as stream:
            raw = stream.read(_MOST_FILE_BYTES + 1)
        if len(raw) > _MOST_FILE_BYTES:
            raise InputError(f"'{file}' is over {_MOST_FILE_BYTES // 1024**2} MB, too large for a study file.")
        is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if is_wide else "utf-8-sig")
        data = {key.replace("-", "_"): value for key, value in tomllib.loads(text).items()}
    except OSError as error:
        raise InputError(f"Cannot read '{file}': {error.strerror}. Check the path.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"'{file}', line {line}, is not UTF-8. Save the file as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        hints = "".join(f" {hint}" for character, hint in _LIKELY_FAULTS.items() if character in text)
        raise InputError(f"'{file}' is not valid TOML: {error}.{hints}") from None
    try:
        return _interpreted(data, file.parent)
    except InputError as error:
        raise InputError(f"In the study '{file}': {error}") from None


def _interpreted(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Checks the keys, and resolves paths against the study file's folder."""
    version = checked_count(data.pop("format_version", _FORMAT_VERSION), "format_version")
    if version != _FORMAT_VERSION:
        raise InputError(f"format_version is {version!r}, and this release reads {_FORMAT_VERSION}. Upgrade bilevel.")
    if unknown_keys := data.keys() - DEFAULTS.keys():
        raise unknown("key", min(unknown_keys), DEFAULTS)
    for kind, name_key, values_key in (("problems", "target", "parameters"), ("strategies", "name", "options")):
        if values_key in data:
            data[values_key] = _values(data[values_key], values_key, folder)
        if kind in data:
            items = data[kind] if isinstance(data[kind], list) else [data[kind]]
            data[kind] = [_listed(item, kind, name_key, values_key, folder) for item in items]
    if isinstance(data.get("out"), str):
        data["out"] = folder / os.path.expanduser(data["out"])
    return data


def _listed(item: Any, kind: str, name_key: str, values_key: str, folder: Path) -> Listed:
    """Reads one of [[problems]] or [[strategies]]: a name, or a table with a name, values and a label."""
    table = item if isinstance(item, dict) else {name_key: item}
    keys = [name_key, values_key, "label"]
    if kind == "problems":
        keys += Reference._fields
    if unknown_keys := table.keys() - keys:
        key = min(unknown_keys)
        if key.replace("-", "_") in DEFAULTS:
            raise InputError(f"'{key}' stands under [[{kind}]]. Move it above the file's first table.")
        raise unknown(f"[[{kind}]] key", key, keys)
    name = table.get(name_key)
    if not isinstance(name, str) or not isinstance(table.get("label", ""), str):
        raise InputError(f'Each of the {kind} needs {name_key} = "...", and any label must be text. One is {item!r}.')
    if kind == "problems" and name not in PROBLEMS.entries:
        path = os.path.join(folder, os.path.expanduser(name))
        name = os.path.normpath(path) if os.path.exists(path) or "." in name or "/" in name else name
    if kind == "strategies" and strategy_file(name):
        name = os.path.normpath(os.path.join(folder, os.path.expanduser(name)))
    reference = Reference(*(_finite_number(table, key) for key in Reference._fields))
    return Listed(name, _values(table.get(values_key), values_key, folder), table.get("label"), reference)


def _finite_number(table: dict[str, Any], key: str) -> float | None:
    if key not in table:
        return None
    value = table[key]
    if type(value) not in (int, float) or not abs(value) <= sys.float_info.max:
        raise InputError(f"{key} must be a finite number, not {value!r}.")
    return float(value)


def _values(table: Any, name: str, folder: Path) -> dict[str, Any]:
    return {key.replace("-", "_"): _located(value, folder) for key, value in checked_values(table, name).items()}


def _located(value: Any, folder: Path) -> Any:
    """A text that names a file from the folder becomes that path. Any other value stays."""
    if isinstance(value, list):
        return [_located(item, folder) for item in value]
    if isinstance(value, str) and value:
        path = os.path.normpath(os.path.join(folder, value))
        if os.path.exists(path) or matching_files(path):
            return path
    return value
