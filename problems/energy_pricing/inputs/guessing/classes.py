"""Guesses which of a load's names are no classes: totals, forecasts and running totals."""

from dataclasses import replace

import numpy as np

from ..layouts.choices import Choices
from ..layouts.series import Series
from ..tables import words
from ..tables.cells import quoted, setting
from ..tables.names import among
from .evidence import counts_rows, is_running_total
from .headings import Role, is_total, role_of, rules_out_a_class

_SAME_AS_SUM = 0.01
_NEAR_SUM = 0.05
"""A load within the first share of the others' sum is their total, and one within the second may be."""
_FEWEST_PERIODS = 4


def guess_classes(series: Series, choices: Choices) -> Series:
    """Returns the series without them, and notes that in its layout."""
    sheet, layout = series.sheet, series.layout
    known = among(series.names, choices.classes) if choices.classes else set()
    is_guessed = (choices.layout.columns is None or bool(layout.across)) and layout.exclude is None
    left_out = _named_otherwise(series, choices, known) if layout.exclude is None else {}
    if layout.readings is None and series.timeline.is_dated:
        registers = [name for name, own in zip(series.names, series.values, strict=True) if is_running_total(own)]
        left_out |= _running_totals(series, registers, is_guessed)
    if len(left_out) == len(series.names):
        name, reason = next(iter(left_out.items()))
        fix = sheet.dialect.advice("If it is the load", exclude=[])
        raise sheet.error(sheet.header, f"{quoted(name)} seems to be {reason}, and no load{fix}")
    series = series.without(left_out)
    if is_guessed and len(series.names) > 2 and (total := _sum_among(series, known)):
        fix = sheet.dialect.advice("If it is a class", exclude=list(left_out))
        sheet.warn(sheet.header, f"{quoted(total)} is the sum of the other classes, and is left out{fix}")
        left_out[total] = "the sum of the others"
        series = series.without(left_out)
    for name, (_, column) in zip(series.names, series.sources, strict=True):
        if len(series.timeline) >= 8 and counts_rows(sheet.body[column]):
            sheet.warn(
                sheet.header, f"the load of {quoted(name)} counts the rows. If that column is not a class, remove it"
            )
    exclude = tuple(left_out) if layout.exclude is None else layout.exclude
    return replace(series, layout=replace(layout, exclude=exclude, readings=layout.readings or "interval"))


def _named_otherwise(series: Series, choices: Choices, known: set[str]) -> dict[str, str]:
    """Returns the totals and the forecasts among named rows, unless the user listed the rows."""
    sheet = series.sheet
    if series.key is None or series.key in [*map(sheet.column_called, choices.layout.where or ())]:
        return {}
    names = [name for name in series.names if name not in known]
    forecasts = [name for name in names if role_of(name) == Role.FORECAST]
    if series.key in sheet.headed(words.CLASS_HEADINGS):
        forecasts = [name for name in forecasts if rules_out_a_class(Role.FORECAST, name)]
    found: dict[str, str] = dict.fromkeys(forecasts, Role.FORECAST)
    with_totals = dict.fromkeys(filter(is_total, names), "a total") | found
    return with_totals if len(with_totals) < len(series.names) else found


def _running_totals(series: Series, names: list[str], is_guessed: bool) -> dict[str, str]:
    if not names:
        return {}
    sheet = series.sheet
    doubt = f"{quoted(names[0])} never falls, and so seems to be a running total"
    doubt += sheet.dialect.advice("To read what it adds in each period", readings="cumulative")
    doubt += sheet.dialect.advice("If it is each period's own", readings="interval")
    if not is_guessed:
        sheet.warn(sheet.header, doubt)
        return {}
    if len(names) == len(series.names):
        raise sheet.error(sheet.header, doubt)
    return dict.fromkeys(names, "a running total")


def _sum_among(series: Series, known: set[str]) -> str | None:
    """Returns the name whose load is the sum of the others. One that is nearly so is asked about."""
    values = series.values[:, np.flatnonzero(np.isfinite(series.values).all(axis=0))[:2000]]
    largest = int(values.sum(axis=1).argmax())
    name, total = series.names[largest], values[largest]
    others = values.sum(axis=0) - total
    if name in known or len(set(total.tolist())) < _FEWEST_PERIODS or not np.allclose(total, others, _NEAR_SUM, 0):
        return None
    if np.allclose(values * total.sum(), np.outer(values.sum(axis=1), total), 1e-3, 0):
        return None  # Classes of one shape may add up by chance.
    if np.allclose(total, others, _SAME_AS_SUM, 0):
        return name
    if len(values) > 4 and series.key is None:
        sheet = series.sheet
        rest = [sheet.reference(column) for k, (_, column) in enumerate(series.sources) if k != largest]
        raise sheet.error(
            sheet.header,
            f"{quoted(name)} is nearly the sum of the other columns. List the classes, as in "
            f"{setting('load_columns', rest[:30])}",
        )
    return None
