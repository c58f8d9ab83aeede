"""Takes a table through the steps that make it a series: numbers by name and period."""

import datetime as dt
import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from bilevel import InputError

from ..market import Array
from .choices import Choices, setting
from .shapes import words
from .shapes.clocks import Stamped, read_stamps
from .shapes.fields import times_across
from .shapes.keys import find_key, groups_of, occurrences
from .shapes.records import ACROSS, Records, class_columns, find_column, melt
from .shapes.values import COST_HEADINGS, Values, candidates, narrow_loads, settle_loads, settle_prices
from .tables.cells import key_of, quoted, text_of
from .tables.columns import Codes, coded, compact, joined
from .tables.grid import Row
from .tables.layout import CLASS_HEADINGS
from .tables.numerals import is_value
from .tables.sheet import Sheet
from .times.changes import placeholders
from .times.resolution import resolve
from .times.stamps import Fault, Stamps
from .times.timeline import Timeline, label_key
from .times.zones import DAY

_MOST_VALUES = 60_000_000
Near = Callable[[dt.date], bool]
"""Whether a date matters. Records of others may be passed over."""


@dataclass(frozen=True, eq=False)
class Series:
    records: Records
    timeline: Timeline
    names: list[str]
    values: Array
    """By name and period. NaN where a number is missing, and infinity where it is faulty."""
    places: Codes
    """The record of each group and period, or -1."""
    sources: list[tuple[int, int]]
    """Each name's group and column."""
    key: int | None
    """The column that names the groups."""
    timed: list[int]
    """The columns that gave the times."""
    passed: dict[int, str]
    repeated_rows: int
    seem_ends: bool
    """Whether its stamps are read as starts only because nothing says that they are ends."""
    is_positional: bool = False

    @property
    def sheet(self) -> Sheet:
        return self.records.sheet

    def take(self, periods: Codes) -> "Series":
        return replace(
            self, timeline=self.timeline.take(periods), values=self.values[:, periods], places=self.places[:, periods]
        )

    def keep(self, names: list[int]) -> "Series":
        return replace(
            self,
            names=[self.names[k] for k in names],
            values=self.values[names],
            sources=[self.sources[k] for k in names],
        )

    def row(self, name: int, period: int) -> Row | None:
        record = int(self.places[self.sources[name][0], period])
        return None if record < 0 else self.records.cell(record)[0]

    def warn_of_unsaid_ends(self, parameter: str) -> None:
        if self.seem_ends:
            self.sheet.warn(
                None,
                "its stamps run from just after midnight to midnight, but are read as the starts of periods. If they "
                f"are the ends, add {setting(parameter, 'end')}. {setting(parameter, 'start')} silences this",
            )

    def check(
        self, name: int, period: int, what: str, sign: Literal["any", "not negative"] = "any", fix: str = ""
    ) -> None:
        """Raises the error that says what is wrong with a number."""
        group, column = self.sources[name]
        if (record := int(self.places[group, period])) < 0:
            label = quoted(self.timeline.labels[period])
            raise self.sheet.error(
                None, f"it has no row of {quoted(self.names[name])} for period {label}. Give one for each period{fix}"
            )
        try:
            self.sheet.number(*self.records.cell(record, column), what, sign)
        except InputError as error:
            raise InputError(f"{str(error)[:-1]}{fix}.") from None


def open_sheet(source: Any, parameter: str, example: str, choices: Choices) -> Sheet:
    return Sheet(source, parameter, words.KEY_HEADINGS, example, choices.dialect, lambda row: bool(times_across(row)))


def notes_of(sheet: Sheet) -> list[str]:
    """Titles and footnotes, without those that say when the file was made."""
    texts = [" ".join(map(text_of, row.filled)) for row in sheet.layout.notes]
    return [
        text
        for text in texts
        if not (re.search(r"\d:\d\d", text) and words.has(words.BOOKKEEPING + r"|download\w*|as of", text))
    ]


def read_series(
    sheet: Sheet,
    choices: Choices,
    near: Near | None = None,
    *,
    positions: Codes | None = None,
    columns: list[int] | None = None,
) -> list[Series]:
    """Two if the day and the month could be either way round. `positions` and `columns` narrow the table."""
    parameter = "cost_column" if choices.prefix == "cost" else "load_columns"
    named = columns or list(dict.fromkeys(find_column(sheet, name, parameter) for name in choices.columns))
    records = melt(sheet, choices, named + sheet.headed(COST_HEADINGS) + class_columns(sheet, choices), positions)
    if named and records.across:
        raise sheet.error(
            sheet.header, f"its times run across the columns. In place of {parameter}, use {choices.prefix}_where"
        )
    is_timed = any(field.kind in ("stamp", "date", "clock", "number", "name") for field in records.fields)
    if is_timed:
        try:
            stamped = read_stamps(sheet, records.fields, records.columns, notes_of(sheet))
        except Fault as fault:
            raise records.error(fault.position, str(fault)) from None
    elif sheet.grid.is_positional:
        stamps = Stamps("number", "period", [], [], list(range(1, len(records) + 1)))
        stamped = Stamped(np.arange(len(records)), [stamps], [])
    else:
        raise sheet.error(sheet.header, "no column holds the periods. Add one, or head it 'period'")
    found, errors = [], []
    for stamps in stamped.readings:
        try:
            found.append(replace(_series(records, stamped, stamps, choices, named, near), is_positional=not is_timed))
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def _series(
    records: Records, stamped: Stamped, stamps: Stamps, choices: Choices, named: list[int], near: Near | None
) -> Series:
    sheet, is_dated = records.sheet, stamps.kind == "dated"
    same, firsts = joined(coded(_identities(stamps))[0])
    when, stamps = same[stamped.codes], stamps.take(firsts.tolist())
    seem_ends = choices.is_end is None and _seem_ends(stamps)
    key = None if choices.prefix == "cost" else sheet.find(CLASS_HEADINGS)
    values = candidates(records, choices, named, [] if key is None else [key])
    is_free = not named and not records.across
    if is_free and choices.prefix == "cost":
        settle_prices(records, values, is_dated)
    elif is_free and choices.prefix == "load":
        narrow_loads(records, values, is_dated)
    if near and is_dated and len(stamps) > 2 * len(days := set(stamps.days)):
        wanted = {day for day in days if any(near(dt.date.fromordinal(day + step)) for step in (-1, 0, 1))}
        if wanted and wanted != days:
            kept = np.flatnonzero(np.isin(stamps.days, list(wanted))[when])
            (when, used), records = compact(when[kept], len(stamps)), records.take(kept)
            stamps = stamps.take(used.tolist())
    may_repeat = np.array([stamps.may_repeat(k, choices.zone) for k in range(len(stamps))])
    key = find_key(records, when, may_repeat, values.columns, choices) if key is None else key
    who, members = (np.zeros(len(when), np.int32), [0]) if key is None else groups_of(records, key)
    values.columns = [k for k in values.columns if k != key]
    values.passed.pop(-2 if key is None else key, None)
    _refuse_turned(records, values, stamps, key)
    if is_free and choices.prefix == "load":
        settle_loads(records, values, None if key is None else who, is_dated)
    elif is_free and not choices.prefix:
        values.drop([k for k in values.open if words.is_total(sheet.title(k))][: len(values.columns) - 1], "a total")
    if len(members) * len(values.columns) * len(stamps) > _MOST_VALUES:
        raise sheet.error(None, f"it has over {_MOST_VALUES:,} readings, which is the limit. Choose some with days=")
    numbers = [records.numbers(k) for k in values.columns]
    turns = occurrences(records, who, when, stamps, may_repeat, numbers)
    is_hourly = any(
        words.is_only(words.HOURS, f.heading, f"{words.END}|{words.START}") and not words.has("half", f.heading)
        for f in stamped.used
    )
    timeline, periods = _periods(records, when, turns, stamps, numbers, choices, is_hourly)
    places = np.full((len(members), len(timeline)), -1, np.int32)
    placed = np.flatnonzero(periods >= 0)
    places[who[placed], periods[placed]] = placed
    table = np.concatenate(
        [np.where(places >= 0, own[places], np.nan) for own in numbers] or [np.empty((0, len(timeline)))]
    )
    sources = [(group, k) for k in values.columns for group in range(len(members))]
    timed = list(dict.fromkeys(field.column for field in stamped.used))
    passed = {f.column: "another time" for f in records.fields if f.column not in timed} | values.passed
    names = _names(records, values.columns, key, members, choices)
    repeated, seem_ends = int((turns < 0).sum()), seem_ends and not timeline.is_settled
    return Series(records, timeline, names, table, places, sources, key, timed, passed, repeated, seem_ends)


def _identities(stamps: Stamps) -> list[Hashable]:
    """The same for all spellings of a stamp."""
    if not stamps.moments:
        return [label_key(label) for label in stamps.labels or ()]
    times = [day * DAY + (m.seconds or 0) - (m.offset or 0) for day, m in zip(stamps.days, stamps.moments, strict=True)]
    return [
        (time if stamps.kind == "dated" else time % DAY, m.number, m.is_repeat)
        for time, m in zip(times, stamps.moments, strict=True)
    ]


def _refuse_turned(records: Records, values: Values, stamps: Stamps, key: int | None) -> None:
    sheet = records.sheet
    are_classes = stamps.kind == "name" if key is None else key in sheet.headed(CLASS_HEADINGS) and values.columns[1:]
    if are_classes and values.columns and all(k >= 0 and is_value(sheet.header.at(k)) for k in values.columns):
        raise sheet.error(sheet.header, "the periods run across. Give a row to each period and a column to each class")


def _seem_ends(stamps: Stamps) -> bool:
    """Whether whole days of them run from just after midnight to midnight."""
    if stamps.kind != "dated" or len(stamps) < 23:
        return False
    times = sorted(day * DAY + (m.seconds or 0) for day, m in zip(stamps.days, stamps.moments, strict=True))
    return 0 < times[0] % DAY == times[1] - times[0] and times[-1] % DAY == 0


def _periods(
    records: Records, when: Codes, turns: Codes, stamps: Stamps, numbers: list[Array], choices: Choices, is_hourly: bool
) -> tuple[Timeline, Codes]:
    """The timeline, and each record's period in it, or -1."""
    items, firsts = joined(when, np.maximum(turns, 0))
    stamps = stamps.take(when[firsts].tolist())
    for k in np.flatnonzero(turns[firsts] == 1).tolist():
        stamps.moments[k] = stamps.moments[k]._replace(is_repeat=True)
    kept = np.arange(len(stamps))
    if stamps.moments and numbers:
        is_empty, is_zero = (
            (np.bincount(items[np.any(marks, axis=0)], minlength=len(stamps)) == 0).tolist()
            for marks in ([~np.isnan(own) for own in numbers], [np.abs(own) > 0 for own in numbers])
        )
        kept = np.flatnonzero(~np.array(placeholders(stamps, is_empty, is_zero, stamps.zone or choices.zone)))
        kept = kept if kept.size else np.arange(len(stamps))
    try:
        timeline, order = resolve(stamps.take(kept.tolist()), choices.is_end, choices.zone, is_hourly)
    except Fault as fault:
        raise records.error(None if fault.position is None else int(firsts[kept[fault.position]]), str(fault)) from None
    periods = np.full(len(stamps), -1, np.int32)
    periods[kept[order]] = np.arange(len(order))
    return timeline, np.where(turns < 0, -1, periods[items])


def _names(records: Records, columns: list[int], key: int | None, members: list[int], choices: Choices) -> list[str]:
    sheet = records.sheet
    if choices.prefix == "cost":
        return ["the supply cost"]
    groups = [sheet.name(records.cell(record)[0], key, "class") for record in members] if key is not None else []
    if groups and len(columns) == 1:
        return groups
    # A column keeps the heading by which it was chosen.
    chosen = {key_of(name) for name in choices.columns}
    titles = []
    for k in columns:
        longer = [] if k == ACROSS else [sheet.full_heading(k), f"{sheet.full_heading(k)} {sheet.units_cell(k)}"]
        title = next((own for own in longer if key_of(own) in chosen), "load" if k == ACROSS else sheet.title(k))
        titles.append(sheet.name(Row(sheet.header.number, [title]), 0, "class"))
    if len(set(map(key_of, titles))) < len(titles):
        twice = next(title for k, title in enumerate(titles) if key_of(title) in map(key_of, titles[:k]))
        raise sheet.error(sheet.header, f"class {quoted(twice)} has two columns. Rename or remove one")
    return [f"{group} {title}" for title in titles for group in groups] or titles
