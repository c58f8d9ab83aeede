"""Turns the JSON data of a stored file, of any format version, into today's records."""

import typing
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

Record = TypeVar("Record")

# A result holds a record for each follower, and resolving annotations is slow.
_declared_types: Callable[[type], dict[str, Any]] = cache(typing.get_type_hints)
_STORED_AS: dict[Any, Any] = {Sequence: list | tuple, Mapping: Mapping}


def migrated(data: Mapping[str, Any], version: int, additions: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """`additions` holds the fields that versions 2, 3, ... added, with the values that they had until then."""
    return {**data, **{name: value for added in additions[version - 1 :] for name, value in added.items()}}


def checked_record(kind: type[Record], data: Mapping[str, Any], **built: Any) -> Record:
    """From stored fields of the types that it declares; others are ignored. Raises `KeyError` or `TypeError`."""
    given = dict(built)
    for name, declared in _declared_types(kind).items():
        if name not in built:
            value, wanted = data[name], _STORED_AS.get(typing.get_origin(declared), declared)
            given[name] = float(value) if type(value) is int and isinstance(0.0, wanted) else value
            if not isinstance(given[name], wanted):
                raise TypeError(f"'{name}' is {value!r}")
    return kind(**given)
