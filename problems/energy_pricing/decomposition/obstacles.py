"""Says in a planner's terms what stands in the way of a tariff."""

from collections.abc import Sequence
from typing import Any

from ..market import Label, Market
from ..outputs.timeline import describe_block

_MOST_NAMED = 3


def describe_obstacle(model: Any, row_names: Sequence[str], *, pessimistic: bool) -> str:
    """Names the periods and blocks in which the peak limit cannot be kept, or else the rows.

    Args:
        model: The Pyomo model.
        row_names: The rows that no tariff was found to keep, the worst first.
        pessimistic: Whether ties go against the utility.
    """
    market = getattr(model, "market", None)
    periods = []
    if isinstance(market, Market) and "peak_limit" in market.optional_rules and hasattr(model, "peak_cap"):
        period_of_row = {row.name: t for t, row in model.peak_cap.items()}
        periods = [period_of_row[name] for name in row_names if name in period_of_row]
    if not periods or market is None:
        return f"no tariff was found that keeps {', '.join(map(repr, row_names[:_MOST_NAMED]))}"
    worst = periods[0]
    block = next((name for name, own in market.blocks.items() if worst in own), None)
    text = f"the peak limit of {model.peak_limit.value:,.10g} is passed in period {worst}"
    if block is not None:
        text += f", in block {describe_block(market, block)}"
    if len(periods) > 1:
        text += f", and also in {', '.join(map(str, periods[1:_MOST_NAMED]))}"
    devices = _devices_running(market, worst)
    if not devices or not pessimistic:
        return f"{text}. Raise peak_limit, or loosen the rules on prices."
    fix = "split the block" if block is not None else "loosen the rules on prices"
    names = ", ".join(map(repr, devices[:_MOST_NAMED]))
    return (
        f"{text}. Without goodwill, all devices of one row run at once ({names}). "
        f"Raise peak_limit, {fix}, or give the devices several rows with different windows."
    )


def _devices_running(market: Market, period: Label) -> list[str]:
    """The devices that may run in the period, with the greatest total power first."""
    position = market.periods.index(period)
    powers = {
        device.name: owners * device.power
        for device, owners in zip(market.devices, market.owners, strict=True)
        if owners and (device.kind == "battery" or any(position in window for window in device.windows))
    }
    return sorted(powers, key=lambda name: -powers[name])
