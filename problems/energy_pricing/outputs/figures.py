"""Figures of prices, and of several tariffs side by side. Many days are drawn as their mean day."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..accounting.accounts import Accounts
from ..market import Array, Market
from .axes import TODAY, day_axes, label_times_of_day, new_axes, plain, steps, tidy, with_legend
from .sweeps import sweep
from .timeline import Timeline

__all__ = ["new_axes", "plain", "steps", "sweep", "tidy", "with_legend"]

_MOST_LINES = 10
_MOST_PANELS, _MOST_CALENDARS = 12, 5
_MOST_NAMED_ROWS = 25
_WHOLESALE: dict[str, Any] = {"fill": True, "baseline": 0, "color": "0.87", "linewidth": 0, "zorder": 0}


def prices(tariff: Accounts) -> Figure:
    """Each class's prices beside today's and the wholesale curve."""
    market, timeline = tariff.market, Timeline(tariff.market)
    price, quantity = timeline.mean_day(tariff.price), _of_mean_day(timeline, f"price, {market.units.price}")
    if len(market.classes) > _MOST_LINES:
        figure = _heat_map(market, price, quantity, 2 if market.supply_cost.any() else 1, cmap="viridis")
        if not market.supply_cost.any():
            return figure
        axes = new_axes(market, quantity, figure, (2, 1, 2))
        steps(axes, price.max(axis=0), "range of the classes", fill=True, baseline=price.min(axis=0), alpha=0.25)
        steps(axes, np.median(price, axis=0), "median class", color="C0")
    else:
        axes = new_axes(market, quantity)
        if len(price) > 1 and np.allclose(price, price[0]):
            steps(axes, price[0], "all classes")
        else:
            for c, row in zip(market.classes, price, strict=True):
                steps(axes, row, c.name)
        for today in np.unique(timeline.mean_day(tariff.today.price), axis=0):
            steps(axes, today, "today", **TODAY)
    wholesale = timeline.mean_day(market.supply_cost)
    if market.supply_cost.any():
        steps(axes, wholesale, "wholesale", **_WHOLESALE)
    axes.set_ylim(bottom=min(0, 1.1 * wholesale.min()))
    if len(market.classes) <= _MOST_LINES:
        return with_legend(axes)
    axes.legend(frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.15))
    return figure


def price_calendars(tariff: Accounts) -> Figure:
    """Every period of many days, for the classes that consume most and for the wholesale market."""
    market, timeline = tariff.market, Timeline(tariff.market)
    shown = _largest(tariff.today, _MOST_CALENDARS)
    panels = [(market.classes[i].name, tariff.price[i]) for i in shown]
    panels += [("wholesale", market.supply_cost)] if market.supply_cost.any() else []
    figure = Figure(figsize=(10, 0.6 + 1.7 * len(panels)), layout="constrained")
    for place, (name, values) in enumerate(panels, 1):
        axes = day_axes(timeline, "", figure, (len(panels), 1, place))
        # A few spikes must not take all the colours.
        low, high = np.percentile(values, [0.5, 99.5])
        low, high = (low, high) if high - low > 1e-4 * abs(high) else (0.9 * values.min(), 1.1 * values.max())
        image = axes.imshow(timeline.by_day(values).T, aspect="auto", interpolation="nearest", vmin=low, vmax=high)
        figure.colorbar(
            image,
            aspect=8,
            pad=0.01,
            label=plain(market.units.price),
            extend="max" if values.max() > 1.001 * high else "neither",
        )
        label_times_of_day(axes, timeline, 4)
        axes.set_title(plain(name), fontsize=10, loc="left")
        axes.set_xlabel(axes.get_xlabel() if place == len(panels) else "")
        axes.grid(False)
    if len(shown) < len(market.classes):
        figure.suptitle(f"The {len(shown)} largest of {len(market.classes)} classes")
    return figure


def load_shift(tariff: Accounts) -> Figure:
    """The change in each class's own consumption, in percent."""
    market, timeline = tariff.market, Timeline(tariff.market)
    before, after = timeline.mean_day(tariff.today.mean_use), timeline.mean_day(tariff.mean_use)
    change = 100 * (after - before) / np.where(before > 0, before, np.inf)
    quantity = _of_mean_day(timeline, f"change in {'own use' if market.devices else 'consumption'} (%)")
    if len(market.classes) > _MOST_LINES:
        most = float(np.abs(change).max()) or 1.0
        return _heat_map(market, change, quantity, 1, cmap="RdBu_r", vmin=-most, vmax=most)
    axes = new_axes(market, quantity)
    for c, row in zip(market.classes, change, strict=True):
        steps(axes, row, c.name)
    axes.axhline(0, **TODAY)
    return with_legend(axes)


def compared_load(tariffs: Mapping[str, Accounts]) -> Figure:
    return _against_today(tariffs, "total_load", "total load")


def compared_revenue(tariffs: Mapping[str, Accounts]) -> Figure:
    currency = next(iter(tariffs.values())).market.units.currency
    return _against_today(tariffs, "revenue_by_period", f"revenue, {currency}" if currency else "revenue")


def compared_prices(tariffs: Mapping[str, Accounts]) -> Figure:
    """A panel for each class, or for the classes that consume most where there are many."""
    today = next(iter(tariffs.values())).today
    market, timeline, shown = today.market, Timeline(today.market), _largest(today, _MOST_PANELS)
    columns = min(len(shown), 3)
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(11, 0.6 + 2.6 * rows), layout="constrained")
    for place, i in enumerate(shown):
        axes = new_axes(
            market, "" if place % columns else _of_mean_day(timeline, "price"), figure, (rows, columns, place + 1)
        )
        _overlaid(axes, {label: timeline.mean_day(tariff.price[i]) for label, tariff in tariffs.items()})
        steps(axes, timeline.mean_day(today.price[i]), "today", **TODAY)
        axes.set_title(plain(market.classes[i].name), fontsize=10)
        axes.set_ylim(0, 1.08 * max(tariff.price[shown].max() for tariff in (today, *tariffs.values())))
    if len(shown) < len(market.classes):
        figure.suptitle(f"The {len(shown)} largest of {len(market.classes)} classes")
    return with_legend(axes)


def _against_today(tariffs: Mapping[str, Accounts], attribute: str, quantity: str) -> Figure:
    today = next(iter(tariffs.values())).today
    timeline = Timeline(today.market)
    axes = new_axes(today.market, _of_mean_day(timeline, quantity))
    _overlaid(axes, {label: timeline.mean_day(getattr(tariff, attribute)) for label, tariff in tariffs.items()})
    steps(axes, timeline.mean_day(getattr(today, attribute)), "today", **TODAY)
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    return with_legend(axes)


def _of_mean_day(timeline: Timeline, quantity: str) -> str:
    return f"{quantity}, on the average day" if timeline.is_long else quantity


def _largest(today: Accounts, count: int) -> list[int]:
    return sorted(np.argsort(-today.customers * today.metered.sum(axis=1), kind="stable")[:count].tolist())


def _overlaid(axes: Any, lines: Mapping[str, Array]) -> None:
    """The first is drawn wide, so that it still shows under an equal one."""
    for k, (label, values) in enumerate(lines.items()):
        width = 1.3 if k else 4.0
        steps(axes, values, label, linewidth=width if len(lines) > 1 else 1.8)


def _heat_map(market: Market, values: Array, quantity: str, panels: int, **style: Any) -> Figure:
    step = math.ceil(len(values) / _MOST_NAMED_ROWS)
    figure = Figure(figsize=(9, panels * (1.5 + 0.15 * len(values) / step)), layout="constrained")
    axes = new_axes(market, "", figure, (panels, 1, 1))
    axes.grid(False)
    figure.colorbar(axes.imshow(values, aspect="auto", interpolation="nearest", **style), label=quantity)
    axes.set_yticks(range(0, len(values), step), [plain(c.name) for c in market.classes[::step]], fontsize=7)
    return figure
