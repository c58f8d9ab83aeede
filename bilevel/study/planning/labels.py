"""Problems and strategies with their values, and labels that tell them apart."""

import math
import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

from ...engine.core.strategy import Strategy
from .targets import MODEL_ENDINGS

_LONGEST_VALUE_IN_A_LABEL = 40
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Entry:
    """A problem with its parameters, or a strategy with its options."""

    label: str
    thing: Any
    values: Mapping[str, Any]

    @property
    def shown(self) -> dict[str, Any]:
        """Its values as JSON can hold them; for a strategy instance, the options that differ from the defaults."""
        values = dict(self.values)
        if isinstance(self.thing, Strategy) and is_dataclass(self.thing):
            given = ((f, getattr(self.thing, f.name, None)) for f in fields(self.thing) if f.init)
            values = {f.name: value for f, value in given if repr(value) != repr(f.default)}
        return {key: _plain(value) for key, value in values.items()}


def told_apart(entries: list[Entry]) -> list[Entry]:
    """Adds to equal labels the values in which they differ, then the folder, and as a last resort a number."""
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(entry.label, []).append(entry)
    found: list[Entry] = []
    for group in groups.values():
        group = list({(_identity(e.thing), _identity(sorted(e.values.items()))): e for e in group}.values())
        shown = [entry.shown for entry in group]
        keys = dict.fromkeys(key for values in shown for key in values)
        varied = [key for key in keys if len({repr(values.get(key, ...)) for values in shown}) > 1]
        many_files = len({entry.thing for entry in group if isinstance(entry.thing, str)}) > 1
        for entry, values in zip(group, shown, strict=True):
            is_file = isinstance(entry.thing, str) and entry.thing.lower().endswith(MODEL_ENDINGS)
            name = entry.thing if many_files and is_file else entry.label
            differences = ", ".join(f"{key}={_brief(values[key])}" for key in varied if key in values)
            text = f"{name} ({differences})" if differences else name
            found.append(replace(entry, label=_UNPRINTABLE.sub("?", text).strip() or "unnamed"))
    taken, numbers = set[str](), Counter[str]()
    for position, entry in enumerate(found):
        while found[position].label in taken:
            numbers[entry.label] += 1
            found[position] = replace(entry, label=f"{entry.label} #{numbers[entry.label] + 1}")
        taken.add(found[position].label)
    return found


def _identity(thing: Any) -> Any:
    """Equal only for what is surely the same, so that an entry listed twice runs once."""
    if isinstance(thing, list | tuple):
        return tuple(map(_identity, thing))
    return repr(thing) if isinstance(thing, str | int | float | None) else id(thing)


def _plain(value: Any) -> Any:
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return getattr(value, "__name__", None) or " ".join(str(value).split())[:200]


def _brief(value: Any) -> str:
    text = os.path.basename(value) if isinstance(value, str) and os.path.isfile(value) else str(value)
    return text if len(text) <= _LONGEST_VALUE_IN_A_LABEL else text[: _LONGEST_VALUE_IN_A_LABEL - 1] + "…"
