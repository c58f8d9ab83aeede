"""Tables with a number for each class and each of the market's periods: a tariff, and the price line."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...market import Array, Label, Market
from ..alignment.matching import align
from ..choices import Choices
from ..parameters import checked, is_number
from ..series import open_sheet, read_series
from ..shapes.words import PERIOD_HEADINGS
from ..tables.cells import listed, quoted
from ..tables.layout import CLASS_HEADINGS, heading_key
from ..tables.names import ClassNames
from ..tables.table import LARGEST, Dialect
from ..times.moments import moment
from ..times.resolution import resolve
from ..times.stamps import Fault, Stamps, date_orders
from ..times.timeline import Timeline

_PRICE_HEADINGS = ("price", "prices", "tariff")


def read_tariff(prices: Any, market: Market, *, decimal: str | None = None, encoding: str | None = None) -> Array:
    """By class and period, from one flat price or from a table shaped like the load."""
    names = [c.name for c in market.classes]
    if is_number(prices):
        return np.full((len(names), len(market.periods)), checked("prices", prices, 0, LARGEST))
    choices = Choices(Dialect(decimal, encoding), classes=tuple(names))
    sheet = open_sheet(prices, "prices", f"{market.period_heading},{','.join(names[:2])}", choices)
    series, known = read_series(sheet, choices)[0], ClassNames(names)
    values = align(series, _timeline_of(market.periods), "the price of {}", "not negative", is_exact=True).values
    if len(series.names) == 1 and heading_key(series.names[0]) in _PRICE_HEADINGS and not known.get(series.names[0]):
        return np.repeat(values, len(names), axis=0)
    found = {}
    for k, text in enumerate(series.names):
        row = sheet.header if series.key is None else series.row(k, 0) or sheet.header
        name = known.get(text) or known.get(heading_key(text)) or known.match(sheet, row, text)
        if name in found:
            raise sheet.error(row, f"class {quoted(name)} is there twice. Keep one")
        found[name] = values[k]
    if missing := [name for name in names if name not in found]:
        raise sheet.error(None, f"it has no prices for {listed(missing)}. Add them, or give one column 'price' for all")
    return np.array([found[name] for name in names])


def read_price_lines(
    source: Any, names: Sequence[str], load: Timeline, choices: Choices
) -> dict[str, tuple[Array, Array]]:
    """Slopes and intercepts, for the classes that the table names."""
    sheet = open_sheet(source, "price_line", "class,period,slope,intercept", choices)
    when = sheet.headed(PERIOD_HEADINGS) or sheet.headed(("t", "h"))
    headings = {"class": CLASS_HEADINGS, "slope": ("slope",), "intercept": ("intercept",)}
    columns = sheet.named_columns(headings, headings, when)
    known, classes = ClassNames(names), sheet.body[columns["class"]]
    positions: dict[str, list[int]] = {}
    for code in range(len(classes.cells)):
        own = np.flatnonzero(classes.codes == code).tolist()
        row = sheet.row(own[0])
        positions.setdefault(known.match(sheet, row, sheet.name(row, columns["class"], "class")), []).extend(own)
    lines = {}
    for name, own in positions.items():
        row, parts = sheet.row(own[-1]), ("slope", "intercept")
        if not when and len(own) > 1:
            raise sheet.error(row, f"class {quoted(name)} is there twice. Keep one row, or add a column 'period'")
        if len(own) == 1 and all(row.at(k) == "" for k in when):
            slope, intercept = (
                np.full(len(load), sheet.number(row, columns[p], f"the {p} of {quoted(name)}")) for p in parts
            )
        else:
            series = read_series(sheet, choices, positions=np.sort(own), columns=[columns[part] for part in parts])[0]
            slope, intercept = align(series, load, "{}", is_exact=True).values
        lines[name] = slope, intercept
    return lines


def _timeline_of(labels: Sequence[Label]) -> Timeline:
    moments = [time for label in labels if (time := moment(str(label)))]
    if len(moments) == len(labels):
        try:
            is_dated = bool(moments[0].date_text)
            days = date_orders(moments)[0] if is_dated else [0] * len(moments)
            timeline, order = resolve(
                Stamps("dated" if is_dated else "clock", "", moments, days, list(labels)), False, None, False
            )
        except Fault:
            pass
        else:
            return timeline.take(np.argsort(order))
    return Timeline(tuple(labels))
