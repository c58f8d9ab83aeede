"""CSV and its relatives: finds the encoding and the separator."""

import codecs
import contextlib
import csv
import io
import re
from functools import partial
from itertools import islice

from .bulk import line_end, line_start, read_bulk
from .grid import FIRST_ROWS, LAST_ROWS, Grid
from .numerals import is_value, numeral

# The UTF-32 marks come first, since one of them starts like a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = "\t;|,"
_DECLARED = re.compile(r'"?sep=([\t;|,])"?[ \t;,]*$', re.IGNORECASE | re.MULTILINE)
_SAMPLED_ROWS = 100
_SAMPLED_CHARACTERS = 200_000
_LARGE = 200_000
"""In bytes. From here on, pandas is worth its import."""
_MOST_LINES = 25_000_000


def read_delimited(name: str, content: bytes, encoding: str | None, is_series: bool) -> Grid:
    grid = Grid(name, unit="line")
    if not content.isascii() or b"\0" in content[:200]:
        content = _decode(grid, content, encoding).lstrip("\ufeff").encode(errors="replace")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    content = content.rstrip(b"\0")
    if b"\0" in content:
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise grid.error(None, f"line {line} holds a NUL byte, so this is not a text file. Save it as CSV or .xlsx")
    # A spreadsheet may save all of its million rows, as bare separators.
    content = content.rstrip(b"\n\t;, ")
    if (lines := content.count(b"\n") + 1) > _MOST_LINES:
        raise grid.error(
            None, f"it has more than {_MOST_LINES:,} lines, which is the limit. Export fewer days or meters"
        )
    is_large = is_series and len(content) > _LARGE and lines > 2 * FIRST_ROWS
    text = content[: line_end(content, FIRST_ROWS) if is_large else None].decode()
    declared = _DECLARED.match(text)
    text = text[declared.end() :] if declared else text
    grid.separator = declared[1] if declared else _separator(text[:_SAMPLED_CHARACTERS])
    _add_rows(grid, text, 1)
    if is_large:
        _add_rows(grid, content[line_start(content, LAST_ROWS) :].decode(), lines - LAST_ROWS + 1)
        grid.bulk = partial(read_bulk, grid, content, lines)
    return grid


def _add_rows(grid: Grid, text: str, first: int) -> None:
    reader = csv.reader(io.StringIO(text), delimiter=grid.separator, skipinitialspace=True)
    line = first
    try:
        for values in reader:
            # In a quoted cell that runs over lines of numbers, the rows would vanish.
            if first + reader.line_num > line + 1 and any(_holds_rows(value, grid.separator) for value in values):
                raise csv.Error
            if any(values):
                grid.check_size(0, len(values) - values.count(""))
                grid.add(line, values)
            line = first + reader.line_num
    except csv.Error:
        raise grid.error(None, f"line {line} opens a quotation mark and does not close it, or is too long") from None


def _holds_rows(value: str, separator: str) -> bool:
    later_lines = [line.split(separator, _SAMPLED_ROWS) for line in value.split("\n")[1:]]
    return any(len(cells) > 1 and any(is_value(cell.strip()) for cell in cells) for cells in later_lines)


def _decode(grid: Grid, content: bytes, encoding: str | None) -> str:
    """`encoding` is only for files that are not Unicode, so that one setting suits a mix of files."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    start = content[:200]
    if not marked and start.count(0) > len(start) / 4:
        marked = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    try:
        return content.decode(marked or "utf-8")
    except UnicodeError:
        if marked:
            raise grid.error(
                None, f"it is neither text nor a workbook, or its {marked} is damaged. Save it again"
            ) from None
    content = content.removeprefix(codecs.BOM_UTF8)
    if encoding is None:
        grid.encoding_is_guessed = True
        return content.decode("cp1252", errors="replace")
    try:
        return content.decode(encoding)
    except UnicodeError:
        raise grid.error(None, f"it is neither UTF-8 nor {encoding}. Correct encoding=, or save it as UTF-8") from None


def _separator(text: str) -> str:
    """The one that sets numbers apart in many rows. Commas come last, as they also occur within numbers."""
    counts = dict.fromkeys(_SEPARATORS, 0)
    for separator in filter(text.__contains__, _SEPARATORS):
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        with contextlib.suppress(csv.Error):
            for values in islice(filter(any, reader), _SAMPLED_ROWS):
                cells = [cell for value in values if (cell := value.strip())]
                counts[separator] += len(cells) > 1 and any(map(_is_one_value, cells))
    if not any(counts.values()):
        return next((separator for separator in _SEPARATORS if separator in text), ",")
    return next(separator for separator, count in counts.items() if 2 * count >= max(counts.values()))


def _is_one_value(cell: str) -> bool:
    """Not a time with other cells stuck to it, as when a name holds a |."""
    return bool(numeral(cell).readings) or (is_value(cell) and not re.search(r'[;"\t]|,[^\d ]', cell))
