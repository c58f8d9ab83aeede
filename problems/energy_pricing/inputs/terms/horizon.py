"""The market's periods, and those of them that a text such as "23-6" or "mon-fri 16:00-19:00" names."""

import datetime as dt
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low

from bilevel._building import cached_property

from ...market import Label, Market
from ..tables.numerals import numeral
from ..times.calendars import Rule, Unclear, read_rules
from ..times.moments import DAY, clock_text, moment, offset_text
from ..times.timeline import ONE_SECOND, Timeline, label_key, span

_LONGEST_PART = 300


class Unnamed(ValueError):
    """A text names no periods. The message follows the text in a sentence."""


@dataclass(frozen=True)
class Horizon:
    """Periods in order, with their times of day and dates where those are known."""

    labels: tuple[Label, ...]
    clocks: tuple[int, ...] | None = None
    """When each period starts, in seconds since midnight."""
    dates: tuple[dt.date, ...] | None = None

    @classmethod
    def of(cls, labels: Sequence[Label]) -> "Horizon":
        """The horizon with the times that the labels themselves give."""
        times = [time for label in labels if (time := moment(str(label)))]
        if len(times) < len(labels):
            return cls(tuple(labels))
        dates = tuple(date for time in times if (date := time.dates[0]) and date == time.dates[1])
        return cls(
            tuple(labels), tuple((t.seconds or 0) % DAY for t in times), dates if len(dates) == len(times) else None
        )

    @classmethod
    def of_timeline(cls, timeline: Timeline) -> "Horizon":
        clocks = tuple((timeline.clocks // ONE_SECOND).tolist()) if timeline.is_timed else None
        return cls(timeline.labels, clocks, None if timeline.is_open else timeline.dates)

    @classmethod
    def of_market(cls, market: Market) -> "Horizon":
        dates = None if market.starts is None else tuple(start.date() for start in market.starts)
        return cls(market.periods, market.clocks, dates)

    @property
    def starts(self) -> tuple[dt.datetime, ...] | None:
        if self.dates is None or self.clocks is None:
            return None
        return tuple(
            dt.datetime.combine(date, dt.time()) + dt.timedelta(seconds=clock)
            for date, clock in zip(self.dates, self.clocks, strict=True)
        )

    @property
    def step(self) -> int:
        """The usual length of a period in seconds; 0 if nothing shows it."""
        steps = [(after - before) % DAY or DAY for before, after in pairwise(self.clocks or ())]
        return median_low(steps) if steps else 0

    def rules(self, text: str) -> list[Rule] | None:
        """The calendar rules that the text states; None if it is no calendar. A period's own name comes first."""
        if self._position(text) is not None and not re.fullmatch(r"[\d:]+", text):
            return None
        try:
            rules = read_rules(text)
        except Unclear as error:
            raise Unnamed(f"which can be read in two ways. {error}") from None
        if rules is None or self.clocks is None:
            return None
        if self.dates is None and any(rule.needs_dates for rule in rules):
            raise Unnamed(
                f"but the periods, {span(self.labels)}, have no certain dates. Give a load with stamps such as "
                "2024-01-31 17:00"
            )
        return rules

    def fitting(self, rule: Rule) -> list[int]:
        """The positions of the periods that start within the rule."""
        assert self.clocks is not None
        times = {clock for clock in set(self.clocks) if rule.has_time(clock)}
        days = {day for day in set(self.dates or ()) if rule.has_day(day)}
        return [
            k for k, clock in enumerate(self.clocks) if clock in times and (not self.dates or self.dates[k] in days)
        ]

    def positions(self, text: str) -> list[int]:
        """The periods that the text names, in the order written. Only months, weekdays and dates may name none."""
        if rules := self.rules(text):
            found = [self.fitting(rule) for rule in rules]
            if all(own or rule.needs_dates for own, rule in zip(found, rules, strict=True)):
                return [k for own in found for k in own]
        elif (k := self._position(text)) is not None:
            return [k]
        elif len(parts := re.split("[+,]", text)) > 1:
            return [k for part in parts for k in self.positions(part.strip())]
        elif len(text) <= _LONGEST_PART and (in_range := self._range(text)):
            return in_range
        raise Unnamed(f"which is no period or range of periods. They are {span(self.labels)}. {self._advice(text)}")

    def _range(self, text: str) -> list[int]:
        """The periods from one to another, which may run through the end. Empty if the text is no such range."""
        for dash in re.finditer("[-–]", text):
            low, high = self._position(text[: dash.start()].strip()), self._position(text[dash.end() :].strip())
            if low is not None and high is not None:
                return [(low + step) % len(self.labels) for step in range((high - low) % len(self.labels) + 1)]
        return []

    def _advice(self, text: str) -> str:
        if self.dates:
            return "Write times as in 22:00-07:00, after any months and days, as in nov-feb mon-fri 16:00-19:00"
        if self.clocks:
            return "Write times as in 22:00-07:00"
        if re.search(r"\d:\d\d|[a-z]{3}", text.lower()) and not isinstance(self.labels[0], str):
            return "Times, weekdays and months need a load with timestamps. Write numbers as in 23-6 or 7-16+21-22"
        return "Write ranges as in 23-6, and join them with +"

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {label_key(label): k for k, label in enumerate(self.labels)}

    def _position(self, text: str) -> int | None:
        """The position of the period with this label, however its date or number is spelt."""
        if (time := moment(text)) and time.date_text and label_key(text) not in self._places:
            # With points, the month is never first.
            dates = {date for date in time.dates[: 1 if "." in time.date_text else 2] if date}
            text = dates.pop().isoformat() if len(dates) == 1 else time.date_text
            text += "" if time.seconds is None else f" {clock_text(time.seconds)}"
            text += "" if time.offset is None else offset_text(time.offset)
        number = numeral(text).readings.get(".")
        return self._places.get(label_key(text if number is None else number))
