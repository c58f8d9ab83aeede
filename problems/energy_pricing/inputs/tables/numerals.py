"""Numbers as people write them: with either decimal mark, thousands separators, and percent or currency signs."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from .cells import Cell, narrow

_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_CURRENCY = "[$€£¥₹]"
_NUMERAL = re.compile(
    rf"(?P<sign>[+-]?)(?:{_CURRENCY} ?)?(?P<later_sign>-?)(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)"
    rf"(?P<exponent>[eE][+-]?[0-9]+)? ?(?:(?P<percent>%)|{_CURRENCY})?"
)
_MOMENT = re.compile(
    r"(?<!UTC[+-]\d)(?<!GMT[+-]\d)\d[:h]\d\d|\d[-/.]\d\d?[-/.]\d\d|\d\d[-/.]\d\d?[-/.]\d|^\d\d? ?[ap]m$", re.IGNORECASE
)
_COMMONEST = re.compile(r"-?(?:0\.[0-9]+|[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,}))")
"""With a point that can only be the decimal one."""
_GAPS = re.compile(r"|n/?[ae]|n\.a\.|nd|nan|null|none|-?inf(?:inity)?|[-–—?]+|#.*", re.IGNORECASE)
_LONGEST = 60


def _digits(mark: str, other: str) -> re.Pattern[str]:
    # Groups of two are India's: 1,23,456.
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<gap>[{other}' ])(?:\d{{3}}(?P=gap))*\d{{3}}|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    )
    return re.compile(rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+")


_DIGITS = {".": _digits(".", ","), ",": _digits(",", ".")}


class Numeral(NamedTuple):
    readings: dict[str, float]
    """The value under each decimal mark that fits."""
    is_percentage: bool = False


@lru_cache(maxsize=8192)
def numeral(cell: Cell) -> Numeral:
    """Reads a cell under both decimal marks. What is no number has no readings."""
    if not isinstance(cell, str):
        return Numeral({".": cell, ",": cell})
    if _COMMONEST.fullmatch(cell):
        return Numeral({".": float(cell)})
    text = _plain(cell)
    if len(text) > _LONGEST:
        return Numeral({})
    # Accountants write (5) or 5- for -5.
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    found = _NUMERAL.fullmatch(text)
    if not found or (found["sign"] and found["later_sign"]):
        return Numeral({})
    sign, digits, exponent = found["sign"] + found["later_sign"], found["digits"], found["exponent"] or ""
    readings = {}
    for mark, pattern in _DIGITS.items():
        # Before an exponent, a mark is always the decimal one.
        if pattern.fullmatch(digits) and not (exponent and digits.replace(mark, "").strip("0123456789")):
            bare = re.sub(f"[^0-9{mark}]", "", digits).replace(mark, ".")
            readings[mark] = float(sign + bare + exponent) / (100 if found["percent"] else 1)
    return Numeral(readings, bool(found["percent"]))


def number_in(cell: Cell) -> float | None:
    """Returns the number in a cell whose decimal mark is never in doubt, such as a period's."""
    return min(filter(math.isfinite, numeral(cell).readings.values()), default=None)


@lru_cache(maxsize=8192)
def is_value(cell: Cell) -> bool:
    """True if it is a number, a time or a date, and so no heading."""
    return bool(numeral(cell).readings) or (len(str(cell)) <= _LONGEST and bool(_MOMENT.search(str(cell))))


def is_gap(cell: Cell) -> bool:
    """True if it is empty, or says that a number is missing."""
    return isinstance(cell, str) and bool(_GAPS.fullmatch(cell))


def starts_like_a_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(re.match(rf"[-+(<>~]? ?(?:{_CURRENCY} ?)?[.,]?\d", _plain(cell)))


def decimal_mark(cells: Iterable[Cell], separator: str, given: str | None) -> str | None:
    """Returns the mark that the numbers show, or else the one that the user gave, or that the separator implies."""
    texts = {cell for cell in cells if isinstance(cell, str)}
    shown = Counter(mark for text in texts if len(readings := numeral(text).readings) == 1 for mark in readings)
    if shown:
        return max(".,", key=lambda mark: (shown[mark], mark == (given or ".")))
    if given or separator != ",":
        return given
    # "1,234" beside 950 is a larger whole number. On its own it may come from a sheet with decimal commas.
    has_commas = any("," in text and numeral(text).readings for text in texts)
    return "." if not has_commas or any(re.fullmatch(r"[1-9]\d\d", text) for text in texts) else None


def _plain(text: str) -> str:
    return text if text.isascii() else narrow(text).translate(_SIGNS)
