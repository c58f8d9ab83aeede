"""The table of a series in time, column by column. It may be large, and have several rows of headings."""

import math
import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from bilevel._building import cached_property

from ...market import Array
from .cells import Cell, key_of, text_of
from .columns import Codes, Column
from .grid import MOST_BULK_CELLS, Row
from .layout import HasTimes, heading_key
from .numerals import decimal_mark, is_gap, numeral
from .table import LARGEST, Dialect, Table

_PLAIN = r"-?(?:0|[1-9]\d{0,11})(?:[%s]\d+)?(?:[eE][+-]?\d+)?"


class Sheet(Table):
    def __init__(
        self, source: Any, parameter: str, keys: Collection[str], example: str, dialect: Dialect, has_times: HasTimes
    ) -> None:
        super().__init__(source, parameter, keys, example, dialect, has_times)
        self.parameter = parameter
        self.lines: Codes
        if self.grid.bulk is None:
            self.lines = np.array([row.number for row in self.rows])
            self.body = [Column.of(row.at(k) for row in self.rows) for k in self.columns]
        else:
            first, last = self.rows[0].number, self.rows[-1].number
            self.grid.check_size((last - first + 1) * len(self.columns), len(self.columns), MOST_BULK_CELLS)
            self.lines, body = self.grid.bulk(first, last, len(self.columns), self._plain_columns())
            self.body = body
            self.columns = range(len(body))
            self._keys += [""] * (len(body) - len(self._keys))
        self._drop_repeated_headings()
        self._read: dict[Cell, float] = {}
        self._repeats = Counter(key_of(self.heading(k)) for k in self.columns)

    def row(self, position: int) -> Row:
        return Row(int(self.lines[position]), [column.at(position) for column in self.body])

    def numbers(self, column: int) -> Array:
        """NaN for a gap, and infinity for a faulty cell. `number` says what is wrong with either."""
        found = self.body[column].numbers(self._number_of)
        return np.where(np.abs(found) > LARGEST, np.inf, found + 0.0)

    def full_heading(self, column: int) -> str:
        """With the headings above it."""
        parts = [*(row[column] for row in self._upper), self.heading(column)]
        return " ".join(dict.fromkeys(part for part in parts if part))

    def title(self, column: int) -> str:
        """What the column goes by: its heading, with those above it if others have the same."""
        return self.full_heading(column) if self._is_stacked else self.heading(column)

    def described(self, column: int) -> str:
        """All that the headings say of this column and not of every other."""
        heading, unit = self.full_heading(column) if self._is_grouped else self.title(column), self.units_cell(column)
        return f"{heading} ({unit})" if unit else heading

    def units_cell(self, column: int) -> str:
        return text_of(self.layout.units.at(column))

    def called(self, name: str) -> list[int]:
        """The columns with this heading, or else with it before a unit."""
        spellings = {
            k: (self.title(k), self.full_heading(k), f"{self.full_heading(k)} {self.units_cell(k)}", self.heading(k))
            for k in self.columns
        }
        for same in (str.strip, key_of, heading_key):
            wanted = name.strip() if same is str.strip else key_of(name)
            if found := [k for k, own in spellings.items() if wanted in map(same, own)]:
                return found
        return []

    @cached_property
    def _upper(self) -> list[list[str]]:
        """A merged cell heads the empty ones to its right."""
        filled = []
        for row in self.layout.upper:
            texts = [text_of(row.at(k)) for k in self.columns]
            for k in self.columns[2:]:
                texts[k] = texts[k] or texts[k - 1]
            filled.append(texts)
        return filled

    @cached_property
    def _is_stacked(self) -> bool:
        return any(count > 1 for heading, count in self._repeats.items() if heading)

    @cached_property
    def _is_grouped(self) -> bool:
        return any(len(set(row[1:]) - {""}) > 1 for row in self._upper)

    def _drop_repeated_headings(self) -> None:
        """They start each page of a report, and each of several files that were joined."""
        is_heading = np.ones(len(self.lines), bool)
        for k in self.columns:
            if self.heading(k) and not (is_heading := is_heading & self.body[k].equals(self.header.at(k))).any():
                return
        if not is_heading.all():
            kept = np.flatnonzero(~is_heading)
            self.lines, self.body = self.lines[kept], [column.take(kept) for column in self.body]

    def _plain_columns(self) -> dict[int, str]:
        """Those that pandas reads as we would."""
        # Without a known mark, whole numbers alone are plain.
        mark = decimal_mark((cell for row in self.rows for cell in row.cells), self.grid.separator, None)
        plain = re.compile(_PLAIN % (mark or "\a"))
        return {
            k: mark or "\a"
            for k in self.columns
            if all(is_gap(row.at(k)) or plain.fullmatch(str(row.at(k))) for row in self.rows)
        }

    def _cells(self) -> list[Cell]:
        later = [cell for column in self.body for cell in column.sample(400)] if self.grid.bulk else []
        return [*super()._cells(), *later]

    def _number_of(self, cell: Cell) -> float:
        if (value := self._read.get(cell)) is None:
            readings, is_percentage = numeral(cell)
            values = set(readings.values())
            if is_percentage or not readings:
                value = math.nan if is_gap(cell) else math.inf
            elif len(values) == 1 and (len(readings) == 2 or not self._mark):
                value = values.pop()
            else:
                value = readings.get(self._mark or "", math.inf)
            self._read[cell] = value
        return value
