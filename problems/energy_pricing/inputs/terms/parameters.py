"""The parameters of the problem, and checks of those that are single numbers."""

import difflib
import numbers
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bilevel import InputError

from ..tables.cells import quoted
from ..tables.table import LARGEST, SMALLEST

DATA = Path(__file__).parents[2] / "data"
LOOSEST = 1e6
"""An allowance or a ratio of this size never binds."""


@dataclass(frozen=True, eq=False)
class Parameters:
    """Those of `build`, as they were given."""

    scenario: Any = 1
    supply_cost: Any = 0.0
    current_price: Any = 0.1
    equity_ratio: Any = 1.7
    energy_allowance: Any = 0.27
    price_band: Any = 0.3
    profile_tolerance: Any = 0.01
    net_cost_allowance: Any = 0.05
    load: Any = None
    classes: Any = None
    profiles: Any = None
    price_line: Any = None
    devices: Any = None
    customers: Any = None
    price_floor: Any = None
    price_ceiling: Any = None
    peak_limit: Any = None
    peak_cost: Any = None
    blocks: Any = None
    periods: Any = None
    decimal: Any = None
    encoding: Any = None
    load_columns: Any = None
    cost_column: Any = None
    load_unit: Any = None
    cost_unit: Any = None
    price_unit: Any = None
    load_where: Any = None
    cost_where: Any = None
    stamps: Any = None
    cost_stamps: Any = None
    timezone: Any = None
    days: Any = None
    load_layout: Any = None
    cost_layout: Any = None
    price_step: Any = None
    one_tariff: Any = False
    elasticity: Any = None
    responsive_customers: Any = 1.0
    responsive_devices: Any = 1.0
    class_totals: Any = None
    currency: Any = None

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Parameters":
        if unknown := given.keys() - cls.__dataclass_fields__.keys():
            name = min(unknown)
            close = difflib.get_close_matches(name, cls.__dataclass_fields__, n=1)
            guess = f"Did you mean '{close[0]}'?" if close else "`bilevel list` shows them all."
            raise InputError(f"Unknown energy-pricing parameter {quoted(name)}. {guess}")
        if whole("scenario", given.get("scenario", 1)) not in (1, 2):
            raise InputError(f"'scenario' must be 1 or 2, not {given['scenario']}.")
        return cls(**given)

    def policy(self) -> dict[str, float]:
        """The utility's rules, checked."""
        allowances = ("energy_allowance", "price_band", "profile_tolerance", "net_cost_allowance")
        rules = {name: getattr(self, name) for name in (*allowances, "peak_limit", "peak_cost", "price_step")}
        return read_policy(self.equity_ratio, self.price_floor, self.price_ceiling, **rules)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def checked(name: str, value: Any, least: float, most: float) -> float:
    """The value as a float, if it is a number in the range."""
    if not is_number(value):
        advice = " Write a percentage as a fraction: 0.05 for 5%." if isinstance(value, str) and "%" in value else ""
        raise InputError(f"'{name}' must be a number, not {quoted(value)}.{advice}")
    if not least <= value <= most:
        wanted = f"positive, from {least:g}" if least > 0 else f"from {least:g}"
        raise InputError(f"'{name}' must be {wanted} to {most:g}, not {value}.")
    return float(value)


def true_or_false(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"'{name}' must be true or false, not {quoted(value)}.")
    return bool(value)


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
    price_step: Any = None,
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
    if price_step is not None:
        policy["price_step"] = checked("price_step", price_step, SMALLEST, LARGEST)
    return policy
