"""The distinct stamps of a table as they are written, before they become periods."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

from ...market import Label
from .moments import Moment, moment
from .zones import DAY, HOUR, change_on

Kind: TypeAlias = Literal["dated", "clock", "number", "name"]


class Fault(ValueError):
    """Something is wrong with the stamp at a position."""

    def __init__(self, position: int | None, message: str) -> None:
        super().__init__(message)
        self.position = position


@dataclass(frozen=True)
class Stamps:
    kind: Kind
    heading: str
    moments: list[Moment]
    """Empty for bare numbers and names."""
    days: list[int]
    """Each date's ordinal, or 0."""
    labels: list[Label] | None = None
    """What the table calls the periods, if not by their times."""
    is_end: bool | None = None
    """Whether they mark their periods' ends, if the file says."""
    zone: dt.tzinfo | None = None
    """As a heading or a title states it."""
    local_offsets: list[int] | None = None
    """From a column of local times beside UTC."""
    step: int | None = None
    """Of periods that are numbered within their days."""
    is_one_date: bool = False
    """Whether the date stands in a column of its own, and never changes."""
    is_open: bool = False
    """Whether the day and the month could be the other way round."""

    def __len__(self) -> int:
        return len(self.labels or self.moments)

    def take(self, positions: list[int]) -> "Stamps":
        parts = {name: getattr(self, name) for name in ("moments", "days", "labels", "local_offsets")}
        taken: dict[str, Any] = {name: own and [own[k] for k in positions] for name, own in parts.items()}
        return replace(self, **taken)

    def may_repeat(self, position: int, zone: dt.tzinfo | None) -> bool:
        """Whether it is written like a time near an hour that comes twice."""
        if self.kind != "dated" or (time := self.moments[position]).offset is not None:
            return False
        seconds = (time.number or 0) * (self.step or 0) if time.seconds is None else time.seconds
        day = self.days[position]
        change = change_on(day, self.zone or zone) or (seconds == 0 and change_on(day - 1, self.zone or zone))
        return bool(change and change.shift > 0 and (seconds - change.clock + 2 * HOUR) % DAY <= 4 * HOUR)


def date_orders(moments: list[Moment]) -> list[list[int]]:
    """Each date's ordinal, with the day or the month first: whichever puts the dates closer together, or both."""
    fitting = {
        tuple(date.toordinal() for m in moments if (date := m.dates[order]))
        for order in (0, 1)
        if all(m.dates[order] for m in moments)
    }
    if not fitting:
        raise Fault(None, "some dates have the day first and others the month. Write them all as 2024-01-31")
    least = min(max(days) - min(days) for days in fitting)
    year_first = [moment(f"20{m.date_text}") for m in moments] if least > 366 else []
    others = [time.dates[0].toordinal() for time in year_first if time and time.dates[0]]
    if len(others) == len(moments) and max(others) - min(others) < least / 4:
        return [others]  # As in 24/03/04, 24/03/05.
    return [list(days) for days in sorted(fitting) if max(days) - min(days) == least]
