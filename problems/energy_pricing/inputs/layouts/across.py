"""Headings that are times of a day, or dates."""

import re

from ..tables import words
from ..tables.cells import Cell, text_of
from ..tables.grid import Row
from ..times.moments import Moment, loose_moment, moment, stem_of

_UNIT = re.compile(r"(?i)[ _]*(?:[(\[].*[)\]]|(?<![a-z])[kmg]?wh?(?![a-z]))[ _]*")


def without_unit(cell: Cell) -> str:
    return _UNIT.sub("", text_of(cell)) or text_of(cell)


def times_across(row: Row) -> dict[int, Moment]:
    """Returns the longest run of such cells that are written alike, with nothing but flags between, by column."""
    runs: list[dict[int, Moment]] = [{}]
    last = None
    for k, cell in enumerate(row.cells):
        if last and isinstance(cell, str) and words.has(cell, "flag"):
            continue
        text = without_unit(cell)
        time = loose_moment(text) if re.fullmatch(r"\d+h", text) else moment(text) or loose_moment(text)
        stem = stem_of(text).lower() if time and time.number is not None else None
        shape = time and (stem, bool(time.date_text))
        if shape != last:
            runs.append({})
        if time and (not stem or _numbers_periods(stem)):
            runs[-1][k] = time
        last = shape
    return max(runs, key=len)


def _numbers_periods(stem: str) -> bool:
    """True for the "Hour" of "Hour 3", but not for the "Meter" of "Meter 3"."""
    is_slot = words.has_only(stem, "hour", "slot", beside=("end", "load"))
    return is_slot or stem in tuple("hptqv") or words.has_only(stem, "load", "energy_unit")
