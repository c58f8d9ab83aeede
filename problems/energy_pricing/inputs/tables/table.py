"""A table with headings, whose cells are read as names and numbers. Its errors name the file and the row."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Literal

from bilevel import InputError
from bilevel._building import cached_property

from . import words
from .cells import Cell, Percentage, heading_key, listed, quoted, setting, text_of
from .encodings import WESTERN, looks_western
from .extent import Extent, HasTimes, count_footers, find_extent, is_units
from .grid import MOST_COLUMNS, Dialect, Grid, Row
from .numerals import decimal_mark, is_gap, is_value, numeral, starts_like_a_number
from .sources import grids_of

LARGEST = 1e12
SMALLEST = 1e-9
LONGEST_NAME = 100


def read_table(source: Any, parameter: str, keys: Collection[str], example: str, dialect: Dialect) -> "Table":
    """Reads a table that is no series in time.

    Args:
        source: A path or a DataFrame.
        parameter: The parameter that gave it.
        keys: Headings that mark the row of headings.
        example: A row of headings, for messages.
        dialect: The user's word on how the file is written.
    """
    table = Table(*find_table(source, parameter, keys, example, dialect, None), example, dialect)
    table.grid.check_size(len(table.columns) * len(table.rows), len(table.columns))
    del table.rows[len(table.rows) - count_footers(table.rows, table.rows[0], table.header, keys, False) :]
    return table


def find_table(
    source: Any, parameter: str, keys: Collection[str], example: str, dialect: Dialect, has_times: HasTimes | None
) -> tuple[Grid, Extent]:
    """Returns the one grid of a source that holds a table, and where. The fields of the user's layout come first."""
    grids = grids_of(source, parameter, keys, dialect, is_series=has_times is not None)
    if (title := dialect.layout.get("sheet")) and not any(
        heading_key(own.sheet) == heading_key(title) for own in grids
    ):
        raise InputError(f"{source}: it has no sheet {quoted(title)}. It has {listed(own.sheet for own in grids)}.")
    filled = [grid for grid in grids if grid.rows]
    if not filled:
        raise InputError(
            f"{grids[0].name if grids else source}: it is empty. Start it with headings such as {example}."
        )
    found = [(grid, extent) for grid in filled if (extent := _extent(grid, keys, dialect.layout, has_times))]
    if not found:
        fix = dialect.advice("To read it without", heading_rows=[])
        raise filled[0].error(None, f"it has no row of headings. Start it with one such as {example}{fix}")
    ranks = [_rank(grid, extent, keys) for grid, extent in found]
    found = [own for own, rank in zip(found, ranks, strict=True) if rank == max(ranks)]
    if len(found) > 1:
        places = "; ".join(grid.name for grid, _ in found[:3])
        fix = dialect.advice("Or, to name it", sheet=max(found, key=lambda own: len(own[0].rows))[0].sheet)
        raise InputError(f"Several sheets hold a table ({places}). Give the one to read the title '{parameter}'{fix}.")
    return found[0]


def _extent(grid: Grid, keys: Collection[str], given: Mapping[str, Any], has_times: HasTimes | None) -> Extent | None:
    if "heading_rows" in given:
        headings = tuple(given["heading_rows"])
        below = [row for row in grid.rows if row.number > max(headings, default=0) and not is_units(row)]
        found: Extent | None = Extent(headings, below[0].number if below else grid.rows[-1].number + 1)
    elif "first_row" in given:
        above = [row.number for row in grid.rows if row.number < given["first_row"] and not is_units(row)]
        found = Extent(tuple(above[-1:]), 0)
    else:
        found = find_extent(grid.rows, keys, has_times)
    return found and found._replace(**{name: given[name] for name in Extent._fields[1:] if name in given})


def _rank(grid: Grid, extent: Extent, keys: Collection[str]) -> tuple[bool, bool]:
    """Returns whether a sheet's table has numbers, and whether it has a heading that was looked for."""
    has_numbers = any(is_value(cell) for row in grid.rows if row.number >= extent.first_row for cell in row.cells)
    headings = [cell for row in grid.rows if row.number in extent.heading_rows for cell in row.cells]
    return has_numbers, any(heading_key(cell) in keys for cell in headings)


class Table:
    """The rows of a grid below its headings."""

    def __init__(self, grid: Grid, extent: Extent, example: str, dialect: Dialect) -> None:
        self.grid = grid
        self.extent = extent
        self.dialect = dialect
        self.error = grid.error
        self.warn = grid.warn
        margin: list[Cell] = [""] * min(max(extent.first_column - 1, 0), MOST_COLUMNS)
        headed = (row for row in grid.rows if row.number in extent.heading_rows)
        self.heading_rows = [
            Row(row.number, margin + row.cells[len(margin) : extent.last_column or None]) for row in headed
        ]
        self.rows = [row for row in grid.rows if row.number >= extent.first_row]
        self.columns = range(max((len(row.cells) for row in self.heading_rows + self.rows), default=0))
        # A column's heading is the lowest that it has.
        lowest = [next((row.at(k) for row in self.heading_rows[::-1] if row.at(k) != ""), "") for k in self.columns]
        self.header = Row(max(extent.heading_rows, default=-1), lowest)
        between = [row for row in grid.rows if min(extent.heading_rows, default=0) < row.number < extent.first_row]
        self._units = next(
            (row for row in between if row.number not in extent.heading_rows and is_units(row)), Row(0, [])
        )
        self._example = example
        self._has_warned = False
        if not self.rows:
            raise self.error(self.header, "there are no rows below the headings. Add the data")

    def heading(self, column: int) -> str:
        text = text_of(self.header.at(column))
        return "" if re.fullmatch(r"Unnamed: \d+", text) else text  # What pandas makes of an empty heading.

    def units_cell(self, column: int) -> str:
        return text_of(self._units.at(column))

    def unit(self, column: int) -> str:
        """Returns the text in which a column's unit may be."""
        return f"{self.heading(column)} {self.units_cell(column)}"

    def headed(self, headings: Collection[str]) -> list[int]:
        return [k for k in self.columns if heading_key(self.heading(k)) in headings]

    def find(self, headings: Sequence[str]) -> int | None:
        found = self.headed(headings)
        if len(found) > 1:
            raise self.error(self.header, f"{listed(map(self.heading, found))} are the same column. Keep one")
        return found[0] if found else None

    def named_columns(
        self, headings: Mapping[str, Sequence[str]], required: Collection[str], others: Collection[int] = ()
    ) -> dict[str, int]:
        """Returns for each name the column with one of its headings. `others` are already accounted for."""
        found = {name: k for name, spellings in headings.items() if (k := self.find(spellings)) is not None}
        if "class" not in found and not self.heading(0) and 0 not in others and not self.counts_rows(0):
            found["class"] = 0
        absent = {spelling: name for name in headings.keys() - found.keys() for spelling in headings[name]}
        spare = self._data_columns({*others, *found.values()})
        for k in spare:
            if close := difflib.get_close_matches(heading_key(self.heading(k)), absent, n=1, cutoff=0.75):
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
        """True if a column with a heading is meant to hold numbers, going by some of its cells."""
        filled = [cell for cell in cells if not is_gap(cell)]
        if words.is_exactly(heading_key(self.heading(column)), "note") and not (filled and all(map(is_value, filled))):
            return False
        return any(map(is_value, filled)) or 2 * sum(map(starts_like_a_number, filled)) >= len(filled)

    def unheaded(self, row: Row, column: int, advice: str = "") -> InputError:
        commas = ", or put quotation marks round numbers that hold a comma" if self.grid.separator == "," else ""
        return self.error(
            row, f"{quoted(row.at(column))} is in column {column + 1}, which has no heading. Add one{commas}{advice}"
        )

    def _data_columns(self, others: Collection[int]) -> list[int]:
        """Returns the other columns, without notes, empty margins and row counters."""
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
        """Reads a cell as the name of a `what`."""
        # Our own CSV files put an apostrophe before what a spreadsheet would run as a formula.
        text = re.sub(r"^'(?=[=+@-])", "", text_of(row.at(column)))
        if not text:
            raise self.error(row, f"the {what} has no name. Give it one, or delete the row")
        if len(text) > LONGEST_NAME:
            raise self.error(row, f"the {what} {quoted(text)} has a name of over {LONGEST_NAME} characters. Shorten it")
        self.check_readable(row, text, what)
        if self.grid.code_pages and not text.isascii() and not self._has_warned:
            self._has_warned = True
            self.warn(
                row,
                f"the file is not UTF-8, and was read as {self.grid.encoding}. If {quoted(text)} is misspelt, name its "
                f"code page. {setting('encoding', self.grid.encoding)} silences this",
            )
        return text

    def check_readable(self, row: Row, text: str, what: str) -> None:
        """Refuses a text that shows the guess of the code page to be wrong."""
        if self.grid.code_pages and self.grid.encoding == WESTERN and not looks_western(text):
            others = [page for page in self.grid.code_pages if page != WESTERN][:4] or [WESTERN]
            raise self.error(
                row,
                f"the file is not UTF-8, and the {what} {quoted(text)} is unreadable. Save it as UTF-8, or name its "
                f"code page: {' or '.join(setting('encoding', page) for page in others)}",
            )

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
        """Reads a cell as a number, or says what is wrong with `what`. Only a fraction may be a percentage."""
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
        if self.decimal in readings:
            return readings[self.decimal]
        if self.decimal:
            style = "point" if self.decimal == "." else "comma"
            raise self.error(row, f"{said}, but other numbers have a decimal {style}. Write them all the same way")
        if is_count or len(readings) == 1:
            return high
        marks = "--set 'decimal=.' or --set 'decimal=,'"
        raise self.error(row, f"{said}, which may be {low:g} or {high:g}. Name the decimal mark: {marks}")

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark, or None if nothing shows it."""
        return decimal_mark(
            (cell for row in self.rows for cell in row.cells), self.grid.separator, self.dialect.decimal
        )
