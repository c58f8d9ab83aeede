"""Says in a planner's terms what stands in the way of a tariff."""

from collections.abc import Sequence
from typing import Any

from ..market import Market
from ..outputs.timeline import describe_period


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
        return "no tariff was found that keeps " + ", ".join(f"'{name}'" for name in row_names)
    limit, where = model.peak_limit.value, describe_period(market, periods[0])
    text = f"the nearest miss passes the peak limit of {limit:,.10g} in {where}"
    if len(periods) > 1:
        text += f", and also in {', '.join(map(str, periods[1:]))}"
    devices = market.devices_running(market.periods.index(periods[0]))
    if pessimistic and devices:
        largest = max(devices, key=market.total_power)
        text += f". Without goodwill, all devices of one row run at once, such as '{largest.name}'"
    return f"{text}. `bilevel-energy design` looks for the lowest peak that a tariff can reach."
