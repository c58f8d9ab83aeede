"""The sheets of a workbook: .xlsx through openpyxl, and .xls through xlrd."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from bilevel import InputError

from .cells import Percentage, key_of
from .grid import Grid

XLS = b"\xd0\xcf\x11\xe0"
MOST_BYTES = 64 * 2**20
"""When unpacked."""
_MOST_VISITS = 3_000_000
"""Rows and cells in all sheets, empty ones included."""

_Sheet = tuple[str, bool, Iterable[list[Any]]]
"""Its title, whether it is visible, and its rows."""


def read_workbook(name: str, content: bytes, title: str) -> list[Grid]:
    """Returns the sheet with this title, or else all visible sheets."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions, which hold no data.
            sheets = _xls_sheets(content) if content.startswith(XLS) else _xlsx_sheets(name, content)
            titled = [(own, rows) for own, _, rows in sheets if key_of(own) == key_of(title)]
            return _grids(name, titled or [(own, rows) for own, is_visible, rows in sheets if is_visible])
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in each layer of its format, and in many ways.
        raise InputError(
            f"{name}: it is damaged, has a password, or is no workbook. Save it as .xlsx or CSV."
        ) from error


def _grids(name: str, sheets: list[tuple[str, Iterable[list[Any]]]]) -> list[Grid]:
    grids = []
    visits = 0
    for title, rows in sheets:
        grid = Grid(f"{name}, sheet '{title}'", sheet=title)
        for number, values in enumerate(rows, 1):
            visits += 1 + len(values)
            if visits > _MOST_VISITS:
                raise grid.error(None, "the workbook is too large. Copy the table to a workbook of its own")
            if values:
                grid.add(number, values)
        grids.append(grid)
    return grids


def _xlsx_sheets(name: str, content: bytes) -> list[_Sheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise InputError(
                f"{name}: it unpacks to more than {MOST_BYTES // 2**20} MB, which is the limit. "
                "Copy the table to a workbook of its own."
            )

    def rows(sheet: Any) -> Iterator[list[Any]]:
        sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
        for cells in sheet.iter_rows():
            yield [_shown(c.value, c.number_format) if type(c.value) in (int, float) else c.value for c in cells]

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    return [(sheet.title, sheet.sheet_state == "visible", rows(sheet)) for sheet in book.worksheets]


def _xls_sheets(content: bytes) -> list[_Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            time = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return time.time() if cell.value < 1 else time
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return _shown(cell.value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[list[Any]]:
        for cells in sheet.get_rows():
            yield [value(cell) for cell in cells]

    return [(sheet.name, not sheet.visibility, rows(sheet)) for sheet in book.sheets()]


def _shown(number: float, number_format: str | None) -> float:
    if "%" not in (number_format := number_format or ""):
        return number
    # A quoted or escaped sign is mere text after the number.
    return Percentage(number / 100 if '%"' in number_format or "\\%" in number_format else number)
