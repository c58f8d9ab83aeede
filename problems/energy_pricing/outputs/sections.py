"""The tables of the report, worded for a reader."""

import math
from typing import Any

import numpy as np

from ..accounting.accounts import Accounts
from ..market import Array
from .tables import Rows, bills, device_bills
from .timeline import described

_MOST_COLUMNS = 8
_MOST_CELLS = 15_000


def tariff_table(tariff: Accounts) -> Rows:
    """Each class's price in each block. The periods in no block make one more line, with their range of prices."""
    market = tariff.market
    blocks = [(name, described(market, market.blocks[name]), own) for name, own in market.block_positions.items()]
    unnamed = [k for k, (_, when, _) in enumerate(blocks) if not when]
    if rest := sorted(set(range(len(market.periods))).difference(*market.block_positions.values())):
        blocks.append(("other periods" if blocks else "all periods", "a price for each", rest))
    elif len(unnamed) == 1:
        blocks[unnamed[0]] = (blocks[unnamed[0]][0], "all other periods", blocks[unnamed[0]][2])
    digits, load = _digits(tariff.price), np.abs(tariff.total_load)
    rows: Rows = [["Block", "When", "Periods", "Mean wholesale", *(c.name for c in market.classes)]]
    for name, when, own in blocks:
        cost = np.average(market.supply_cost[own], weights=load[own] if load[own].any() else None)
        rows.append(
            [name, when, f"{len(own):,}", f"{cost:,.{digits}f}", *(_span(p, digits) for p in tariff.price[:, own])]
        )
    rows.append(["today", "", "", "", *(f"{c.current_price:,.{digits}f}" for c in market.classes)])
    rows = rows if market.supply_cost.any() else [row[:3] + row[4:] for row in rows]
    return list(map(list, zip(*rows, strict=True))) if len(rows) <= max(_MOST_COLUMNS, len(market.classes)) else rows


def price_table(tariff: Accounts) -> Rows:
    """Every period's prices; none if blocks already show them, or if there are too many to read."""
    market, digits = tariff.market, _digits(tariff.price)
    if tariff.price.size > _MOST_CELLS or sum(map(len, market.blocks.values())) == len(market.periods):
        return []
    columns = [(c.name, price) for c, price in zip(market.classes, tariff.price, strict=True)]
    columns += [("wholesale", market.supply_cost)] if market.supply_cost.any() else []
    lines: Rows = [
        [market.period_heading, *market.periods],
        *([name, *(f"{p:,.{digits}f}" for p in own)] for name, own in columns),
    ]
    return lines if len(columns) > len(market.periods) else list(map(list, zip(*lines, strict=True)))


def winners(tariff: Accounts) -> dict[str, Any]:
    """Who gains and who pays. A gain is a fall in net cost, summed over all who are alike."""
    classes, devices = (_records(table(tariff)) for table in (bills, device_bills))
    for rows, count in ((classes, "customers"), (devices, "owners")):
        for row in rows:
            row["gain"] = _rounded(
                row[count] * (row["net_cost_before"] - row["net_cost_after"]), row[count] * row["net_cost_before"]
            )
    for row in classes:
        row["gain_without_devices"] = row["gain"] - sum(d["gain"] for d in devices if d["class"] == row["class"])
    peaks = [side.market.owners * side.device_use[:, side.total_load.argmax()] for side in (tariff.today, tariff)]
    for row, before, after in zip(devices, *peaks, strict=True):
        row |= {
            "at_peak_before": _rounded(before, tariff.peak_load),
            "at_peak_after": _rounded(after, tariff.peak_load),
        }
    return {"bills": classes, "devices": devices, "widest": max(abs(row["gain"]) for row in classes) or 1.0}


def _records(rows: Rows) -> list[dict[str, Any]]:
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


def _rounded(value: float, size: float) -> float:
    """Without a solver's noise."""
    return float(value) if abs(value) > 1e-7 * abs(size) else 0.0


def _digits(prices: Array) -> int:
    """The decimals that show four figures of a typical price."""
    return max(0, 3 - math.floor(math.log10(float(prices.mean()) or 1.0)))


def _span(prices: Array, digits: int) -> str:
    return " to ".join(dict.fromkeys(f"{p:,.{digits}f}" for p in (prices.min(), prices.max())))
