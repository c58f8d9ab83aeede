"""A shiftable load's window, once a day."""

import datetime as dt
from typing import NamedTuple

from ..times.calendars import Rule
from ..times.moments import DAY
from .horizon import Horizon, Unnamed


class Window(NamedTuple):
    positions: list[int]
    """In order of delay."""
    is_cut: bool = False
    """Whether it has fewer periods than on other days: at an end of the load, or when the clocks go forward."""


def daily_windows(text: str, horizon: Horizon, per_day: int | None) -> list[Window]:
    """The windows that the text names; the whole day if it is empty. Raises `Unnamed`.

    `per_day` is the number of periods in a day, for periods that have no times.
    """
    count = len(horizon.labels)
    whole_day = [Rule()] if horizon.clocks else None
    rules = horizon.rules(text) if text else whole_day
    if rules and horizon.dates:
        windows = [window for rule in rules for window in _by_date(rule, horizon)]
        if len({k for window in windows for k in window.positions}) < sum(len(w.positions) for w in windows):
            raise Unnamed("whose parts overlap. Keep each time in one part")
        return sorted(windows)
    if rules and horizon.clocks:
        clocks = horizon.clocks
        opens = rules[0].times[0][0] if rules[0].times else clocks[0]
        positions = set(horizon.positions(text) if text else range(count))
        return [Window(sorted(positions, key=lambda k: (clocks[k] - opens) % DAY))]
    if per_day and count > per_day and count % per_day == 0:
        try:
            first = daily_windows(text, Horizon(horizon.labels[:per_day]), None)[0].positions
        except Unnamed:
            pass  # It names later periods, and so is one window.
        else:
            first = [k + per_day if k < first[0] else k for k in first]
            return [Window([(start + k) % count for k in first]) for start in range(0, count, per_day)]
    return [Window(list(dict.fromkeys(horizon.positions(text))) if text else list(range(count)))]


def _by_date(rule: Rule, horizon: Horizon) -> list[Window]:
    """One window for each day on which it opens. Chosen days follow each other, and the first follows the last."""
    clocks, dates = horizon.clocks, horizon.dates
    assert clocks and dates
    days = sorted(set(dates))
    ranks = {day: rank for rank, day in enumerate(days)}
    start_of_day = 0 if rule.needs_dates else clocks[0]
    opens = rule.times[0][0] if rule.times else start_of_day
    found: dict[int, list[int]] = {}
    for k in horizon.fitting(Rule(times=rule.times)):
        opening_day = ranks[dates[k]] - 1 if clocks[k] < opens else ranks[dates[k]]
        found.setdefault(opening_day, []).append(k)
    if not found:
        raise Unnamed("but no period starts within it. Widen it")
    step = horizon.step or DAY
    whole = sum(rule.has_time(clock) for clock in range(clocks[0] % step, DAY, step))
    first, last = min(found), max(found)
    has_whole_days = (clocks[-1] + step) % DAY == clocks[0]
    if has_whole_days and first != last and max(len(found[first]), len(found[last])) < whole:
        found[last] += found.pop(first)
    return [
        Window(positions, len(positions) < whole)
        for rank, positions in found.items()
        if rule.has_day(days[rank] if rank >= 0 else days[0] - dt.timedelta(1))
    ]
