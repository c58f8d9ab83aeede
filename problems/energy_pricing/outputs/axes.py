"""What the figures share. They are built without pyplot, so they need no display and leave no global state."""

import math
from collections.abc import Sequence
from datetime import date
from typing import Any, TypeAlias

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ..market import Array, Market
from .timeline import Timeline

TODAY: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 1.2}
_LONGEST_LABEL = 40
_MOST_NAMED_DAYS = 62
Place: TypeAlias = tuple[int, int, int | tuple[int, int]]
"""Rows, columns, and the cell or the first and last cell. A figure's panels need one grid, or they overlap."""


def plain(text: object) -> str:
    """The text as a label. Matplotlib reads $...$ as mathematics, and hides legend entries that start with _."""
    shown = str(text) if len(str(text)) <= _LONGEST_LABEL else str(text)[: _LONGEST_LABEL - 1] + "…"
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


def new_axes(market: Market, quantity: str, figure: Figure | None = None, place: Place = (1, 1, 1)) -> Any:
    """Axes with the periods along the bottom, or the times of day if there are many days."""
    timeline = Timeline(market)
    return _axes(timeline.slots, timeline.slot_heading, quantity, figure, place)


def day_axes(timeline: Timeline, quantity: str, figure: Figure | None = None, place: Place = (1, 1, 1)) -> Any:
    axes = _axes(timeline.days, timeline.day_heading, quantity, figure, place)
    if timeline.market.starts and len(timeline.days) <= _MOST_NAMED_DAYS:
        dates = [date.fromisoformat(day) for day in timeline.days]
        step = math.ceil(len(dates) * _across(place) / 16)
        axes.set_xticks(
            range(0, len(dates), step), [f"{day:%a}\n{day.day} {day:%b}" for day in dates[::step]], fontsize=8
        )
        axes.set_xlabel("")
    firsts = [k for k, day in enumerate(timeline.days) if day.endswith("-01")]
    if len(firsts) > 2:
        firsts = firsts[:: math.ceil(len(firsts) * _across(place) / 7)]
        axes.set_xticks(firsts, [timeline.days[k][:7] for k in firsts])
    return axes


def tidy(axes: Any) -> None:
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.25)


def steps(axes: Any, values: Array, label: str, **style: Any) -> None:
    edges = np.arange(len(values) + 1) - 0.5
    axes.stairs(values, edges, label=plain(label), **{"linewidth": 1.8, "baseline": None} | style)


def with_legend(*panels: Any) -> Figure:
    figure: Figure = panels[0].figure
    entries = {
        label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside right upper", frameon=False)
    return figure


def tick_positions(labels: Sequence[str], step: int) -> Array:
    """A time marks its period's start, and any other label its middle."""
    are_times = all(label[-3:-2] == ":" for label in labels)
    return np.asarray(np.arange(0, len(labels), step) - (0.5 if are_times else 0.0))


def label_times_of_day(axes: Any, timeline: Timeline, count: int) -> None:
    """Puts about so many times on the vertical axis of a calendar."""
    step = math.ceil(len(timeline.slots) / count)
    axes.set_yticks(tick_positions(timeline.slots, step), timeline.slots[::step])


def _across(place: Place) -> int:
    """How many such panels would fit side by side."""
    _, columns, cells = place
    return columns if isinstance(cells, int) else columns // (cells[1] - cells[0] + 1)


def _axes(labels: Sequence[str], heading: str, quantity: str, figure: Figure | None, place: Place) -> Any:
    axes = (figure or Figure(figsize=(9, 3.8), layout="constrained")).add_subplot(*place)
    if len({label[:-5] for label in labels}) == 1 and all(label[-3:-2] == ":" for label in labels):
        labels = [label[-5:] for label in labels]
    room = 64 // _across(place) // (max(map(len, labels)) + 3)
    step = math.ceil(len(labels) / max(room, 2))
    step = next((k for k in range(step, 2 * step) if len(labels) % k == 0), step)
    axes.set_xticks(tick_positions(labels, step), [plain(label) for label in labels[::step]])
    axes.set(xlim=(-0.5, len(labels) - 0.5), xlabel=plain(heading), ylabel=quantity.replace("$", r"\$"))
    tidy(axes)
    return axes
