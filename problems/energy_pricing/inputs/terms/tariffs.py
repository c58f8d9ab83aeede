"""Tables with a number for each class and each of the market's periods: a tariff, and the price line."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bilevel import InputError

from ...market import Array, Label, Market
from ..alignment.matching import align
from ..guessing import open_sheet, read_series
from ..layouts.choices import Choices
from ..tables.cells import heading_key, listed, quoted, text_of
from ..tables.grid import Dialect, Row
from ..tables.names import ClassNames
from ..tables.table import LARGEST, Table, read_table
from ..tables.words import CLASS_HEADINGS, PERIOD_HEADINGS
from ..times.periods import timeline_of
from ..times.timeline import Timeline
from .blocks import Definitions, assign_periods
from .horizon import Horizon
from .parameters import checked, is_number

BLOCKS_FILE = "blocks.csv"
"""It lies beside block_prices.csv, and says when each block applies."""
_PRICE_HEADINGS = ("price", "prices", "tariff")
_BLOCK_HEADINGS = ("block",)
_DAY = 86_400
_PERIODS_OF_A_DAY = (24, 48, 96)


class PriceTable(NamedTuple):
    """A tariff on the periods of one load."""

    prices: Array
    """By class and period."""
    blocks: dict[str, tuple[Label, ...]]
    definitions: Definitions
    """Both are empty unless the table is by block."""


def read_tariff(prices: Any, market: Market, *, decimal: str | None = None, encoding: str | None = None) -> Array:
    """The prices by class and period, from one flat price or from a table."""
    return read_price_table(prices, "prices", market, Dialect(decimal, encoding)).prices


def read_price_table(source: Any, parameter: str, market: Market, dialect: Dialect) -> PriceTable:
    """Reads one flat price, or a table whose rows are the load's periods, the times of one day, or blocks.

    Of the market, only the classes' names, the periods and the blocks count.
    """
    names = [c.name for c in market.classes]
    if is_number(source):
        flat = checked(parameter, source, 0, LARGEST)
        return PriceTable(np.full((len(names), len(market.periods)), flat), {}, {})
    if heading_key(market.period_heading) not in _BLOCK_HEADINGS:
        table = _table_of_blocks(source, parameter, dialect)
        if table is not None:
            return _by_block(table, source, market, dialect)
    return PriceTable(_by_period(source, parameter, market, dialect), {}, {})


def _by_period(source: Any, parameter: str, market: Market, dialect: Dialect) -> Array:
    names = [c.name for c in market.classes]
    choices = Choices(dialect, classes=tuple(names))
    sheet = open_sheet(source, parameter, f"{market.period_heading},{','.join(names[:2])}", choices)
    series = read_series(sheet, choices)[0]
    try:
        values = align(series, timeline_of(market.periods), "the price of {}", "not negative", is_exact=True).values
    except InputError:
        rows = _rows_on_other_days(Horizon.of_timeline(series.timeline), Horizon.of_market(market), sheet)
        if rows is None:
            raise
        values = align(series, series.timeline, "the price of {}", "not negative", is_exact=True).values[:, rows]
    places = [sheet.header if series.key is None else series.row(k, 0) for k in range(len(series.names))]
    return values[_columns_of_classes(sheet, series.names, [row or sheet.header for row in places], names)]


def _rows_on_other_days(own: Horizon, load: Horizon, table: Table) -> list[int] | None:
    """The table's row for each period of the load; None unless it covers one day, or all of the load's days."""
    row_of = {label: k for k, label in enumerate(own.labels)}
    if own.dates and all(label in row_of for label in load.labels) and own.step == load.step:
        return [row_of[label] for label in load.labels]
    count = len(own.labels)
    clocks = own.clocks
    if clocks is None and count in _PERIODS_OF_A_DAY and _counts_from_0_or_1(own.labels):
        clocks = tuple(range(0, _DAY, _DAY // count))
        if load.clocks is None and len(load.labels) % count == 0 and _counts_from_0_or_1(load.labels):
            return [k % count for k in range(len(load.labels))]
    if clocks is None or load.clocks is None:
        return None
    length = _DAY // count
    if sorted(clock - min(clocks) for clock in clocks) != list(range(0, _DAY, length)):
        return None
    if (load.step or length) > length:
        raise table.error(None, "its periods are shorter than the load's. Give one price for each period of the load")
    by_time = sorted(range(count), key=clocks.__getitem__)
    return [by_time[(clock - min(clocks)) % _DAY // length] for clock in load.clocks]


def _counts_from_0_or_1(labels: tuple[Label, ...]) -> bool:
    return labels in (tuple(range(len(labels))), tuple(range(1, len(labels) + 1)))


def _table_of_blocks(source: Any, parameter: str, dialect: Dialect) -> Table | None:
    """None for any other table. Its faults are reported when it is read by period."""
    try:
        table = read_table(source, parameter, _BLOCK_HEADINGS, "block,when,price", dialect)
    except InputError:
        return None
    return table if table.headed(_BLOCK_HEADINGS) and not set(table.headed(PERIOD_HEADINGS)) - {0} else None


def _by_block(table: Table, source: Any, market: Market, dialect: Dialect) -> PriceTable:
    name_column, when_column = table.find(_BLOCK_HEADINGS) or 0, table.find(("when",))
    columns = [k for k in table.columns if k not in (name_column, when_column) and table.heading(k)]
    headings = [table.name(table.header, k, "class") for k in columns]
    order = _columns_of_classes(table, headings, [table.header] * len(columns), [c.name for c in market.classes])
    by_block: dict[str, list[float]] = {}
    for row in table.rows:
        name = table.name(row, name_column, "block")
        if name in by_block:
            raise table.error(row, f"the block {quoted(name)} is there twice. Keep one row")
        by_block[name] = [table.number(row, columns[k], f"the price in {quoted(name)}", "not negative") for k in order]

    definitions = _definitions(table, source, list(by_block), market, dialect)
    try:
        positions = assign_periods(definitions, Horizon.of_market(market))
    except InputError as error:
        fix = f"Say when each block applies: in a column 'when', or in the {BLOCKS_FILE} that was written beside it"
        raise table.error(None, f"its blocks do not fit this load. {error} {fix}") from None
    prices = np.full((len(order), len(market.periods)), np.nan)
    blocks = {}
    for name, own in positions.items():
        if not own:
            continue
        if name not in by_block:
            raise table.error(None, f"it has no price for the block {quoted(name)}, which this load has. Add a row")
        prices[:, own] = np.array(by_block[name])[:, None]
        blocks[name] = tuple(market.periods[k] for k in own)
    if unpriced := [market.periods[k] for k in np.flatnonzero(np.isnan(prices[0]))]:
        raise table.error(None, f"no block has period {listed(unpriced, 3)}. Add a block 'rest', with a price")
    return PriceTable(prices, blocks, definitions)


def _definitions(table: Table, source: Any, names: list[str], market: Market, dialect: Dialect) -> Definitions:
    """When the blocks apply: by the table itself, by the file beside it, by the market's blocks, or by their names."""
    if table.find(("when",)) is not None:
        return _when_column(table)
    if isinstance(source, str | os.PathLike):
        beside = Path(source).expanduser().with_name(BLOCKS_FILE)
        sidecar = _table_of_blocks(beside, "blocks", dialect) if beside.is_file() else None
        if sidecar is not None and sidecar.find(("when",)) is not None:
            definitions = _when_column(sidecar)
            if definitions.keys() >= set(names):
                return definitions
    of_market = {name: tuple(map(str, block)) for name, block in market.blocks.items()} | dict(market.block_definitions)
    return of_market if of_market.keys() >= set(names) else {name: (name,) for name in names}


def _when_column(table: Table) -> Definitions:
    name_column, when_column = table.find(_BLOCK_HEADINGS) or 0, table.find(("when",)) or 0
    parts: dict[str, list[str]] = {}
    for row in table.rows:
        parts.setdefault(table.name(row, name_column, "block"), []).append(text_of(row.at(when_column)))
    return {name: tuple(own) for name, own in parts.items()}


def _columns_of_classes(table: Table, headings: Sequence[str], rows: Sequence[Row], names: Sequence[str]) -> list[int]:
    """For each class, the position of its heading. A lone heading 'price' serves them all."""
    known = ClassNames(names)
    if len(headings) == 1 and heading_key(headings[0]) in _PRICE_HEADINGS and not known.get(headings[0]):
        return [0] * len(names)
    found: dict[str, int] = {}
    for k, (text, row) in enumerate(zip(headings, rows, strict=True)):
        name = known.get(text) or known.get(heading_key(text)) or known.match(table, row, text)
        if name in found:
            raise table.error(row, f"class {quoted(name)} is there twice. Keep one")
        found[name] = k
    if missing := [name for name in names if name not in found]:
        raise table.error(None, f"it has no prices for {listed(missing)}. Add them, or give one column 'price' for all")
    return [found[name] for name in names]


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
            chosen = choices.with_fields(columns=tuple(sheet.reference(columns[part]) for part in parts))
            series = read_series(sheet.take(np.sort(own)), chosen)[0]
            slope, intercept = align(series, load, "{}", is_exact=True).values
        lines[name] = slope, intercept
    return lines
