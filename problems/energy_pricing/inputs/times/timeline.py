"""Periods in the order of time, each with its label and, where the table gives them, its start and length."""

import datetime as dt
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel._building import cached_property

from ...market import Array, Label
from ..tables.cells import key_of, listed, quoted
from ..tables.columns import Codes
from .zones import DAY, HOUR


@dataclass(frozen=True, eq=False)
class Timeline:
    labels: tuple[Label, ...]
    heading: str = "period"
    local: Codes | None = None
    """Each start by the local clock, in seconds. It counts from midnight if there are no dates."""
    axis: Codes | None = None
    """The same on a line that never runs backwards: in UTC if `is_zoned`."""
    lengths: Codes | None = None
    """0 where nothing shows it."""
    is_dated: bool = False
    is_zoned: bool = False
    is_utc: bool = False
    """Whether UTC is all that is known of its clock."""
    zone: dt.tzinfo | None = None
    is_open: bool = False
    """Whether the day and the month could be the other way round."""
    is_hourly: bool = False
    """Whether bare numbers are headed as hours."""
    marks_ends: bool = False
    """Whether the table's stamps were those of the periods' ends."""
    is_settled: bool = False
    """Whether the table shows which end they mark."""

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, positions: Codes) -> "Timeline":
        arrays = {
            name: own[positions] for name in ("local", "axis", "lengths") if (own := getattr(self, name)) is not None
        }
        return replace(self, labels=tuple(self.labels[k] for k in positions.tolist()), **arrays)

    @cached_property
    def dates(self) -> tuple[dt.date, ...] | None:
        if self.local is None or not self.is_dated:
            return None
        return tuple(map(dt.date.fromordinal, (self.local // DAY).tolist()))

    @property
    def is_one_day(self) -> bool:
        """Whether no time of day occurs twice."""
        return (
            self.local is not None and len(np.unique(self.local % DAY)) == len(self) and int(np.ptp(self.local)) < DAY
        )

    def as_one_day(self) -> "Timeline | None":
        """Bare numbers as the hours, half-hours or quarter-hours of a day, if they count those from 0 or 1."""
        count = len(self)
        if self.local is not None or count not in ((24,) if self.is_hourly else (24, 48, 96, 288)):
            return None
        if self.labels not in (tuple(range(count)), tuple(range(1, count + 1))):
            return None
        starts = np.arange(count) * (DAY // count)
        return replace(self, local=starts, axis=starts, lengths=np.full(count, DAY // count))

    def hours(self) -> Array | None:
        """Each period's length, if it is known."""
        if self.lengths is not None:
            return self.lengths / HOUR if self.lengths.all() else None
        if self.is_hourly and len(steps := np.unique(np.diff(np.array(self.labels)).round(4))) == 1:
            return np.full(len(self), float(steps[0]))
        day = self.as_one_day()
        return day.hours() if day else None

    def gaps(self) -> list[int]:
        """The positions of the periods before which some are missing."""
        if self.axis is not None and self.lengths is not None:
            return (1 + np.flatnonzero(np.diff(self.axis) > self.lengths[:-1])).tolist()
        if len(self) < 4 or isinstance(self.labels[0], str):
            return []
        steps = np.diff(np.array(self.labels)).round(4)
        usual = np.median(steps)
        return (1 + np.flatnonzero(steps > 1.5 * usual)).tolist() if (steps == usual).mean() >= 0.8 else []


def span(labels: Sequence[Label]) -> str:
    return listed(labels) if len(labels) < 5 else f"{listed(labels[:2])} ... {quoted(labels[-1])}"


def label_key(label: Label) -> Hashable:
    return key_of(label) if isinstance(label, str) else round(label, 6)
