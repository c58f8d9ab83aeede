"""The load before and after, with each device's part in it."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from bilevel import numerics

from ..accounting.accounts import Accounts
from ..market import Array
from .axes import TODAY, day_axes, label_times_of_day, new_axes, plain, steps, with_legend
from .timeline import Timeline

_MOST_DEVICES = 8
_MOST_CALENDARS = 4
_COLOURS = ("0.82", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9")
"""For the customers' own use and then the devices. C7 is grey too."""


def load(tariff: Accounts) -> Figure:
    """The total load. Many days are drawn as each day's peak, above the day of today's peak and that of the new one."""
    timeline, sides = Timeline(tariff.market), {"today": tariff.today, "this tariff": tariff}
    unit = f"{tariff.market.units.energy} per {timeline.period_name}"
    if not timeline.is_long and not tariff.market.devices:
        axes = new_axes(tariff.market, f"total load, {unit}")
        _totals(axes, tariff, tariff.total_load, tariff.today.total_load)
        return with_legend(axes)
    figure = Figure(figsize=(10, 7), layout=ConstrainedLayoutEngine(hspace=0.08))
    if timeline.is_long:
        top = day_axes(timeline, f"each day's peak, {unit}", figure, (2, 2, (1, 2)))
        _totals(top, tariff, *(np.nanmax(timeline.by_day(side.total_load), axis=1) for side in (tariff, tariff.today)))
    else:
        top = new_axes(tariff.market, f"total load, {unit}", figure, (2, 2, (1, 2)))
        _totals(top, tariff, tariff.total_load, tariff.today.total_load)
    panels: list[Any] = []
    for place, (title, side) in enumerate(sides.items(), 3):
        axes = new_axes(tariff.market, "" if panels else f"load, {unit}", figure, (2, 2, place))
        panels.append(axes)
        day = timeline.day_of(int(side.total_load.argmax()))
        axes.set_title(f"{title}, on its peak day ({timeline.days[day]})" if timeline.is_long else title, fontsize=10)
        _stack(axes, {name: np.nan_to_num(timeline.by_day(part)[day]) for name, part in _parts(side, tariff).items()})
    for axes in panels:
        axes.set_ylim(min(p.get_ylim()[0] for p in panels), max(p.get_ylim()[1] for p in panels))
    return with_legend(top, *panels)


def device_calendars(tariff: Accounts) -> Figure:
    """When the devices run, by day and time of day: today on the left, and under the tariff on the right."""
    market, timeline = tariff.market, Timeline(tariff.market)
    active = active_devices(tariff)
    shown = sorted(active[:_MOST_CALENDARS])
    figure = Figure(figsize=(10, 0.5 + 2.6 * len(shown)), layout="constrained")
    for row, k in enumerate(shown):
        loads = {"today": market.owners[k] * tariff.today.device_use[k]}
        loads["this tariff"] = market.owners[k] * tariff.device_use[k]
        most = max(np.abs(load).max() for load in loads.values())
        is_battery = market.devices[k].kind == "battery"
        colours = {"cmap": "RdBu", "vmin": -most} if is_battery else {"cmap": "Blues", "vmin": 0}
        for column, (title, load) in enumerate(loads.items(), 1):
            axes = day_axes(timeline, "", figure, (len(shown), 2, 2 * row + column))
            image = axes.imshow(timeline.by_day(load).T, aspect="auto", interpolation="nearest", vmax=most, **colours)
            label_times_of_day(axes, timeline, 6)
            axes.set_title(f"{plain(market.devices[k].name)}: {title}", fontsize=10, loc="left")
            axes.grid(False)
        label = f"{market.units.energy}, all owners" + ("\n(red: delivered)" if is_battery else "")
        figure.colorbar(image, ax=axes, aspect=10, pad=0.02, label=label, format="{x:,.10g}")
    if len(shown) < len(active):
        figure.suptitle(f"The {len(shown)} of {len(market.devices)} devices that move the most energy")
    return figure


def active_devices(tariff: Accounts) -> list[int]:
    """The positions of the devices that run at all, starting with the one whose load the tariff changes most."""
    market = tariff.market
    most = np.maximum(np.abs(tariff.device_use), np.abs(tariff.today.device_use)).max(axis=1)
    runs = (most > numerics.FEASIBILITY * np.array([device.power for device in market.devices])) & (market.owners > 0)
    return [k for k in _by_energy_moved(tariff) if runs[k]]


def _by_energy_moved(tariff: Accounts) -> list[int]:
    """The devices' positions, starting with the one whose load the tariff changes most."""
    moved = tariff.market.owners * np.abs(tariff.device_use - tariff.today.device_use).sum(axis=1)
    return [int(k) for k in np.argsort(-moved, kind="stable")]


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
    """The parts of the total load. Where there are many devices, those that move the least energy are drawn as one."""
    market = side.market
    loads = market.owners[:, None] * side.device_use
    order = _by_energy_moved(tariff)
    shown = order if len(order) <= _MOST_DEVICES else order[: _MOST_DEVICES - 1]
    parts = {"customers' own use": side.customers @ side.mean_use}
    parts |= {f"{plain(market.devices[k].name)} ": loads[k] for k in sorted(shown)}
    if rest := order[len(shown) :]:
        parts[f"{len(rest)} other devices"] = loads[rest].sum(axis=0)
    return parts


def _stack(axes: Any, parts: dict[str, Array]) -> None:
    """Stacks the parts. What batteries deliver hangs below zero, and the line is the sum."""
    total = np.sum(list(parts.values()), axis=0)
    edges, above, below = np.arange(len(total) + 1) - 0.5, np.zeros(len(total)), np.zeros(len(total))
    for k, (name, values) in enumerate(parts.items()):
        style = {"fill": True, "color": _COLOURS[k], "linewidth": 0}
        higher, lower = above + np.maximum(values, 0), below + np.minimum(values, 0)
        axes.stairs(higher, edges, baseline=above, label=name, **style)
        axes.stairs(lower, edges, baseline=below, **style)
        above, below = higher, lower
    steps(axes, total, "total", color="black", linewidth=1.1)
    axes.set_ylim(1.1 * below.min(), 1.05 * above.max())
