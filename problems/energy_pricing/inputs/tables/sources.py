"""Whatever a user gives for a table, as grids of cells."""

import gzip
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from bilevel import InputError

from .cells import quoted
from .delimited import Delimited, too_large
from .frames import Frame
from .grid import FIRST_ROWS, Dialect, Grid
from .nem12 import is_nem12, read_nem12
from .workbook import MOST_BYTES as MOST_WORKBOOK_BYTES
from .workbook import XLS, read_workbook

_BUNDLED = Path(__file__).parents[2] / "data"
_MOST_BYTES = 16 * 2**20
_MOST_SERIES_BYTES = 1024 * 2**20
_ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_OTHER_FORMATS = {
    rb"%PDF": "a PDF document",
    rb"PAR1": "a Parquet file",
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html|table|meta|head)": "XML or a web page",
    rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*)?\{\s*"': "JSON",
}


def grids_of(source: Any, parameter: str, keys: Collection[str], dialect: Dialect, is_series: bool) -> list[Grid]:
    """Opens a file or a DataFrame. Only a workbook gives more than one grid.

    `keys` are the headings of a column that names the rows. A series in time may be far larger than other tables.
    """
    if isinstance(source, Path) and source.parent == _BUNDLED:
        return [_bundled(source)]
    if isinstance(source, str | os.PathLike):
        return _from_file(os.fsdecode(source), parameter, dialect, is_series)
    pandas = sys.modules.get("pandas")  # Whoever has a DataFrame has imported it.
    if pandas and isinstance(source, pandas.Series):
        source = source.to_frame(parameter if source.name is None else source.name)
    if pandas and isinstance(source, pandas.DataFrame):
        return [Frame(f"The DataFrame for '{parameter}'", source, keys, is_series)]
    advice = " Wrap it in pandas.DataFrame." if isinstance(source, Mapping | list | np.ndarray) else ""
    raise InputError(f"'{parameter}' must be the path of a file, or a DataFrame, not {quoted(source)}.{advice}")


def _bundled(path: Path) -> Grid:
    """The paper's tables have no quoting, so the default problem need not import pandas."""
    grid = Grid(str(path), unit="line", separator=",")
    for number, line in enumerate(path.read_text("utf-8").splitlines(), 1):
        grid.add(number, line.split(","))
    return grid


def _from_file(name: str, parameter: str, dialect: Dialect, is_series: bool) -> list[Grid]:
    path = os.path.expanduser(name) if "\0" not in name else name
    if not os.path.isfile(path):
        problem = f"'{name}' is a folder" if os.path.isdir(path) else f"There is no file '{name}'"
        raise InputError(f"{problem}. Give '{parameter}' the path of a CSV file or a workbook.")
    most = _MOST_SERIES_BYTES if is_series else _MOST_BYTES
    if os.path.getsize(path) > most:
        raise InputError(f"{name}: {too_large(most)}.")
    with _unpacked(name, path) as stream:
        start = stream.read(200)
        if start.startswith((_ZIP, XLS)):
            content = start + stream.read(MOST_WORKBOOK_BYTES)
            if stream.read(1):
                raise InputError(f"{name}: {too_large(MOST_WORKBOOK_BYTES)}.")
            return read_workbook(name, content, dialect.layout.get("sheet") or parameter)
    for pattern, kind in _OTHER_FORMATS.items():
        if re.match(pattern, start):
            raise InputError(f"{name}: it is {kind}. Save the table as CSV or .xlsx.")
    file = Delimited(name, partial(_unpacked, name, path), most, dialect)
    if is_series and is_nem12(file):
        return [read_nem12(file)]
    skipped = max([dialect.layout.get("first_row", 0), *dialect.layout.get("heading_rows", ())])
    file.read_rows(skipped + FIRST_ROWS if is_series else None)
    return [file]


@contextmanager
def _unpacked(name: str, path: str) -> Iterator[IO[bytes]]:
    """Opens the file itself, the content of a .gz file, or the one table in a .zip file."""
    try:
        with open(path, "rb") as file:
            start = file.peek(len(_ZIP))
            if start.startswith(_GZIP):
                yield cast(IO[bytes], gzip.GzipFile(fileobj=file))
            elif start.startswith(_ZIP) and (member := _only_table(name, zipfile.ZipFile(file))):
                yield member
            else:
                file.seek(0)
                yield file
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(f"{name}: it is damaged. Save the table as CSV or .xlsx.") from error
    except OSError as error:
        raise InputError(f"Cannot read '{name}': {error.strerror or error}.") from None


def _only_table(name: str, archive: zipfile.ZipFile) -> IO[bytes] | None:
    tables = [own for own in archive.namelist() if re.search(r"(?i)^(?!__MACOSX|xl/).*\.(?:csv|tsv|txt|xlsx?)$", own)]
    if len(tables) > 1:
        raise InputError(f"{name}: it holds {len(tables)} tables. Unpack it, and give one of them.")
    try:
        return archive.open(tables[0]) if tables else None
    except (RuntimeError, ValueError) as error:
        raise InputError(f"{name}: it has a password, or an unknown compression. Unpack it first.") from error
