"""The body of a large CSV file, through pandas' parser."""

import io
import re
from collections.abc import Mapping

import numpy as np

from .columns import Codes, Column
from .grid import Grid

_CHUNK = 8_000_000
"""In cells."""
_GAPS = ["", "-", "?", "n/a", "N/A", "n/e", "nan", "NaN", "null", "Null", "NULL", "#N/A"]
"""The commonest, which would otherwise make text of a column of numbers."""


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

    start = line_end(content, first - 1)
    body = io.BytesIO(content[: line_start(content, lines - last)] if last < lines else content)
    body.seek(start)
    # Spare columns take separators at the end of a line, and cells that have no heading.
    width = max(width, body.readline().count(grid.separator.encode()) + 1)
    body.seek(start)
    parts, filled = [], []
    try:
        for frame in pd.read_csv(
            body,
            sep=grid.separator,
            names=range(width),
            dtype={k: "category" for k in range(width) if k not in marks},
            decimal=next(iter(marks.values()), "."),
            keep_default_na=False,
            na_values={k: _GAPS if k in marks else [""] for k in range(width)},
            skip_blank_lines=False,
            skipinitialspace=True,
            # pandas' own chunks are so small that joining their categories takes longer than reading them.
            low_memory=False,
            chunksize=_CHUNK // width,
        ):
            filled.append(frame.notna().to_numpy().any(axis=1))
            kept = frame if filled[-1].all() else frame[filled[-1]]
            parts.append([Column.of_pandas(kept[k]) for k in range(width)])
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise grid.error(None, f"line {first + int(found[1]) - 1} has more cells than there are headings") from None
        raise grid.error(None, "a line opens a quotation mark and does not close it") from None
    is_filled = np.concatenate(filled)
    if len(is_filled) != last - first + 1:
        raise grid.error(None, "a quoted cell runs over several lines, which a file this large may not have")
    return first + np.flatnonzero(is_filled), [Column.chained(own) for own in zip(*parts, strict=True)]
