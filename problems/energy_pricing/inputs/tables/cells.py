"""One cell's content, how names are compared, and how messages quote them."""

import datetime as dt
import decimal
import math
import numbers
import re
import shlex
import unicodedata
from collections.abc import Iterable
from typing import Any, TypeAlias

Cell: TypeAlias = str | float
"""Trimmed text, which is empty for an empty cell, or a number that was stored as one."""

_BRACKETED = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_LONGEST_TEXT = 200
_LONGEST_QUOTE = 40
_MOST_LISTED = 8
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\u2060\ud800-\udfff\ufeff]")
_SIMPLE = re.compile(r"[\w.,:+/-]{1,40}(?: [\w.,:+/-]{1,40})?", re.ASCII)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


class Percentage(float):
    """A fraction that a spreadsheet shows with a percent sign."""


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def narrow(text: str) -> str:
    """Returns the text with ASCII for the full-width digits and signs that East Asian keyboards type."""
    return text if text.isascii() else text.translate(_FULL_WIDTH)


def key_of(name: str) -> str:
    """Returns what all spellings of a name share, whatever their letter case, spaces, hyphens and underscores."""
    return " ".join(re.sub("[_-]", " ", unicodedata.normalize("NFKC", name).casefold()).split())


def heading_key(cell: Cell) -> str:
    """Returns `key_of` a heading without its unit, as in "share (%)"."""
    return key_of(_BRACKETED.sub("", text_of(cell)).removesuffix("%").lstrip("#"))


def quoted(value: object, longest: int = _LONGEST_QUOTE) -> str:
    text = text_of(value) if isinstance(value, str | float) else str(value)
    return f"'{text if len(text) <= longest else text[:longest] + '...'}'"


def listed(values: Iterable[object], most: int = _MOST_LISTED, longest: int = _LONGEST_QUOTE) -> str:
    texts = [quoted(value, longest) for value in values]
    rest = len(texts) - most
    return ", ".join(texts[:most]) + (f" and {rest:,} more" if rest > 0 else "")


def setting(name: str, value: Any) -> str:
    """Returns a parameter as it is typed on the command line."""
    text = f"{name}={value}" if isinstance(value, str) else f"{name}={value!r}"
    if not isinstance(value, str) and not re.search(r'["$`\\!]', text):
        return f'--set "{text}"'
    return f"--set {shlex.quote(text)}"


def as_cell(value: Any) -> Cell:
    """Returns a number as a float, and anything else as clean text. Times are written as in ISO 8601."""
    if value is None:
        return ""
    if type(value) is str and _SIMPLE.fullmatch(value):
        return value
    if type(value) is int and 10**15 <= abs(value) < 10**30:
        return str(value)  # An identifier, which would lose digits as a float.
    if isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, bool):
        try:
            number = value if isinstance(value, Percentage) else float(value)
        except (OverflowError, ValueError):
            return math.inf
        return "" if math.isnan(number) else number
    text = _time_text(value) if isinstance(value, dt.datetime | dt.time | dt.timedelta) else str(value)
    text = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", text)).split())
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]  # Written so that a spreadsheet keeps it as text.
    # Whatever is this long is a note, and the patterns that look at cells stay quick.
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "..."


def _time_text(value: dt.datetime | dt.time | dt.timedelta) -> str:
    if isinstance(value, dt.timedelta):
        seconds = round(value.total_seconds())
    elif isinstance(value, dt.time):
        seconds = round(3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6)
    elif value.date() in (dt.date(1900, 1, 1), dt.date(1904, 1, 2)) and value.time() == dt.time():
        seconds = 24 * 3600  # A spreadsheet's 24:00.
    else:
        # A column of times filled by dragging drifts by fractions of a second.
        if value.year < dt.MAXYEAR:
            value += dt.timedelta(seconds=0.5)
        return value.isoformat(" ", "seconds")
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
