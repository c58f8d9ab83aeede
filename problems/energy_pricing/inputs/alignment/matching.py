"""Gives each period of the load its number from another series, such as the prices."""

from typing import Literal, NamedTuple

import numpy as np

from bilevel import InputError

from ..layouts.series import Series
from ..tables.cells import listed, quoted, setting
from ..tables.columns import Array, Codes
from ..times.periods import to_local
from ..times.timeline import (
    NO_TIME,
    ONE_DAY,
    ONE_HOUR,
    ONE_SECOND,
    SOME_DAY,
    Timeline,
    Times,
    clocks_of,
    days_of,
    label_key,
    span,
)

Sign = Literal["any", "not negative"]
_ZONE = f"Name the local zone, as in {setting('timezone', 'Europe/Madrid')}"


class Aligned(NamedTuple):
    values: Array
    """By name and period of the load."""
    how: str
    is_shifted: bool = False
    """Whether the numbers are those of another day."""


class _Starts(NamedTuple):
    """On one line: those of the load's periods, and in their order those of some periods of the series."""

    wanted: Times
    given: Times
    periods: Codes
    how: str
    is_shifted: bool = False

    @classmethod
    def of(cls, wanted: Times, given: Times, count: int, how: str, is_shifted: bool = False) -> "_Starts":
        order = np.argsort(given, kind="stable")
        return cls(wanted, given[order], order % count, how, is_shifted)


def align(series: Series, load: Timeline, what: str, sign: Sign = "any", *, is_exact: bool = False) -> Aligned:
    """Averages numbers that are finer than the load's periods, and repeats coarser ones.

    Args:
        series: The numbers.
        load: The periods that need one.
        what: What messages call a number, with {} for its name.
        sign: Which numbers are allowed.
        is_exact: Whether each period of the load must have one of the series to itself.
    """
    if by_label := _by_label(series, load, is_exact):
        _check(series, by_label[0], what, sign)
        return Aligned(series.values[:, by_label[0]], by_label[1])
    own, load = _timed(series, load)
    wanted, starts, periods, how, is_shifted = _starts(series, own, load)
    ends = starts + np.maximum(own.lengths[periods], ONE_SECOND)
    is_same = len(own) == len(load) == len(np.unique(wanted)) and bool(np.isin(wanted, starts).all())
    until = wanted + (ONE_SECOND if is_same else np.maximum(load.lengths, ONE_SECOND))
    first = np.searchsorted(ends, wanted, "right")
    last = np.searchsorted(starts, until, "left")
    holes = np.concatenate([[0, 0], np.cumsum(starts[1:] > ends[:-1])])
    inner = np.minimum(first, len(starts) - 1)
    has_ends = (first < last) & (starts[inner] <= wanted) & (ends[last - 1] >= until)
    if (missing := np.flatnonzero(~has_ends | (holes[last] != holes[inner + 1]))).size:
        raise _uncovered(series, load, missing)
    if is_exact and not is_same:
        raise series.sheet.error(
            None, f"it has {len(own)} periods, {span(own.labels)}. Use the load's: {span(load.labels)}"
        )
    uses = np.cumsum(np.bincount(first, minlength=len(starts) + 1) - np.bincount(last, minlength=len(starts) + 1))
    _check(series, periods[uses[:-1] > 0], what, sign)
    given = series.values[:, periods]
    values = given[:, first]
    for k in np.flatnonzero(last - first > 1).tolist():
        part = slice(first[k], last[k])
        overlaps = np.minimum(ends[part], until[k]) - np.maximum(starts[part], wanted[k])
        values[:, k] = np.average(given[:, part], 1, overlaps / ONE_SECOND)
    if (last - first > 1).any():
        how += ", averaged over each period"
    if not is_same and (ends[first] - starts[first] > until - wanted).any():
        how += ", repeated in each period"
    return Aligned(values, how, is_shifted)


def _by_label(series: Series, load: Timeline, is_exact: bool) -> tuple[Codes, str] | None:
    own = series.timeline
    if series.is_positional:
        if len(own) != len(load):
            raise series.sheet.error(None, f"it has {len(own)} rows for {len(load)} periods. Give one for each")
        return np.arange(len(own)), "in their order"
    if len(own) != len(load) or (own.is_timed and load.is_timed and not is_exact):
        return None
    places = {label_key(label): k for k, label in enumerate(own.labels)}
    periods = np.array([places.get(label_key(label), -1) for label in load.labels])
    return (periods, "by period") if (periods >= 0).all() else None


def _check(series: Series, periods: Codes, what: str, sign: Sign) -> None:
    values = series.values[:, periods]
    is_bad = ~np.isfinite(values) if sign == "any" else ~np.isfinite(values) | (values < 0)
    if is_bad.any():
        name, k = np.argwhere(is_bad)[0].tolist()
        series.check(name, int(periods[k]), what.format(quoted(series.names[name])), sign)


def _timed(series: Series, load: Timeline) -> tuple[Timeline, Timeline]:
    """Bare numbers meet times only as the periods of one whole day."""
    own = series.timeline
    if own.is_timed and load.is_timed:
        return own, load
    if load.is_timed and (own.is_hourly or (load.is_one_day and len(own) == len(load))) and (day := own.as_one_day()):
        return day, load
    if own.is_timed and (load.is_hourly or own.is_one_day) and (day := load.as_one_day()):
        return own, day
    known = set(map(label_key, load.labels))
    for k, label in enumerate(own.labels):
        if label_key(label) not in known:
            raise series.sheet.error(
                series.row(0, k), f"there is no period {quoted(label)}. Use the load's: {span(load.labels)}"
            )
    given = set(map(label_key, own.labels))
    raise _uncovered(series, load, np.flatnonzero([label_key(label) not in given for label in load.labels]))


def _starts(series: Series, own: Timeline, load: Timeline) -> _Starts:
    sheet, local = series.sheet, own.local
    are_zoned = own.is_zoned and load.is_zoned
    if own.is_utc != load.is_utc and not are_zoned:
        sides = ("its times", "the load's") if own.is_utc else ("the load's times", "its own")
        raise sheet.error(None, f"{sides[0]} are in UTC, but {sides[1]} state no zone. {_ZONE}")
    if own.is_dated and load.is_dated:
        if own.is_zoned != load.is_zoned:
            sheet.warn(None, f"only one of it and the load states a zone, so both are taken as local time. {_ZONE}")
        found = _Starts.of(load.axis, own.axis, len(own), "by instant") if are_zoned else _by_local_time(series, load)
        ends = found.given + np.maximum(own.lengths[found.periods], ONE_SECOND)
        until = found.wanted + np.maximum(load.lengths, ONE_SECOND)
        if (np.searchsorted(ends, found.wanted, "right") < np.searchsorted(found.given, until)).any():
            return found
        if not (load.is_one_day and own.is_one_day):
            raise sheet.error(
                None,
                f"its periods, {span(own.labels)}, do not meet the load's, {span(load.labels)}. Give the same days",
            )
        if are_zoned:
            local = to_local(own.axis, load.zone) if load.zone else own.axis + (load.local[0] - load.axis[0])
    elif own.dates and not own.is_one_day:
        raise sheet.error(
            None,
            f"it has several days, {span(own.labels)}, and the load has no dates. Choose one, as in "
            f"{setting('days', str(own.dates[len(own) // 2]))}, or average them with {setting('days', 'typical')}",
        )
    # A period may run through midnight.
    given = np.concatenate([SOME_DAY + clocks_of(local) + days * ONE_DAY for days in (-1, 0, 1)])
    how = "by time of day" + (f", from {own.dates[len(own) // 2]}" if own.dates and not own.is_open else "")
    return _Starts.of(SOME_DAY + load.clocks, given, len(own), how, True)


def _by_local_time(series: Series, load: Timeline) -> _Starts:
    """Where the clocks change, goes by the time since midnight, since files differ in the hour that they name."""
    own = series.timeline
    given, wanted = own.local.copy(), load.local.copy()
    sides = [(given, days_of(own.local), _put_back(own)), (wanted, days_of(load.local), _put_back(load))]
    changed = np.unique(np.concatenate([days[shifts != NO_TIME] for _, days, shifts in sides]))
    for day in changed:
        if not all((days == day).any() for _, days, _ in sides):
            continue
        own_shift, load_shift = (shifts[days == day][-1] for _, days, shifts in sides)
        if own_shift == load_shift:
            for starts, days, shifts in sides:
                starts[days == day] += shifts[days == day]
                starts[days > day] += own_shift
        elif max(own_shift, load_shift) > NO_TIME:
            hours = [24 + shift / ONE_HOUR for shift in (own_shift, load_shift)]
            raise series.sheet.error(
                None,
                f"{day} has {hours[0]:g} hours here, but {hours[1]:g} in the load. Give both the same hours, "
                "or choose other days with days=",
            )
    return _Starts.of(wanted, given, len(own), "by local time")


def _put_back(timeline: Timeline) -> Times:
    """Returns how far each period's clock has been put back since its midnight."""
    behind = timeline.axis - timeline.local
    _, firsts, places = np.unique(days_of(timeline.local), return_index=True, return_inverse=True)
    return np.asarray(behind - behind[firsts][places])


def _uncovered(series: Series, load: Timeline, missing: Codes) -> InputError:
    own = series.timeline
    fix = f"It has {span(own.labels)}. Give one for each period of the load"
    if len(missing) == 1 and own.is_timed and missing[0] in (0, len(load) - 1):
        name, whose = ("stamps", "load's") if missing[0] else ("cost_stamps", "prices'")
        fix += f". If the {whose} stamps mark the ends of periods, add {setting(name, 'end')}"
    elif load.dates and (days := whole_days(load, missing)):
        fix += f", or choose days, as in {setting('days', days)}"
    row = series.sheet.row(0)
    of = f" of {quoted(row.at(series.key))}" if series.key is not None else ""
    return series.sheet.error(
        None, f"it has no row{of} for period {listed([load.labels[k] for k in missing.tolist()], 3)}. {fix}"
    )


def whole_days(timeline: Timeline, faulty: Codes) -> str:
    """Returns the longest run of dates without a faulty period, as `days` takes it, or nothing."""
    days = days_of(timeline.local)
    sound = np.setdiff1d(days, days[faulty])
    if not sound.size:
        return ""
    run = max(np.split(sound, np.flatnonzero(np.diff(sound) > ONE_DAY) + 1), key=len)
    return str(run[0]) if len(run) == 1 else f"{run[0]}..{run[-1]}"
