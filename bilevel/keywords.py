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
from typing import Any, Literal

from .errors import InputError

_PLAIN: dict[Any, tuple[str, Callable[[Any], bool]]] = {
    bool: ("true or false", lambda value: isinstance(value, bool)),
    int: ("a whole number", lambda value: isinstance(value, numbers.Integral) and not isinstance(value, bool)),
    float: ("a number", lambda v: isinstance(v, numbers.Real) and not isinstance(v, bool) and _fits_a_float(v)),
    str: ("text", lambda value: isinstance(value, str)),
    os.PathLike: ("a path", lambda value: isinstance(value, os.PathLike)),
    Mapping: ("a mapping", lambda value: isinstance(value, Mapping)),
    type(None): ("None", lambda value: value is None),
}


def _fits_a_float(number: Any) -> bool:
    return bool(abs(number) <= sys.float_info.max or abs(number) == math.inf)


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
    return InputError(
        f"Unknown {kind} '{name}'.{guess} " + (f"Known: {', '.join(known)}." if known else "It has none.")
    )


def keywords(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The arguments that can be given by name."""
    try:
        signature = inspect.signature(function, eval_str=True)
    except NameError:  # Annotations that only a type checker can resolve.
        signature = inspect.signature(function)
    return {name: p for name, p in signature.parameters.items() if p.kind not in (p.VAR_POSITIONAL, p.POSITIONAL_ONLY)}


def check_keywords(function: Callable[..., Any], given: Mapping[str, Any], kind: str) -> None:
    """Refuses unknown and missing names, and values that do not fit a simple annotation."""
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
    is_union = typing.get_origin(annotation) in (types.UnionType, typing.Union)
    wanted: list[str] = []
    for choice in typing.get_args(annotation) if is_union else (annotation,):
        origin = typing.get_origin(choice) or choice
        if origin is Literal:
            if any(type(value) is type(option) and value == option for option in typing.get_args(choice)):
                return ""
            wanted += map(repr, typing.get_args(choice))
        elif origin not in _PLAIN or _PLAIN[origin][1](value):
            return ""
        else:
            wanted.append(_PLAIN[origin][0])
    return " or ".join(wanted)


def check_switch(name: str, value: object, advice: str = "") -> None:
    """Raises `InputError` unless the value is true or false, which 1, 0 and NumPy's booleans are too."""
    if isinstance(value, Sized) or value not in (True, False):
        raise InputError(f"{name} must be True or False, not {reprlib.repr(value)}. {advice}".rstrip())


def check_time_limit(seconds: object) -> None:
    if seconds is not None and not (_PLAIN[float][1](seconds) and typing.cast(float, seconds) > 0):
        raise InputError(f"The time limit must be a positive number of seconds, not {seconds!r}.")
