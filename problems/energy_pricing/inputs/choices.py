"""The parameters that settle what a file leaves open."""

import datetime as dt
import difflib
import re
import shlex
import zoneinfo
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bilevel import InputError

from .tables.cells import as_cell, quoted, text_of
from .tables.table import Dialect
from .times.zones import zone_called
from .units.spellings import Unit, cost_units, load_units, strange_unit


@dataclass(frozen=True)
class Choices:
    """For one table."""

    dialect: Dialect
    prefix: str = ""
    """Of the parameters that apply to it: "load", "cost", or none."""
    columns: tuple[str, ...] = ()
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    is_end: bool | None = None
    unit: Unit | None = None
    zone: dt.tzinfo | None = None
    classes: tuple[str, ...] = ()
    """Names that other tables give to classes."""


def setting(name: str, value: Any) -> str:
    """As it is typed on the command line."""
    text = f"{name}={value}" if isinstance(value, str) else f"{name}={value!r}"
    if not isinstance(value, str) and not re.search(r'["$`\\!]', text):
        return f'--set "{text}"'
    return f"--set {shlex.quote(text)}"


def read_choices(
    prefix: str, dialect: Dialect, columns: Any, where: Any, stamps: Any, unit: Any, timezone: Any
) -> Choices:
    is_load = prefix == "load"
    names = _texts("load_columns" if is_load else "cost_column", columns) if columns is not None else ()
    if len(names) > 1 and not is_load:
        raise InputError(f"'cost_column' must be one heading, not {len(names)}.")
    if stamps is not None and not (isinstance(stamps, str) and stamps.lower() in ("start", "end")):
        raise InputError(f"'{'stamps' if is_load else 'cost_stamps'}' must be 'start' or 'end', not {quoted(stamps)}.")
    return Choices(
        dialect,
        prefix,
        names,
        _where(f"{prefix}_where", where),
        None if stamps is None else stamps.lower() == "end",
        load_unit(unit) if is_load else money_unit("cost_unit", unit),
        _zone(timezone),
    )


def load_unit(text: Any) -> Unit | None:
    if text is not None and (
        not isinstance(text, str) or len(load_units(text[:50])) != 1 or strange_unit(text[:50], False)
    ):
        raise InputError(f"'load_unit' must be Wh, kWh, MWh, W, kW or MW, not {quoted(text)}.")
    return None if text is None else load_units(text[:50])[0]


def money_unit(name: str, text: Any) -> Unit | None:
    if text is not None and (
        not isinstance(text, str) or len(cost_units(text[:50])) != 1 or strange_unit(text[:50], True)
    ):
        raise InputError(f"'{name}' must be money per energy, such as EUR/MWh, $/kWh or p/kWh, not {quoted(text)}.")
    return None if text is None else cost_units(text[:50])[0]


def _texts(name: str, given: Any) -> tuple[str, ...]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
    if not items or isinstance(given, Mapping):
        raise InputError(f"'{name}' must be text or a list of texts, not {quoted(given)}.")
    return tuple(text_of(as_cell(item)) for item in items)


def _where(name: str, given: Any) -> dict[str, tuple[str, ...]]:
    if isinstance(given, str):
        # A shell takes the quotation marks out of a dict.
        pairs = [re.split("=" if "=" in given else ":", own, maxsplit=1) for own in given.strip("{}").split(",")]
        given = dict(pairs) if all(len(pair) == 2 for pair in pairs) else given
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"'{name}' must map headings to texts, as in {setting(name, {'Zone': 'North'})}.")
    return {str(heading).strip(): _texts(name, texts) for heading, texts in (given or {}).items()}


def _zone(name: Any) -> dt.tzinfo | None:
    if name is None or isinstance(name, dt.timezone | zoneinfo.ZoneInfo):
        return name
    if isinstance(name, str) and (zone := zone_called(name.strip())):
        return zone
    known = sorted(zoneinfo.available_timezones())
    close = [own for own in known if own.lower().endswith(str(name).lower().replace(" ", "_"))]
    close = close or difflib.get_close_matches(str(name)[:50], known, n=1)
    raise InputError(f"Unknown timezone {quoted(name)}. Use an IANA name such as {(close or ['Europe/Madrid'])[0]}.")
