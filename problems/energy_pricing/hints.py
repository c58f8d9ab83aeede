"""What the problem tells generic strategies and reports."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import bilevel

from .market import Market

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def hints_for(model: Any, market: Market) -> bilevel.Hints:
    floor = model.price_floor.value if hasattr(model, "price_floor") else 0.0
    ceiling = model.price_ceiling.value if hasattr(model, "price_ceiling") else math.inf
    start = [
        (model.price[c.name, t], min(max(c.current_price, floor), ceiling))
        for c in market.classes
        for t in market.periods
    ]
    ranges = [*_price_ranges(model, market, floor, ceiling), *_consumption_ranges(model, market)]
    if hasattr(model, "peak"):
        peak = float(market.load_today.max())
        start.append((model.peak, peak))
        ranges.append((model.peak, peak / 2, 2 * peak))
    return bilevel.Hints(
        start=start,
        start_label="flat tariff",
        ranges=ranges,
        cut_groups=[
            bilevel.CutGroup(
                [(model.customer[c.name, m], float(s)) for m, s in zip(c.profiles, c.profile_shares, strict=True)]
                + [(model.device[d.name], d.share) for d in market.devices_of[c.name] if d.share],
                allowance=model.net_cost_allowance,
                replaces=model.net_cost_cap[c.name],
            )
            for c in market.classes
        ],
        write_outputs=_write_outputs,
        draw_comparison=_draw_comparison,
    )


def _price_ranges(model: Any, market: Market, floor: float, ceiling: float) -> Iterator[tuple[Any, float, float]]:
    for c in market.classes:
        ends = np.clip(c.band_range(model.price_band.value, model.profile_tolerance.value), floor, ceiling)
        for t, (low, high) in zip(market.periods, ends.T.tolist(), strict=True):
            if low <= high:
                yield model.price[c.name, t], low, high


def _consumption_ranges(model: Any, market: Market) -> Iterator[tuple[Any, float, float]]:
    for c in market.classes:
        for m, loads in zip(c.profiles, c.baseline.tolist(), strict=True):
            consumption = model.customer[c.name, m].consumption
            yield from ((consumption[t], 0.0, 2 * today) for t, today in zip(market.periods, loads, strict=True))


def _write_outputs(model: Any, result: bilevel.Result, folder: Path) -> Sequence[Path]:
    from .tariff import Tariff

    return Tariff.of(model, result).write(folder)


def _draw_comparison(model: Any, results: Mapping[str, bilevel.Result]) -> Mapping[str, Figure]:
    from .outputs.figures import compared_load, compared_prices
    from .tariff import Tariff

    tariffs = {label: Tariff.of(model, result) for label, result in results.items()}
    return {"Prices by class": compared_prices(tariffs), "Total load": compared_load(tariffs)} if tariffs else {}
