"""Finds the table among titles, details, units, totals and footnotes."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from . import words
from .cells import heading_key, text_of
from .grid import Row
from .numerals import is_gap, is_value, numeral, starts_like_a_number

_SEARCHED_ROWS = 100
_UNIT = (
    r"[kmg]?wh?|[$€£¥₹%¢#]|usd|eur|gbp|ct|cents?|h|hours?|hh:mm|min|day|customer|count|fraction|units?|[-–—]+"
    r"|string|number|date|he"
)
_UNITS = re.compile(rf"[(\[].*[)\]]|(?:in )?(?:{_UNIT})(?: ?(?:/|per) ?(?:{_UNIT})){{0,2}}", re.IGNORECASE)
_FOOTNOTE = re.compile(r"[#*`]|(?:source|notes?)\b.*[: ]", re.IGNORECASE)
# How likely a row is to be the headings.
_UNLIKELY, _KEY_AMONG_NUMBERS, _WORDS, _KEY_AMONG_WORDS = range(4)

HasTimes = Callable[[Row], bool]
"""Whether a row's cells head the times of a day."""


class Extent(NamedTuple):
    """Where a table lies, by the numbers of rows and columns. 0 leaves an end open."""

    heading_rows: tuple[int, ...]
    first_row: int
    last_row: int = 0
    first_column: int = 0
    last_column: int = 0


def find_extent(rows: list[Row], keys: Collection[str], has_times: HasTimes | None) -> Extent | None:
    """Finds the headings and the first row of data.

    Args:
        rows: The first rows of a grid.
        keys: Headings that mark the row of headings.
        has_times: Given for a series in time, which alone may go without headings.
    """
    if not rows:
        return None
    position = 0 if rows[0].number < 0 else _header_position(rows[:_SEARCHED_ROWS], keys, has_times)
    if position is None:
        is_stamped = any(is_value(cell) and not numeral(cell).readings for cell in rows[0].cells)
        return Extent((), rows[0].number) if has_times and is_stamped else None
    top = position
    while top and _is_words(rows[top - 1]) and rows[top - 1].cells[1:] and rows[top - 1].number + 1 == rows[top].number:
        top -= 1
    is_stamped = bool(has_times) and _holds_numbers(rows[position + 1 :])
    lower, first = _below_headings(rows[position], rows[position + 1 :], keys, is_stamped)
    return Extent(tuple(row.number for row in [*rows[top : position + 1], *lower]), first)


def count_footers(last_rows: Sequence[Row], first: Row, header: Row, keys: Collection[str], is_series: bool) -> int:
    """Returns how many of a table's last rows are totals or footnotes. `first` is its first row of data."""
    keyed = [k for k, cell in enumerate(header.cells) if heading_key(cell) in keys]
    totals = ["total"]
    # "Average" is a fair name for a class, and "Peak" for a period among other names.
    if not any(heading_key(header.at(k)) in words.CLASS_HEADINGS for k in keyed):
        totals.append("statistic")
        if starts_like_a_number(first.at(keyed[0] if keyed else 0)):
            totals.append("peak")
    is_stamped = is_series and _holds_numbers(last_rows)
    for k in range(len(last_rows) - 1, 0, -1):
        row = last_rows[k]
        labels = [heading_key(row.at(column) or row.filled[0]) for column in keyed or [0]]
        is_total = any(words.has_only(label, *totals) for label in labels)
        if not (is_total or _is_footnote(row, last_rows[k - 1]) or (is_stamped and row.filled[1:] and _is_text(row))):
            return len(last_rows) - 1 - k
    return len(last_rows) - 1


def is_units(row: Row) -> bool:
    return all(isinstance(cell, str) and _UNITS.fullmatch(cell) for cell in row.filled)


def _header_position(rows: list[Row], keys: Collection[str], has_times: HasTimes | None) -> int | None:
    """Returns the likeliest row above the data, and the last of equals, since titles come first."""
    start = 0
    if has_times:
        # Rows that are written like the one before them are data.
        shapes = [[bool(numeral(cell).readings) for cell in row.cells] for row in rows]
        fresh = [k for k in range(len(rows) - 1) if shapes[k] not in shapes[max(k - 1, 0) : k]]
        across = next((k for k in fresh if has_times(rows[k])), None)
        if across is not None:
            return across
        start = _after_details(rows)
    widths = Counter(len(row.filled) for row in rows[start:] if not _is_words(row))
    width = max(widths, key=lambda own: (widths[own], own), default=0)
    best = _UNLIKELY
    position = None
    for k, row in enumerate(rows[start:], start):
        rank = _rank(row, keys, width)
        if position is not None:
            held = rows[position]
            if is_units(row) and (best == _KEY_AMONG_WORDS or rank != _KEY_AMONG_WORDS):
                continue
            if rank == _UNLIKELY and sum(map(is_value, row.filled)) > 1 and 2 * len(row.filled) >= width:
                break
            if rank == _WORDS and best == _KEY_AMONG_NUMBERS and len(row.filled) == 1:
                continue
            # A detail such as "Period,March" has a key, and a title only words, but both are narrower than the table.
            is_wider = len(held.cells) < width <= len(row.cells)
            if (rank == _WORDS and is_wider) or (best == _WORDS and rank and len(held.filled) < len(row.filled)):
                best = _UNLIKELY
        if rank != _UNLIKELY and rank >= best:
            best = rank
            position = k
    return position


def _rank(row: Row, keys: Collection[str], usual_width: int) -> int:
    has_key = len(row.filled) > 1 and any(heading_key(cell) in keys for cell in row.filled)
    if has_key and _is_words(row):
        return _KEY_AMONG_WORDS
    if 2 * len(row.filled) < usual_width:
        return _UNLIKELY
    if has_key:
        return _KEY_AMONG_NUMBERS  # Classes may be numbered.
    # One heading of several may be a format's version, or name a meter's first date.
    is_named = len(row.filled) > 5 or not any(map(starts_like_a_number, row.filled))
    return _WORDS if sum(map(is_value, row.filled)) <= (1 if is_named else 0) else _UNLIKELY


def _below_headings(header: Row, body: list[Row], keys: Collection[str], is_stamped: bool) -> tuple[list[Row], int]:
    """Returns further rows of headings, and the number of the first row of data."""
    key = next((k for k, cell in enumerate(header.cells) if heading_key(cell) in keys), None)
    lower: list[Row] = []
    has_units = False
    for row in body:
        if is_units(row) and not has_units:
            has_units = True
        elif header.number < 0 or not _is_words(row):
            return lower, row.number
        elif key is not None and row.at(key) == "" and not lower:
            lower.append(row)  # The key's heading spans two rows, and the others stand in the lower one.
        elif not (is_stamped and _is_text(row)):
            return lower, row.number
        elif row.cells[1:]:
            lower.append(row)
    return lower, (body[-1] if body else header).number + 1


def _after_details(rows: list[Row]) -> int:
    """Returns where the headings start, if a small table of other columns, such as a meter's details, comes first."""
    for k in range(len(rows) - 2, 0, -1):
        if len(rows[k].filled) > 1 and _is_text(rows[k]) and not _is_words(rows[k + 1]):
            before = [row for row in rows[:k] if sum(map(is_value, row.filled)) > 1]
            shape = [is_value(cell) for cell in rows[k + 1].cells]
            if before and all([is_value(cell) for cell in row.cells] != shape for row in before):
                return rows.index(before[-1]) + 1 if len(before) < len(rows) - k - 1 else 0
    return 0


def _holds_numbers(rows: Sequence[Row]) -> bool:
    """True if the middle row has a time and a number at least, so that a row of words is no row of data."""
    return len(rows) > 1 and sum(map(is_value, rows[len(rows) // 2].filled)) > 1


def _is_words(row: Row) -> bool:
    return not any(map(is_value, row.filled))


def _is_text(row: Row) -> bool:
    """True for words that cannot be a row of data whose numbers are missing."""
    return _is_words(row) and not any(map(is_gap, row.filled)) and not starts_like_a_number(row.filled[0])


def _is_footnote(row: Row, above: Row) -> bool:
    first = text_of(row.filled[0])
    if starts_like_a_number(first) or any(map(is_value, row.filled[1:])):
        return False
    is_apart = row.number > above.number + 1 or (" " in first and sum(map(is_value, above.filled)) > 1)
    return bool(_FOOTNOTE.match(first)) or (len(row.filled) == 1 and is_apart)
