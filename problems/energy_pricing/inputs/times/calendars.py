"""Months, days of the week and times of day, as a tariff sheet names them: "nov-feb mon-fri 16:00-19:00"."""

import calendar
import datetime as dt
import re
from dataclasses import dataclass, field
from typing import Any

from .moments import DAY, moment

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SETS = {"weekday": range(5), "workday": range(5), "weekend": range(5, 7), "daily": range(7)}
_CYCLES = {"months": _MONTHS, "weekdays": _WEEKDAYS}
_LONGEST = 2_000


class Unclear(ValueError):
    """The text is a calendar's, but could mean two things."""


@dataclass
class Rule:
    """The times that fit all its parts. A part that is empty fits any."""

    months: list[int] = field(default_factory=list)
    weekdays: list[int] = field(default_factory=list)
    dates: list[tuple[dt.date, dt.date]] = field(default_factory=list)
    times: list[tuple[int, int]] = field(default_factory=list)
    """Starts and lengths, in seconds."""

    @property
    def needs_dates(self) -> bool:
        return bool(self.months or self.weekdays or self.dates)

    def has_day(self, day: dt.date) -> bool:
        return (
            (not self.months or day.month - 1 in self.months)
            and (not self.weekdays or day.weekday() in self.weekdays)
            and (not self.dates or any(first <= day <= last for first, last in self.dates))
        )

    def has_time(self, clock: int) -> bool:
        return not self.times or any((clock - start) % DAY < length for start, length in self.times)


def read_rules(text: str) -> list[Rule] | None:
    """None if it is not written as a calendar. A + joins two of a kind, or else starts another rule."""
    if len(text) > _LONGEST:
        return None
    text = re.sub(r" ?(?:[–—]|\.\.|\bto\b|\bthrough\b|-) ?", "-", " ".join(text.lower().split()))
    text = re.sub(r"(?<=\d) (?=[ap]\.?m\b)", "", re.sub(r"\band\b|&", "+", text))
    items = []
    for joint, word in re.findall(r"([ +,]*)([^ +,]+)", text):
        if (item := _item(word)) is None:
            return None
        items.append((joint, *item))
    rules, last = [Rule()], ""
    for k, (joint, kind, values) in enumerate(items):
        held = getattr(rules[-1], kind)
        is_narrowed = k + 1 < len(items) and not items[k + 1][0].strip() and items[k + 1][1] != kind
        if kind != last:
            starts_anew = bool(last and joint.strip()) or bool(held)
        elif is_narrowed and kind in _CYCLES and len({*held, *values}) == len(_CYCLES[kind]):
            starts_anew = True  # As in "weekends + weekdays 22:00-07:00".
        elif is_narrowed and "+" in joint and joint != "+":
            raise Unclear("Join days or months with a + and no spaces, or give a list with one rule in each item")
        else:
            starts_anew = False
        if starts_anew:
            rules.append(Rule())
        getattr(rules[-1], kind).extend(values)
        last = kind
    return rules if items and text.strip()[-1] not in "+," else None


def _item(word: str) -> tuple[str, list[Any]] | None:
    if (named := _SETS.get(word.removesuffix("s"))) is not None:
        return "weekdays", list(named)
    if found := re.fullmatch(r"(\d{4}-\d\d(?:-\d\d)?)(?:[-/](\d{4}-\d\d(?:-\d\d)?))?", word):
        try:
            return "dates", [(_days_of(found[1])[0], _days_of(found[2] or found[1])[1])]
        except ValueError:
            return None
    ends = word.split("-")
    if len(ends) > 2:
        return None
    for kind, names in _CYCLES.items():
        places = [k for end in ends for k, name in enumerate(names) if len(end) > 2 and f"{name}s".startswith(end)]
        if len(places) == len(ends):
            count = (places[-1] - places[0]) % len(names) + 1
            return kind, [(places[0] + step) % len(names) for step in range(count)]
    clocks = [m.seconds for end in ends if (m := moment(end)) and not m.date_text and m.seconds is not None]
    if len(clocks) != len(ends):
        return None
    return "times", [(clocks[0] % DAY, ((clocks[1] - clocks[0]) % DAY or DAY) if clocks[1:] else 1)]


def _days_of(text: str) -> tuple[dt.date, dt.date]:
    """The first and last of a month, or of one day."""
    if len(text) > len("2024-01"):
        return dt.date.fromisoformat(text), dt.date.fromisoformat(text)
    first = dt.date.fromisoformat(f"{text}-01")
    return first, first.replace(day=calendar.monthrange(first.year, first.month)[1])
