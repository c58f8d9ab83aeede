"""The table of a series in time, column by column. It may be large, and have several rows of headings."""

import copy
import math
import re
from collections import Counter

import numpy as np

from bilevel._building import cached_property

from . import words
from .cells import Cell, heading_key, key_of, listed, quoted, text_of
from .columns import Array, Codes, Column
from .extent import Extent, count_footers
from .grid import Dialect, Grid, Row
from .numerals import decimal_mark, is_gap, numeral, starts_like_a_number
from .table import LARGEST, Table

VALUES = "load"
"""The heading of the numbers in a melted table."""
_MOST_FOOTERS = 30


class Sheet(Table):
    """`rows` has only the first rows. `body` has the columns, and `lines` the number of each of their rows."""

    def __init__(self, grid: Grid, extent: Extent, example: str, dialect: Dialect) -> None:
        super().__init__(grid, extent, example, dialect)
        first_cells = [cell for row in self.rows for cell in row.cells]
        mark = dialect.layout.get("decimal") or decimal_mark(first_cells, "", None)
        if not mark and grid.separator == "," and dialect.decimal != ",":
            mark = decimal_mark(first_cells, ",", None)
        self.lines, body = grid.body(extent.first_row, extent.last_row or None, mark)
        if not len(self.lines):
            raise self.error(self.header, "there are no rows below the headings. Add the data")
        self.columns = range(max(len(self.columns), len(body)))[: extent.last_column or None]
        empty = Column(np.zeros(len(self.lines), np.int32), [""])
        self.body = [body[k] if extent.first_column <= k + 1 <= len(body) else empty for k in self.columns]
        if not extent.heading_rows:
            self.header = Row(-1, [f"column {k + 1}" for k in self.columns])
        self.notes = [row for row in grid.rows if row.number < extent.first_row and row.number != self.header.number]
        """Titles and footnotes."""
        self._drop_other_rows()
        self.row_count = len(self.lines)
        """Before any were chosen."""
        self.is_reshaped = False
        if not mark:
            later_cells = [cell for column in self.body for cell in column.sample(400)]
            mark = decimal_mark(first_cells + later_cells, grid.separator, dialect.decimal)
        self.decimal = mark
        self._numbers: dict[Cell, float] = {}

    def take(self, positions: Codes) -> "Sheet":
        """Returns the same table with only these rows."""
        taken = copy.copy(self)
        taken._keep(positions)
        return taken

    def melted(self, across: list[int], heading: str, times: Column) -> "Sheet":
        """Returns a row for each cell of the columns `across`: its time under `heading`, and itself under `VALUES`."""
        melted = copy.copy(self)
        rows = np.repeat(np.arange(len(self.lines), dtype=np.int32), len(across))
        others = [k for k in self.columns if k not in across]
        cells = Column.chained([self.body[k] for k in across])
        melted.lines = self.lines[rows]
        melted.body = [
            *(self.body[k].take(rows) for k in others),
            Column(np.tile(times.codes, len(self.lines)), times.cells),
            cells.take(np.arange(len(rows), dtype=np.int32).reshape(len(across), -1).T.ravel()),
        ]
        melted._head([*map(self.title, others), heading, VALUES])
        melted._units = Row(0, [*map(self.units_cell, others), "", self.described(across[0])])
        return melted

    def with_column(self, heading: str, cell: Cell) -> "Sheet":
        """Returns the table with one more column, which has this cell in every row."""
        wider = copy.copy(self)
        wider.body = [*self.body, Column(np.zeros(len(self.lines), np.int32), [cell])]
        wider._head([*map(self.title, self.columns), heading])
        return wider

    def _head(self, titles: list[Cell]) -> None:
        self.header = Row(self.header.number, titles)
        self.heading_rows = [self.header]
        self.columns = range(len(titles))
        self.is_reshaped = True
        for cached in ("_spellings", "_upper", "_is_stacked", "_is_grouped"):
            vars(self).pop(cached, None)

    def row(self, position: int) -> Row:
        return Row(int(self.lines[position]), [column.at(position) for column in self.body])

    def numbers(self, column: int) -> Array:
        """Returns NaN for a gap, and infinity for a faulty cell. `number` says what is wrong with either."""
        found = self.body[column].numbers(self._number_of)
        return np.where(np.abs(found) > LARGEST, np.inf, found + 0.0)

    def full_heading(self, column: int) -> str:
        """Returns a heading with those above it."""
        parts = [*(row[column] for row in self._upper), self.heading(column)]
        return " ".join(dict.fromkeys(part for part in parts if part))

    def title(self, column: int) -> str:
        """Returns what a column goes by: its heading, with those above it if some columns have the same."""
        return self.full_heading(column) if self._is_stacked else self.heading(column)

    def reference(self, column: int) -> str:
        """Returns a text by which `column_called` finds this column: its title, or else "column 3"."""
        title = self.title(column)
        return title if title and self._spellings[0][title] == [column] else f"column {column + 1}"

    def described(self, column: int) -> str:
        """Returns all that the headings say of this column and not of every other."""
        heading = self.full_heading(column) if self._is_grouped else self.title(column)
        return f"{heading} ({unit})" if (unit := self.units_cell(column)) else heading

    def column_called(self, name: str, parameter: str = "") -> int:
        """Returns the column with this heading, or with it before a unit, or with this number, as in "column 3"."""
        titles, exact, loose, bare = self._spellings
        found = titles.get(name) or exact.get(name.strip()) or loose.get(key_of(name)) or bare.get(key_of(name), [])
        if not found and re.fullmatch(r"column \d{1,5}", name) and int(name.split()[1]) - 1 in self.columns:
            return int(name.split()[1]) - 1
        if len(found) == 1:
            return found[0]
        problem = "heads several columns. Write one of" if found else "heads no column. They are"
        names = listed((self.reference(k) for k in found or self.columns if self.title(k)), 20, 100)
        parameter = parameter or self.dialect.layout_parameter
        raise self.error(self.header, f"{parameter} names {quoted(name)}, which {problem} {names}")

    def cells_under(self, name: str) -> Column:
        return self.body[self.column_called(name)]

    @cached_property
    def _spellings(self) -> list[dict[str, list[int]]]:
        """The columns by their titles, and by ever looser spellings of their headings."""
        found: list[dict[str, list[int]]] = [{}, {}, {}, {}]
        for k in self.columns:
            full = self.full_heading(k)
            texts = {self.heading(k), full, f"{full} {self.units_cell(k)}".strip()}
            levels = ({self.title(k)}, texts, set(map(key_of, texts)), set(map(heading_key, texts)))
            for columns, spellings in zip(found, levels, strict=True):
                for spelling in spellings:
                    columns.setdefault(spelling, []).append(k)
        return found

    @cached_property
    def _upper(self) -> list[list[str]]:
        """The rows of headings above the lowest. A merged cell heads the empty ones to its right."""
        filled = []
        for row in self.heading_rows[:-1]:
            texts = [text_of(row.at(k)) for k in self.columns]
            for k in self.columns[2:]:
                texts[k] = texts[k] or texts[k - 1]
            filled.append(texts)
        return filled

    @cached_property
    def _is_stacked(self) -> bool:
        counts = Counter(key_of(self.heading(k)) for k in self.columns if self.heading(k))
        return max(counts.values(), default=0) > 1

    @cached_property
    def _is_grouped(self) -> bool:
        return any(len(set(row[1:]) - {""}) > 1 for row in self._upper)

    def _keep(self, positions: Codes) -> None:
        self.lines = self.lines[positions]
        self.body = [column.take(positions) for column in self.body]

    def _drop_other_rows(self) -> None:
        """Drops totals and footnotes, and the headings and titles that start each page of a report."""
        is_other = np.ones(len(self.lines), bool)
        for k in self.columns:
            if self.heading(k) and is_other.any():
                is_other &= self.body[k].equals(self.header.at(k))
        if is_other.all():
            is_other[:] = False
        for position in np.flatnonzero(is_other[1:]).tolist():
            row = self.row(position)
            if len(row.filled) == 1 and not starts_like_a_number(row.filled[0]):
                is_other[position] = True
                self.notes.append(row)
        if self.extent.first_column or self.extent.last_column:
            is_other |= np.all([column.equals("") for column in self.body], axis=0)
        last = np.flatnonzero(~is_other)[-_MOST_FOOTERS:]
        rows = [self.row(position) for position in last.tolist()]
        footers = count_footers(rows, self.rows[0], self.header, words.KEY_HEADINGS, True)
        if footers > 0:
            is_other[last[-footers:]] = True
            self.notes += rows[-footers:]
        if is_other.all():
            raise self.error(self.header, "there are no rows below the headings. Add the data")
        if is_other.any():
            self._keep(np.flatnonzero(~is_other))

    def _number_of(self, cell: Cell) -> float:
        if cell not in self._numbers:
            readings, is_percentage = numeral(cell)
            values = set(readings.values())
            if is_percentage or not readings:
                self._numbers[cell] = math.nan if is_gap(cell) else math.inf
            elif len(values) == 1 and (len(readings) == 2 or not self.decimal):
                self._numbers[cell] = values.pop()
            else:
                self._numbers[cell] = readings.get(self.decimal or "", math.inf)
        return self._numbers[cell]
