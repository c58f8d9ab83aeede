"""Checks the keyword arguments that users give to strategies and problems."""

import difflib
import inspect
import math
import numbers
import os
import reprlib
import sys
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sized
from typing import Any, Literal, NamedTuple

from .errors import InputError


class _SimpleType(NamedTuple):
    """An annotation that values are checked against."""

    in_words: str
    admits: Callable[[Any], bool]


def _is_whole_number(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _is_number(value: Any) -> bool:
    """True for what a float can hold, which NaN and a huge integer are not."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    size: Any = abs(value)
    return bool(size <= sys.float_info.max or size == math.inf)


_SIMPLE_TYPES: dict[Any, _SimpleType] = {
    bool: _SimpleType("true or false", lambda value: isinstance(value, bool)),
    int: _SimpleType("a whole number", _is_whole_number),
    float: _SimpleType("a number", _is_number),
    str: _SimpleType("text", lambda value: isinstance(value, str)),
    os.PathLike: _SimpleType("a path", lambda value: isinstance(value, os.PathLike)),
    Mapping: _SimpleType("a mapping", lambda value: isinstance(value, Mapping)),
    type(None): _SimpleType("None", lambda value: value is None),
}


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Returns the error for a name that is not among the known ones, with the nearest as a guess.

    Args:
        kind: What the name stands for, such as "option".
        name: What the user gave.
        known: The valid names, which the message lists.
    """
    known = list(known)
    close = difflib.get_close_matches(str(name), known, n=1)
    guess = f" Did you mean '{close[0]}'?" if close else ""
    choices = f"Known: {', '.join(known)}." if known else "It has none."
    return InputError(f"Unknown {kind} '{name}'.{guess} {choices}")


def keywords(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Returns the arguments that can be given by name."""
    try:
        signature = inspect.signature(function, eval_str=True)
    except NameError:  # Annotations that only a type checker can resolve.
        signature = inspect.signature(function)
    return {name: p for name, p in signature.parameters.items() if p.kind not in (p.VAR_POSITIONAL, p.POSITIONAL_ONLY)}


def check_keywords(function: Callable[..., Any], given: Mapping[str, Any], kind: str) -> None:
    """Raises `InputError` for an unknown or missing name, or a value that does not fit a simple annotation.

    Args:
        function: What is to be called.
        given: The keyword arguments.
        kind: What messages call one of them, such as "kkt option".
    """
    declared = keywords(function)
    takes_any = any(p.kind is p.VAR_KEYWORD for p in declared.values())
    for name, value in given.items():
        if name not in declared:
            if not takes_any:
                raise unknown(kind, name, declared)
        elif wanted := _mismatch(value, declared[name].annotation):
            raise InputError(f"The {kind} '{name}' must be {wanted}, not {value!r}.")
    for name, parameter in declared.items():
        if parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD and name not in given:
            raise InputError(f"The {kind} '{name}' has no default. Give it a value.")


def accepts(function: Callable[..., Any], name: str, value: object) -> bool:
    """True if the function has this keyword, and `check_keywords` would pass the value."""
    parameter = keywords(function).get(name)
    return parameter is not None and not _mismatch(value, parameter.annotation)


def _mismatch(value: Any, annotation: Any) -> str:
    """What the annotation asks for, in words, if the value does not fit it. Empty if it fits, or is not simple."""
    is_union = typing.get_origin(annotation) in (types.UnionType, typing.Union)
    wanted: list[str] = []
    for choice in typing.get_args(annotation) if is_union else (annotation,):
        origin = typing.get_origin(choice) or choice
        if origin is Literal:
            if any(type(value) is type(option) and value == option for option in typing.get_args(choice)):
                return ""
            wanted += map(repr, typing.get_args(choice))
        elif origin not in _SIMPLE_TYPES or _SIMPLE_TYPES[origin].admits(value):
            return ""
        else:
            wanted.append(_SIMPLE_TYPES[origin].in_words)
    return " or ".join(wanted)


def check_switch(name: str, value: object, advice: str = "") -> None:
    """Raises `InputError` unless the value is true or false, which 1, 0 and NumPy's booleans are too."""
    if isinstance(value, Sized) or value not in (True, False):
        raise InputError(f"{name} must be True or False, not {reprlib.repr(value)}. {advice}".rstrip())


def check_time_limit(seconds: Any) -> None:
    """Raises `InputError` unless the limit is None or a positive number."""
    if seconds is not None and not (_is_number(seconds) and seconds > 0):
        raise InputError(f"The time limit must be a positive number of seconds, not {seconds!r}.")
