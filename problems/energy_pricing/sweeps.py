"""The best tariff for each value of one parameter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import bilevel

from .accounting.valuation import market_of, policy_of
from .tariff import Tariff

if TYPE_CHECKING:
    import pandas as pd

_MOST_VALUES = 1000
_SAME_PEAK = 1e-4


def sweep(
    parameter: str,
    values: Iterable[Any],
    *,
    strategy: str = "auto",
    time_limit: float | None = 60,
    pessimistic: bool = False,
    **parameters: Any,
) -> pd.DataFrame:
    """A row for each value: the status, revenue, bound, peak load and more. `parameters` go to the problem.

    The time limit is for each value. On Ctrl-C, the rows so far are returned.
    """
    import pandas as pd

    return pd.DataFrame(swept(parameter, values, strategy, time_limit, parameters, pessimistic)).set_index(parameter)


def swept(
    parameter: str,
    values: Iterable[Any],
    strategy: str,
    time_limit: float | None,
    parameters: Mapping[str, Any],
    pessimistic: bool = False,
) -> Iterator[dict[str, Any]]:
    if parameter in parameters:
        raise bilevel.InputError(f"'{parameter}' is both swept and set. Leave out its fixed value.")
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise bilevel.InputError(f"Give the values of '{parameter}' as a list, not {values!r}.")
    # NumPy's scalars become Python's, which the parameter checks and the tables expect.
    values = [value.item() if getattr(value, "ndim", None) == 0 else value for value in values]
    if not 1 <= len(values) <= _MOST_VALUES:
        raise bilevel.InputError(f"A sweep takes 1 to {_MOST_VALUES} values of '{parameter}', not {len(values)}.")
    # A bad value is refused before the first solve, and not after hours of them.
    for value in values[1:]:
        bilevel.load("energy-pricing", **parameters, **{parameter: value})
    last = None
    for position, value in enumerate(values, 1):
        model = bilevel.load("energy-pricing", **parameters, **{parameter: value})
        result = bilevel.solve(model, strategy, time_limit=time_limit, pessimistic=pessimistic)
        row = {parameter: _label(value, position), **_figures(model, result)}
        if parameter == "peak_limit":
            row |= _step(last, row)
            last = last if row["revenue"] is None else row
        yield row
        if result.stop_reason == "interrupted":
            return


def _label(value: Any, position: int) -> Any:
    if isinstance(value, int | float):
        return value
    return f"table {position}" if hasattr(value, "columns") else str(value)


def _figures(model: Any, result: bilevel.Result) -> dict[str, Any]:
    tariff = None if result.objective is None else Tariff.of(model, result)
    today = Tariff.current(market_of(model), policy_of(model))
    figures: dict[str, Any] = {
        "status": str(result.status),
        "revenue": result.objective,
        "bound": result.bound,
        "revenue_today": today.revenue,
        "peak_load": tariff and tariff.peak_load,
        "peak_load_today": today.peak_load,
        "energy": tariff and float(tariff.total_load.sum()),
        "lowest_price": tariff and float(tariff.price.min()),
        "highest_price": tariff and float(tariff.price.max()),
    }
    if today.market.devices:
        worst = tariff and tariff.worst_case
        figures |= {"revenue_at_worst": worst and worst.revenue, "peak_load_at_worst": worst and worst.peak_load}
    return figures


def _step(last: Mapping[str, Any] | None, row: Mapping[str, Any]) -> dict[str, float | None]:
    """The revenue given up since the last value that had a tariff, in all and for each unit that the peak fell."""
    if last is None or row["revenue"] is None:
        return {"cost_of_step": None, "cost_per_unit_of_peak": None}
    cost, fall = last["revenue"] - row["revenue"], last["peak_load"] - row["peak_load"]
    moved = abs(fall) > _SAME_PEAK * row["peak_load"]
    return {"cost_of_step": cost, "cost_per_unit_of_peak": cost / fall if moved else None}
