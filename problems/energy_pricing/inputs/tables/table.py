"""A table with headings, whose cells are read as names and numbers. Its errors name the file and the row."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from bilevel import InputError
from bilevel._building import cached_property

from .cells import Cell, Percentage, listed, quoted, text_of
from .grid import Grid, Row
from .layout import HasTimes, Layout, find_layout, heading_key
from .numerals import decimal_mark, is_gap, is_value, numeral, starts_like_a_number
from .sources import grids_of

LARGEST = 1e12
SMALLEST = 1e-9
_LONGEST_NAME = 100
_NOTES = re.compile(r"(?:note|comment|remark|description|source|unit)s?")
_WESTERN = re.compile(r"(?:[ -~€£°–—‘’“”]|[À-ÖØ-öø-ÿŒœŠšŽž]{1,2}(?![À-ÿ]))*")


@dataclass(frozen=True)
class Dialect:
    """The user's word on what a file leaves open."""

    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.decimal, str | None) or self.decimal not in (None, ".", ","):
            raise InputError(f"'decimal' must be '.' or ',', not {quoted(self.decimal)}.")
        try:
            "text".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError, ValueError):
            raise InputError(f"Unknown encoding {quoted(self.encoding)}. Use a name such as cp1250 or gbk.") from None


class Table:
    def __init__(
        self,
        source: Any,
        parameter: str,
        keys: Collection[str],
        example: str,
        dialect: Dialect,
        has_times: HasTimes | None = None,
    ) -> None:
        """`keys` are headings that mark the header row, and `example` shows one in messages."""
        grids = grids_of(source, parameter, keys, dialect.encoding, is_series=has_times is not None)
        self.grid, self.layout = _choose(grids, parameter, keys, example, has_times)
        self.header, self.rows = self.layout.header, self.layout.body
        self.error, self.warn = self.grid.error, self.grid.warn
        self._example, self._decimal, self._has_warned = example, dialect.decimal, False
        if not self.rows:
            raise self.error(self.header, "there are no rows below the headings. Add the data")
        width = max(len(row.cells) for row in (self.header, *self.rows))
        self.grid.check_size(width * len(self.rows), width)
        self.columns = range(width)
        self._keys = [heading_key(self.header.at(k)) for k in self.columns]

    def heading(self, column: int) -> str:
        text = text_of(self.header.at(column))
        return "" if re.fullmatch(r"Unnamed: \d+", text) else text  # What pandas makes of an empty heading.

    def unit(self, column: int) -> str:
        """The text in which a column's unit may be."""
        return f"{self.heading(column)} {text_of(self.layout.units.at(column))}"

    def headed(self, headings: Collection[str]) -> list[int]:
        return [k for k in self.columns if self._keys[k] in headings]

    def find(self, headings: Sequence[str]) -> int | None:
        found = self.headed(headings)
        if len(found) > 1:
            raise self.error(self.header, f"{listed(map(self.heading, found))} are the same column. Keep one")
        return found[0] if found else None

    def named_columns(
        self, headings: Mapping[str, Sequence[str]], required: Collection[str], others: Collection[int] = ()
    ) -> dict[str, int]:
        """For each name, the column with one of its headings. `others` are the columns already accounted for."""
        found = {name: k for name, spellings in headings.items() if (k := self.find(spellings)) is not None}
        if "class" not in found and not self.heading(0) and 0 not in others and not self.counts_rows(0):
            found["class"] = 0
        absent = {spelling: name for name in headings.keys() - found.keys() for spelling in headings[name]}
        spare = self._data_columns({*others, *found.values()})
        for k in spare:
            if close := difflib.get_close_matches(self._keys[k], absent, n=1, cutoff=0.75):
                raise self.error(
                    self.header,
                    f"there is no column {quoted(self.heading(k))}. Head it '{absent[close[0]]}', or drop it",
                )
        if missing := [name for name in required if name not in found]:
            raise self.error(self.header, f"there is no column {listed(missing)}. Use headings such as {self._example}")
        if spare := [k for k in spare if any(is_value(row.at(k)) for row in self.rows)]:
            self.warn(
                self.header, f"{listed(map(self.heading, spare))} is not read. The columns are {listed(headings)}"
            )
        return found

    def holds_numbers(self, column: int, cells: Iterable[Cell]) -> bool:
        """Whether a column with a heading is meant to, going by some of its cells."""
        filled = [cell for cell in cells if not is_gap(cell)]
        if _NOTES.fullmatch(self._keys[column]) and not (filled and all(map(is_value, filled))):
            return False
        return any(map(is_value, filled)) or 2 * sum(map(starts_like_a_number, filled)) >= len(filled)

    def unheaded(self, row: Row, column: int) -> InputError:
        commas = ", or put quotation marks round numbers that hold a comma" * (self.grid.separator == ",")
        return self.error(
            row, f"{quoted(row.at(column))} is in column {column + 1}, which has no heading. Add one{commas}"
        )

    def _data_columns(self, others: Collection[int]) -> list[int]:
        """Without notes, empty margins and row counters."""
        rest = [k for k in self.columns if k not in others]
        for k in rest:
            first = next((row for row in self.rows if is_value(row.at(k))), None)
            if first and not self.heading(k) and not (k == 0 and self.counts_rows(k)):
                raise self.unheaded(first, k)
        return [k for k in rest if self.heading(k) and self.holds_numbers(k, (row.at(k) for row in self.rows))]

    def counts_rows(self, column: int) -> bool:
        texts = [text_of(row.at(column)) for row in self.rows]
        return any(texts == [str(start + k) for k in range(len(texts))] for start in (0, 1))

    def name(self, row: Row, column: int, what: str) -> str:
        # Our own CSV files put an apostrophe before what a spreadsheet would run as a formula.
        text = re.sub(r"^'(?=[=+@-])", "", text_of(row.at(column)))
        if not text:
            raise self.error(row, f"the {what} has no name. Give it one, or delete the row")
        if len(text) > _LONGEST_NAME:
            raise self.error(
                row, f"the {what} {quoted(text)} has a name of over {_LONGEST_NAME} characters. Shorten it"
            )
        if self.grid.encoding_is_guessed and not text.isascii():
            fix = "Save it as UTF-8, or name its code page, as in encoding=cp1250"
            if not _WESTERN.fullmatch(text):
                raise self.error(row, f"the file is not UTF-8, and the {what} {quoted(text)} is unreadable. {fix}")
            if not self._has_warned:
                self.warn(row, f"the file is not UTF-8, and was read as cp1252. Is {quoted(text)} misspelt? {fix}")
                self._has_warned = True
        return text

    def number(
        self,
        row: Row,
        column: int,
        what: str,
        sign: Literal["any", "not negative", "positive"] = "any",
        *,
        kind: Literal["amount", "fraction", "count"] = "amount",
        largest: float = LARGEST,
    ) -> float:
        cell = row.at(column)
        if cell == "":
            raise self.error(row, f"{what} is missing. Fill in a number")
        readings, is_percentage = numeral(cell)
        said = f"{what} is {quoted(cell)}"
        if not readings:
            raise self.error(row, f"{said}, which is not a number. Write a plain number, such as 12.5")
        if is_percentage and kind != "fraction":
            raise self.error(row, f"{said}, but cannot be a percentage. Write the amount itself")
        value = self._reading(row, readings, said, kind == "count")
        if kind == "fraction" and not self.has_percent_sign(row, column) and "%" in self.unit(column):
            value /= 100
        if not abs(value) <= largest:
            raise self.error(row, f"{said}, which is too large. Keep it within {largest:g}")
        if sign != "any" and value < 0:
            raise self.error(row, f"{said}, but cannot be negative. Correct it")
        if sign == "positive" and value < SMALLEST:
            raise self.error(row, f"{said}, but must be positive (at least {SMALLEST:g}). Correct it")
        return float(value) + 0.0  # Without a negative zero.

    def has_percent_sign(self, row: Row, column: int) -> bool:
        return isinstance(row.at(column), Percentage) or "%" in str(row.at(column))

    def _reading(self, row: Row, readings: dict[str, float], said: str, is_count: bool) -> float:
        low, high = min(readings.values()), max(readings.values())
        if len(readings) == 2 and low == high:
            return low
        if self._mark in readings:
            return readings[self._mark]
        if self._mark:
            style = "point" if self._mark == "." else "comma"
            raise self.error(row, f"{said}, but other numbers have a decimal {style}. Write them all the same way")
        if is_count or len(readings) == 1:
            return high
        raise self.error(
            row, f"{said}, which may be {low:g} or {high:g}. Name the decimal mark: decimal=. or decimal=,"
        )

    @cached_property
    def _mark(self) -> str | None:
        return decimal_mark(self._cells(), self.grid.separator, self._decimal)

    def _cells(self) -> list[Cell]:
        return [cell for row in self.rows for cell in row.cells]


def _choose(
    grids: list[Grid], parameter: str, keys: Collection[str], example: str, has_times: HasTimes | None
) -> tuple[Grid, Layout]:
    found = [(grid, layout) for grid in grids if (layout := find_layout(grid, keys, has_times))]
    if not found:
        if not any(grid.rows for grid in grids):
            raise InputError(
                f"{grids[0].name if grids else parameter}: it is empty. Start it with headings such as {example}."
            )
        raise grids[0].error(None, f"it has no row of headings. Start it with one such as {example}")

    def rank(layout: Layout) -> tuple[bool, bool]:
        return any(is_value(cell) for row in layout.body for cell in row.cells), layout.is_keyed

    best = max(rank(layout) for _, layout in found)
    found = [(grid, layout) for grid, layout in found if rank(layout) == best]
    if len(found) > 1:
        places = "; ".join(grid.name for grid, _ in found[:3])
        raise InputError(f"Several sheets hold a table ({places}). Give the one to read the title '{parameter}'.")
    return found[0]
