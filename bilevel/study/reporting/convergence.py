"""Figures of progress against time or evaluations: the median over the seeds, in a band between the quartiles."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from ...algebra.vectorised import Array
from . import figures
from .aggregates import SHORTEST_SECONDS, quartiles
from .number_formats import number
from .scores import ProblemScore, RunScore, Scores, StrategyScore

Effort = Literal["seconds", "evaluations"]

_LEAST_EFFORT = {"seconds": SHORTEST_SECONDS / 10, "evaluations": 1}
_MOST_STEPS = 200
_REACH = 3.0
"""An early value or a bound is in view if it lies within this many times the spread of the final values."""
_VISIBLE_SPREAD = 1e-3
_BOUND: dict[str, Any] = {"linestyle": "--", "linewidth": 1.2, "marker": "o", "markersize": 4, "markerfacecolor": "w"}


def value_curves(scores: Scores, scored: ProblemScore, effort: Effort) -> Figure | None:
    """One problem's best certified value, with bounds against time. A seed counts as the worst until it has a point."""
    sign = scored.problem.sign
    strategies = _measured_by(scored.strategies, effort)
    grids = {strategy.strategy: _grid(strategy.runs, effort) for strategy in strategies}
    costs = {s.strategy: _over_seeds(_costs(s.runs, effort, grids[s.strategy], sign)) for s in strategies}
    medians = [median[np.isfinite(median)] for _, median, _ in costs.values()]
    finals = [sign * median[-1] for median in medians if len(median)]
    if not finals:
        return None
    bounds = {}
    if effort == "seconds":
        bounds = {s.strategy: _median_bound(s, grids[s.strategy], sign) for s in strategies}
        bounds = {strategy: curve for strategy, curve in bounds.items() if np.isfinite(curve[-1])}
    references = [value for value in (scored.baseline_value, scored.best) if value is not None]
    others = [*(sign * np.concatenate(medians)), *(curve[-1] for curve in bounds.values())]
    low, high = _view(scored, [*finals, *references], others)

    figure, axes = figures.new_axes()
    legend: dict[str, Line2D] = {}
    for rank, (strategy, band) in enumerate(costs.items()):
        style = figures.line_style(scores, strategy)
        line = _draw_band(axes, grids[strategy], sign * band, (low, high), zorder=99 - rank, **style)
        legend[strategy if np.isfinite(band[1]).any() else f"{strategy} (no point)"] = line
        if strategy in bounds:
            axes.step(grids[strategy], bounds[strategy], where="post", color=style["color"], markevery=[-1], **_BOUND)
    if scored.baseline_value is not None:
        legend[scored.problem.baseline] = axes.axhline(scored.baseline_value, color=figures.GREY, linestyle=":")
    if any(low <= curve[-1] <= high for curve in bounds.values()):
        legend["proven bound"] = Line2D([], [], color=figures.GREY, **_BOUND)
    _effort_axis(axes, effort, grids.values())
    axes.set(ylabel=figures.shortened(scored.problem.objective_name), ylim=(low, high))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(round(value, 12))))
    figures.add_legend(figure, legend)
    return figure


def gap_curves(scores: Scores, effort: Effort) -> Figure | None:
    """The mean gap over all problems. A run's gap is 100% until it has a point, and for good if it fails."""
    problems = {scored.label: scored for scored in scores.problems}
    strategies = _measured_by(scores.strategies, effort)
    if not any(strategy.succeeded for strategy in strategies):
        return None
    grids = {strategy.strategy: _grid(strategy.runs, effort) for strategy in strategies}
    figure, axes = figures.new_axes()
    legend: dict[str, Line2D] = {}
    least, most = 1.0, 0.0
    for rank, strategy in enumerate(strategies):
        grid = grids[strategy.strategy]
        by_seed: dict[int, list[Array]] = {}
        for one in strategy.runs:
            by_seed.setdefault(one.slot.seed, []).append(_gaps(problems[one.slot.problem], one, effort, grid))
        band = np.maximum(_over_seeds([np.mean(gaps, axis=0) for gaps in by_seed.values()]), scores.tolerance)
        least = min(least, float(band.min()))
        most = max(most, float(band.max()))
        style = figures.line_style(scores, strategy.strategy)
        legend[strategy.strategy] = _draw_band(axes, grid, band, (0.0, 1.0), zorder=99 - rank, **style)
    _effort_axis(axes, effort, grids.values())
    figures.log_axis(axes, least / 1.3, most * 1.3, figures.as_percent, "y")
    axes.set_ylabel("Mean gap to the best known value")
    figures.add_legend(figure, legend)
    return figure


def _measured_by(strategies: Sequence[StrategyScore], effort: Effort) -> list[StrategyScore]:
    """Evaluations do not measure the work of a method that proves bounds, or makes far fewer than another."""
    applying = [strategy for strategy in strategies if strategy.applies]
    if effort == "seconds":
        return applying
    most = {strategy.strategy: max(one.run.evaluations or 0 for one in strategy.runs) for strategy in applying}
    least = max(2.0, max(most.values(), default=0) / 4)
    heuristics = [strategy for strategy in applying if all(one.run.bound is None for one in strategy.runs)]
    return [strategy for strategy in heuristics if most[strategy.strategy] >= least]


def _steps(one: RunScore, effort: Effort, key: str) -> tuple[list[float], list[float | None]]:
    """The run's history of the objective or the bound, with the effort spent at each entry."""
    history = [entry for entry in one.run.result.history if effort in entry] if one.run.result else []
    return [max(entry[effort], _LEAST_EFFORT[effort]) for entry in history], [entry[key] for entry in history]


def _grid(runs: Sequence[RunScore], effort: Effort) -> Array:
    """The efforts at which anything happened, or if those are many, as many in geometric steps."""
    spent = sorted({amount for one in runs for amount in _steps(one, effort, "objective")[0]})
    if len(spent) > _MOST_STEPS:
        return np.geomspace(spent[0], spent[-1], _MOST_STEPS)
    return np.array(spent or [max(max(one.run.seconds for one in runs), _LEAST_EFFORT[effort])], dtype=float)


def _sampled(spent: Sequence[float], values: Sequence[float], before: float, grid: Array) -> Array:
    """A step function at the points of the grid."""
    return np.array([before, *values])[np.searchsorted(spent, grid, side="right")]


def _costs(runs: Sequence[RunScore], effort: Effort, grid: Array, sign: int, key: str = "objective") -> list[Array]:
    """Each run's values times the sign, so that lower is better. Infinite where it has none."""
    curves = []
    for one in runs:
        spent, values = _steps(one, effort, key)
        costs = [math.inf if value is None else sign * value for value in values]
        curves.append(_sampled(spent, costs, math.inf, grid))
    return curves


def _median_bound(strategy: StrategyScore, grid: Array, sign: int) -> Array:
    """The median over the seeds, in the user's sense. A contradicted bound counts as none."""
    curves = _costs(strategy.runs, "seconds", grid, -sign, "bound")
    for curve, one in zip(curves, strategy.runs, strict=True):
        curve[curve < curve[-1]] = math.inf  # The run itself withdrew those.
        if one.contradicted:
            curve[:] = math.inf
    return np.asarray(-sign * _over_seeds(curves)[1])


def _gaps(scored: ProblemScore, one: RunScore, effort: Effort, grid: Array) -> Array:
    spent, values = _steps(one, effort, "objective")
    gaps = [scored.problem.primal_gap(value, scored.best) for value in values]
    if gaps:
        gaps[-1] = one.gap
    return _sampled(spent, gaps, 1.0, grid)


def _over_seeds(curves: Sequence[Array]) -> Array:
    """The lower quartile, the median and the upper quartile, as three rows."""
    return np.array([quartiles(column) for column in np.transpose(curves).tolist()]).T


def _draw_band(axes: Axes, grid: Array, band: Array, view: tuple[float, float], **style: Any) -> Line2D:
    """Draws the median and the quartiles. An infinite quartile takes the band to the edge of the view."""
    better, median, worse = band
    known = np.flatnonzero(np.isfinite(median))
    (line,) = axes.step(grid[known], median[known], where="post", markevery=[0, -1] if len(known) else None, **style)
    if (better != worse).any():
        edges = np.clip(better, *view), np.clip(worse, *view)
        axes.fill_between(grid, *edges, step="post", color=style["color"], alpha=0.18, linewidth=0)
    return line


def _effort_axis(axes: Axes, effort: Effort, grids: Iterable[Array]) -> None:
    spent = np.concatenate(list(grids))
    figures.log_axis(axes, spent.min() / 1.3, spent.max() * 1.3, "{:,g}".format)
    axes.set_xlabel(effort.capitalize())


def _view(scored: ProblemScore, essential: Sequence[float], others: Sequence[float]) -> tuple[float, float]:
    """The range that holds the essential values, and those others that would not flatten them."""
    low, high = min(essential), max(essential)
    size = scored.problem.gap_denominator(high)
    reach = _REACH * (high - low) if high - low > _VISIBLE_SPREAD * size else size / 2
    near = [*essential, *(value for value in others if low - reach <= value <= high + reach)]
    low, high = min(near), max(near)
    margin = 0.1 * (high - low) if high - low > _VISIBLE_SPREAD * size / 10 else 0.05 * size
    return low - margin, high + margin
