"""The distinct stamps of a table as they are written, and what a change of the clocks does to them."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from ..tables.columns import Codes, Flags
from .moments import DATE_ORDERS, Moment
from .timeline import NO_TIME, ONE_DAY, ONE_HOUR, ONE_SECOND, SOME_DAY, Times, days_of
from .zones import Change, change_on

_NEAR = 2 * ONE_HOUR
"""Zones that change on one date do so within this time of each other, and files differ in the hour that they name."""


class StampError(ValueError):
    """Something is wrong with the stamp at a position."""

    def __init__(self, position: int, message: str, zone: str = "") -> None:
        super().__init__(message)
        self.position = position
        self.zone = zone
        """A fixed offset at which the stamp would be sound."""


@dataclass(frozen=True, eq=False)
class Stamps:
    dates: Times
    """`SOME_DAY` in a table without dates."""
    clocks: Times
    """Up to 24:00. A numbered period has its number times `step`."""
    offsets: Times
    """NaT where none is written."""
    ranges: Times
    """How far the end of a range is from its start, or NaT."""
    repeats: Flags
    """Whether it is the second of its time, when the clocks go back."""
    texts: Times
    """Each date as it is written."""
    is_dated: bool
    has_clocks: bool
    step: np.timedelta64 | None = None
    """The length of periods that are numbered within their days."""

    @classmethod
    def of(cls, moments: Sequence[Moment], order: str = "ymd", step: np.timedelta64 | None = None) -> "Stamps":
        """Each moment must have a date in this order, unless none has."""
        place = DATE_ORDERS.index(order)
        seconds, texts, dates, offsets, ends, numbers, repeats = zip(*moments, strict=True)
        days = {own: np.datetime64(own[place], "s") if own[place] else SOME_DAY for own in set(dates)}
        shifts = {own: np.timedelta64(own, "s") for own in set(offsets)}
        clocks = np.array([own or 0 for own in seconds]) * ONE_SECOND
        return cls(
            np.array([days[own] for own in dates]),
            clocks if step is None else np.array(numbers) * step,
            np.array([shifts[own] for own in offsets]),
            np.array(ends, "timedelta64[s]") - clocks,
            np.array(repeats),
            np.array(texts, object),
            bool(texts[0]),
            step is not None or any(own is not None for own in seconds),
            step,
        )

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def written(self) -> Times:
        return np.asarray(self.dates + self.clocks)

    @property
    def instants(self) -> Times:
        """In UTC where an offset is written."""
        return np.asarray(self.written - np.where(np.isnat(self.offsets), NO_TIME, self.offsets))

    def take(self, positions: Codes) -> "Stamps":
        arrays: dict[str, Any] = {
            name: own[positions] for name, own in vars(self).items() if isinstance(own, np.ndarray)
        }
        return replace(self, **arrays)

    def may_repeat(self, zone: dt.tzinfo | None) -> Flags:
        """Returns which are written like a time near an hour that comes twice."""
        found = np.zeros(len(self), bool)
        for change in changes_among(self.dates, zone):
            if change.is_back:
                found |= abs(self.written - np.datetime64(change.start, "s")) <= _NEAR
        return np.asarray(found & np.isnat(self.offsets))

    def placeholders(self, is_empty: Flags, is_zero: Flags, zone: dt.tzinfo | None) -> Flags:
        """Returns which only fill the layout: for an hour that was skipped, or a 25th that the day does not have."""
        is_extra = self.repeats | (self.clocks > ONE_DAY)
        found = is_extra & is_zero
        for change in changes_among(self.dates, zone):
            on_day = self.dates == np.datetime64(change.start.date())
            if change.is_back:
                found &= is_empty | ~on_day
                continue
            # Without a zone the hour is uncertain, so that a zero shows nothing.
            is_idle = on_day & ~is_extra & (is_zero if zone else is_empty)
            lateness = self.written - np.datetime64(change.start, "s")
            skipped = is_idle & (self.clocks > 23 * ONE_HOUR) & (self.step is not None)
            if not skipped.any():
                skipped = is_idle & (lateness <= ONE_HOUR) & (lateness >= (NO_TIME if zone else -ONE_HOUR))
            if skipped.any() and np.ptp(self.clocks[skipped]) < ONE_HOUR:
                found |= skipped
        return np.asarray(found)

    def unnumbered(self, is_from_one: bool, zone: dt.tzinfo | None) -> "Stamps":
        """Returns numbered periods as ranges. Where the clocks change, numbers may follow them, or count on."""
        import pandas as pd

        assert self.step is not None
        clocks = self.clocks - (self.step if is_from_one else NO_TIME)
        repeats = self.repeats.copy()
        for change in changes_among(self.dates, zone):
            midnight = pd.Timestamp(change.start.date())
            own = np.flatnonzero(self.dates == midnight.to_datetime64())
            hours = 25 if change.is_back else 23
            is_whole = np.array_equal(np.sort(clocks[own]), np.arange(NO_TIME, hours * ONE_HOUR, self.step))
            if not (is_whole or (clocks[own] >= ONE_DAY).any()):
                continue
            # In Europe, half-hours are numbered in Britain and Ireland, where clocks change at 01:00.
            is_british = zone is None and self.step == ONE_HOUR / 2 and str(change.zone) == "Europe/Brussels"
            clock = ZoneInfo("Europe/London") if is_british else change.zone
            times = midnight.tz_localize(clock, ambiguous=True, nonexistent="shift_forward") + pd.to_timedelta(
                clocks[own]
            )
            clocks[own] = (times.tz_localize(None) - midnight).to_numpy()
            repeats[own] = [time.fold == 1 for time in times.to_pydatetime()]
        if (beyond := np.flatnonzero((clocks < NO_TIME) | (clocks >= ONE_DAY))).size:
            number = self.clocks[beyond[0]] // self.step
            raise StampError(int(beyond[0]), f"that day has no period {number}. Correct it, or delete the row")
        return replace(self, clocks=clocks, ranges=np.full(len(self), self.step), repeats=repeats, step=None)


def changes_among(times: Times, zone: dt.tzinfo | None) -> Iterator[Change]:
    """Yields the changes of the clocks on the dates of these times."""
    return filter(None, (change_on(date, zone) for date in np.unique(days_of(times)).tolist()))
