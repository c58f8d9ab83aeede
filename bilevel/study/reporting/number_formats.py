"""Formats numbers for tables and sentences."""

import math
import re
from collections.abc import Sequence

NOTHING = "–"


def number(value: float | None) -> str:
    """Seven significant digits, with thousands separators."""
    if value is None:
        return NOTHING
    if value and not 1e-4 <= abs(value) < 1e12:
        return f"{value:.5g}"
    decimals = max(0, 6 - math.floor(math.log10(abs(value)))) if value else 0
    text = f"{value + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def lined_up(numbers: Sequence[str]) -> list[str]:
    """Texts from `number`, with trailing zeros restored so that those of one size have their points in line."""
    # Below 1, a text does not hold a fixed number of decimals, so those are left alone.
    parts = [re.fullmatch(r"(?P<sign>-?)(?P<whole>[1-9][\d,]*)\.?(?P<decimals>\d*)", text) for text in numbers]
    most_decimals: dict[int, int] = {}
    for match in filter(None, parts):
        size = len(match["whole"])
        most_decimals[size] = max(most_decimals.get(size, 0), len(match["decimals"]))
    padded = []
    for text, part in zip(numbers, parts, strict=True):
        if part:
            decimals = part["decimals"].ljust(most_decimals[len(part["whole"])], "0")
            text = f"{part['sign']}{part['whole']}.{decimals}".rstrip(".")
        padded.append(text)
    return padded


def percent(share: float | None, *, signed: bool = False) -> str:
    if share is None:
        return NOTHING
    size = abs(100 * share)
    if size < 0.001:
        return "0%"
    plus = "+" if signed else ""
    decimals = 3 if size < 0.1 else _decimals(size)
    return f"{'-' if share < 0 else plus}{size:,.{decimals}f}%"


def duration(seconds: float | None) -> str:
    return NOTHING if seconds is None else f"{seconds:,.{_decimals(seconds)}f} s"


def count(value: float | None) -> str:
    return NOTHING if value is None else f"{value:,.0f}"


def p_value(value: float) -> str:
    """Two significant digits, rounded up, so that no p-value looks more significant than it is."""
    if value <= 0.0001:
        return "0.0001"
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return f"{math.ceil(round(value / unit, 6)) * unit:.2g}"


def _decimals(size: float) -> int:
    """For three significant digits, from 1 upwards."""
    if size >= 100:
        return 0
    return 1 if size >= 10 else 2
