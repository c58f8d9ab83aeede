"""The parameters that settle what a file leaves open."""

import datetime as dt
import difflib
import re
import zoneinfo
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from bilevel import InputError

from ..tables.cells import as_cell, quoted, setting, text_of
from ..tables.grid import Dialect
from ..times.zones import zone_called
from ..units.spellings import Unit, load_unit, money_unit
from .layout import Layout, read_layout


@dataclass(frozen=True)
class Choices:
    """For one table."""

    dialect: Dialect
    prefix: str = ""
    """Of the parameters that apply to it: "load", "cost", or none."""
    layout: Layout = Layout()  # noqa: RUF009 (It is frozen.)
    """The fields that are not to be guessed."""
    stamps: str | None = None
    """Unlike the layout's, it yields to what a heading says."""
    unit: Unit | None = None
    """Unlike the layout's, it is refused if a heading contradicts it."""
    zone: dt.tzinfo | None = None
    classes: tuple[str, ...] = ()
    """Names that other tables give to classes."""

    def with_fields(self, **fields: Any) -> "Choices":
        return replace(self, layout=replace(self.layout, **fields))


def read_choices(
    prefix: str, dialect: Dialect, columns: Any, where: Any, stamps: Any, unit: Any, timezone: Any, layout: Any
) -> Choices:
    """Checks the parameters of the load or of the supply cost. Each comes before the same field of the layout."""
    is_load = prefix == "load"
    given = read_layout(layout, f"{prefix}_layout")
    dialect = replace(dialect, layout_parameter=f"{prefix}_layout", layout=given.to_dict())
    if columns is not None:
        names = _texts("load_columns" if is_load else "cost_column", columns)
        # Several units are those of the layout's own columns.
        given = replace(given, columns=names, units=given.units if given.columns in (None, names) else None)
    if len(given.columns or ()) > 1 and not is_load:
        raise InputError(f"'cost_column' must be one heading, not {len(given.columns or ())}.")
    if where is not None:
        given = replace(given, where=_where(f"{prefix}_where", where))
    if stamps is not None:
        if not (isinstance(stamps, str) and stamps.lower() in ("start", "end")):
            name = "stamps" if is_load else "cost_stamps"
            raise InputError(f"'{name}' must be 'start' or 'end', not {quoted(stamps)}.")
        stamps = stamps.lower()
        given = replace(given, stamps=None)
    if unit is not None:
        given = replace(given, units=None)
    unit = load_unit("load_unit", unit) if is_load else money_unit("cost_unit", unit)
    return Choices(dialect, prefix, given, stamps, unit, _zone(timezone))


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
    if not isinstance(given, Mapping):
        raise InputError(f"'{name}' must map headings to texts, as in {setting(name, {'Zone': 'North'})}.")
    return {str(heading).strip(): _texts(name, texts) for heading, texts in given.items()}


def _zone(name: Any) -> dt.tzinfo | None:
    if name is None or isinstance(name, dt.timezone | zoneinfo.ZoneInfo):
        return name
    if isinstance(name, str) and (zone := zone_called(name.strip())):
        return zone
    known = sorted(zoneinfo.available_timezones())
    close = [own for own in known if own.lower().endswith(str(name).lower().replace(" ", "_"))]
    close = close or difflib.get_close_matches(str(name)[:50], known, n=1)
    raise InputError(f"Unknown timezone {quoted(name)}. Use an IANA name such as {(close or ['Europe/Madrid'])[0]}.")
