"""How to lay periods out for the eye: in a row while they are few, and by day and time of day beyond that."""

import calendar
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np

from bilevel._building import cached_property

from ..market import Array, Label, Market

_MOST_IN_A_ROW = 400
_MOST_DAYS_IN_A_ROW = 3
_HOURS = 24
_MOST_RUNS = 4


@dataclass(frozen=True, eq=False)
class Timeline:
    market: Market

    @cached_property
    def _cells(self) -> tuple[list[int], list[int], list[str], list[str]]:
        """Each period's day and slot, and the names of the days and of the slots."""
        periods, starts = self.market.periods, self.market.starts
        count = len(periods)
        are_hours_of_days = self.market.clocks is None and count > 96 and count % _HOURS == 0 and count != 288
        if starts is None and (count > _MOST_IN_A_ROW or are_hours_of_days):
            names = [str(day + 1) for day in range(-(-count // _HOURS))], [str(k + 1) for k in range(_HOURS)]
            return [k // _HOURS for k in range(count)], [k % _HOURS for k in range(count)], *names
        if starts is not None:
            days = {day: k for k, day in enumerate(dict.fromkeys(start.date() for start in starts))}
            slots = {time: k for k, time in enumerate(sorted({start.time() for start in starts}))}
            if len(days) > _MOST_DAYS_IN_A_ROW and len(slots) > 1:
                names = [day.isoformat() for day in days], [f"{time:%H:%M}" for time in slots]
                return [days[start.date()] for start in starts], [slots[start.time()] for start in starts], *names
        return [0] * count, list(range(count)), [""], [str(t) for t in periods]

    @property
    def is_long(self) -> bool:
        return len(self.days) > 1

    @property
    def days(self) -> list[str]:
        return self._cells[2]

    @property
    def slots(self) -> list[str]:
        return self._cells[3]

    @property
    def day_heading(self) -> str:
        return "day" if self.market.starts else f"day, taken as {_HOURS} periods"

    @property
    def slot_heading(self) -> str:
        if not self.is_long:
            return self.market.period_heading
        return "time of day" if self.market.starts else "period of the day"

    @property
    def period_name(self) -> str:
        """ "hour", "half-hour" or "quarter-hour" if the periods are those, and otherwise "period"."""
        clocks = self.market.clocks or ()
        if len(clocks) < 2:
            return (
                "hour" if self.market.period_heading.lower() == "hour" and len(self.market.periods) == 24 else "period"
            )
        return {3600: "hour", 1800: "half-hour", 900: "quarter-hour"}.get(clocks[1] - clocks[0], "period")

    def day_of(self, period: int) -> int:
        return self._cells[0][period]

    def by_day(self, values: Array) -> Array:
        """The last axis becomes days and slots. An hour that clocks skip is NaN; one they repeat, the higher."""
        table = np.full((len(self.days), len(self.slots), *values.shape[:-1]), np.nan)
        np.fmax.at(table, self._cells[:2], np.moveaxis(values, -1, 0))
        return np.moveaxis(table, (0, 1), (-2, -1))

    def mean_day(self, values: Array) -> Array:
        return np.asarray(np.nanmean(self.by_day(values), axis=-2))


def described(market: Market, block: Sequence[Label]) -> str:
    """When a block applies, in few words; empty if that takes many."""
    members = set(block)
    inside = [t in members for t in market.periods]
    if market.starts is not None and (text := _by_calendar(market.starts, inside)):
        return text
    if market.starts is None and market.clocks is not None and len(set(market.clocks)) == len(inside) > 1:
        return _by_calendar([datetime.min + timedelta(seconds=clock) for clock in market.clocks], inside)
    runs = _runs([str(t) for t in market.periods], inside, " to ")
    return ", ".join(runs) if len(runs) <= _MOST_RUNS else ""


def describe_period(market: Market, period: Label) -> str:
    """The period with its block, and the block's times where its name does not give them."""
    name = next((name for name, block in market.blocks.items() if period in block), None)
    if name is None:
        return f"period {period}"
    when = described(market, market.blocks[name])
    is_in_the_name = when.replace("–", "-").replace(" to ", "-") in ("", name)
    return f"period {period}, in block '{name}'" + ("" if is_in_the_name else f" ({when})")


def _by_calendar(starts: Sequence[datetime], inside: list[bool]) -> str:
    """The months, weekdays and times of the periods inside; empty unless they are exactly such a product."""
    keys = [(start.month, start.weekday(), start.time()) for start in starts]
    chosen = [set(values) for values in zip(*(key for key, own in zip(keys, inside, strict=True) if own), strict=True)]
    if inside != [all(value in own for value, own in zip(key, chosen, strict=True)) for key in keys]:
        return ""
    present = [sorted(set(values)) for values in zip(*keys, strict=True)]
    words = []
    for names, values, own in zip((list(calendar.month_abbr), list(calendar.day_abbr)), present, chosen, strict=False):
        if len(own) < len(values):
            words.append(", ".join(_runs([names[value] for value in values], (value in own for value in values), "–")))
    times = present[2]
    if len(chosen[2]) < len(times):
        spans = _cyclic_runs([time in chosen[2] for time in times])
        words.append(", ".join(f"{times[first]:%H:%M}–{times[(last + 1) % len(times)]:%H:%M}" for first, last in spans))
    return " ".join(words) or "always"


def _runs(names: list[str], inside: Iterable[bool], dash: str) -> list[str]:
    runs = _cyclic_runs(list(inside))
    return [names[first] if first == last else f"{names[first]}{dash}{names[last]}" for first, last in runs]


def _cyclic_runs(inside: list[bool]) -> list[tuple[int, int]]:
    """The first and last position of each run of true values. One may run through the end."""
    groups = (list(group) for own, group in groupby(range(len(inside)), inside.__getitem__) if own)
    runs = [(group[0], group[-1]) for group in groups]
    if len(runs) > 1 and inside[0] and inside[-1]:
        return [*runs[1:-1], (runs[-1][0], runs[0][1])]
    return runs
