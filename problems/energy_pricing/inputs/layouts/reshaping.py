"""Brings a table into the form in which each row has its time: chooses rows, and melts times that run across."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..tables import words
from ..tables.cells import Cell, key_of, listed, quoted, text_of
from ..tables.columns import Column, coded
from ..tables.grid import Row
from ..tables.numerals import number_in
from ..tables.sheet import Sheet
from ..times.moments import Moment, loose_moment, moment, stem_of
from .layout import TITLE, Layout

_UNIT = re.compile(r"(?i)[ _]*(?:[(\[].*[)\]]|(?<![a-z])[kmg]?wh?(?![a-z]))[ _]*")


def reshaped(sheet: Sheet, layout: Layout, where_parameter: str) -> Sheet:
    """Applies the layout's `where`, `across` and `date_row`."""
    sheet.body = [_filled_down(column) for column in sheet.body]
    sheet = _select_rows(sheet, layout.where or {}, where_parameter)
    if layout.across:
        across = list(times_across(sheet.header))
        if not across:
            raise sheet.error(sheet.header, "the layout has across=True, but no heading is a time. Leave that out")
        texts = [_without_unit(sheet.header.at(k)) for k in across]
        # What stands around the times may say that they are hours, or ends, or in UTC.
        heading = " ".join(
            re.findall(
                r"[^\W\d]{2,}(?:[+-]\d[\d:]*)?", f"{sheet.full_heading(across[0])} {sheet.units_cell(across[0])}"
            )
        )
        sheet = sheet.melted(across, _without_unit(heading) or "period", Column(*coded(texts)))
    if layout.date_row:
        title = next((row for row in sheet.notes if row.number == layout.date_row), Row(0, [""]))
        sheet = sheet.with_column(TITLE, title.cells[-1])
    return sheet


def _filled_down(column: Column) -> Column:
    """A date that is written once, in a merged cell, holds for the rows below."""
    first = moment(text_of(column.at(0)))
    if not first or not first.date_text or first.seconds or "" not in column.cells:
        return column
    is_filled = ~column.equals("")
    if len(column.cells) - 1 < is_filled.sum() or is_filled[:2].all():
        return column
    return column.take(np.maximum.accumulate(np.where(is_filled, np.arange(len(column)), 0)))


def _select_rows(sheet: Sheet, where: Mapping[str, Sequence[str]], parameter: str) -> Sheet:
    """Returns the rows that have one of the texts under each heading."""
    for heading, texts in where.items():
        column = sheet.body[sheet.column_called(heading, parameter)]
        is_wanted = np.zeros(len(column.cells), bool)
        for text in texts:
            fitting = _cells_like(column.cells, text)
            if not fitting:
                held = listed(column.cells[:1000], 20)
                raise sheet.error(
                    None, f"{parameter} wants {quoted(text)} under {quoted(heading)}, but the rows have {held}"
                )
            is_wanted[fitting] = True
        sheet = sheet.take(np.flatnonzero(is_wanted[column.codes]))
    return sheet


def _cells_like(cells: Sequence[Cell], text: str) -> list[int]:
    """Returns the places of the cells that are this text, or else another spelling of it."""

    def value(own: str) -> object:
        number = number_in(own)
        if number is not None:
            return number if abs(number) < 1e15 else own
        return time._replace(seconds=time.seconds or 0) if (time := moment(own)) else own

    for spelling in (str.casefold, key_of, value):
        wanted = spelling(text)
        if found := [k for k, cell in enumerate(cells) if spelling(text_of(cell)) == wanted]:
            return found
    return []


def _without_unit(cell: Cell) -> str:
    return _UNIT.sub("", text_of(cell)) or text_of(cell)


def times_across(row: Row) -> dict[int, Moment]:
    """Returns the longest run of such cells that are written alike, with nothing but flags between, by column."""
    runs: list[dict[int, Moment]] = [{}]
    last = None
    for k, cell in enumerate(row.cells):
        if last and isinstance(cell, str) and words.has(cell, "flag"):
            continue
        text = _without_unit(cell)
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
