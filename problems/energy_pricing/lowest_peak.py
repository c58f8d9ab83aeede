"""Where no tariff keeps the peak limit: the lowest peak that one can reach, and what holds it there."""

import math
from collections.abc import Mapping
from typing import Any

import bilevel

from .market import Market
from .outputs.timeline import describe_period
from .outputs.wording import quantity, without_units
from .tariff import Tariff

_WEIGHT_OF_THE_PEAK = 10
"""One percent less peak is worth this many percent of today's sales, so that the revenue hardly counts."""
_GAP = 0.01


def describe_lowest_peak(market: Market, parameters: Mapping[str, Any], pessimistic: bool, time_limit: float) -> str:
    """Solves with a high cost of the peak in place of its limit, and says where the load then peaks.

    Returns "" if that gives no tariff, in which case other rules conflict, or one within the limit.
    """
    sales = sum(market.customers * c.share * float(c.prices_today @ c.mean_baseline) for c in market.classes)
    peak_cost = _WEIGHT_OF_THE_PEAK * sales / float(market.load_today.max())
    model = bilevel.load("energy-pricing", **{**parameters, "peak_limit": None, "peak_cost": peak_cost})
    result = bilevel.solve(model, "tariff-decomposition", time_limit=time_limit, gap=_GAP, pessimistic=pessimistic)
    if result.objective is None:
        return ""
    tariff = Tariff.of(model, result)
    peak, position = tariff.peak_load, int(tariff.total_load.argmax())
    if pessimistic and tariff.worst_case is not None:
        peak, position = tariff.worst_case.peak_load, tariff.worst_case.peak_position
    if peak <= parameters["peak_limit"]:
        return ""
    unit = market.units.energy
    text = f"the lowest peak found is {quantity(peak)} {unit}, in {describe_period(market, market.periods[position])}."
    fixes = f"Set peak_limit={_rounded_up(peak):.10g}"
    of_devices = peak - float(tariff.customers @ tariff.mean_use[:, position])
    if pessimistic and of_devices > _GAP * peak:
        largest = max(market.devices_running(position), key=market.total_power)
        text += (
            f" Devices draw {quantity(of_devices)} {unit} of it, as all those of one row run at once. Prices cannot "
            "spread them."
        )
        fixes += f", or split '{without_units(largest.name)}' into several rows whose windows do not overlap"
    return f"{text} {fixes}."


def _rounded_up(value: float) -> float:
    """To three figures, with a little room."""
    digit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.ceil(1.001 * value / digit) * digit
