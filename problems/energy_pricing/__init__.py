"""Time-ahead energy pricing: the model, its data, and tools for the tariffs that come out of it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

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
) -> Any:
    """Time-ahead energy pricing (Huertas et al. 2014): a utility sets hourly prices, and customers respond.

    Each table is a CSV or .xlsx file or a DataFrame, and is the paper's by default. `customers` defaults to the
    counts in `classes`, or else to 16,000. `blocks`, such as "23-6,7-22" or "mon-fri 16:00-19:00,rest", gives each
    block of periods one price. `periods` merges the load into that many. `days` picks days, or with "typical"
    averages them. The parameters from `decimal` on settle what a file leaves open; `bilevel-energy inspect` shows
    what was understood.
    """
    inputs = read_inputs(**locals())
    return formulate(inputs.market, inputs.policy, inputs.blocks)


def read_market(**parameters: Any) -> Inputs:
    """What `build` understands of the same parameters: `.load` in kWh, `.supply_cost` per kWh, and `.summary`.

    No model is built, so the load may be far larger than one could hold.
    """
    return read_inputs(**parameters)
