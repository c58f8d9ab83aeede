"""Guesses the fields of a `Layout` that the user left open, and asks where a table gives too little evidence.

Each guess needs what the one before it lets us read: the table, then the times, the columns, and the units.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from bilevel import InputError

from ..layouts.choices import Choices
from ..layouts.layout import Layout
from ..layouts.records import read_records
from ..layouts.reshaping import reshaped
from ..layouts.series import Near, Series, pivot
from ..tables import words
from ..tables.sheet import Sheet
from ..tables.table import find_table
from .classes import guess_classes
from .columns import guess_columns
from .ends import guess_stamps
from .fields import heads_times
from .shape import guess_shape, longer_table
from .times import guess_times
from .units import guess_units

_log = logging.getLogger(__name__)


@contextmanager
def _within_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError("There is too little memory to read the table. Export fewer days or meters.") from None


@_within_memory()
def open_sheet(source: Any, parameter: str, example: str, choices: Choices) -> Sheet:
    """Finds the table of a series in a file or a DataFrame. `example` shows a row of headings in messages."""
    grid, extent = find_table(source, parameter, words.KEY_HEADINGS, example, choices.dialect, heads_times)
    sheet = Sheet(grid, extent, example, choices.dialect)
    if choices.layout.first_column is None and choices.layout.last_column is None and (bound := longer_table(sheet)):
        return Sheet(grid, extent._replace(first_column=bound[0], last_column=bound[1]), example, choices.dialect)
    return sheet


@_within_memory()
def read_series(sheet: Sheet, choices: Choices, near: Near | None = None) -> list[Series]:
    """Returns the series with its whole layout. There are two if the day and the month could be either way round."""
    grid = sheet.grid
    layout = replace(choices.layout, separator=grid.separator, sheet=grid.sheet, encoding=grid.encoding)
    layout = replace(layout, decimal=sheet.decimal or "", where=layout.where or grid.where)
    if sheet.grid.unit in ("line", "row"):
        layout = replace(layout, **sheet.extent._asdict())
    layout = guess_shape(sheet, layout, choices)
    sheet = reshaped(sheet, layout, f"{choices.prefix}_where")
    for name in layout.columns or ():
        sheet.column_called(name, "cost_column" if choices.prefix == "cost" else "load_columns")
    layout, orders = guess_times(sheet, layout, choices)
    found = []
    errors = []
    for order in orders:
        try:
            series = _read(sheet, replace(layout, date_format=order), choices, near, len(orders) > 1)
        except InputError as error:
            errors.append(error)
        else:
            found.append(replace(series, layout=replace(series.layout, date_format=layout.date_format)))
    if not found:
        raise errors[0]
    _log.info("%s was read by the layout %s", grid.name, found[0].layout)
    return found


def _read(sheet: Sheet, layout: Layout, choices: Choices, near: Near | None, is_open: bool) -> Series:
    records = read_records(sheet, layout)
    layout, passed = guess_columns(records, layout, choices)
    layout, warning = guess_stamps(records, layout, choices)
    series = pivot(records, layout, choices, near, is_open)
    series = replace(series, passed={**passed, **series.passed}, warning=warning)
    if choices.prefix == "load":
        series = guess_classes(series, choices)
    return guess_units(series, choices) if choices.prefix else series
