"""Pivots a table's records into a series: numbers by name and period."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from bilevel import InputError

from ..tables import words
from ..tables.cells import heading_key, key_of, quoted, setting, text_of
from ..tables.columns import Array, Codes, Column, coded, combinations
from ..tables.grid import Row
from ..tables.sheet import Sheet
from ..tables.table import LONGEST_NAME
from ..times.periods import Clock, resolve
from ..times.stamps import StampError, Stamps
from ..times.timeline import ONE_DAY, ONE_MINUTE, Timeline, days_of
from ..times.zones import offset_of, zone_called
from ..units.spellings import Unit, load_unit, money_unit
from .choices import Choices
from .layout import Layout
from .records import Records
from .repeats import SECOND, SPARE, occurrences

_MOST_VALUES = 60_000_000
Near = Callable[[dt.date], bool]
"""Whether a date matters. Rows of others may be passed over, with their faults."""


@dataclass(frozen=True, eq=False)
class Series:
    sheet: Sheet
    layout: Layout
    timeline: Timeline
    names: list[str]
    values: Array
    """By name and period. NaN where a number is missing, and infinity where it is faulty."""
    places: Codes
    """The row of each group of rows and each period, or -1."""
    sources: list[tuple[int, int]]
    """Each name's group and column."""
    key: int | None
    """The column that names the groups."""
    spare_readings: int = 0
    """How many only said again what others do."""
    passed: Mapping[str, str] = field(default_factory=dict)
    """What was not read, and why."""
    warning: str = ""
    """A doubt about the stamps, to be raised if this reading of the table is used."""

    @property
    def is_positional(self) -> bool:
        """Whether only their order gives the rows' periods."""
        return not self.layout.timing

    def take(self, periods: Codes) -> "Series":
        return replace(
            self, timeline=self.timeline.take(periods), values=self.values[:, periods], places=self.places[:, periods]
        )

    def without(self, reasons: Mapping[str, str]) -> "Series":
        """Returns the series without some of its names, each of which has a reason."""
        if not reasons:
            return self
        kept = [k for k, name in enumerate(self.names) if name not in reasons]
        return replace(
            self,
            names=[self.names[k] for k in kept],
            values=self.values[kept],
            sources=[self.sources[k] for k in kept],
            passed={**self.passed, **reasons},
        )

    def units(self, is_price: bool) -> list[Unit | None]:
        """Returns each name's unit, as the layout has it."""
        parameter = self.sheet.dialect.layout_parameter
        columns = value_columns(self.sheet, self.layout)
        texts = self.layout.units or ("",)
        if len(texts) not in (1, len(columns)):
            raise InputError(f"'{parameter}' has {len(texts)} units for {len(columns)} columns. Give one for each.")
        units = {text: (money_unit if is_price else load_unit)(f"units of {parameter}", text or None) for text in texts}
        by_column = dict(zip(columns, texts * len(columns), strict=False))
        return [units[by_column[column]] for _, column in self.sources]

    def row(self, name: int, period: int) -> Row | None:
        position = int(self.places[self.sources[name][0], period])
        return None if position < 0 else self.sheet.row(position)

    def check(
        self, name: int, period: int, what: str, sign: Literal["any", "not negative"] = "any", fix: str = ""
    ) -> None:
        """Raises the error that says what is wrong with a number."""
        sheet, label = self.sheet, quoted(self.timeline.labels[period])
        if (row := self.row(name, period)) is None:
            raise sheet.error(
                None, f"it has no row of {quoted(self.names[name])} for period {label}. Give one for each period{fix}"
            )
        try:
            sheet.number(row if sheet.is_reshaped else sheet.grid.written(row), self.sources[name][1], what, sign)
        except InputError as error:
            raise InputError(f"{str(error)[:-1]}{fix}.") from None
        # The cell itself is sound, so it is a running total's.
        raise sheet.error(row, f"{what} is unknown in period {label}, or its running total falls. Correct it{fix}")


def value_columns(sheet: Sheet, layout: Layout) -> list[int]:
    return list(dict.fromkeys(map(sheet.column_called, layout.columns or ())))


def groups_in(column: Column) -> tuple[Codes, Codes]:
    """Returns each row's group, whatever the spelling of its name, and the first row of each group."""
    return combinations(coded(key_of(text_of(cell)) for cell in column.cells)[0][column.codes])


def pivot(records: Records, layout: Layout, choices: Choices, near: Near | None, is_open: bool) -> Series:
    """Reads the numbers. `is_open` says that the layout's order of day and month is only one of two."""
    records = _near(records, near)
    sheet = records.sheet
    columns = value_columns(sheet, layout)
    key = sheet.column_called(layout.class_column) if layout.class_column else None
    who, members = combinations(np.zeros(len(sheet.lines), np.int8)) if key is None else groups_in(sheet.body[key])
    _check_size(records, len(members), len(columns))
    numbers = [sheet.numbers(k) for k in columns]
    if records.stamps is None:
        turns = occurrences(records, layout, who, np.zeros(0, bool), numbers)
        timeline, periods = _labelled_periods(records, layout)
    else:
        clock = _clock(records.stamps, sheet, layout, choices, is_open)
        turns = occurrences(records, layout, who, records.stamps.may_repeat(clock.zone), numbers)
        timeline, periods = _stamped_periods(records, records.stamps, layout, clock, turns, numbers)
    placed = np.flatnonzero((periods >= 0) & (turns != SPARE))
    places = np.full((len(members), len(timeline)), -1, np.int32)
    places[who[placed], periods[placed]] = placed
    values = np.concatenate([np.where(places < 0, np.nan, own[places]) for own in numbers])
    sources = [(group, k) for k in columns for group in range(len(members))]
    names = ["the supply cost"] if choices.prefix == "cost" else _names(sheet, layout, columns, key, members)
    series = Series(sheet, layout, timeline, names, values, places, sources, key, int((turns == SPARE).sum()))
    excluded = set(map(key_of, layout.exclude or ()))
    series = series.without({name: "excluded" for name in names if key_of(name) in excluded})
    if not series.names:
        raise sheet.error(sheet.header, "the layout excludes every class. Exclude fewer")
    return _differences(series) if layout.readings == "cumulative" else series


def _near(records: Records, near: Near | None) -> Records:
    """Returns the rows on the dates that matter, and on those beside them, which another zone may call so."""
    stamps = records.stamps
    if near is None or stamps is None or not stamps.is_dated:
        return records
    dates = np.unique(stamps.dates)
    beside = [days_of(dates + step * ONE_DAY).tolist() for step in (-1, 0, 1)]
    is_kept = np.isin(stamps.dates, dates[[any(map(near, own)) for own in zip(*beside, strict=True)]])
    # Periods of a day or more may start long before the date that they cover.
    if is_kept.all() or not is_kept.any() or len(stamps) <= 2 * len(dates):
        return records
    kept, rows = np.flatnonzero(is_kept), np.flatnonzero(is_kept[records.when])
    labels = records.labels and [records.labels[k] for k in kept.tolist()]
    return Records(records.sheet.take(rows), np.searchsorted(kept, records.when[rows]), stamps.take(kept), labels)


def _check_size(records: Records, groups: int, columns: int) -> None:
    stamps = records.stamps
    places = groups * len(stamps or records.labels or ())
    if places > 10**6 + 100 * len(records.when):
        raise records.sheet.error(None, "most classes have no row for most periods. Give each the same periods")
    if places * columns > _MOST_VALUES:
        fix = (
            f", or choose days, as in {setting('days', str(days_of(stamps.dates)[0]))}"
            if stamps and stamps.is_dated
            else ""
        )
        raise records.sheet.error(None, f"it has over {_MOST_VALUES:,} readings, which is the limit. Export fewer{fix}")


def _heading(sheet: Sheet, names: Sequence[str]) -> str:
    """Returns what the outputs call the periods."""
    heading = sheet.heading(sheet.column_called(names[0])) if len(names) == 1 else ""
    return heading if heading_key(heading) in words.PERIOD_HEADINGS else "period"


def _labelled_periods(records: Records, layout: Layout) -> tuple[Timeline, Codes]:
    """Returns the timeline of bare numbers or names, and each row's period."""
    labels = records.labels or []
    is_numbered = not isinstance(labels[0], str)
    order = np.argsort(labels) if is_numbered else np.arange(len(labels))
    is_hourly = is_numbered and any(
        words.has_only(name, "hour", beside=("start", "end")) and not words.has(name, "part_of_hour")
        for name in layout.timing
    )
    timeline = Timeline(tuple(labels), _heading(records.sheet, layout.timing), is_hourly=is_hourly)
    return timeline.take(order), np.argsort(order)[records.when]


def _clock(stamps: Stamps, sheet: Sheet, layout: Layout, choices: Choices, is_open: bool) -> Clock:
    offset = sheet.cells_under(layout.offset_column).at(0) if layout.offset_column else "UTC"
    return Clock(
        marks_ends=layout.stamps == "end" and (stamps.step is not None or bool(np.isnat(stamps.ranges).any())),
        length=layout.minutes * ONE_MINUTE if layout.minutes else None,
        stated_zone=zone_called(layout.timezone) if layout.timezone else None,
        local_zone=choices.zone,
        is_open=is_open,
        is_one_date=bool(layout.time_columns) and stamps.is_dated and len(set(stamps.texts)) == 1,
        shows_offsets=offset_of(text_of(offset)) is not None,
    )


def _stamped_periods(
    records: Records, stamps: Stamps, layout: Layout, clock: Clock, turns: Codes, numbers: list[Array]
) -> tuple[Timeline, Codes]:
    """Returns the timeline, and each row's period in it, or -1."""
    when = records.when.copy()
    # The second of a repeated hour gets a stamp of its own.
    doubled, places = np.unique(when[turns == SECOND], return_inverse=True)
    when[turns == SECOND] = len(stamps) + places
    origins = np.r_[np.arange(len(stamps)), doubled]
    stamps = stamps.take(origins)
    stamps.repeats[len(origins) - len(doubled) :] = True
    is_empty, is_zero = np.ones((2, len(stamps)), bool)
    is_empty[when[np.any([~np.isnan(own) for own in numbers], axis=0)]] = False
    is_zero[when[np.any([np.abs(own) > 0 for own in numbers], axis=0)]] = False
    is_real = ~stamps.placeholders(is_empty, is_zero, clock.zone)
    real = np.flatnonzero(is_real if is_real.any() else ~is_real)
    labels = records.labels and [records.labels[k] for k in origins[real].tolist()]
    try:
        timeline, order = resolve(stamps.take(real), clock, labels)
    except StampError as error:
        sheet = records.sheet
        fix = sheet.dialect.advice("If the file keeps one offset all year", timezone=error.zone) if error.zone else ""
        raise sheet.error(sheet.row(int(np.argmax(when == real[error.position]))), f"{error}{fix}") from None
    periods = np.full(len(stamps), -1, np.int32)
    periods[real[order]] = np.arange(len(order))
    names = [*(() if clock.is_one_date else layout.date_columns or ()), *(layout.time_columns or ())]
    is_moved = (clock.marks_ends and stamps.step is None) or timeline.zone is not clock.stated_zone
    heading = "period" if is_moved else _heading(records.sheet, layout.label_columns or names)
    return replace(timeline, heading=heading), periods[when]


def _names(sheet: Sheet, layout: Layout, columns: list[int], key: int | None, members: Codes) -> list[str]:
    groups = [] if key is None else [sheet.name(sheet.row(row), key, "class") for row in members.tolist()]
    if groups and len(columns) == 1:
        return groups
    chosen = {key_of(name) for name in layout.columns or ()}
    titles: dict[str, str] = {}
    for k in columns:
        # A column keeps the heading by which it was chosen.
        longer = [sheet.full_heading(k), f"{sheet.full_heading(k)} {sheet.units_cell(k)}"]
        title = next((own for own in longer if key_of(own) in chosen), sheet.title(k) or sheet.reference(k))
        if len(title) > LONGEST_NAME:  # Some portals put the meter, the contract and the dates in the heading.
            title = f"{title[: LONGEST_NAME // 2 - 3]}...{title[-LONGEST_NAME // 2 :]}"
        title = sheet.name(Row(sheet.header.number, [title]), 0, "class")
        if key_of(title) in titles:
            fix = sheet.dialect.advice("To read this one", columns=[sheet.reference(k)])
            raise sheet.error(sheet.header, f"class {quoted(title)} has two columns. Rename or remove one{fix}")
        titles[key_of(title)] = title
    return [f"{group} {title}" for title in titles.values() for group in groups] or list(titles.values())


def _differences(series: Series) -> Series:
    """Returns what running totals add in each period. The first has no total before it, and is left out."""
    if len(series.timeline) < 2 or (series.timeline.is_timed and series.layout.stamps != "end"):
        raise series.sheet.error(None, "running totals need two readings or more, and stamps that mark the ends")
    with np.errstate(invalid="ignore"):
        values = np.diff(series.values).round(9)
    values[:, np.array(series.timeline.gaps(), int) - 1] = np.nan
    return replace(series.take(np.arange(1, len(series.timeline))), values=values)
