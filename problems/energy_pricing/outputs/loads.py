"""The load before and after, with each device's part in it."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..accounting.accounts import Accounts
from ..market import Array
from .axes import TODAY, day_axes, new_axes, plain, steps, with_legend
from .timeline import Timeline

_MOST_DEVICES = 8


def load(tariff: Accounts) -> Figure:
    """Over many days, each day's peak comes first, and then the day of today's peak and that of the new one."""
    timeline, sides = Timeline(tariff.market), {"today": tariff.today, "this tariff": tariff}
    if not timeline.is_long and not tariff.market.devices:
        axes = new_axes(tariff.market, "total load")
        _totals(axes, tariff, tariff.total_load, tariff.today.total_load)
        return with_legend(axes)
    figure = Figure(figsize=(10, 7), layout="constrained")
    if timeline.is_long:
        top = day_axes(timeline, "each day's peak load", figure, (2, 2, (1, 2)))
        _totals(top, tariff, *(np.nanmax(timeline.by_day(side.total_load), axis=1) for side in (tariff, tariff.today)))
    else:
        top = new_axes(tariff.market, "total load", figure, (2, 2, (1, 2)))
        _totals(top, tariff, tariff.total_load, tariff.today.total_load)
    panels = []
    for place, (title, side) in enumerate(sides.items(), 3):
        panels.append(axes := new_axes(tariff.market, "load" if side is not tariff else "", figure, (2, 2, place)))
        day = timeline.day_of(int(side.total_load.argmax()))
        axes.set_title(f"{title}, on its peak day ({timeline.days[day]})" if timeline.is_long else title, fontsize=10)
        _stack(axes, {name: np.nan_to_num(timeline.by_day(part)[day]) for name, part in _parts(side, tariff).items()})
    for axes in panels:
        axes.set_ylim(min(p.get_ylim()[0] for p in panels), max(p.get_ylim()[1] for p in panels))
    return with_legend(top, *panels)


def _totals(axes: Any, tariff: Accounts, after: Array, before: Array) -> None:
    steps(axes, after, "this tariff", linewidth=1.8 if len(after) < 100 else 1.1)
    steps(axes, before, "today", **TODAY)
    if (limit := tariff.policy.get("peak_limit", np.inf)) < 1.5 * max(after.max(), before.max()):
        axes.axhline(limit, color="C3", linewidth=1, linestyle=":", label="peak limit")
    for values, colour, label in ((before, TODAY["color"], "today's peak"), (after, "C0", "new peak")):
        axes.plot(
            values.argmax(),
            values.max(),
            "v",
            color=colour,
            label=f"{label}, {values.max():,.{0 if values.max() > 1e3 else 3}f}",
        )
    axes.set_ylim(min(0, after.min()), 1.08 * axes.get_ylim()[1])


def _parts(side: Accounts, tariff: Accounts) -> dict[str, Array]:
    """Of the total load. Where there are many devices, those that move the least energy are drawn as one."""
    market = side.market
    loads = market.owners[:, None] * side.device_use
    moved = market.owners * np.abs(tariff.device_use - tariff.today.device_use).sum(axis=1)
    order = np.argsort(-moved, kind="stable")
    shown = order if len(order) <= _MOST_DEVICES else order[: _MOST_DEVICES - 1]
    parts = {"customers' own use": side.customers @ side.mean_use}
    parts |= {f"{plain(market.devices[k].name)} ": loads[k] for k in sorted(shown)}
    if len(rest := order[len(shown) :]):
        parts[f"{len(rest)} other devices"] = loads[rest].sum(axis=0)
    return parts


def _stack(axes: Any, parts: dict[str, Array]) -> None:
    """What batteries deliver hangs below zero, and the line is the sum."""
    total = np.sum(list(parts.values()), axis=0)
    edges, above, below = np.arange(len(total) + 1) - 0.5, np.zeros(len(total)), np.zeros(len(total))
    for k, (name, values) in enumerate(parts.items()):
        style = {"fill": True, "color": f"C{k + (k >= 7)}" if k else "0.82", "linewidth": 0}
        axes.stairs(higher := above + np.maximum(values, 0), edges, baseline=above, label=name, **style)
        axes.stairs(lower := below + np.minimum(values, 0), edges, baseline=below, **style)
        above, below = higher, lower
    steps(axes, total, "total", color="black", linewidth=1.1)
    axes.set_ylim(1.1 * below.min(), 1.05 * above.max())
