"""Summaries of many runs' numbers. A failure is infinite, so that it counts as the worst value."""

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

SHIFT_SECONDS = 1.0
SHORTEST_SECONDS = 0.01
"""Times below this are noise, and would make wild ratios."""


class Quartiles(NamedTuple):
    lower: float
    median: float
    upper: float


def quartiles(values: Iterable[float]) -> Quartiles:
    """The quartiles by linear interpolation, as NumPy has them. One that touches an infinite value is infinite."""
    ordered = sorted(values)

    def quantile(share: float) -> float:
        position = share * (len(ordered) - 1)
        below, above = ordered[math.floor(position)], ordered[math.ceil(position)]
        return below if below == above else below + (position % 1) * (above - below)

    return Quartiles(quantile(0.25), quantile(0.5), quantile(0.75))


def median_of_known(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return quartiles(known).median if known else None


def shifted_geometric_mean(values: Sequence[float], shift: float = SHIFT_SECONDS) -> float:
    """Achterberg's (2007) average, which neither the longest nor the shortest runs dominate."""
    return math.exp(fmean(math.log(value + shift) for value in values)) - shift


def primal_integral(gaps: Iterable[tuple[float, float]], horizon: float) -> float:
    """The area under the primal gap from time 0 to the horizon (Berthold 2013), in seconds.

    Args:
        gaps: (seconds, gap from then on) pairs, in order. Before the first, the gap is 1.
        horizon: Where the integral ends.
    """
    area = 0.0
    since, current = 0.0, 1.0
    for seconds, gap in gaps:
        if seconds >= horizon:
            break
        area += current * (seconds - since)
        since, current = seconds, gap
    return area + current * (horizon - since)


def performance_ratios(costs: Mapping[str, Mapping[Any, float | None]]) -> dict[str, list[float]]:
    """Dolan and Moré (2002): each strategy's cost on each instance over the least, sorted. A failure's is infinite."""
    instances = {instance for own in costs.values() for instance in own}
    ratios: dict[str, list[float]] = {strategy: [] for strategy in costs}
    for instance in instances:
        given = {strategy: own.get(instance) for strategy, own in costs.items()}
        finished = {strategy: max(cost, SHORTEST_SECONDS) for strategy, cost in given.items() if cost is not None}
        least = min(finished.values(), default=1.0)
        for strategy, own in ratios.items():
            own.append(finished.get(strategy, math.inf) / least)
    return {strategy: sorted(own) for strategy, own in ratios.items()}
