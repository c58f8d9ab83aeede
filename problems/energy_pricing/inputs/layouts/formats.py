"""Reads cells as dates and as times of day, in the formats that a layout may name."""

import datetime as dt
from collections.abc import Sequence

from ..tables.cells import Cell, text_of
from ..tables.numerals import is_gap, number_in
from ..times.moments import DAY, HOUR, Moment, any_moment

EXCEL_DAYS = range(32_874, 73_051)
"""1990 to 2099, as spreadsheets count days."""
UNIX_SECONDS = range(631_152_000, 4_102_444_800)
_EXCEL_ORIGIN = dt.datetime(1899, 12, 30)
_MINUTES = {"hours": 60, "minutes": 1, "days": 24 * 60}


def read_dates(cells: Sequence[Cell], date_format: str) -> list[Moment | None]:
    """Reads dates, with their times if they have any."""
    if date_format in ("excel", "unix"):
        return [_counted_date(number_in(cell) or 0, date_format) for cell in cells]
    times = [any_moment(text_of(cell)) for cell in cells]
    if len({time.offset for time in times if time}) > 4:
        # No clock has so many offsets: "07:00-07:30" after a date is a range.
        times = [any_moment(" - ".join(text_of(cell).rsplit("-", 1))) for cell in cells]
    return [time if time and time.date_text else None for time in times]


def read_time(cell: Cell, time_format: str) -> Moment | None:
    """Reads a time of day, or a period's number."""
    if time_format.startswith(("clock", "number")):
        time = None if is_gap(cell) else any_moment(text_of(cell))
        if time is None or time.date_text or (time.number is not None) != (time_format == "number"):
            return None
        return time
    number = number_in(cell)
    if number is None or not 0 <= number <= DAY:
        return None
    if time_format in _MINUTES:
        minutes = round(number * _MINUTES[time_format])
    else:
        hours, minutes = divmod(round(number * 100 if time_format == "hh.mm" else number), 100)
        if minutes >= 60:
            return None
        minutes += 60 * hours
    return Moment(60 * minutes) if 60 * minutes <= DAY else None


def _counted_date(number: float, date_format: str) -> Moment | None:
    if date_format == "excel":
        if not EXCEL_DAYS.start <= number < EXCEL_DAYS.stop:
            return None
        # To the minute, since few decimals may have been saved.
        time = _EXCEL_ORIGIN + dt.timedelta(minutes=round(number * _MINUTES["days"]))
    else:
        seconds = number if number < UNIX_SECONDS.stop else number / 1000
        if not UNIX_SECONDS.start <= seconds < UNIX_SECONDS.stop:
            return None
        time = dt.datetime.fromtimestamp(seconds, dt.UTC)
    date = time.date()
    return Moment(HOUR * time.hour + 60 * time.minute + time.second, str(date), (date, date, date), time.utcoffset())
