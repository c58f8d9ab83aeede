"""The tables of the report, worded for a reader."""

import math
from typing import Any

import numpy as np

from bilevel import numerics

from ..accounting.accounts import Accounts
from ..market import Array, Market
from .tables import Rows, bills, device_bills, stress
from .timeline import described

_MOST_CLASS_COLUMNS = 4
_MOST_CELLS = 15_000


def has_only_blocks(market: Market) -> bool:
    """True if every period is in a block."""
    return sum(map(len, market.blocks.values())) == len(market.periods)


def tariff_table(tariff: Accounts) -> Rows:
    """Each class's price in each block. The periods in no block make one more line, with their range of prices."""
    market = tariff.market
    blocks = [(name, described(market, market.blocks[name]), own) for name, own in market.block_positions.items()]
    undescribed = [k for k, (_, when, _) in enumerate(blocks) if not when]
    if rest := sorted(set(range(len(market.periods))).difference(*market.block_positions.values())):
        blocks.append(("other periods" if blocks else "all periods", "a price for each", rest))
    elif len(undescribed) == 1:
        name, _, own = blocks[undescribed[0]]
        blocks[undescribed[0]] = (name, "all other periods", own)
    digits, load = _digits(tariff), np.abs(tariff.total_load)
    names, prices = _distinct_tariffs(tariff)
    has_wholesale = market.supply_cost.any()
    rows: Rows = [["Block", "When", "Periods", *names, "Today", *(["Mean wholesale"] if has_wholesale else [])]]
    for name, when, own in blocks:
        row = [name, when, f"{len(own):,}", *(_span(of_class, digits) for of_class in prices[:, own])]
        row.append(_span(tariff.today.price[:, own], digits))
        if has_wholesale:
            cost = np.average(market.supply_cost[own], weights=load[own] if load[own].any() else None)
            row.append(f"{cost:,.{digits}f}")
        rows.append(row)
    return _transposed(rows) if len(names) > max(_MOST_CLASS_COLUMNS, len(blocks)) else rows


def price_table(tariff: Accounts) -> Rows:
    """Every period's prices; none if blocks already show them, or if there are too many to read."""
    market, digits = tariff.market, _digits(tariff)
    if tariff.price.size > _MOST_CELLS or has_only_blocks(market):
        return []
    columns = list(zip(*_distinct_tariffs(tariff), strict=True))
    if market.supply_cost.any():
        columns.append(("wholesale", market.supply_cost))
    lines: Rows = [[market.period_heading, *market.periods]]
    lines += [[name, *(f"{price:,.{digits}f}" for price in own)] for name, own in columns]
    return lines if len(columns) > len(market.periods) else _transposed(lines)


def stress_table(tariff: Accounts) -> list[dict[str, Any]]:
    """The rows of stress.csv, each with whether it passes the peak limit."""
    limit = tariff.policy.get("peak_limit", math.inf) * (1 + numerics.FEASIBILITY)
    return [row | {"passes_limit": row["peak_load"] > limit} for row in _records(stress(tariff))]


def worth_table(tariff: Accounts) -> list[tuple[str, float]]:
    """What a little more room in each rule would earn, as far as the solver's multipliers tell."""
    details = tariff.result.details if tariff.result else {}
    changes = {
        "worth_of_net_cost_point": "One more percentage point of net-cost allowance",
        "worth_of_band_point": "A price band that is one percentage point wider",
        "worth_of_equity_point": "An equity ratio that is 0.01 higher",
        "worth_of_peak_unit": f"A peak limit that is 1 {tariff.market.units.energy} higher",
    }
    return [(text, details[key]) for key, text in changes.items() if key in details]


def winners(tariff: Accounts) -> dict[str, Any]:
    """Who gains and who pays. A gain is a fall in net cost, summed over all who are alike."""
    classes, devices = _records(bills(tariff)), _records(device_bills(tariff))
    for rows, count in ((classes, "customers"), (devices, "owners")):
        for row in rows:
            row["gain"] = row[count] * (row["net_cost_before"] - row["net_cost_after"])
    for key, side in (("at_peak_before", tariff.today), ("at_peak_after", tariff)):
        at_peak = side.market.owners * side.device_use[:, side.total_load.argmax()]
        for row, load in zip(devices, at_peak.tolist(), strict=True):
            row[key] = load
    return {"bills": classes, "devices": devices, "widest": max(abs(row["gain"]) for row in classes) or 1.0}


def _distinct_tariffs(tariff: Accounts) -> tuple[list[str], Array]:
    """The classes' names and prices, or a single line for them all if they pay the same."""
    if len(tariff.price) > 1 and np.allclose(tariff.price, tariff.price[0], rtol=numerics.FEASIBILITY, atol=0):
        return ["All classes"], tariff.price[:1]
    return [c.name for c in tariff.market.classes], tariff.price


def _records(rows: Rows) -> list[dict[str, Any]]:
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


def _transposed(rows: Rows) -> Rows:
    return [list(column) for column in zip(*rows, strict=True)]


def _digits(tariff: Accounts) -> int:
    """The decimals that show the prices exactly if few do, and otherwise four figures of a typical price."""
    usual = max(0, 3 - math.floor(math.log10(float(tariff.price.mean()) or 1.0)))
    for digits in range(max(usual - 1, 0), usual + 4):
        if np.allclose(tariff.price, tariff.price.round(digits), rtol=numerics.ROUNDOFF, atol=0):
            return digits
    return usual


def _span(prices: Array, digits: int) -> str:
    return " to ".join(dict.fromkeys(f"{p:,.{digits}f}" for p in (prices.min(), prices.max())))
