"""Checks of the parameters that are single numbers."""

import numbers
from typing import Any

from bilevel import InputError

from .grid import quoted
from .table import LARGEST, SMALLEST

LOOSEST = 1e6
"""An allowance or a ratio of this size never binds."""


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def checked(name: str, value: Any, least: float, most: float) -> float:
    if not is_number(value):
        advice = " Write a percentage as a fraction: 0.05 for 5%." if isinstance(value, str) and "%" in value else ""
        raise InputError(f"'{name}' must be a number, not {quoted(value)}.{advice}")
    if not least <= value <= most:
        wanted = f"positive, from {least:g}" if least > 0 else f"from {least:g}"
        raise InputError(f"'{name}' must be {wanted} to {most:g}, not {value}.")
    return float(value)


def whole(name: str, value: Any) -> int:
    if not is_number(value) or not abs(value) <= LARGEST or value != int(value):
        raise InputError(f"'{name}' must be a whole number, not {quoted(value)}.")
    return int(value)


def read_policy(
    equity_ratio: Any,
    price_floor: Any,
    price_ceiling: Any,
    *,
    peak_limit: Any = None,
    peak_cost: Any = None,
    **allowances: Any,
) -> dict[str, float]:
    """The rules that the tariff must keep. A limit or a cost of None is left out."""
    policy = {"equity_ratio": checked("equity_ratio", equity_ratio, SMALLEST, LOOSEST)}
    policy |= {name: checked(name, value, 0, LOOSEST) for name, value in allowances.items()}
    if price_floor is not None:
        policy["price_floor"] = checked("price_floor", price_floor, 0, LARGEST)
    if price_ceiling is not None:
        policy["price_ceiling"] = checked("price_ceiling", price_ceiling, SMALLEST, LARGEST)
        if policy.get("price_floor", 0) > price_ceiling:
            raise InputError(f"price_floor={price_floor} is above price_ceiling={price_ceiling}. Swap or change them.")
    if peak_limit is not None:
        policy["peak_limit"] = checked("peak_limit", peak_limit, SMALLEST, LARGEST**2)
    if peak_cost is not None:
        policy["peak_cost"] = checked("peak_cost", peak_cost, 0, LARGEST)
    return policy
