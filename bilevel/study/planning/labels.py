"""Problems and strategies with their values, and labels that tell them apart."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, NamedTuple

from ...engine.core.strategy import Strategy
from ...keywords import keywords
from .targets import MODEL_ENDINGS

_LONGEST_VALUE_IN_A_LABEL = 40
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\ud800-\udfff\ufffe\uffff]")


class Reference(NamedTuple):
    """What a study file states of a problem's optimum, from earlier work."""

    best_known: float | None = None
    bound: float | None = None


@dataclass(frozen=True)
class Entry:
    """A problem with its parameters, or a strategy with its options."""

    label: str
    thing: Any
    """A name or a path, a model or a function that builds one, or a strategy's class or instance."""
    values: Mapping[str, Any]
    reference: Reference = Reference()  # noqa: RUF009

    @property
    def shown(self) -> dict[str, Any]:
        """Its values as JSON can hold them; for a strategy instance, the options that differ from the defaults."""
        values = dict(self.values)
        if isinstance(self.thing, Strategy) and is_dataclass(self.thing):
            given = ((f, getattr(self.thing, f.name, None)) for f in fields(self.thing) if f.init)
            values = {f.name: value for f, value in given if repr(value) != repr(f.default)}
        return {key: _plain(value) for key, value in values.items()}


def options_in_force(strategy: Strategy, given: Mapping[str, Any]) -> dict[str, Any]:
    """All of a strategy's options, defaults included, as JSON can hold them."""
    names = [f.name for f in fields(strategy) if f.init] if is_dataclass(strategy) else list(keywords(type(strategy)))
    held = {name: getattr(strategy, name) for name in names if hasattr(strategy, name)}
    return {name: _plain(value) for name, value in {**given, **held}.items()}


def with_unique_labels(entries: list[Entry]) -> list[Entry]:
    """Drops repeated entries, and adds to equal labels what tells them apart: values, paths, or else a number."""
    groups: dict[str, dict[Any, Entry]] = {}
    for entry in entries:
        identity = _identity((entry.thing, sorted(entry.values.items())))
        groups.setdefault(entry.label, {})[identity] = entry
    return _numbered([entry for group in groups.values() for entry in _with_differences(list(group.values()))])


def _with_differences(group: list[Entry]) -> Iterator[Entry]:
    """Yields entries that share a label, each labelled with the values or the path in which they differ."""
    shown = [entry.shown for entry in group]
    keys = dict.fromkeys(key for values in shown for key in values)
    varied = [key for key in keys if len({repr(values.get(key, ...)) for values in shown}) > 1]
    has_many_files = len({entry.thing for entry in group if isinstance(entry.thing, str)}) > 1
    for entry, values in zip(group, shown, strict=True):
        is_file = isinstance(entry.thing, str) and entry.thing.lower().endswith(MODEL_ENDINGS)
        name = entry.thing if has_many_files and is_file else entry.label
        differences = ", ".join(f"{key}={_brief(values[key])}" for key in varied if key in values)
        text = f"{name} ({differences})" if differences else name
        yield replace(entry, label=_UNPRINTABLE.sub("?", text).strip() or "unnamed")


def _numbered(entries: list[Entry]) -> list[Entry]:
    """Appends " #2", " #3" and so on to labels that are still equal."""
    by_label: dict[str, Entry] = {}
    repeats: Counter[str] = Counter()
    for entry in entries:
        label = entry.label
        while label in by_label:
            repeats[entry.label] += 1
            label = f"{entry.label} #{repeats[entry.label] + 1}"
        by_label[label] = replace(entry, label=label)
    return list(by_label.values())


def _identity(thing: Any) -> Any:
    """Returns a key that is equal only for what is surely the same."""
    if isinstance(thing, list | tuple):
        return tuple(map(_identity, thing))
    return repr(thing) if isinstance(thing, str | int | float | None) else id(thing)


def _plain(value: Any) -> Any:
    """The value if JSON can hold it, and otherwise a short description."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return getattr(value, "__name__", None) or " ".join(str(value).split())[:200]


def _brief(value: Any) -> str:
    text = os.path.basename(value) if isinstance(value, str) and os.path.isfile(value) else str(value)
    return text if len(text) <= _LONGEST_VALUE_IN_A_LABEL else text[: _LONGEST_VALUE_IN_A_LABEL - 1] + "…"
