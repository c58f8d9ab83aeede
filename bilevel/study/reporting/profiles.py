"""Figures of how the runs ended: performance profiles, the profile of solution quality, and the spread over seeds."""

import math
import textwrap
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from . import figures
from .aggregates import performance_ratios
from .scores import ProblemScore, RunScore, Scores

_INCHES_FOR_A_STRATEGY = 0.4


def performance_profile(scores: Scores, cost: Callable[[RunScore], float | None], goal: str) -> Figure | None:
    """Dolan and Moré's profile, in which each problem and seed is one instance. None if no run reached the goal."""
    costs = {
        scored.strategy: {(one.slot.problem, one.slot.seed): cost(one) for one in scored.runs}
        for scored in scores.strategies
        if scored.applies
    }
    ratios = performance_ratios(costs)
    finite = [ratio for own in ratios.values() for ratio in own if ratio < math.inf]
    if not finite:
        return None
    end = max(2.0, max(finite) ** 1.08)
    figure, axes = _distributions(scores, ratios, 1.0, end)
    figures.log_axis(axes, 1.0, end, "{:g}×".format)
    axes.set(xlabel=f"Time to {goal}, against the fastest strategy", ylabel="Share of instances")
    return figure


def quality_profile(scores: Scores) -> Figure | None:
    """The share of runs that end within each gap. A run without a point is within none."""
    gaps = {
        scored.strategy: sorted(one.gap if one.succeeded else math.inf for one in scored.runs)
        for scored in scores.strategies
        if scored.applies
    }
    finite = [gap for own in gaps.values() for gap in own if gap < math.inf]
    if not finite:
        return None
    end = min(1.0, 2 * max(*finite, 50 * scores.tolerance))
    figure, axes = _distributions(scores, gaps, scores.tolerance, end)
    figures.log_axis(axes, scores.tolerance, end, figures.as_percent)
    axes.set(xlabel="Gap to the best known value", ylabel="Share of runs within that gap")
    return figure


def _distributions(
    scores: Scores, samples: Mapping[str, Sequence[float]], start: float, end: float
) -> tuple[Figure, Axes]:
    """Draws each strategy's empirical distribution function, given its sorted values."""
    figure, axes = figures.new_axes()
    legend: dict[str, Line2D] = {}
    for rank, (strategy, values) in enumerate(samples.items()):
        steps = sorted({start, end, *(value for value in values if start < value < end)})
        shares = [bisect_right(values, step) / len(values) for step in steps]
        style = figures.line_style(scores, strategy)
        (legend[strategy],) = axes.step(
            steps, shares, where="post", markevery=[0, -1], clip_on=False, zorder=99 - rank, **style
        )
    axes.set_ylim(-0.02, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figures.add_legend(figure, legend)
    return figure, axes


def spread(scores: Scores, scored: ProblemScore) -> Figure | None:
    """A mark for each seed's gap and time. Runs without a point are counted beside the strategy's name."""
    strategies = [strategy for strategy in scored.strategies if strategy.applies]
    if not any(len(strategy.runs) > 1 for strategy in strategies):
        return None
    figure = Figure((figures.SIZE[0], max(2.0, 1 + _INCHES_FOR_A_STRATEGY * len(strategies))), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    labels = []
    widest = 0.0
    for position, strategy in enumerate(strategies):
        style = figures.line_style(scores, strategy.strategy) | {"linewidth": 1, "alpha": 0.6}
        gaps = [one.gap for one in strategy.runs if one.succeeded]
        widest = max([widest, *gaps])
        for axes, values in ((left, gaps), (right, strategy.times)):
            axes.plot(sorted(values), [position] * len(values), clip_on=False, **style)
        label = textwrap.fill(figures.shortened(strategy.strategy), 22)
        failed = len(strategy.runs) - strategy.succeeded
        labels.append(f"{label}\n({failed} of {len(strategy.runs)} failed)" if failed else label)
    left.set_yticks(range(len(strategies)), labels)
    left.set(ylim=(len(strategies) - 0.5, -0.5), xlim=(0, 1.05 * widest or 0.01), xlabel="Gap")
    left.xaxis.set_major_formatter(FuncFormatter(lambda share, _: figures.as_percent(share)))
    right.set(xlabel="Seconds", xlim=(0, None))
    for axes in (left, right):
        axes.xaxis.set_major_locator(MaxNLocator(3))
    return figure
