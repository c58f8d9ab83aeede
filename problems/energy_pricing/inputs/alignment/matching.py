"""Gives each period of the load its number from another series, such as the prices."""

from typing import Literal, NamedTuple

import numpy as np

from ...market import Array
from ..choices import setting
from ..series import Series
from ..tables.cells import listed, quoted
from ..tables.columns import Codes
from ..times.timeline import Timeline, label_key, span
from ..times.zones import DAY, offsets_of

Sign = Literal["any", "not negative"]
_ZONE = f"Name the local zone, as in {setting('timezone', 'Europe/Madrid')}"


class Aligned(NamedTuple):
    values: Array
    """By name and period of the load."""
    how: str
    is_shifted: bool = False
    """Whether the numbers are those of another day."""


class _Keys(NamedTuple):
    """Starts on one line: of the load's periods, and of some periods of the series."""

    wanted: Codes
    given: Codes
    periods: Codes
    how: str
    is_shifted: bool = False


def align(series: Series, load: Timeline, what: str, sign: Sign = "any", *, is_exact: bool = False) -> Aligned:
    """`what` has {} for a name. With `is_exact`, each period of the load has one of the series to itself."""
    own, sheet = series.timeline, series.sheet
    if series.is_positional and len(own) != len(load):
        raise sheet.error(None, f"it has {len(own)} rows for {len(load)} periods. Give one for each")
    places = {label_key(label): k for k, label in enumerate(own.labels)}
    is_alike = len(own) == len(load) and all(label_key(label) in places for label in load.labels)
    if series.is_positional or (is_alike and (is_exact or own.local is None or load.local is None)):
        periods = np.arange(len(own)) if series.is_positional else np.array([places[label_key(t)] for t in load.labels])
        _check(series, periods, what, sign)
        return Aligned(series.values[:, periods], "in their order" if series.is_positional else "by period")
    own, load = _timed(series, load)
    assert own.lengths is not None and load.lengths is not None
    keys = _keys(series, own, load)
    order = np.argsort(keys.given, kind="stable")
    periods, starts = keys.periods[order], keys.given[order]
    ends = starts + np.maximum(own.lengths[periods], 1)
    is_same = (
        len(own) == len(load) and bool(np.isin(keys.wanted, starts).all()) and len(np.unique(keys.wanted)) == len(load)
    )
    until = keys.wanted + (1 if is_same else np.maximum(load.lengths, 1))
    first, last = np.searchsorted(ends, keys.wanted, "right"), np.searchsorted(starts, until, "left")
    holes = np.concatenate([[0, 0], np.cumsum(starts[1:] > ends[:-1])])
    inner = np.minimum(first, len(starts) - 1)
    is_covered = (
        (first < last) & (starts[inner] <= keys.wanted) & (ends[last - 1] >= until) & (holes[last] == holes[inner + 1])
    )
    if not is_covered.all():
        raise _uncovered(series, load, np.flatnonzero(~is_covered))
    if is_exact and not is_same:
        raise sheet.error(None, f"it has {len(own)} periods, {span(own.labels)}. Use the load's: {span(load.labels)}")
    used = np.cumsum(np.bincount(first, minlength=len(starts) + 1) - np.bincount(last, minlength=len(starts) + 1))
    _check(series, periods[used[:-1] > 0], what, sign)
    given = series.values[:, periods]
    values = given[:, first]
    for k in np.flatnonzero(last - first > 1).tolist():
        part = slice(first[k], last[k])
        values[:, k] = np.average(
            given[:, part], 1, np.minimum(ends[part], until[k]) - np.maximum(starts[part], keys.wanted[k])
        )
    is_coarser = not is_same and bool((ends[first] - starts[first] > until - keys.wanted).any())
    changes = ", averaged over each period" * bool((last - first > 1).any()) + ", repeated in each period" * is_coarser
    return Aligned(values, keys.how + changes, keys.is_shifted)


def _check(series: Series, periods: Codes, what: str, sign: Sign) -> None:
    values = series.values[:, periods]
    for name, k in np.argwhere(~np.isfinite(values) | ((values < 0) & (sign != "any")))[:1].tolist():
        series.check(name, int(periods[k]), what.format(quoted(series.names[name])), sign)


def _timed(series: Series, load: Timeline) -> tuple[Timeline, Timeline]:
    """Bare numbers meet times only as the periods of one whole day."""
    own = series.timeline
    if own.local is not None and load.local is not None:
        return own, load
    if (
        load.local is not None
        and (own.is_hourly or (load.is_one_day and len(own) == len(load)))
        and (day := own.as_one_day())
    ):
        return day, load
    if own.local is not None and (load.is_hourly or own.is_one_day) and (day := load.as_one_day()):
        return own, day
    known = set(map(label_key, load.labels))
    for k, label in enumerate(own.labels):
        if label_key(label) not in known:
            raise series.sheet.error(
                series.row(0, k), f"there is no period {quoted(label)}. Use the load's: {span(load.labels)}"
            )
    given = set(map(label_key, own.labels))
    raise _uncovered(series, load, np.flatnonzero([label_key(label) not in given for label in load.labels]))


def _keys(series: Series, own: Timeline, load: Timeline) -> _Keys:
    assert own.local is not None and own.axis is not None and own.lengths is not None
    assert load.local is not None and load.axis is not None and load.lengths is not None
    sheet, local = series.sheet, own.local
    are_zoned = own.is_zoned and load.is_zoned
    if own.is_utc != load.is_utc and not are_zoned:
        sides = ("its times", "the load's") if own.is_utc else ("the load's times", "its own")
        raise sheet.error(None, f"{sides[0]} are in UTC, but {sides[1]} state no zone. {_ZONE}")
    if own.is_dated and load.is_dated:
        if own.is_zoned != load.is_zoned:
            sheet.warn(None, f"only one of it and the load states a zone, so both are taken as local time. {_ZONE}")
        keys = (
            _Keys(load.axis, own.axis, np.arange(len(own)), "by instant") if are_zoned else _by_local_time(series, load)
        )
        first = np.searchsorted(keys.given + np.maximum(own.lengths[keys.periods], 1), keys.wanted, "right")
        if (np.append(keys.given, np.inf)[first] < keys.wanted + np.maximum(load.lengths, 1)).any():
            return keys
        if not (load.is_one_day and own.is_one_day):
            raise sheet.error(
                None,
                f"its periods, {span(own.labels)}, do not meet the load's, {span(load.labels)}. Give the same days",
            )
        if are_zoned:
            local = own.axis + (offsets_of(load.zone, own.axis.tolist()) if load.zone else load.local[0] - load.axis[0])
    elif own.dates and not own.is_one_day:
        raise sheet.error(
            None,
            f"it has several days, {span(own.labels)}, and the load has no dates. Choose one, as in "
            f"{setting('days', str(own.dates[len(own) // 2]))}, or average them with {setting('days', 'typical')}",
        )
    given = np.concatenate([local % DAY + shift for shift in (-DAY, 0, DAY)])
    how = "by time of day" + (f", from {own.dates[len(own) // 2]}" if own.dates and not own.is_open else "")
    return _Keys(load.local % DAY, given, np.tile(np.arange(len(own)), 3), how, True)


def _by_local_time(series: Series, load: Timeline) -> _Keys:
    """Where the clocks change, by the time since midnight, since files differ in which hour they repeat or skip."""
    own = series.timeline
    assert own.local is not None and load.local is not None
    (own_shifts, own_days), (load_shifts, load_days) = _shifts(own), _shifts(load)
    shared = set((own.local // DAY).tolist()) & set((load.local // DAY).tolist())
    given, wanted = own.local.copy(), load.local.copy()
    for day in sorted(shared & {*own_days, *load_days}):
        shift = own_days.get(day, 0)
        if shift == load_days.get(day, 0):
            for keys, local, shifts in ((given, own.local, own_shifts), (wanted, load.local, load_shifts)):
                keys += np.where(local // DAY == day, shifts, shift * (local // DAY > day))
        elif max(shift, load_days.get(day, 0)) > 0:
            hours = ("25 hours", "24") if shift > 0 else ("24 hours", "25")
            label = quoted(load.labels[int(np.argmax(load.local // DAY == day))])
            raise series.sheet.error(
                None, f"the day of {label} has {hours[0]} here, but {hours[1]} in the load. {_ZONE}"
            )
    order = np.argsort(given, kind="stable")
    return _Keys(wanted, given[order], order, "by local time")


def _shifts(timeline: Timeline) -> tuple[Codes, dict[int, int]]:
    """How far each period's clock has been put back since its midnight, and the same by the end of each such day."""
    assert timeline.local is not None and timeline.axis is not None
    days, behind = timeline.local // DAY, timeline.axis - timeline.local
    _, firsts, places = np.unique(days, return_index=True, return_inverse=True)
    shifts = behind - behind[firsts][places]
    return shifts, dict(zip(days[shifts != 0].tolist(), shifts[shifts != 0].tolist(), strict=True))


def _uncovered(series: Series, load: Timeline, missing: Codes) -> Exception:
    own = series.timeline
    fix = f"It has {span(own.labels)}. Give one for each period of the load"
    if load.is_dated and len(missing) > 1:
        fix += ", or choose days with days="
    elif len(missing) == 1 and own.local is not None and missing[0] in (0, len(load) - 1):
        name = "stamps" if missing[0] else "cost_stamps"
        whose = "load's" if missing[0] else "prices'"
        fix += f". If the {whose} stamps mark the ends of periods, add {setting(name, 'end')}"
    of = (
        f" of {quoted(series.sheet.body[series.key].at(int(series.records.positions[0])))}"
        if series.key is not None
        else ""
    )
    return series.sheet.error(
        None, f"it has no row{of} for period {listed([load.labels[k] for k in missing.tolist()], 3)}. {fix}"
    )
