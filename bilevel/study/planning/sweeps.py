"""Expands what the user listed into labelled problems and strategies, and refuses mistakes before any run."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ...engine.core.strategy import label
from ...engine.plugins.registry import PROBLEMS, create_strategy, find_strategy
from ...engine.plugins.scripts import strategy_file
from ...errors import InputError
from ...keywords import check_keywords, keywords, unknown
from .labels import Entry, Reference, with_unique_labels
from .settings import check_size
from .targets import matching_files, targets_of


class Listed(NamedTuple):
    """A problem or a strategy as given. A list among the values is a sweep."""

    thing: Any
    values: Mapping[str, Any] = {}
    name: str | None = None
    reference: Reference = Reference()


def problem_entries(problems: Any, parameters: Mapping[str, Any]) -> list[Entry]:
    """Returns an entry for each model file or name, and each combination of its parameters."""
    entries = []
    for thing, own, name, reference in _listed(problems, "problem"):
        targets = targets_of(thing)
        grid = _grid({**parameters, **own})
        if reference != Reference() and len(targets) * len(grid) > 1:
            raise InputError(f"best_known and bound belong to one problem, and '{name or thing}' is several. Split it.")
        for (default, target), values in itertools.product(targets, grid):
            _check_parameters(default, target, values)
            full = name or default
            if name and len(targets) > 1:
                full = f"{name}/{default}"
            entries.append(Entry(full, target, values, reference))
            check_size(len(entries))
    return with_unique_labels(entries)


def strategy_entries(strategies: Any, options: Mapping[str, Any]) -> list[Entry]:
    """Returns an entry for each strategy and each combination of its options. A shared one goes to all that take it."""
    entries = []
    known: set[str] = set()
    for thing, own, name, _ in _listed(strategies, "strategy"):
        thing = os.fspath(thing) if isinstance(thing, os.PathLike) else thing
        kind = find_strategy(thing) if isinstance(thing, str) else thing
        is_registered = isinstance(thing, str) and not strategy_file(thing)
        takes = set(keywords(kind)) if isinstance(kind, type) else set()
        known |= takes
        for values in _grid({key: value for key, value in options.items() if key in takes} | dict(own)):
            created = create_strategy(kind, values)
            entries.append(Entry(name or (thing if is_registered else label(created)), thing, values))
    if unknown_keys := options.keys() - known:
        raise unknown("option", min(unknown_keys), sorted(known))
    return with_unique_labels(entries)


def checked_values(values: Any, name: str) -> Mapping[str, Any]:
    if values is not None and not (isinstance(values, Mapping) and all(isinstance(key, str) for key in values)):
        raise InputError(f"{name} must be a dict from names to values, not {values!r}.")
    return values or {}


def _listed(given: Any, kind: str) -> list[Listed]:
    """Brings one item, a list, or a dict by label into one form."""
    if hasattr(given, "component_objects") or _is_pair(given) or isinstance(given, str | Listed):
        found = [_one(given)]
    elif isinstance(given, Mapping):
        found = [_one(item)._replace(name=str(name)) for name, item in given.items()]
    else:
        found = [_one(item) for item in given] if isinstance(given, Iterable) else [_one(given)]
    if not found:
        raise InputError(f"The study has no {kind}. Give at least one; `bilevel list` shows those installed.")
    return found


def _is_pair(item: Any) -> bool:
    return isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[1], dict)


def _one(item: Any) -> Listed:
    if isinstance(item, Listed):
        return item
    return Listed(item[0], checked_values(item[1], "The second of a pair")) if _is_pair(item) else Listed(item)


def _grid(values: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The Cartesian product of the sweeps among the values. A pattern stands for the files that it matches."""
    axes: dict[str, Sequence[Any]] = {}
    for key, value in values.items():
        listed = _choices(value)
        check_size(len(listed))
        axes[key] = [choice for item in listed for choice in matching_files(item) or [item]]
        if not axes[key]:
            raise InputError(f"'{key}' has an empty list of values. To pass a list as one value, nest it: [[]].")
    check_size(math.prod(map(len, axes.values())))
    return [dict(zip(axes, choice, strict=True)) for choice in itertools.product(*axes.values())]


def _choices(value: Any) -> Sequence[Any]:
    """The items of a list, a range or a vector. Any other value is its own only choice."""
    if isinstance(value, list | range):
        return value
    if type(value).__name__ == "ndarray" and value.ndim == 1:
        return list(value.tolist())
    return [value]


def _check_parameters(name: str, target: Any, values: Mapping[str, Any]) -> None:
    if hasattr(target, "component_objects"):
        if values:
            raise InputError(f"'{name}' is already built, so '{min(values)}' cannot be set. Give a function instead.")
    elif callable(target) or target in PROBLEMS.entries:
        check_keywords(target if callable(target) else PROBLEMS.load(target), values, f"{name} parameter")
