"""Numbers as readers want them."""

import math
import re
from collections.abc import Sequence

NOTHING = "–"


def number(value: float | None) -> str:
    if value is None:
        return NOTHING
    if value and not 1e-4 <= abs(value) < 1e12:
        return f"{value:.5g}"
    decimals = max(0, 6 - math.floor(math.log10(abs(value)))) if value else 0
    text = f"{value + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def lined_up(numbers: Sequence[str]) -> list[str]:
    """Texts from `number`, with trailing zeros restored so that those of one size have their points in line."""
    parts = [re.fullmatch(r"-?([\d,]+)\.?(\d*)", text) for text in numbers]
    decimals: dict[int, int] = {}
    for part in parts:
        if part and part[1] != "0":  # Below 1, a text does not hold a fixed number of decimals.
            decimals[len(part[1])] = max(decimals.get(len(part[1]), 0), len(part[2]))
    return [
        f"{text.partition('.')[0]}.{part[2]:0<{decimals[len(part[1])]}}".rstrip(".")
        if part and part[1] != "0"
        else text
        for text, part in zip(numbers, parts, strict=True)
    ]


def percent(share: float | None, *, signed: bool = False) -> str:
    if share is None:
        return NOTHING
    size = abs(100 * share)
    if size < 0.001:
        return "0%"
    text = f"{size:,.0f}" if size >= 100 else f"{size:.1f}" if size >= 10 else f"{size:.{2 if size >= 0.1 else 3}f}"
    return f"{'-' if share < 0 else '+' if signed else ''}{text}%"


def duration(seconds: float | None) -> str:
    return NOTHING if seconds is None else f"{seconds:,.{0 if seconds >= 100 else 1 if seconds >= 10 else 2}f} s"
