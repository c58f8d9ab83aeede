"""The sheets of an .xlsx workbook."""

import io
import warnings
import zipfile
from typing import Any

from bilevel import InputError

from .cells import Percentage, key_of
from .grid import Grid

_MOST_UNPACKED = 64 * 2**20
_MOST_VISITS = 3_000_000
"""Rows and cells in all sheets, empty ones included."""


def read_workbook(name: str, content: bytes, title: str) -> list[Grid]:
    """The sheet with this title, or else all visible sheets."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
                raise InputError(
                    f"{name}: it unpacks to more than {_MOST_UNPACKED // 2**20} MB, which is the limit. "
                    "Copy the table to a workbook of its own."
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions, which hold no data.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            titled = [sheet for sheet in book.worksheets if key_of(sheet.title) == key_of(title)]
            return _grids(name, titled or [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"])
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in the zip, XML or openpyxl layer, each in many ways.
        raise InputError(f"{name}: it is damaged, or is not an .xlsx workbook. Save it as .xlsx or CSV.") from error


def _grids(name: str, sheets: list[Any]) -> list[Grid]:
    grids, visits = [], 0
    for sheet in sheets:
        grid = Grid(f"{name}, sheet '{sheet.title}'")
        sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
        for number, cells in enumerate(sheet.iter_rows(), 1):
            visits += 1 + len(cells)
            if visits > _MOST_VISITS:
                raise grid.error(None, "the workbook is too large. Copy the table to a workbook of its own")
            if cells:
                grid.add(number, map(_value, cells))
        grids.append(grid)
    return grids


def _value(cell: Any) -> Any:
    if type(cell.value) in (int, float) and "%" in (shown := cell.number_format or ""):
        # A quoted or escaped sign is mere text after the number.
        return Percentage(cell.value / 100 if '%"' in shown or "\\%" in shown else cell.value)
    return cell.value
