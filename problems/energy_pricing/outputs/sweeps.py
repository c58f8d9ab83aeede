"""The figure of a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..market import Array
from .axes import TODAY, plain, tidy, with_legend


def sweep(parameter: str, rows: Sequence[Mapping[str, Any]]) -> Figure:
    """Revenue with its proven bound, the peak load, and what each step costs. A value without a tariff is a hole."""
    is_optimised = "bound" in rows[0]
    has_steps = any(row.get("cost_per_unit_of_peak") is not None for row in rows)
    figure = Figure(figsize=(9, 7.5 if has_steps else 5.5), layout="constrained")
    panels = figure.subplots(3 if has_steps else 2, 1, sharex=True)
    numeric = all(isinstance(row[parameter], int | float) for row in rows)
    x = np.array([row[parameter] for row in rows] if numeric else range(len(rows)), dtype=float)
    order = np.argsort(x, kind="stable")

    def column(name: str) -> Array:
        return np.array([row.get(name) for row in rows], dtype=float)

    for axes, name in zip(panels, ("revenue", "peak_load"), strict=False):
        axes.plot(
            x[order],
            column(name)[order],
            marker="o",
            color="C0",
            label="best tariff" if is_optimised else "this tariff",
        )
        if np.isfinite(alone := column(f"{name}_on_prices_alone")).any():
            axes.plot(x[order], alone[order], marker="s", color="C2", label="on prices alone")
        if np.isfinite(worst := column(f"{name}_at_worst")).any():
            axes.plot(x[order], worst[order], marker=".", color="C1", label="if ties go against it")
        axes.plot(x[order], column(f"{name}_today")[order], label="today", **TODAY)
        axes.set_ylabel(name.replace("_", " "))
    if is_optimised:
        panels[0].plot(
            x, column("bound"), linestyle="none", marker="_", markersize=14, color="C3", label="proven bound"
        )
    if has_steps:
        solved = np.isfinite(column("revenue"))
        ends, costs = x[solved], column("cost_per_unit_of_peak")[solved][1:]
        panels[2].bar((ends[1:] + ends[:-1]) / 2, costs, 0.9 * np.abs(np.diff(ends)), color="C0", alpha=0.6)
        panels[2].set_ylabel("cost of a unit less peak")
    for axes in panels:
        tidy(axes)
    if not numeric:
        panels[-1].set_xticks(x, [plain(row[parameter]) for row in rows], rotation=15, ha="right")
    for place in x[[row["status"] == "infeasible" for row in rows]]:
        panels[0].axvline(place, color="C3", linewidth=1, linestyle=":", label="infeasible")
    panels[-1].set_xlabel(plain(parameter))
    return with_legend(panels[0])
