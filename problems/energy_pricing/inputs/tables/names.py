"""The names of classes, as other tables spell them."""

import difflib
from collections.abc import Iterable

from .cells import heading_key, key_of, listed, quoted
from .grid import Row
from .table import Table


class ClassNames:
    """Matches the names in a table with the load's classes."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = list(names)
        self._exact = {key_of(name): name for name in self._names}
        self._without_unit: dict[str, list[str]] = {}
        for name in self._names:
            self._without_unit.setdefault(heading_key(name), []).append(name)

    def get(self, text: str) -> str | None:
        similar = self._without_unit.get(key_of(text), [])
        return self._exact.get(key_of(text)) or (similar[0] if len(similar) == 1 else None)

    def match(self, table: Table, row: Row, text: str) -> str:
        if name := self.get(text):
            return name
        close = difflib.get_close_matches(text, self._names, n=1)
        fix = f"Write {quoted(close[0])} if that is meant" if close else "Correct it, or add it to the load"
        raise table.error(row, f"{quoted(text)} is an unknown class. The load has {listed(self._names)}. {fix}")


def among(headings: Iterable[str], classes: Iterable[str]) -> set[str]:
    """Returns the headings that these names of classes stand for."""
    return set(filter(None, map(ClassNames(headings).get, classes)))


def rows_by_class(table: Table, column: int) -> dict[str, list[Row]]:
    """Returns each class's rows, under the first spelling of its name."""
    spellings: dict[str, str] = {}
    found: dict[str, list[Row]] = {}
    for row in table.rows:
        name = table.name(row, column, "class")
        found.setdefault(spellings.setdefault(key_of(name), name), []).append(row)
    return found
