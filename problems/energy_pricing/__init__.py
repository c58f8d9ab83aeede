"""Time-ahead energy pricing: the model, its data, and tools for the tariffs that come out of it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal

from .evaluation import evaluate
from .inputs import read_inputs, read_policy, write_templates
from .model import formulate
from .sweeps import sweep
from .tariff import Tariff

if TYPE_CHECKING:
    import os
    from typing import TypeAlias

    import pandas as pd

    Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

__all__ = ["Tariff", "build", "evaluate", "sweep", "write_templates"]


def build(
    *,
    scenario: Literal[1, 2] = 1,
    load: Source | None = None,
    classes: Source | None = None,
    profiles: Source | None = None,
    supply_cost: float | Sequence[float] | Source = 0.0,
    price_line: Source | None = None,
    customers: float | None = None,
    current_price: float = 0.1,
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
) -> Any:
    """Time-ahead energy pricing (Huertas et al. 2014): a utility sets hourly prices, and customers respond.

    Each table is a CSV or .xlsx file or a DataFrame, and is the paper's by default. `customers` defaults to the
    counts in `classes`, or else to 16,000. `blocks`, such as "23-6,7-22", gives each block of periods one price.
    `periods` merges the load into that many. `decimal` and `encoding` settle what a file leaves open.
    """
    policy = read_policy(
        equity_ratio,
        price_floor,
        price_ceiling,
        peak_limit=peak_limit,
        peak_cost=peak_cost,
        energy_allowance=energy_allowance,
        price_band=price_band,
        profile_tolerance=profile_tolerance,
        net_cost_allowance=net_cost_allowance,
    )
    market, named = read_inputs(
        scenario=scenario,
        load=load,
        classes=classes,
        profiles=profiles,
        supply_cost=supply_cost,
        price_line=price_line,
        customers=customers,
        current_price=current_price,
        devices=devices,
        blocks=blocks,
        periods=periods,
        decimal=decimal,
        encoding=encoding,
    )
    return formulate(market, policy, named)
