"""CSV and its relatives, through `pandas.read_csv`. The file is streamed, and never held as a whole."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import IO, Any

import numpy as np

from .columns import Codes, Column
from .encodings import choose_code_page, code_pages, wide_encoding
from .grid import FIRST_ROWS, MOST_CELLS, MOST_COLUMNS, MOST_SERIES_CELLS, Dialect, Grid, Row
from .numerals import is_gap, is_value, numeral

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_SEPARATORS = "\t;|,"
_BLANK = "\n\t;, \0"
_DECLARED = re.compile(r'"?sep=([\t;|,])"?[ \t;,]*$', re.IGNORECASE | re.MULTILINE)
_GAPS = ["", "-", "?", "n/a", "N/A", "n/e", "nan", "NaN", "null", "Null", "NULL", "#N/A"]
"""The commonest, which would otherwise make text of a column of numbers."""
_NO_MARK = "\a"
"""As the decimal mark, it lets pandas read whole numbers alone."""
_BLOCK = 2**21
"""In characters. No line may be longer."""
_CHUNK = 4_000_000
"""In cells."""
_SAMPLED_LINES = 100
_MOST_WIDENINGS = 10
_MOST_LINES = 25_000_000


class Delimited(Grid):
    """A text file. `rows` has only the first rows of a series, and all those of any other table."""

    def __init__(self, name: str, opener: Opener, most_bytes: int, dialect: Dialect) -> None:
        super().__init__(name, unit="line")
        self._opener = opener
        self._most_bytes = most_bytes
        self._find_encoding(dialect.layout.get("encoding") or dialect.encoding)
        declared = _DECLARED.match(self.start)
        self._first_line = 2 if declared else 1
        self.separator = dialect.layout.get("separator") or (declared[1] if declared else _separator(self.start))
        lines = self.start.split("\n", FIRST_ROWS)[:FIRST_ROWS] + self._end.split("\n")[-_SAMPLED_LINES:]
        self._width = 1 + max(line.count(self.separator) for line in lines)

    def read_rows(self, last: int | None) -> None:
        """Fills `rows`, up to a line or to the end."""
        for number, cells in self._texts(self._first_line, last):
            self.add(number, cells)

    def body(self, first: int, last: int | None, decimal: str | None) -> tuple[Codes, list[Column]]:
        mark = decimal or _NO_MARK
        plain = re.compile(rf"-?(?:0|[1-9]\d{{0,11}})(?:[{mark}]\d+)?(?:[eE][+-]?\d+)?")
        sample = [row for row in self.rows if row.number >= first]
        texts = [{str(row.at(k)) for row in sample} for k in range(self._width)]
        # pandas reads a column as numbers only where it would read them as we do.
        numeric = {k for k, own in enumerate(texts) if all(plain.fullmatch(text) or is_gap(text) for text in own)}
        has_long_numbers = any(len(text) > 15 for k in numeric for text in texts[k])

        def options() -> dict[str, Any]:
            return {
                "dtype": {k: "category" for k in range(self._width) if k not in numeric},
                "na_values": {k: _GAPS if k in numeric else [""] for k in range(self._width)},
                "decimal": mark,
                **(_exact_floats() if has_long_numbers else {}),
            }

        parts = self._parsed(first, last, MOST_SERIES_CELLS, options, self._columns_of)
        columns = [Column.chained(own) for own in zip(*parts, strict=True)]
        is_empty = np.ones(len(columns[0]) if columns else 0, bool)
        for column in columns:
            is_empty &= column.equals("")
            if not is_empty.any():
                return first + np.arange(len(is_empty), dtype=np.int32), columns
        kept = np.flatnonzero(~is_empty)
        return first + kept, [column.take(kept) for column in columns]

    def written(self, row: Row) -> Row:
        return next((Row.of(*found) for found in self._texts(row.number, row.number)), row)

    @contextmanager
    def text(self) -> Iterator[IO[str]]:
        """Opens the file as text, with one kind of line end."""
        with self._opener() as stream:
            if stream.read(len(codecs.BOM_UTF8)) != codecs.BOM_UTF8:
                stream.seek(0)
            yield io.TextIOWrapper(stream, self._codec, "replace" if self.code_pages else "strict")

    def _find_encoding(self, given: str | None) -> None:
        """`given` is only for files that are not Unicode, so that one setting suits a mix of files."""
        with self._opener() as stream:
            start = stream.read(_BLOCK)
        wide = wide_encoding(start[:200])
        if self._scan(wide or "utf-8"):
            return
        if wide:
            raise self.error(None, f"it is neither text nor a workbook, or its {wide} is damaged. Save it again")
        if given is None:
            self.code_pages = code_pages(start)
        self.encoding = given or choose_code_page(start, self.code_pages)
        if not self._scan(self.encoding):
            raise self.error(None, f"it is neither UTF-8 nor {given}. Correct encoding=, or save it as UTF-8")

    def _scan(self, codec: str) -> bool:
        """Counts the lines, keeps the first and the last, and checks the limits. False if the codec does not fit."""
        self._codec = codec
        self.start = self._end = ""
        self._lines = self._characters = 0
        ended_lines = 0
        nul_line = None
        try:
            with self.text() as text:
                while block := text.read(_BLOCK):
                    # A spreadsheet may save all of its million rows as bare separators.
                    filled = block.rstrip(_BLANK)
                    if nul_line is None and "\0" in block:
                        nul_line = ended_lines + block.count("\n", 0, block.index("\0")) + 1
                    if filled:
                        self._lines = ended_lines + filled.count("\n") + 1
                        self._end = filled[-20_000:]
                        ended_lines = self._lines - 1
                    ended_lines += block.count("\n", len(filled))
                    self.start = self.start or block
                    self._characters += len(block)
                    self._check_block(block, nul_line)
        except UnicodeError:
            return False
        return True

    def _check_block(self, block: str, nul_line: int | None) -> None:
        if self._characters > self._most_bytes:
            raise self.error(None, too_large(self._most_bytes))
        if self._lines > _MOST_LINES:
            raise self.error(
                None, f"it has over {_MOST_LINES:,} lines, which is the limit. Export fewer days or meters"
            )
        if nul_line is not None and (nul_line < self._lines or "\0" in self._end):
            raise self.error(None, f"line {nul_line} holds a NUL byte, so this is not a text file. Save it as CSV")
        if len(block) == _BLOCK and "\n" not in block:
            raise self.error(None, f"line {self._lines} is too long for a table. Give a row to each period")

    def _texts(self, first: int, last: int | None) -> Iterator[tuple[int, list[str]]]:
        def rows_of(frame: Any, line: int) -> list[tuple[int, list[str]]]:
            rows = [(k, cells) for k, cells in enumerate(frame.to_numpy().tolist(), line) if any(cells)]
            for number, cells in rows:
                self._check_quotes(cells, number)
            return rows

        options = {"dtype": object, "na_filter": False}
        for part in self._parsed(first, last, 4 * MOST_CELLS, lambda: options, rows_of):
            yield from part

    def _columns_of(self, frame: Any, line: int) -> list[Column]:
        columns = []
        for _, values in frame.items():
            if values.dtype.kind == "O":
                distinct = values.cat.categories if values.dtype == "category" else values.unique()
                for text in distinct.tolist():
                    if isinstance(text, str) and "\n" in text:
                        self._check_quotes([text], line + int((values == text).argmax()))
            columns.append(Column.of_pandas(values))
        return columns

    def _check_quotes(self, cells: list[str], line: int) -> None:
        """Refuses a quoted cell that runs over lines of numbers, since those rows would vanish."""
        for later in (later for cell in cells if "\n" in cell for later in cell.split("\n")[1:]):
            parts = later.split(self.separator, _SAMPLED_LINES)
            if len(parts) > 1 and any(is_value(part.strip()) for part in parts):
                raise self.error(None, f"line {line} opens a quotation mark and does not close it")

    def _parsed(
        self, first: int, last: int | None, most: int, options: Callable[[], Any], convert: Callable[[Any, int], Any]
    ) -> list[Any]:
        """Returns what `convert` makes of each chunk of the lines, and of the number of its first line."""
        import pandas as pd

        count = min(last or self._lines, self._lines) - first + 1
        if count < 1:
            return []
        for _ in range(_MOST_WIDENINGS):
            self._check_shape(count, most)
            try:
                with self.text() as text:
                    chunks = pd.read_csv(
                        text,
                        sep=self.separator,
                        header=None,
                        names=range(self._width),
                        skiprows=first - 1,
                        nrows=count,
                        keep_default_na=False,
                        skip_blank_lines=False,
                        skipinitialspace=True,
                        # pandas' own chunks are so small that joining their categories takes longer than reading them.
                        low_memory=False,
                        chunksize=_CHUNK // self._width,
                        **options(),
                    )
                    return [convert(self._unshifted(chunk), first + chunk.index.start) for chunk in chunks]
            except pd.errors.ParserError as error:
                self._widen(str(error))
        raise self.error(None, "its lines have ever more cells. Give each as many as there are headings")

    def _unshifted(self, chunk: Any) -> Any:
        """pandas makes an index of the cells by which a first line is too long."""
        import pandas as pd

        if not isinstance(chunk.index, pd.RangeIndex):
            raise pd.errors.ParserError(f"saw {self._width + chunk.index.nlevels}")
        return chunk

    def _widen(self, message: str) -> None:
        """Makes room for a line that has more cells than those at both ends. Any other fault is the user's."""
        if found := re.search(r"saw (\d+)", message):
            self._width = int(found[1])
        elif "out of memory" in message:
            raise MemoryError
        elif found := re.search(r"inside string starting at row (\d+)", message):
            raise self.error(None, f"line {int(found[1]) + 1} opens a quotation mark and does not close it")
        else:
            raise self.error(None, "it is not a table of text. Save it as CSV or .xlsx")

    def _check_shape(self, lines: int, most: int) -> None:
        # Empty columns do not count for the limit, and a spreadsheet saves 16,384 at most.
        if self._width > 2 * MOST_COLUMNS or lines * self._width > most:
            self.check_size(lines * self._width, self._width, most if most == MOST_SERIES_CELLS else MOST_CELLS)
        if lines * self._width > max(MOST_CELLS, 4 * self._characters):
            raise self.error(None, f"most lines have far fewer than its {self._width:,} cells. Fill or delete them")


def _exact_floats() -> dict[str, str]:
    """Returns the option without which pandas before 3.1 may miss the last digit."""
    import pandas as pd

    version = tuple(map(int, pd.__version__.split(".")[:2]))
    return {"float_precision": "round_trip"} if version < (3, 1) else {}


def too_large(most_bytes: int) -> str:
    return f"it is larger than {most_bytes // 2**20:,} MB, which is the limit. Export fewer rows"


def _separator(start: str) -> str:
    """Returns the one that sets numbers apart in many lines. Commas come last, as they also occur within numbers."""
    lines = [line[:2000] for line in start.split("\n", FIRST_ROWS)[:FIRST_ROWS] if line.strip(_BLANK)][:_SAMPLED_LINES]
    counts = {}
    for separator in filter(start.__contains__, _SEPARATORS):
        field = re.compile(rf' *"[^"]*"[^{separator}]*|[^{separator}]+')
        rows = ([cell for text in field.findall(line) if (cell := text.strip(' "'))] for line in lines)
        counts[separator] = sum(len(cells) > 1 and any(map(_is_one_value, cells)) for cells in rows)
    return next((separator for separator, count in counts.items() if 2 * count >= max(counts.values())), ",")


def _is_one_value(cell: str) -> bool:
    """True for a number or a time, but not for a time with other cells stuck to it, as when a name holds a |."""
    return bool(numeral(cell).readings) or (is_value(cell) and not re.search(r'[;"\t]|,[^\d ]', cell))
