"""The best tariff, or the outcome of a given one, for each value of one parameter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import bilevel

from .accounting.stress import largest_bill_rise
from .accounting.valuation import market_of, policy_of
from .evaluation import evaluate
from .tariff import Tariff

if TYPE_CHECKING:
    import pandas as pd

_MOST_VALUES = 1000
_LEAST_FALL_IN_PEAK = 1e-4
"""As a share of the peak. A smaller one gives no meaningful cost for each unit."""


def sweep(
    parameter: str,
    values: Iterable[Any],
    *,
    strategy: str = "auto",
    time_limit: float | None = 60,
    pessimistic: bool = False,
    prices: Any = None,
    **parameters: Any,
) -> pd.DataFrame:
    """Finds the best tariff, or evaluates a given one, for each value of a parameter.

    Args:
        parameter: Any of the problem's.
        values: Up to 1,000. All are checked before the first solve.
        strategy: For each solve.
        time_limit: Seconds for each value.
        pessimistic: Devices break ties against the utility.
        prices: A tariff, as `evaluate` takes it. It is then evaluated for each value, and nothing is optimised.
        **parameters: The problem's other parameters.

    Returns:
        A row for each value, with the status, revenue, peak load and more. On Ctrl-C, the rows so far.
    """
    import pandas as pd

    rows = sweep_rows(parameter, values, parameters, prices, strategy, time_limit, pessimistic)
    return pd.DataFrame(rows).set_index(parameter)


def sweep_rows(
    parameter: str,
    values: Iterable[Any],
    parameters: Mapping[str, Any],
    prices: Any,
    strategy: str,
    time_limit: float | None,
    pessimistic: bool,
) -> Iterator[dict[str, Any]]:
    """Yields the rows of `sweep` as they are ready."""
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
        row = {parameter: _label(value, position)}
        if prices is not None:
            try:
                tariff = evaluate(model, prices, decimal=parameters.get("decimal"), encoding=parameters.get("encoding"))
            except KeyboardInterrupt:
                if position == 1:
                    raise
                return
            yield row | _figures_of_given(tariff)
            continue
        result = bilevel.solve(model, strategy, time_limit=time_limit, pessimistic=pessimistic)
        row |= _figures_of_best(model, result)
        if parameter == "peak_limit":
            row |= _cost_of_step(last, row)
            last = last if row["revenue"] is None else row
        yield row
        if result.stop_reason == "interrupted":
            return


def _label(value: Any, position: int) -> Any:
    if isinstance(value, int | float):
        return value
    return f"table {position}" if hasattr(value, "columns") else str(value)


def _figures_of_given(tariff: Tariff) -> dict[str, Any]:
    assert tariff.certificate is not None
    broken = dict.fromkeys(violation.name.partition("[")[0] for violation in tariff.certificate.violations)
    return {
        "status": "keeps the rules" if tariff.certificate else f"breaks {', '.join(broken) or 'a rule'}",
        "revenue": tariff.revenue,
        "revenue_today": tariff.today.revenue,
        "peak_load": tariff.peak_load,
        "peak_load_today": tariff.today.peak_load,
        "energy": float(tariff.total_load.sum()),
        "largest_bill_rise": largest_bill_rise(tariff).share,
    }


def _figures_of_best(model: Any, result: bilevel.Result) -> dict[str, Any]:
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
        # Devices can be indifferent. These figures are for ties that are not broken in the utility's favour.
        alone = tariff and tariff.on_prices_alone
        figures |= {
            "revenue_on_prices_alone": alone and alone.revenue,
            "peak_load_on_prices_alone": alone and alone.peak_load,
        }
        worst = tariff and tariff.worst_case
        figures |= {"revenue_at_worst": worst and worst.revenue, "peak_load_at_worst": worst and worst.peak_load}
    return figures


def _cost_of_step(last: Mapping[str, Any] | None, row: Mapping[str, Any]) -> dict[str, float | None]:
    """The revenue given up since the last value that had a tariff, in all and for each unit that the peak fell."""
    if last is None or row["revenue"] is None:
        return {"cost_of_step": None, "cost_per_unit_of_peak": None}
    cost, fall = last["revenue"] - row["revenue"], last["peak_load"] - row["peak_load"]
    moved = abs(fall) > _LEAST_FALL_IN_PEAK * row["peak_load"]
    return {"cost_of_step": cost, "cost_per_unit_of_peak": cost / fall if moved else None}
