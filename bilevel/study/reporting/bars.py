"""The bar chart at the top of the report."""

from collections.abc import Sequence
from typing import NamedTuple

from .number_formats import duration, percent
from .scores import ProblemScore, Scores, StrategyScore
from .tables import statuses


class Bar(NamedTuple):
    strategy: str
    text: str
    parts: Sequence[tuple[str, float]]
    """(style, share of the full width) pairs."""


class BarChart(NamedTuple):
    title: str
    bars: list[Bar]


def bar_chart(scores: Scores) -> BarChart:
    """For several problems, how the runs ended. For one, whichever measure tells the strategies apart."""
    if len(scores.problems) > 1:
        return BarChart("Runs that end with the best known value", list(map(_outcomes, scores.strategies)))
    (scored,) = scores.problems
    title, measured = _measure(scored, scores.tolerance)
    if len(scores.seeds) > 1:
        title += f", over {len(scores.seeds)} seeds"
    longest = max((size for size, _ in measured.values()), default=0.0)
    bars = []
    for strategy in scored.strategies:
        if strategy.strategy in measured:
            size, text = measured[strategy.strategy]
            bars.append(Bar(strategy.strategy, text, [("own", max(size, 0.0) / longest if longest > 0 else 0.0)]))
        else:
            bars.append(Bar(strategy.strategy, _why_no_bar(strategy), ()))
    return BarChart(title, bars if measured else [])


def _measure(scored: ProblemScore, tolerance: float) -> tuple[str, dict[str, tuple[float, str]]]:
    """The title, and the size and text of each strategy that has a bar."""
    values = {strategy.strategy: scored.median_value(strategy) for strategy in scored.strategies}
    gains = {name: gain for name, value in values.items() if (gain := scored.gain(value)) is not None}
    if any(gain > tolerance for gain in gains.values()):
        title = f"Gain on the {scored.problem.baseline}"
        return title, {name: (gain, percent(gain, signed=True)) for name, gain in gains.items()}
    gaps = {s.strategy: s.gaps.median for s in scored.strategies if values[s.strategy] is not None}
    if any(gaps.values()):
        title = "Gap to the best value (shorter is better)"
        return title, {name: (gap, percent(gap) if gap else "best") for name, gap in gaps.items()}
    goal = "a proof"
    times = {strategy.strategy: strategy.time_to_proof for strategy in scored.strategies if strategy.proved}
    if not times:
        goal = "the best value"
        times = {strategy.strategy: strategy.time_to_best for strategy in scored.strategies if strategy.reached}
    return f"Time to {goal} (shorter is better)", {name: (time, duration(time)) for name, time in times.items()}


def _why_no_bar(strategy: StrategyScore) -> str:
    failed = len(strategy.runs) - strategy.succeeded
    if not strategy.succeeded:
        return statuses(strategy)[0][0]
    return f"{failed} of {len(strategy.runs)} failed" if failed else "no proof"


def _outcomes(strategy: StrategyScore) -> Bar:
    runs = len(strategy.runs)
    counts = {
        "proven": strategy.proved,
        "matched": strategy.reached - strategy.proved,
        "short": strategy.succeeded - strategy.reached,
    }
    parts = [(style, count / runs) for style, count in counts.items() if count]
    return Bar(strategy.strategy, f"{strategy.reached:,} of {runs:,}", parts)
