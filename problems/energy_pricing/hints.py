"""What the problem tells generic strategies and reports."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import bilevel

from .market import Market

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def hints_for(model: Any, market: Market) -> bilevel.Hints:
    """Today's tariff as a start, likely ranges, the paper's cut groups, and the problem's own outputs."""
    floor = model.price_floor.value if hasattr(model, "price_floor") else 0.0
    ceiling = model.price_ceiling.value if hasattr(model, "price_ceiling") else math.inf
    start = list(_todays_prices(model, market, floor, ceiling))
    ranges = [*_price_ranges(model, market, floor, ceiling), *_consumption_ranges(model, market)]
    if hasattr(model, "peak"):
        peak = float(market.load_today.max())
        start.append((model.peak, peak))
        ranges.append((model.peak, peak / 2, 2 * peak))
    return bilevel.Hints(
        start=start,
        start_label="flat tariff" if all(c.current_tariff is None for c in market.classes) else "today's tariff",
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
        measure=_measure,
    )


def _todays_prices(model: Any, market: Market, floor: float, ceiling: float) -> Iterator[tuple[Any, float]]:
    for c in market.classes:
        for t, price in zip(market.periods, np.clip(c.prices_today, floor, ceiling).tolist(), strict=True):
            if "price_step" in market.optional_rules:
                steps = round(price / model.price_step.value)
                price = steps * model.price_step.value
                yield model.steps[c.name, t], steps
            yield model.price[c.name, t], price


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

    tariff = Tariff.of(model, result)
    if tariff.counts_on_goodwill:
        alone = tariff.on_prices_alone
        warnings.warn(
            f"The objective counts on indifferent devices to choose the utility's way. These prices alone give a "
            f"revenue of {alone.revenue:,.2f}, and a peak load of {alone.peak_load:,.2f} instead of "
            f"{tariff.peak_load:,.2f}. Add --pessimistic for a tariff that needs no goodwill.",
            bilevel.BilevelWarning,
            stacklevel=2,
        )
    return tariff.write(folder)


def _measure(model: Any, result: bilevel.Result) -> Mapping[str, float]:
    from .tariff import Tariff

    return {"Peak load": Tariff.of(model, result).peak_load}


def _draw_comparison(model: Any, results: Mapping[str, bilevel.Result]) -> Mapping[str, Figure]:
    from .outputs.figures import compared_load, compared_prices
    from .tariff import Tariff

    tariffs = {label: Tariff.of(model, result) for label, result in results.items()}
    return {"Prices by class": compared_prices(tariffs), "Total load": compared_load(tariffs)} if tariffs else {}
