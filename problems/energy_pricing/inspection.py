"""A picture of the inputs, in which a wrong unit or a shifted hour shows at a glance."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from .inputs import Inputs
from .market import Array
from .outputs.figures import plain, tidy

_MOST_LINES = 8
_MOST_STEPS = 1_500
"""Beyond this, each day is drawn as its mean and its range."""
_TIMES_SPREAD = 30
"""Classes that differ more than this in size need a logarithmic axis."""


def draw_inputs(inputs: Inputs) -> Figure:
    """The load above the supply cost, on one axis of time."""
    market = inputs.draft
    figure = Figure(figsize=(10, 6), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    loads = {c.name: c.load for c in market.classes}
    if len(loads) > _MOST_LINES:
        table = np.array(list(loads.values()))
        loads = {"highest": table.max(axis=0), f"mean of {len(table):,} classes": table.mean(axis=0)}
        loads["lowest"] = table.min(axis=0)
    elif (peaks := [load.max() for load in loads.values()]) and max(peaks) > _TIMES_SPREAD * min(peaks):
        upper.set_yscale("log")
    days = None
    if market.starts and len(market.periods) > _MOST_STEPS:
        days = np.array([start.date() for start in market.starts], "datetime64[D]")
    for name, load in loads.items():
        _draw(upper, load, days, plain(name))
    _draw(lower, market.supply_cost, days, "supply cost", color="black")
    for k, price in enumerate(sorted({c.current_price for c in market.classes})[:_MOST_LINES]):
        lower.axhline(price, color="0.45", linestyle="--", linewidth=1.2, label=None if k else "today's price")
    unit = inputs.scale.price.name if inputs.scale.price else "per kWh"
    upper.set(ylabel=f"{inputs.scale.energy} a period, for one customer")
    lower.set(ylabel=plain(unit.replace("money/", "per ")))
    if upper.get_yscale() == "linear":
        upper.set_ylim(bottom=0)
    if days is None:
        _label_periods(lower, [str(label) for label in market.periods], market.period_heading)
    else:
        lower.xaxis.set_major_formatter(dates.ConciseDateFormatter(lower.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
        lower.set(xlabel="each day's mean and range")
    for axes in (upper, lower):
        tidy(axes)
        axes.margins(x=0)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def _draw(axes: Any, values: Array, days: Any, label: str, **style: Any) -> None:
    if days is None:
        axes.stairs(values, np.arange(len(values) + 1), baseline=None, label=label, linewidth=1.5, **style)
        return
    distinct, firsts, counts = np.unique(days, return_index=True, return_counts=True)
    (line,) = axes.plot(distinct, np.add.reduceat(values, firsts) / counts, label=label, linewidth=1.2, **style)
    low, high = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
    axes.fill_between(distinct, low, high, color=line.get_color(), alpha=0.15, linewidth=0)


def _label_periods(axes: Any, labels: list[str], heading: str) -> None:
    """Each at its period's start."""
    least = -(-len(labels) // 8)
    step = next((k for k in range(least, 2 * least) if len(labels) % k == 0), least)
    axes.set_xticks(range(0, len(labels), step), [plain(label).replace(" ", "\n", 1) for label in labels[::step]])
    axes.set(xlabel=plain(heading))
