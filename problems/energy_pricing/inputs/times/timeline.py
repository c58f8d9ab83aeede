"""Periods in the order of time, each with its label and, where the table gives them, its start and length."""

import datetime as dt
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bilevel._building import cached_property

from ..tables.cells import key_of, listed, quoted
from ..tables.columns import Array, Codes

Label: TypeAlias = int | float | str
Times: TypeAlias = NDArray[Any]
"""Of `datetime64[s]` or `timedelta64[s]`."""

NO_TIME = np.timedelta64(0, "s")
ONE_SECOND = np.timedelta64(1, "s")
ONE_MINUTE = 60 * ONE_SECOND
ONE_HOUR = 60 * ONE_MINUTE
ONE_DAY = 24 * ONE_HOUR
SOME_DAY = np.datetime64("2001-01-01", "s")
"""Stands in for the date of times that have none. No clock changed on it."""


def days_of(times: Times) -> Times:
    return times.astype("datetime64[D]")


def clocks_of(times: Times) -> Times:
    return np.asarray(times - days_of(times))


@dataclass(frozen=True, eq=False)
class Timeline:
    """Bare numbers and names have labels alone, and their `local`, `axis` and `lengths` are empty."""

    labels: tuple[Label, ...]
    heading: str = "period"
    local: Times = field(default_factory=lambda: np.empty(0, "datetime64[s]"))
    """Each start by the local clock."""
    axis: Times = field(default_factory=lambda: np.empty(0, "datetime64[s]"))
    """The same on a line that never runs backwards: in UTC if `is_zoned`."""
    lengths: Times = field(default_factory=lambda: np.empty(0, "timedelta64[s]"))
    """Zero where nothing shows it."""
    is_dated: bool = False
    is_zoned: bool = False
    is_utc: bool = False
    """Whether UTC is all that is known of its clock."""
    zone: dt.tzinfo | None = None
    is_open: bool = False
    """Whether the day and the month could be the other way round."""
    is_hourly: bool = False
    """Whether bare numbers are headed as hours."""

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def is_timed(self) -> bool:
        return bool(self.local.size)

    @cached_property
    def clocks(self) -> Times:
        """Each start, as the time since midnight."""
        return clocks_of(self.local)

    @cached_property
    def dates(self) -> tuple[dt.date, ...] | None:
        return tuple(days_of(self.local).tolist()) if self.is_dated else None

    @property
    def is_one_day(self) -> bool:
        """Whether no time of day occurs twice."""
        return self.is_timed and len(np.unique(self.clocks)) == len(self) and bool(np.ptp(self.local) < ONE_DAY)

    def take(self, positions: Codes) -> "Timeline":
        labels = tuple(self.labels[k] for k in positions.tolist())
        if not self.is_timed:
            return replace(self, labels=labels)
        return replace(
            self, labels=labels, local=self.local[positions], axis=self.axis[positions], lengths=self.lengths[positions]
        )

    def as_one_day(self) -> "Timeline | None":
        """Returns bare numbers as the hours, or parts of hours, of one day, if they count those from 0 or 1."""
        count = len(self)
        if self.is_timed or count not in ((24,) if self.is_hourly else (24, 48, 96, 288)):
            return None
        if self.labels not in (tuple(range(count)), tuple(range(1, count + 1))):
            return None
        starts = SOME_DAY + np.arange(count) * (ONE_DAY // count)
        return replace(self, local=starts, axis=starts, lengths=np.full(count, ONE_DAY // count))

    def hours(self) -> Array | None:
        """Returns each period's length, if it is known."""
        if self.is_timed:
            return np.asarray(self.lengths / ONE_HOUR) if self.lengths.all() else None
        if self.is_hourly and len(steps := np.unique(np.diff(np.array(self.labels)).round(4))) == 1:
            return np.full(len(self), float(steps[0]))
        day = self.as_one_day()
        return day.hours() if day else None

    def gaps(self) -> list[int]:
        """Returns the positions of the periods before which some are missing."""
        if self.is_timed:
            return (1 + np.flatnonzero(np.diff(self.axis) > self.lengths[:-1])).tolist()
        if len(self) < 4 or isinstance(self.labels[0], str):
            return []
        steps = np.diff(np.array(self.labels)).round(4)
        usual = np.median(steps)
        return (1 + np.flatnonzero(steps > 1.5 * usual)).tolist() if (steps == usual).mean() >= 0.8 else []


def span(labels: Sequence[Label]) -> str:
    return listed(labels) if len(labels) < 5 else f"{listed(labels[:2])} ... {quoted(labels[-1])}"


def label_key(label: Label) -> Hashable:
    """Returns what all spellings of a label share."""
    return key_of(label) if isinstance(label, str) else round(label, 6)
