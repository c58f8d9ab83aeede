"""Finds the table among titles, details, units, totals and footnotes."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from itertools import pairwise
from typing import NamedTuple

from .cells import Cell, key_of, text_of
from .grid import Grid, Row
from .numerals import is_gap, is_value, starts_like_a_number

CLASS_HEADINGS = ("class", "classes", "customer class", "class name", "segment")
_SEARCHED_ROWS = 50
_BRACKETED = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_UNIT = (
    r"[kmg]?wh?|[$€£¥₹%¢#]|usd|eur|gbp|ct|cents?|h|hours?|hh:mm|min|day|customer|count|fraction|units?|[-–—]+"
    r"|string|number|date|he"
)
_UNITS = re.compile(rf"[(\[].*[)\]]|(?:in )?(?:{_UNIT})(?: ?(?:/|per) ?(?:{_UNIT})){{0,2}}", re.IGNORECASE)
TOTAL_WORDS = r"total[se]?|totaal|totalt|sum|suma|summa|summe|somme|gesamt|yhteensä|razem|celkem|toplam|итого|合計|合计"
_TOTAL = rf"(?:grand |daily |day )?(?:{TOTAL_WORDS}):?"
_SUMMARY = rf"{_TOTAL}|(?:average|avg|mean|min(?:imum)?|max(?:imum)?):?"
_FOOTNOTE = re.compile(r"[#*`]|(?:source|notes?)\b.*[: ]", re.IGNORECASE)

HasTimes = Callable[[Row], bool]
"""Whether a row's cells head the times of a day."""


class Layout(NamedTuple):
    header: Row
    units: Row
    body: list[Row]
    is_keyed: bool
    """Whether the header has one of the headings that were looked for."""
    upper: list[Row]
    """Rows of headings above the header."""
    notes: list[Row]
    """All rows above the header or below the body."""


def heading_key(cell: Cell) -> str:
    """Without a unit, as in "share (%)"."""
    return key_of(_BRACKETED.sub("", text_of(cell)).removesuffix("%").lstrip("#"))


def find_layout(grid: Grid, keys: Collection[str], has_times: HasTimes | None = None) -> Layout | None:
    """`keys` are headings that mark the header row. `has_times` is given for a series in time."""
    rows = grid.rows
    position = 0 if rows and rows[0].number < 0 else _header_position(rows[:_SEARCHED_ROWS], keys, has_times)
    if position is None:
        return None
    header, units, body = rows[position], Row(0, []), rows[position + 1 :]
    above = rows[:position]
    keyed = [k for k, cell in enumerate(header.cells) if heading_key(cell) in keys]
    is_stamped = bool(has_times and body[1:] and sum(map(is_value, body[len(body) // 2].filled)) > 1)
    while body and _is_words(body[0]) and header.number >= 0:
        if _is_units(body[0]) and not units.cells:
            units = body.pop(0)
        elif (keyed and body[0].at(keyed[0]) == "" and len(above) == position) or (is_stamped and _is_text(body[0])):
            # The key's heading spans two rows, and the others stand in the lower one.
            lower = body.pop(0)
            above.append(header)
            width = max(len(header.cells), len(lower.cells))
            header = Row(lower.number, [lower.at(k) or header.at(k) for k in range(width)])
        else:
            break
    if body and not units.cells and _is_units(body[0]):
        units = body.pop(0)
    # "Average" is a fair name for a class, but not for a period.
    summary = _TOTAL if any(heading_key(header.at(k)) in CLASS_HEADINGS for k in keyed) else _SUMMARY
    if summary == _SUMMARY and body and starts_like_a_number(body[0].at(keyed[0] if keyed else 0)):
        summary += r"|(?:(?:off )?peak|base|median)(?: ?load| demand)?(?: \d)?:?"  # Fair names among named periods.
    below = _page_titles(body, header)
    titles = {row.number for row in below}
    body = [row for row in body if row.number not in titles]
    while len(body) > 1 and (
        _is_afterword(body[-1], body[-2], keyed, summary) or (is_stamped and body[-1].filled[1:] and _is_text(body[-1]))
    ):
        below.append(body.pop())
    upper: list[Row] = []
    for row in reversed(above):
        if not (_is_words(row) and row.cells[1:] and row.number + len(upper) + 1 == header.number):
            break
        upper.insert(0, row)
    return Layout(header, units, body, bool(keyed), upper, above + below)


def _header_position(rows: list[Row], keys: Collection[str], has_times: HasTimes | None) -> int | None:
    """The likeliest row above the data, and the last of equals, since titles come first."""
    if has_times and (across := next((k for k, row in enumerate(rows[:-1]) if has_times(row)), None)) is not None:
        return across
    start = _after_details(rows) if has_times else 0
    widths = Counter(len(row.filled) for row in rows[start:] if any(map(is_value, row.filled)))
    usual_width = max(widths, key=lambda width: (widths[width], width), default=0)
    best, position = 0, None
    for k, row in enumerate(rows[start:], start):
        values = sum(map(is_value, row.filled))
        has_key = len(row.filled) > 1 and any(heading_key(cell) in keys for cell in row.filled)
        is_wide = 2 * len(row.filled) >= usual_width
        if _is_units(row) and position is not None and (best == 3 or not has_key):
            continue
        if has_key and (is_wide or not values):
            rank = 1 if values else 3
            # Classes may be numbered. Then this row outranks a title, which is narrower.
            if values and position is not None and len(rows[position].filled) < len(row.filled) and best == 2:
                best = 0
        elif values > 1 and is_wide and position is not None:
            break
        else:
            rank = 2 if is_wide and not values and (len(row.filled) > 1 or best != 1) else 0
            # A detail such as "Period,March" has a key, but is narrower than the table.
            if rank and position is not None and len(rows[position].cells) < usual_width <= len(row.cells):
                best = 0
        if rank and rank >= best:
            best, position = rank, k
    return position


def _after_details(rows: list[Row]) -> int:
    """Where the headings start, if a small table of other columns, such as a meter's details, comes before them."""
    for k in range(len(rows) - 2, 0, -1):
        if len(rows[k].filled) > 1 and _is_text(rows[k]) and not _is_words(rows[k + 1]):
            before = [row for row in rows[:k] if sum(map(is_value, row.filled)) > 1]
            shape = [is_value(cell) for cell in rows[k + 1].cells]
            if before and all([is_value(cell) for cell in row.cells] != shape for row in before):
                return rows.index(before[-1]) + 1 if len(before) < len(rows) - k - 1 else 0
    return 0


def _page_titles(body: list[Row], header: Row) -> list[Row]:
    """Those before the headings, where the headings come again."""
    return [
        row
        for row, after in pairwise(body)
        if len(row.cells) == 1 and after.cells == header.cells and not starts_like_a_number(row.cells[0])
    ]


def _is_words(row: Row) -> bool:
    return not any(map(is_value, row.filled))


def _is_text(row: Row) -> bool:
    """Words that cannot be a row of data whose numbers are missing."""
    return _is_words(row) and not any(map(is_gap, row.filled)) and not starts_like_a_number(row.filled[0])


def _is_units(row: Row) -> bool:
    return all(isinstance(cell, str) and _UNITS.fullmatch(cell) for cell in row.filled)


def _is_afterword(row: Row, above: Row, keyed: list[int], summary: str) -> bool:
    first = row.filled[0]
    if any(re.fullmatch(summary, heading_key(cell)) for cell in [row.at(k) or first for k in keyed] or [first]):
        return True
    if starts_like_a_number(first) or any(map(is_value, row.filled[1:])):
        return False
    is_apart = row.number > above.number + 1 or (" " in str(first) and sum(map(is_value, above.filled)) > 1)
    return bool(_FOOTNOTE.match(str(first))) or (len(row.filled) == 1 and is_apart)
