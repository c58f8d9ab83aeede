"""Answer keys: digests that recognise a value, and do not show it.

Keys are printed on exercise sheets, so what `Key.parse` reads and what `digest` gives must never change.
"""

import hashlib
import math
import re
from typing import NamedTuple, TypeAlias

Value: TypeAlias = float | str
"""A number, "infeasible" or "unbounded"."""

_CELL_WIDTH = 5e-4
_RELATIVE_FROM = 0.01
_NO_DIGEST = "0" * 8
_FORMAT = re.compile(r"(min|max|number)-(pessimistic-)?([0-9a-f]{8})([0-9a-f]{8})")


class Key(NamedTuple):
    """What is needed to check an answer. Values are those of the leader's objective, minimised."""

    sense: str
    """"min" or "max"; "number" if the answer is not a model's optimum."""
    pessimistic: bool
    optimum: str
    relaxation: str = _NO_DIGEST
    """The digest of the high-point relaxation's optimum, which tells one kind of mistake from another."""

    def __str__(self) -> str:
        ties = "pessimistic-" if self.pessimistic else ""
        return f"{self.sense}-{ties}{self.optimum}{self.relaxation}"

    @classmethod
    def parse(cls, text: str) -> "Key | None":
        """Reads what `str` gives. Returns None for any other text."""
        found = _FORMAT.fullmatch(text.strip())
        return None if found is None else cls(found[1], bool(found[2]), found[3], found[4])


def digest(value: Value | None) -> str:
    """Returns eight hexadecimal digits for the value. Those for None match nothing."""
    if value is None:
        return _NO_DIGEST
    return _hashed(value if isinstance(value, str) else _cell(value))


def matches(value: Value | None, expected: str) -> bool:
    """True if the value is within 0.05% of the one behind the digest, and False if it is off by over 0.15%."""
    if value is None or isinstance(value, str):
        return value is not None and digest(value) == expected
    return any(_hashed(_cell(value) + offset) == expected for offset in (-1, 0, 1))


def _cell(value: float) -> int:
    """Numbers the cells of a grid that is logarithmic, and even near zero."""
    return round(math.asinh(min(max(value / _RELATIVE_FROM, -1e300), 1e300)) / _CELL_WIDTH)


def _hashed(cell: int | str) -> str:
    return hashlib.sha256(f"bilevel homework {cell}".encode()).hexdigest()[:8]
