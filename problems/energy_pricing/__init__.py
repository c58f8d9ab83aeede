"""Time-ahead energy pricing: the model, its data, and tools for the tariffs that come out of it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from bilevel import BilevelWarning

from .evaluation import evaluate
from .inputs import Inputs, read_inputs, write_templates
from .model import formulate
from .sweeps import sweep
from .tariff import Tariff

if TYPE_CHECKING:
    import os
    from typing import TypeAlias

    import pandas as pd

    Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

__all__ = ["Tariff", "build", "evaluate", "read_market", "sweep", "write_templates"]


def build(
    *,
    scenario: Literal[1, 2] = 1,
    load: Source | None = None,
    classes: Source | None = None,
    profiles: Source | None = None,
    supply_cost: float | Sequence[float] | Source = 0.0,
    price_line: Source | None = None,
    customers: float | None = None,
    current_price: float | Source = 0.1,
    equity_ratio: float = 1.7,
    energy_allowance: float = 0.27,
    price_band: float = 0.3,
    profile_tolerance: float = 0.01,
    net_cost_allowance: float = 0.05,
    price_floor: float | None = None,
    price_ceiling: float | None = None,
    devices: Source | None = None,
    peak_limit: float | None = None,
    peak_cost: float | None = None,
    blocks: str | Iterable[Any] | None = None,
    periods: int | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    load_columns: str | Sequence[str] | None = None,
    cost_column: str | None = None,
    load_unit: str | None = None,
    cost_unit: str | None = None,
    price_unit: str | None = None,
    load_where: Mapping[str, Any] | str | None = None,
    cost_where: Mapping[str, Any] | str | None = None,
    stamps: Literal["start", "end"] | None = None,
    cost_stamps: Literal["start", "end"] | None = None,
    timezone: str | None = None,
    days: str | Iterable[Any] | None = None,
    load_layout: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    cost_layout: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    price_step: float | None = None,
    one_tariff: bool = False,
    elasticity: float | None = None,
    responsive_customers: float = 1.0,
    responsive_devices: float = 1.0,
    class_totals: bool | None = None,
    currency: str | None = None,
) -> Any:
    """Time-ahead energy pricing (Huertas et al. 2014): a utility sets hourly prices, and customers respond.

    Each table is a CSV or .xlsx file or a DataFrame, and is the paper's by default. Bands, tolerances, allowances and
    shares are fractions. The parameters that are not listed here settle what a file leaves open, and
    `bilevel-energy inspect` shows what was understood.

    Args:
        scenario: 2 gives each of the paper's classes three profiles.
        load: One customer's consumption, by period and class.
        classes: Each class's size, equity group and response to price.
        profiles: Smaller and larger customers within a class.
        supply_cost: The wholesale price, which is subtracted from revenue.
        price_line: The centre of the price band. By default the tangent to demand.
        customers: How many there are in all. By default the counts in `classes`, or else 16,000.
        current_price: Today's tariff: one flat price, or a table by period, by hour of the day or by block.
        equity_ratio: A group's mean price is at most this multiple of the next group's.
        energy_allowance: How much more energy than today a customer may use.
        price_band: How far a price may be from the price line.
        profile_tolerance: How far a profile's consumption may stray from its representative's.
        net_cost_allowance: How much a class's net cost may rise.
        price_floor: The least price.
        price_ceiling: The greatest price.
        devices: Shiftable loads and batteries.
        peak_limit: The most total load in any period.
        peak_cost: What each unit of the highest total load costs.
        blocks: Periods that share one price, such as "23-6,7-22", "mon-fri 16:00-19:00,rest" or "hourly".
        periods: Merges the load into that many periods.
        days: Picks days, or with "typical" averages them.
        price_step: Every price is a multiple of this.
        one_tariff: All classes pay the same prices.
        elasticity: The price elasticity of every class, from 0. It replaces what `classes` says.
        responsive_customers: The share of customers who respond to prices.
        responsive_devices: The share of devices that heed prices.
        class_totals: The load holds each class's total, not one customer's.
        currency: What the report calls the money. By default as the files state it.

    Returns:
        The Pyomo model.

    Raises:
        InputError: A parameter or a file is faulty.
    """
    inputs = read_inputs(**locals())
    market = inputs.market
    if inputs.doubt:
        warnings.warn(inputs.doubt, BilevelWarning, stacklevel=2)
    return formulate(market, inputs.policy, inputs.blocks)


def read_market(**parameters: Any) -> Inputs:
    """What `build` understands of the same parameters: `.load` in kWh, `.supply_cost` per kWh, and `.summary`.

    No model is built, so the load may be far larger than one could hold.
    """
    return read_inputs(**parameters)
