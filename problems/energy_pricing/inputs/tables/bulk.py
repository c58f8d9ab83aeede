"""The body of a large CSV file, through pandas' parser."""

import io
import re
import warnings
from collections.abc import Mapping

import numpy as np

from .columns import Codes, Column
from .grid import Grid


def line_end(content: bytes, count: int) -> int:
    """Where the first so many lines end."""
    position = 0
    for _ in range(count):
        position = content.find(b"\n", position) + 1 or len(content)
    return position


def line_start(content: bytes, count: int) -> int:
    """Where the last so many lines start."""
    position = len(content)
    for _ in range(count):
        position = max(content.rfind(b"\n", 0, position), 0)
    return position and position + 1


def read_bulk(
    grid: Grid, content: bytes, lines: int, first: int, last: int, width: int, marks: Mapping[int, str]
) -> tuple[Codes, list[Column]]:
    """`content` is UTF-8, and has so many `lines`."""
    import pandas as pd

    end = line_start(content, lines - last) if last < lines else len(content)
    body = io.BytesIO(content[line_end(content, first - 1) : end])
    # Spare columns take separators at the end of a line, and cells that have no heading.
    width = max(width, body.readline().count(grid.separator.encode()) + 1)
    body.seek(0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # Text among numbers is read cell by cell.
            frame = pd.read_csv(
                body,
                sep=grid.separator,
                names=range(width),
                dtype={k: "category" for k in range(width) if k not in marks},
                decimal=next(iter(marks.values()), "."),
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise grid.error(None, f"line {first + int(found[1]) - 1} has more cells than there are headings") from None
        raise grid.error(None, "a line opens a quotation mark and does not close it") from None
    if len(frame) != last - first + 1:
        raise grid.error(None, "a quoted cell runs over several lines, which a file this large may not have")
    if not (is_filled := frame.notna().to_numpy().any(axis=1)).all():
        frame = frame[is_filled]
    return first + np.flatnonzero(is_filled), [Column.of_pandas(frame[k]) for k in range(width)]
