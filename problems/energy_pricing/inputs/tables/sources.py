"""Whatever a user gives for a table, as grids of cells."""

from __future__ import annotations

import gzip
import io
import os
import sys
import zipfile
from collections.abc import Collection, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bilevel import InputError

from .cells import quoted
from .columns import Codes, Column
from .delimited import read_delimited
from .grid import FIRST_ROWS, LAST_ROWS, MOST_BULK_CELLS, MOST_CELLS, Grid, Row
from .layout import heading_key

if TYPE_CHECKING:
    import pandas as pd

_MOST_BYTES = 16 * 2**20
_MOST_SERIES_BYTES = 1024 * 2**20
_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
}


def grids_of(source: Any, parameter: str, keys: Collection[str], encoding: str | None, is_series: bool) -> list[Grid]:
    """Only a workbook gives more than one. `keys` are the headings of a column that names the rows."""
    if isinstance(source, str | os.PathLike):
        return _from_file(os.fsdecode(source), parameter, encoding, is_series)
    pandas = sys.modules.get("pandas")  # Whoever has a DataFrame has imported it.
    if pandas and isinstance(source, pandas.Series):
        source = source.to_frame(parameter if source.name is None else source.name)
    if pandas and isinstance(source, pandas.DataFrame):
        return [_from_frame(source, parameter, keys, is_series)]
    advice = " Wrap it in pandas.DataFrame." if isinstance(source, Mapping | list | np.ndarray) else ""
    raise InputError(f"'{parameter}' must be the path of a file, or a DataFrame, not {quoted(source)}.{advice}")


def _from_file(name: str, parameter: str, encoding: str | None, is_series: bool) -> list[Grid]:
    path = os.path.expanduser(name) if "\0" not in name else name
    if not os.path.isfile(path):
        problem = f"'{name}' is a folder" if os.path.isdir(path) else f"There is no file '{name}'"
        raise InputError(f"{problem}. Give '{parameter}' the path of a CSV or .xlsx file.")
    most = _MOST_SERIES_BYTES if is_series else _MOST_BYTES
    try:
        _check_bytes(name, os.path.getsize(path), most)
        with open(path, "rb") as file:
            content = file.read()
    except OSError as error:
        raise InputError(f"Cannot read '{name}': {error.strerror or error}.") from None
    content = _unpacked(name, content, most)
    for mark, kind in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise InputError(f"{name}: it is {kind}. Save the table as CSV or plain .xlsx.")
    if content.startswith(_ZIP):
        from .workbook import read_workbook

        return read_workbook(name, content, parameter)
    return [read_delimited(name, content, encoding, is_series)]


def _check_bytes(name: str, size: int, most: int) -> None:
    if size > most:
        raise InputError(f"{name}: it is larger than {most // 2**20:,} MB, which is the limit. Export fewer rows.")


def _unpacked(name: str, content: bytes, most: int) -> bytes:
    """The text in a .gz file, or in a .zip file that holds nothing else."""
    try:
        if content.startswith(_GZIP):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(most + 1)
        elif content.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = [own for own in archive.infolist() if own.filename.lower().endswith((".csv", ".tsv", ".txt"))]
                if len(members) > 1:
                    raise InputError(f"{name}: it holds {len(members)} tables. Unpack it, and give one of them.")
                if members:
                    _check_bytes(name, members[0].file_size, most)
                    content = archive.read(members[0])
    except InputError:
        raise
    except Exception as error:  # An archive fails in many ways.
        raise InputError(f"{name}: it is damaged, or has a password. Save the table as CSV or .xlsx.") from error
    _check_bytes(name, len(content), most)
    return content


def _from_frame(frame: pd.DataFrame, parameter: str, keys: Collection[str], is_series: bool) -> Grid:
    index = frame.index
    headings = [" ".join(map(str, own)).strip() if isinstance(own, tuple) else own for own in frame.columns]
    is_keyed = any(heading_key(str(heading)) in keys for heading in headings)
    # Beside a column that names the rows, such an index is only what a filter or a sort left of their numbers.
    is_plain = index.names == [None] and index.dtype.kind in "iu"
    counts_rows = is_plain and (is_keyed or np.array_equal(index, np.arange(len(index))))
    grid = Grid(f"The DataFrame for '{parameter}'", unit="position", is_positional=counts_rows)
    grid.check_size(frame.size, frame.shape[1], MOST_BULK_CELLS if is_series else MOST_CELLS)
    levels = [k for k, name in enumerate(index.names) if not counts_rows and (name is None or name not in frame)]
    columns = [*(index.get_level_values(k).to_series() for k in levels), *(column for _, column in frame.items())]
    grid.add(-1, [*(index.names[k] for k in levels), *headings])
    # Where only their order gives the rows' periods, an empty one cannot be passed over.
    is_filled = np.any([column.notna().to_numpy() for column in columns] or [[]], axis=0)
    if counts_rows and not is_keyed and not is_filled.all():
        raise grid.error(Row(int(is_filled.argmin()), []), "its numbers are missing. Fill them in, or drop the row")
    shown = positions = np.flatnonzero(is_filled)
    if is_series and len(positions) > 2 * FIRST_ROWS:
        shown = np.r_[positions[:FIRST_ROWS], positions[-LAST_ROWS:]]
        grid.bulk = partial(_frame_bulk, columns, positions)
    parts = [column.iloc[shown] for column in columns]
    values = [[None if gap else value for value, gap in zip(c.tolist(), c.isna(), strict=True)] for c in parts]
    for position, row in zip(shown.tolist(), zip(*values, strict=True), strict=True):
        grid.add(position, row)
    return grid


def _frame_bulk(columns: list[Any], positions: Codes, first: int, last: int, *_: Any) -> tuple[Codes, list[Column]]:
    positions = positions[(first <= positions) & (positions <= last)]
    return positions, [Column.of_pandas(column.iloc[positions]) for column in columns]
