"""How a table holds a series in time, as a record that the user can print, override and save."""

import json
import os
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from bilevel import InputError
from bilevel.toolkit import replacing

from ..tables.cells import listed, quoted
from ..tables.grid import Dialect
from ..times.moments import DATE_ORDERS
from ..times.zones import zone_called

FORMAT_VERSION = 1
TITLE = "(title)"
"""The column that `date_row` adds."""
DATE_FORMATS = (*DATE_ORDERS, "excel", "unix")
TIME_FORMATS = ("clock", "clock to 24:00", "number", "hhmm", "hh.mm", "hours", "minutes", "days")
_MOST_BYTES = 2**20


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("text")
    return value


def _texts(value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    if not all(type(item) in (str, int) for item in items):
        raise ValueError("text or a list of texts")
    return tuple(map(str, items))


def _count(value: Any) -> int:
    if type(value) is not int or not 0 <= value <= 25_000_000:
        raise ValueError("a whole number, from 0")
    return value


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("true or false")
    return value


def _counts(value: Any) -> tuple[int, ...]:
    return tuple(sorted(map(_count, value if isinstance(value, list | tuple) else [value])))


def _one_of(*choices: str) -> Callable[[Any], str]:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise ValueError(f"one of {listed(choices)}")
        return value

    return check


def _where(value: Any) -> dict[str, tuple[str, ...]]:
    if not isinstance(value, Mapping):
        raise ValueError("a mapping of headings to texts")
    return {_text(heading): _texts(texts) for heading, texts in value.items()}


def _encoding(value: Any) -> str:
    Dialect(encoding=_text(value) or None)
    return str(value)


def _zone(value: Any) -> str:
    if _text(value) and not zone_called(value):
        raise ValueError("an IANA name such as Europe/Madrid, or an offset such as UTC+10")
    return str(value)


def _field(check: Callable[[Any], Any], meaning: str) -> Any:
    return field(default=None, metadata={"check": check, "meaning": meaning})


@dataclass(frozen=True)
class Layout:
    """A field that is None is guessed. Columns go by their headings, or by their numbers, as in "column 3"."""

    encoding: str | None = _field(_encoding, "The code page of a file that is not Unicode")
    separator: str | None = _field(_one_of("", *",;\t| :"), "Between the cells of a line")
    sheet: str | None = _field(_text, "Of a workbook")
    decimal: str | None = _field(_one_of("", ".", ","), "The decimal mark")
    heading_rows: tuple[int, ...] | None = _field(_counts, "Counted from 1. Without any, columns go by their numbers")
    first_row: int | None = _field(_count, "Of the data")
    last_row: int | None = _field(_count, "0 reads to the end")
    first_column: int | None = _field(_count, "0 reads from the first")
    last_column: int | None = _field(_count, "0 reads to the last")
    where: Mapping[str, tuple[str, ...]] | None = _field(_where, "Keeps the rows with these texts under these headings")
    across: bool | None = _field(
        _flag, "Whether headings are times or dates. They become a column, and the cells 'load'"
    )
    date_row: int | None = _field(_count, f"A title that ends with the date. It becomes the column {TITLE}")

    date_columns: tuple[str, ...] | None = _field(_texts, "A date or a stamp; or a year, a month and a day")
    date_format: str | None = _field(_one_of(*DATE_FORMATS), ", ".join(DATE_FORMATS))
    time_columns: tuple[str, ...] | None = _field(_texts, "The time of day; or an hour and its part")
    time_format: str | None = _field(_one_of(*TIME_FORMATS), ", ".join(TIME_FORMATS))
    end_column: str | None = _field(_text, "When each period ends, beside its start")
    minutes: int | None = _field(_count, "The length of a period. 0 takes it from the stamps")
    stamps: str | None = _field(_one_of("start", "end"), "start or end. Numbered periods count from 0, or from 1")
    timezone: str | None = _field(_zone, "Of stamps without an offset")
    offset_column: str | None = _field(_text, "Each stamp's offset from UTC, or the same time in UTC")
    repeat_column: str | None = _field(_text, "A flag that tells apart the hour that comes twice")
    label_columns: tuple[str, ...] | None = _field(_texts, "The names or numbers of the periods")

    columns: tuple[str, ...] | None = _field(_texts, "Those that hold the numbers")
    class_column: str | None = _field(_text, "Names the class of each row")
    exclude: tuple[str, ...] | None = _field(_texts, "Names in that column that are no classes")
    readings: str | None = _field(_one_of("interval", "cumulative"), "interval, or cumulative for a running total")
    units: tuple[str, ...] | None = _field(_texts, 'One for all columns, or one for each. "" converts nothing')

    @property
    def timing(self) -> list[str]:
        """All columns that say something of a row's period."""
        names = [*(self.date_columns or ()), *(self.time_columns or ()), *(self.label_columns or ())]
        return list(dict.fromkeys(filter(None, [*names, self.end_column, self.offset_column])))

    def completed(self, guess: Mapping[str, Any]) -> "Layout":
        """Returns the layout with the guess in those of its fields that are open."""
        return replace(self, **{name: value for name, value in guess.items() if getattr(self, name) is None})

    def to_dict(self) -> dict[str, Any]:
        """Returns the fields that are known, as `load_layout` and `cost_layout` take them."""
        found = {name: list(own) if isinstance(own, tuple) else own for name, own in vars(self).items()}
        if self.where is not None:
            found["where"] = {heading: list(texts) for heading, texts in self.where.items()}
        return {name: own for name, own in found.items() if own is not None}

    def __str__(self) -> str:
        """The fields that are not empty, as a dict that can be typed after --set."""
        return repr({name: own for name, own in self.to_dict().items() if own or name == "heading_rows"})

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Writes the layout as TOML, with the meaning of each field, and returns the path."""
        lines = ["# Delete a line to have that field guessed from each file.", f"format_version = {FORMAT_VERSION}"]
        known = self.to_dict()
        for own in fields(self):
            if own.name in known:
                lines.append(f"{own.name + ' = ' + _toml(known[own.name]):39} # {own.metadata['meaning']}")
        with replacing(path) as draft:
            draft.write_text("\n".join([*lines, ""]), "utf-8")
        return Path(path)


def read_layout(given: Any, parameter: str) -> Layout:
    """Returns the fields in a layout file, a mapping or a `Layout`, checked."""
    if given is None:
        return Layout()
    source = f"'{parameter}'"
    if isinstance(given, Layout):
        given = given.to_dict()
    elif isinstance(given, str | os.PathLike):
        source = os.fsdecode(given)
        given = _from_file(source, parameter)
    elif not isinstance(given, Mapping):
        raise InputError(f"{source} must be the path of a layout file, or a dict of its fields, not {quoted(given)}.")
    checks = {own.name: own.metadata["check"] for own in fields(Layout)}
    found = {}
    for name, value in given.items():
        if name not in checks:
            close = get_close_matches(str(name)[:50], checks, n=1)
            fix = f"Did you mean '{close[0]}'?" if close else f"It has {', '.join(checks)}."
            raise InputError(f"{source}: a layout has no field {quoted(name)}. {fix}")
        try:
            found[name] = None if value is None else checks[name](value)
        except InputError:
            raise
        except ValueError as wanted:
            raise InputError(f"{source}: '{name}' must be {wanted}, not {quoted(value)}.") from None
    return Layout(**found)


def _from_file(name: str, parameter: str) -> dict[str, Any]:
    fix = "`bilevel-energy inspect --out DIR` writes one."
    if not os.path.isfile(path := os.path.expanduser(name) if "\0" not in name else name):
        raise InputError(
            f"There is no file {quoted(name, 200)}. Give '{parameter}' a dict in quotation marks, as in "
            f"\"{parameter}={{'stamps': 'end'}}\", or a layout file. {fix}"
        )
    if os.path.getsize(path) > _MOST_BYTES:
        raise InputError(f"{name}: it is too large for a layout file. {fix}")
    try:
        found = tomllib.loads(Path(path).read_text("utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{name}: it is not a layout file in TOML ({error}). {fix}") from None
    version = found.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{name}: its format_version is {quoted(version)}, and this release reads {FORMAT_VERSION}. {fix}"
        )
    return found


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(own)}" for key, own in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)  # TOML writes texts, numbers and lists as JSON does.
