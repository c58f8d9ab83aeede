"""A tariff's tables, each a heading row and then rows of values."""

import csv
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from bilevel import numerics
from bilevel.toolkit import replacing

from ..accounting.accounts import Accounts
from ..accounting.stress import largest_bill_rise, stress_test
from ..market import Array, Market

Rows: TypeAlias = list[list[Any]]


def by_period(market: Market, columns: Iterable[str], values: Array) -> Rows:
    heading = [market.period_heading, *columns]
    return [heading, *([t, *row] for t, row in zip(market.periods, values.T.tolist(), strict=True))]


def like_load(market: Market, values: Array) -> Rows:
    return by_period(market, (c.name for c in market.classes), values)


def block_prices(tariff: Accounts) -> Rows:
    """Each class's price in each block. It is empty where the block has several, as a tariff that was given may."""
    market = tariff.market
    rows: Rows = [["block", *(c.name for c in market.classes)]]
    for name, positions in market.block_positions.items():
        own = tariff.price[:, positions]
        alike = np.ptp(own, axis=1) <= 10 * numerics.FEASIBILITY * own.max(axis=1)
        rows.append([name, *(p if one else None for p, one in zip(own[:, 0].tolist(), alike, strict=True))])
    return rows


def bills(tariff: Accounts) -> Rows:
    """The bill, energy and net cost of each class's average customer, devices included."""
    sides = [((s.price * s.metered).sum(axis=1), s.metered.sum(axis=1), s.net_costs) for s in (tariff.today, tariff)]
    columns = {"class": [c.name for c in tariff.market.classes], "customers": tariff.customers.tolist()}
    return _before_and_after(columns, sides)


def device_bills(tariff: Accounts) -> Rows:
    """The bill, energy and net cost of one of each device."""
    devices = tariff.market.devices
    sides = [(s.device_payments, s.device_use.sum(axis=1), s.device_net_costs) for s in (tariff.today, tariff)]
    names = {"device": [d.name for d in devices], "class": [d.owner for d in devices]}
    return _before_and_after({**names, "owners": tariff.market.owners.tolist()}, sides)


def totals(tariff: Accounts) -> Rows:
    """The whole market's load and revenue in each period."""
    market, sides = tariff.market, {"before": tariff.today, "after": tariff}
    columns = {f"load_{when}": side.total_load for when, side in sides.items()}
    columns |= {f"revenue_{when}": side.revenue_by_period for when, side in sides.items()}
    if market.devices:
        columns |= {f"device_load_{when}": market.owners @ side.device_use for when, side in sides.items()}
        alone = tariff.on_prices_alone
        columns |= {"load_on_prices_alone": alone.total_load, "revenue_on_prices_alone": alone.revenue_by_period}
    return by_period(market, columns, np.array(list(columns.values())))


def block_times(tariff: Accounts) -> Rows:
    """When each block applies, as the user wrote it: a row for each of its parts."""
    market = tariff.market
    definitions = market.block_definitions or market.blocks
    return [["block", "when"], *([name, part] for name, parts in definitions.items() for part in parts)]


def stress(tariff: Accounts) -> Rows:
    """The outcome on prices alone, as assumed and if fewer respond."""
    rows: Rows = [["case", "revenue", "revenue_today", "peak_load", "peak_load_today", "largest_bill_rise"]]
    for description, case in stress_test(tariff.on_prices_alone):
        today, rise = case.today, largest_bill_rise(case)
        rows.append([description, case.revenue, today.revenue, case.peak_load, today.peak_load, rise.share])
    return rows


TABLES: dict[str, Callable[[Accounts], Rows]] = {
    "prices": lambda tariff: like_load(tariff.market, tariff.price),
    "consumption": lambda tariff: like_load(tariff.market, tariff.mean_use),
    "bills": bills,
    "totals": totals,
    "stress": stress,
    "block_prices": block_prices,
    "blocks": block_times,
    "device_load": lambda tariff: by_period(tariff.market, (d.name for d in tariff.market.devices), tariff.device_use),
    "device_bills": device_bills,
}


def tables_of(market: Market) -> list[str]:
    """The names of the tables that apply to the market."""
    left_out = set()
    if not market.blocks:
        left_out |= {"block_prices", "blocks"}
    if not market.devices:
        left_out |= {"device_load", "device_bills"}
    return [name for name in TABLES if name not in left_out]


def _before_and_after(columns: dict[str, Any], sides: list[tuple[Array, Array, Array]]) -> Rows:
    for quantity, before, after in zip(("bill", "energy", "net_cost"), *sides, strict=True):
        columns |= {f"{quantity}_before": before.tolist(), f"{quantity}_after": after.tolist()}
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def write_csv(path: Path, rows: Rows) -> Path:
    """Writes the rows at full precision. Excel needs a byte-order mark to read anything but ASCII."""
    cells = [[_inert(cell) for cell in row] for row in rows]
    encoding = "utf-8" if all(str(cell).isascii() for row in cells for cell in row) else "utf-8-sig"
    with replacing(path) as draft, draft.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, lineterminator="\n").writerows(cells)
    return path


def _inert(cell: Any) -> Any:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
