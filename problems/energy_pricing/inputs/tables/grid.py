"""Cells as a file, a sheet or a DataFrame holds them, before any is given a meaning."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from bilevel import BilevelWarning, InputError

from .cells import Cell, as_cell
from .columns import Codes, Column

MOST_CELLS = 2_000_000
"""That are read one by one."""
MOST_BULK_CELLS = 150_000_000
MOST_COLUMNS = 10_000
FIRST_ROWS, LAST_ROWS = 300, 30
"""Those that show the layout of a large table."""

Bulk: TypeAlias = Callable[[int, int, int, Mapping[int, str]], tuple[Codes, list[Column]]]
"""Reads the rows from one number to another as so many columns, and gives the rows' numbers and the columns.

The mapping has the decimal mark of each column that is likely to hold plain numbers.
"""


class Row(NamedTuple):
    number: int
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


@dataclass
class Grid:
    """The rows that are not empty."""

    name: str
    unit: str = "row"
    """What messages call a row."""
    separator: str = ""
    encoding_is_guessed: bool = False
    is_positional: bool = False
    """Whether the rows may go without periods, as those of a list do."""
    rows: list[Row] = field(default_factory=list)
    bulk: Bulk | None = None
    """For a large table. Then `rows` has only the first and the last."""
    _size: int = 0

    def add(self, number: int, values: Iterable[Any]) -> None:
        cells = [as_cell(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        self._size += len(cells)
        self.check_size(self._size, len(cells))
        if cells:
            self.rows.append(Row(number, cells))

    def check_size(self, cells: int, columns: int, most: int = MOST_CELLS) -> None:
        if cells > most or columns > MOST_COLUMNS:
            fix = "Export fewer days or meters" if most > MOST_CELLS else "A load or prices in CSV may hold more"
            raise self.error(None, f"a table may hold {most:,} cells in {MOST_COLUMNS:,} columns. {fix}")

    def place(self, row: Row | None) -> str:
        # A DataFrame's headings have no row of their own.
        return self.name if row is None or row.number < 0 else f"{self.name}, {self.unit} {row.number}"

    def error(self, row: Row | None, message: str) -> InputError:
        return InputError(f"{self.place(row)}: {message}.")

    def warn(self, row: Row | None, message: str) -> None:
        warn(f"{self.place(row)}: {message}.")


def warn(message: str) -> None:
    warnings.warn(message, BilevelWarning, stacklevel=3)
