"""`bilevel.plot_convergence`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ... import numerics
from ...algebra.vectorised import Array
from ...engine.core.result import Result, Status
from ...errors import InputError
from .drawing import BLUE, GREEN, INK, ORANGE, PURPLE, VERMILION, check_axes, legend_below, literal

_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, INK)
_MARK = "bilevel-convergence"
# A first value this many times farther from the last than the rest are would flatten the plot.
_OUTLYING = 50.0
# So would an early bound this many times farther from the certified values than they are from one another.
_WEAK = 3.0
_VISIBLE_SPREAD = 1e-3


def plot_convergence(result: Result, ax: Axes | None = None) -> Axes:
    """Draws the best certified objective and the proven bound against time, with crosses for rejected points.

    Args:
        result: From `solve`, or from `Result.load`.
        ax: Where to draw. Pass the same axes again to compare several results.

    Returns:
        The axes.
    """
    if not isinstance(result, Result):
        raise InputError(f"result must be what bilevel.solve returns, not {type(result).__name__}.")
    check_axes(ax)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.8, 4.4), layout="constrained")[1]
    earlier = sum(line.get_gid() == _MARK for line in ax.lines)
    colour = _COLOURS[earlier % len(_COLOURS)]
    name = literal(result.strategy)
    seconds, objective, bound = (_column(result, key) for key in ("seconds", "objective", "bound"))
    # The framework throws away a bound that a later point contradicts, so a valid one never passes the last.
    sign = 1 if result.sense == "minimize" else -1
    last = np.nan if result.bound is None else result.bound
    bound[~(sign * (bound - last) <= numerics.REFUTATION_MARGIN * max(abs(last), 1.0))] = np.nan

    steps: dict[str, Any] = {"color": colour, "drawstyle": "steps-post"}
    if np.isfinite(objective).any():
        label = f"{name}: best certified point ({result.status})"
        ax.plot(seconds, objective, "o-", lw=2, ms=5, markevery=_changes(objective), label=label, gid=_MARK, **steps)
    else:
        said = result.status if result.status is Status.INFEASIBLE else f"no certified point ({result.status})"
        ax.plot([], [], " ", label=f"{name}: {said}", gid=_MARK)
    if np.isfinite(bound).any():
        marks: dict[str, Any] = {"marker": "^" if sign == 1 else "v", "mfc": "white", "markevery": _changes(bound)[-1:]}
        ax.plot(seconds, bound, ls="--", lw=1.4, label=f"{name}: proven bound", **marks, **steps)
        # Each step must reach the next entry's time before the values change.
        edges = np.repeat(seconds, 2)[1:]
        top, bottom = np.repeat(objective, 2)[:-1], np.repeat(bound, 2)[:-1]
        ax.fill_between(edges, top, bottom, color=colour, alpha=0.1, lw=0)
    failed = np.where(_column(result, "certified") == 0, _column(result, "true"), np.nan)
    rejected = np.where([entry["event"] == "rejected" for entry in result.history], _column(result, "value"), failed)
    if np.isfinite(rejected).any():
        ax.plot(seconds, rejected, "x", color=colour, label=f"{name}: failed the certificate")

    ax.set(xlabel="seconds", ylabel=f"leader's objective ({result.sense})")
    ax.set_xlim(0, max(1.03 * result.seconds, ax.get_xlim()[1] if earlier else 1e-6))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", alpha=0.25)
    _leave_out_outliers(ax)
    legend_below(ax)
    return ax


def _column(result: Result, key: str) -> Array:
    """One field of each history entry; NaN where it has none."""
    values = (entry.get(key) for entry in result.history)
    return np.array([value if isinstance(value, int | float) else np.nan for value in values], dtype=float)


def _changes(values: Array) -> list[int]:
    """The positions at which a new finite value starts."""
    return [k for k, value in enumerate(values) if np.isfinite(value) and (k == 0 or value != values[k - 1])]


def _leave_out_outliers(ax: Axes) -> None:
    series = [np.asarray(line.get_ydata(), dtype=float) for line in ax.lines]
    series = [values[np.isfinite(values)] for values in series if np.isfinite(values).any()]
    if not series:
        return
    finals = [values[-1] for values in series]
    values = np.concatenate(series)
    centre = float(np.median(finals))
    reach = _OUTLYING * max(abs(centre), float(np.ptp(finals)), float(np.median(np.abs(values - centre))))
    near = values[np.abs(values - centre) <= reach]
    certified = np.concatenate([line.get_ydata() for line in ax.lines if line.get_gid() == _MARK])
    essential = near[np.isin(near, [*certified, *finals])]
    if len(essential) and (spread := float(np.ptp(essential))) > _VISIBLE_SPREAD * abs(centre):
        near = near[(essential.min() - _WEAK * spread <= near) & (near <= essential.max() + _WEAK * spread)]
    if len(near) < len(values) and np.ptp(near) > 0:
        ax.set_ylim(near.min() - np.ptp(near) / 10, near.max() + np.ptp(near) / 10)
    else:
        ax.autoscale(axis="y")
