"""Reads stored JSON files, and turns their data, of any format version, into today's records."""

import json
import os
import sys
import typing
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from .errors import InputError

Record = TypeVar("Record")

MOST_JSON_BYTES = 256 * 2**20
MOST_JSON_VALUES = 8_000_000

# A result holds a record for each follower, and resolving annotations is slow.
_declared_types: Callable[[type], dict[str, Any]] = cache(typing.get_type_hints)
_STORED_AS: dict[Any, Any] = {Sequence: list | tuple, Mapping: Mapping}


def read_json(path: str | os.PathLike[str], **hooks: Any) -> Any:
    """Parses a JSON file, unless that would take too much memory: each value costs up to a hundred bytes.

    Args:
        path: The file.
        **hooks: Arguments of `json.loads`.

    Raises:
        OSError: The file cannot be read.
        InputError: It is too large. The caller adds the path to the message.
        ValueError: It is not JSON.
        RecursionError: It nests too deeply.
    """
    with suppress(MemoryError), open(path, "rb") as file:
        if os.fstat(file.fileno()).st_size > MOST_JSON_BYTES:
            raise InputError(f"It is larger than the limit of {MOST_JSON_BYTES // 2**20} MB.")
        content = file.read()
        if sum(map(content.count, (b",", b"[", b"{"))) > MOST_JSON_VALUES:
            raise InputError(f"It holds more than the limit of {MOST_JSON_VALUES:,} values.")
        return json.loads(content, **hooks)
    raise InputError("Parsing it takes more memory than this process may use.")


def migrated(data: Mapping[str, Any], version: int, additions: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Returns stored data with the fields that later format versions added.

    Args:
        data: The stored fields.
        version: Their format version, from 1.
        additions: The fields that versions 2, 3, ... added, with the values that they had until then.
    """
    current = dict(data)
    for added in additions[version - 1 :]:
        current.update(added)
    return current


def checked_record(kind: type[Record], data: Mapping[str, Any], **built: Any) -> Record:
    """Returns a dataclass built from stored fields, each checked against its declared type.

    Args:
        kind: The dataclass.
        data: The stored fields. Those that it does not declare are ignored.
        **built: Fields that the caller has already converted.

    Raises:
        KeyError: A field is missing.
        TypeError: A field has another type.
    """
    given = dict(built)
    for name, declared in _declared_types(kind).items():
        if name in built:
            continue
        value = data[name]
        wanted = _STORED_AS.get(typing.get_origin(declared), declared)
        takes_floats = isinstance(0.0, wanted)
        if takes_floats and type(value) is int and abs(value) <= sys.float_info.max:  # JSON may write 2.0 as 2.
            value = float(value)
        if not isinstance(value, wanted):
            raise TypeError(f"'{name}' is {value!r}")
        given[name] = value
    return kind(**given)
