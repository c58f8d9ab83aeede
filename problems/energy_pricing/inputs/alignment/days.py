"""The parameter `days`: which days to keep, and whether to average them to a typical one."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from bilevel import InputError

from ..tables.cells import quoted
from ..times.calendars import Rule, Unclear, read_rules

_TYPICAL = re.compile(r"\b(?:typical|average|mean)\b(?: day)?(?: of)?:?", re.IGNORECASE)


@dataclass(frozen=True)
class Days:
    rules: tuple[Rule, ...] = ()
    """None keeps all."""
    is_typical: bool = False

    def keeps(self, day: dt.date) -> bool:
        return not self.rules or any(rule.has_day(day) for rule in self.rules)

    @property
    def named(self) -> list[dt.date]:
        """Those that were asked for one by one."""
        return [first for rule in self.rules for first, last in rule.dates if first == last]


def read_days(given: Any) -> Days:
    """Reads a text such as "typical nov-feb mon-fri", a date, or a list of either."""
    if given is None:
        return Days()
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    texts = [str(item).removesuffix(" 00:00:00") for item in (given if is_list else [given])]
    rules: list[Rule] = []
    for text in texts or [""]:
        rest = _TYPICAL.sub("", text).strip("[] ,")
        try:
            found = read_rules(rest) if rest or not text else []
        except Unclear:
            found = None
        if found is None or any(rule.times for rule in found):
            raise InputError(
                f"'days' cannot be {quoted(text)}. Give dates such as 2024-01-31, a range such as "
                "2024-01-01..2024-01-07, or months and weekdays such as 'nov-feb mon-fri'. Put 'typical' first to "
                "average them."
            )
        rules += found
    return Days(tuple(rules), any(map(_TYPICAL.search, texts)))
