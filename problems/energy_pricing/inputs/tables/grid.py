"""Cells as a file, a sheet or a DataFrame holds them, before any is given a meaning."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bilevel import BilevelWarning, InputError

from .cells import Cell, as_cell, quoted, setting
from .columns import Codes, Column, coded

MOST_CELLS = 2_000_000
"""Of a table whose rows are all kept as lists."""
MOST_SERIES_CELLS = 150_000_000
MOST_COLUMNS = 10_000
FIRST_ROWS = 300
"""So many show the layout of a series."""


class Row(NamedTuple):
    number: int
    """As messages name it. The headings of a DataFrame have -1."""
    cells: list[Cell]

    @classmethod
    def of(cls, number: int, values: Iterable[Any]) -> "Row":
        cells = [as_cell(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        return cls(number, cells)

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


@dataclass(frozen=True)
class Dialect:
    """The user's word on how a file is written."""

    decimal: str | None = None
    encoding: str | None = None
    layout_parameter: str = ""
    """The parameter that overrides this table's layout, if it has one."""
    layout: Mapping[str, Any] = field(default_factory=dict)
    """The fields that the user gave in it."""

    def __post_init__(self) -> None:
        if not isinstance(self.decimal, str | None) or self.decimal not in (None, ".", ","):
            raise InputError(f"'decimal' must be '.' or ',', not {quoted(self.decimal)}.")
        try:
            "text".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError, ValueError):
            raise InputError(f"Unknown encoding {quoted(self.encoding)}. Use a name such as cp1250 or gbk.") from None

    def advice(self, condition: str, **fields: Any) -> str:
        """Returns a sentence that advises these fields of the layout, or nothing if the table takes no layout."""
        if not self.layout_parameter:
            return ""
        return f". {condition}, add {setting(self.layout_parameter, {**self.layout, **fields})}"


@dataclass
class Grid:
    """The rows that are not empty. A subclass may hold only the first ones, and read the others on demand."""

    name: str
    unit: str = "row"
    """What messages call a row."""
    rows: list[Row] = field(default_factory=list)
    separator: str = ""
    sheet: str = ""
    encoding: str = ""
    """Empty for Unicode."""
    code_pages: tuple[str, ...] = ()
    """If the encoding is a guess, those that the file may have, with the likeliest first."""
    is_positional: bool = False
    """Whether the rows may go without periods, as those of a list do."""
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The rows that hold the load, if the file's format says."""
    _size: int = 0

    def add(self, number: int, values: Iterable[Any]) -> None:
        row = Row.of(number, values)
        self._size += len(row.cells)
        self.check_size(self._size, len(row.cells))
        if row.cells:
            self.rows.append(row)

    def body(self, first: int, last: int | None, decimal: str | None) -> tuple[Codes, list[Column]]:
        """Returns the numbers of the rows from `first` to `last` that are not empty, and their columns."""
        rows = [row for row in self.rows if first <= row.number and (last is None or row.number <= last)]
        width = max((len(row.cells) for row in rows), default=0)
        self.check_size(width * len(rows), width)
        columns = [Column(*coded(row.at(k) for row in rows)) for k in range(width)]
        return np.array([row.number for row in rows], int), columns

    def written(self, row: Row) -> Row:
        """Returns a row of the body as the file spells it."""
        return row

    def check_size(self, cells: int, columns: int, most: int = MOST_CELLS) -> None:
        if cells > most or columns > MOST_COLUMNS:
            fix = "Export fewer days or meters" if most > MOST_CELLS else "A load or prices in CSV may hold more"
            raise self.error(None, f"a table may hold {most:,} cells in {MOST_COLUMNS:,} columns. {fix}")

    def place(self, row: Row | None) -> str:
        return self.name if row is None or row.number < 0 else f"{self.name}, {self.unit} {row.number}"

    def error(self, row: Row | None, message: str) -> InputError:
        return InputError(f"{self.place(row)}: {message}.")

    def warn(self, row: Row | None, message: str) -> None:
        warn(f"{self.place(row)}: {message}.")


def warn(message: str) -> None:
    warnings.warn(message, BilevelWarning, stacklevel=3)
