"""Guesses which column names the classes, where several rows share a period."""

from collections.abc import Collection, Sequence

import numpy as np

from bilevel import InputError

from ..layouts.choices import Choices
from ..layouts.layout import Layout
from ..layouts.records import Records
from ..layouts.series import groups_in
from ..tables import words
from ..tables.cells import Cell, listed, quoted, setting, text_of
from ..tables.columns import Codes, Column, Flags, combinations
from ..tables.names import among
from ..tables.numerals import is_gap, is_value, number_in
from ..times.zones import zone_called
from ..units.spellings import load_units
from .headings import CODES, Role, is_plain_load, is_source, role_of

_MOST_KINDS = 30
"""More texts than this are names, and no kinds of reading."""


def guess_key(
    records: Records, layout: Layout, choices: Choices, timed: Collection[int], values: list[int]
) -> int | None:
    """Returns the first column that tells apart the rows of one time. None if there is no need, or no such column.

    Raises:
        InputError: If the rows may be different quantities, or several prices.
    """
    sheet = records.sheet
    when = records.when
    counts = np.bincount(when)
    may_repeat = np.zeros(len(counts), bool)
    if records.stamps:
        may_repeat = records.stamps.may_repeat(zone_called(layout.timezone) if layout.timezone else choices.zone)
    excess = np.maximum(counts - 1 - may_repeat, 0).sum()
    if not excess:
        return None
    is_shared = (counts > 1).mean() > 0.5
    # A column of whole numbers may be a meter's number, unless it is the only load.
    barred = set(values) if len(values) == 1 or layout.columns or not is_shared else set()
    left: dict[int, int] = {}
    varying = [k for k in sheet.columns if k not in {*barred, *timed} and _may_name(records, k, counts)]
    for k in varying:
        left[k] = _count_repeats(sheet.body[k], when, may_repeat)
        if not left[k]:
            break
    varying = [k for k in varying if left.get(k, 0) < excess]
    key = min(left, key=left.__getitem__, default=None)
    # A few rows may be there twice. Whether they agree is seen later.
    if key is not None and left[key] <= len(when) // 20 and choices.prefix != "cost":
        twins = [k for k in varying if k != key and _explains(sheet.body[k], sheet.body[key])]
        is_listed = key in map(sheet.column_called, choices.layout.where or ())
        if is_listed or (not twins and _names_classes(sheet.heading(key), sheet.body[key].cells, choices)):
            return key
        varying = twins or varying
    if not (varying and is_shared and choices.prefix):
        return None
    useful = [k for k in varying if k not in values] or varying
    if choices.prefix == "load":
        useful.sort(key=lambda k: (_may_all_be_loads(sheet.body[k].cells), len(sheet.body[k].cells)))
    elif key in useful and not left[key]:
        useful.sort(key=lambda k: k != key)
    raise _several(records, layout, choices, useful, key is not None and not left[key] and useful[0] == key)


def _may_name(records: Records, k: int, counts: Codes) -> bool:
    column = records.sheet.body[k]
    sample = column.sample()
    if any((number := number_in(cell)) is not None and not number.is_integer() for cell in sample):
        return False
    is_row_number = not records.sheet.title(k) and all(map(is_value, sample))
    return not is_row_number and 1 < len(column.cells) <= 2 * counts.max()


def _count_repeats(column: Column, when: Codes, may_repeat: Flags) -> int:
    """Returns how many rows this column leaves with the name and the time of another."""
    pairs = np.sort(groups_in(column)[0].astype(np.int64) * len(may_repeat) + when)
    repeated, counts = np.unique(pairs[1:][pairs[1:] == pairs[:-1]], return_counts=True)
    return int((counts - may_repeat[repeated % len(may_repeat)]).sum())


def _explains(column: Column, codes: Column) -> bool:
    """True if a column says of each code what it stands for, and not all are loads."""
    size = len(codes.cells)
    if len(column.cells) != size or _may_all_be_loads(column.cells, Role.FORECAST):
        return False
    return len(combinations(column.codes, codes.codes)[1]) == size


def _names_classes(heading: str, cells: Sequence[Cell], choices: Choices) -> bool:
    """False if the column tells apart quantities, directions, registers, versions or months."""
    texts = [text_of(cell) for cell in cells[: _MOST_KINDS + 1]]
    if among(texts, choices.classes):
        return True
    if words.has(heading, "unit", "bookkeeping", "flag", "length") or "version" in heading.lower():
        return False
    if words.has_only(heading, "year", "month", "day", "date", "calendar"):
        return False
    is_kind = words.has(heading, "kind") or all(words.has(text, "register") for text in texts)
    if is_kind and len(cells) <= _MOST_KINDS and not any(words.has(text, "class", "customer") for text in texts):
        return False
    return _may_all_be_loads(cells)


def _may_all_be_loads(cells: Sequence[Cell], *other_roles: Role) -> bool:
    texts = [cell for cell in cells if isinstance(cell, str)] if len(cells) <= _MOST_KINDS else []
    roles = set(map(role_of, texts)) - {None, *CODES, *({Role.FORECAST} - set(other_roles))}
    has_sources = any(map(is_source, texts)) and (any(map(is_plain_load, texts)) or sum(map(is_source, texts)) > 1)
    return not (roles or has_sources or len({unit for text in texts for unit in load_units(text)}) > 1)


def _likeliest(records: Records, column: Column, is_load: bool) -> str | list[str]:
    """Returns the text to choose rows by, or several that take turns, as a day's and a night's register do."""
    texts = [text_of(cell) for cell in column.cells]
    if is_load:
        loads = [
            k for k, text in enumerate(texts) if is_plain_load(text) or (words.has(text, "load") and not role_of(text))
        ]
        if len(loads) > 1 and np.median(np.bincount(records.when[np.isin(column.codes, loads)])) == 1:
            return [texts[k] for k in loads]
        if loads:
            return texts[loads[0]]
    first = text_of(column.at(0))
    return min([first, *texts], key=lambda text: (is_gap(text), is_load and role_of(text) not in (None, *CODES)))


def _several(records: Records, layout: Layout, choices: Choices, columns: list[int], is_key: bool) -> InputError:
    sheet = records.sheet
    when = records.when
    row = sheet.row(int(np.flatnonzero(when == np.bincount(when).argmax())[1]))
    shown = "; ".join(f"{quoted(sheet.title(k))} has {listed(sheet.body[k].cells)}" for k in columns[:3])
    where = {heading: own[0] if len(own) == 1 else list(own) for heading, own in (layout.where or {}).items()}
    name, column = sheet.reference(columns[0]), sheet.body[columns[0]]
    is_load = choices.prefix == "load"
    fix = setting(f"{choices.prefix}_where", where | {name: _likeliest(records, column, is_load)})
    if is_load and is_key and _may_all_be_loads(column.cells):
        fix += sheet.dialect.advice("If each is a class", class_column=name)
    what = "loads" if is_load else "prices"
    return sheet.error(row, f"it has several {what} for one period: {shown}. Choose the rows, as in {fix}")
