"""Splits a text into a date, a clock time, an offset and the end of a range."""

import datetime as dt
import re
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from ..tables.cells import narrow
from ..tables.words import LISTS
from .zones import OFFSET, offset_of

HOUR = 3600
DAY = 24 * HOUR
"""A clock time is held as the seconds since midnight, since `datetime.time` has no 24:00."""
DATE_ORDERS = ("dmy", "mdy", "ymd")
Dates: TypeAlias = tuple[dt.date | None, dt.date | None, dt.date | None]

_LONGEST = 90
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?|h|(?= ?[ap]\.?m))"
    r"(?: ?(?P<half>[ap])\.?m\.?| ?uhr| ?h)?"
)
_REPEAT = r"(?: ?\(?(?P<repeat>[abx*]|dst)\)?)?"
_TIME = re.compile(_CLOCK + _REPEAT, re.IGNORECASE)
_STAMP = re.compile(
    rf"(?P<date>.{{6,}}?)(?:,?[ T_]| - | klo | at |(?<=[a-z]\d{{4}}):){_CLOCK}"
    rf"(?: ?\(?(?P<zone>{OFFSET})\)?)?(?: ?\[[\w/]+\])?{_REPEAT}",
    re.IGNORECASE,
)
_ISO = re.compile(
    r"(\d{4}-\d\d-\d\d)[ T]([01]\d|2[0-3])(?::([0-5]\d)(?::00(?:\.0+)?)?|(?<=T\d\d))(Z|[+-]\d\d(?::\d\d)?)?"
)
# After a date, "-05:00" is a zone, so there the end of a range is set off by spaces.
_UNTIL = re.compile(r" (?:-|to|bis|à|a) | ?[–—~～] ?|/(?=\d{4}-\d\d-\d\dT)", re.IGNORECASE)
_HOURS = re.compile(r"(\d\d?)([ab]?)h? ?[-–] ?(\d\d?)[ab]?h?(?: ?\(?([ab])\)?)?", re.IGNORECASE)
_NUMBERED = re.compile(r"(?P<before>[^\d]{0,20}?)[ _.#-]*(?P<number>\d{1,3})(?:\.0+)?(?P<after>[^\d]{0,12})")
_EXPONENT = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d\d")
_DIGITS = re.compile(r"((?:19|2[01])\d{6})(?:[ T]?(\d\d)(?:(\d\d)(?:00)?(Z?))?)?")
_WEEKDAY = re.compile(rf"^(?:{'|'.join(LISTS['spellings']['weekdays'])})\.?,? ", re.IGNORECASE)
_NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_YEAR_FIRST = re.compile(r"((?:19|2[01])\d\d)(\d\d)(\d\d)|(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]")
_WORDED_DATE = re.compile(
    r"(?:(\d\d?)(?:st|nd|rd|th|\.)?[ /-]?([^\W\d]{3,9})\.?|([^\W\d]{3,9})\.? (\d\d?)(?:st|nd|rd|th)?(?=[, -]))"
    r",?[ /-]?(\d{4}|\d\d)"
)
_YEARS = range(1800, 2261)
"""Within the range of pandas' timestamps."""


class Moment(NamedTuple):
    seconds: int | None = None
    """Since midnight. None for a date alone."""
    date_text: str = ""
    dates: Dates = (None, None, None)
    """In each of the `DATE_ORDERS`."""
    offset: dt.timedelta | None = None
    """From UTC."""
    until: int | None = None
    """The time of day at which a range ends."""
    number: int | None = None
    """Of a period within its day."""
    is_repeat: bool = False
    """Whether it is marked as the second of its time, when the clocks go back."""


@lru_cache(maxsize=4096)
def moment(text: str) -> Moment | None:
    """Reads a clock time, a date, a stamp, or a range of times or stamps."""
    if found := _ISO.fullmatch(text):  # The commonest, and so the quickest.
        dates = _dates(found[1])
        offset = offset_of(found[4]) if found[4] else None
        return Moment(HOUR * int(found[2]) + 60 * int(found[3] or 0), found[1], dates, offset) if dates[0] else None
    if len(text) > _LONGEST:
        return None
    text = narrow(text)
    if found := _TIME.fullmatch(text):
        return None if (seconds := _seconds(found)) is None else Moment(seconds, is_repeat=_is_repeat(found["repeat"]))
    if (found := _STAMP.fullmatch(text)) and any(dates := _dates(found["date"])):
        seconds = _seconds(found)
        offset = offset_of(found["zone"]) if found["zone"] else None
        if seconds is None or (found["zone"] and offset is None):
            return None
        return Moment(seconds, found["date"], dates, offset, is_repeat=_is_repeat(found["repeat"]))
    if any(dates := _dates(text)) and not text.isdecimal():
        return Moment(None, text, dates)
    ends = _UNTIL.split(text) if _UNTIL.search(text) else re.split("-|to", text)
    if len(ends) == 2 and (start := moment(ends[0].strip())) and start.seconds is not None:
        end = moment(ends[1].strip()) or moment(f"{ends[1].strip()}h")
        return start._replace(until=end.seconds or 0, is_repeat=start.is_repeat or end.is_repeat) if end else None
    return None


@lru_cache(maxsize=4096)
def loose_moment(text: str) -> Moment | None:
    """Reads what is a time only in a column of them: "07 - 08", "7.30", "HE 3B", 20240131, or a date and an hour."""
    if len(text) > _LONGEST:
        return None
    text = narrow(text)
    if _EXPONENT.fullmatch(text):
        text = f"{float(text.replace(',', '.')):.15g}"
    if (found := _HOURS.fullmatch(text)) and max(int(found[1]), int(found[3])) <= 24:
        return Moment(HOUR * int(found[1]), until=HOUR * int(found[3]), is_repeat=_is_repeat(found[2] or found[4]))
    with_colons = re.sub(r"(?<![\d.])(\d\d?)\.(\d\d)(?:\.00)?(?![\d.])", r"\1:\2", text)
    if with_colons != text and (time := moment(with_colons)):
        return time
    if found := _NUMBERED.fullmatch(text):
        return Moment(number=int(found["number"]), is_repeat=_is_repeat(found["after"].strip(" ()")))
    if (found := _DIGITS.fullmatch(text)) and any(dates := _dates(found[1])):
        if found[3]:
            return moment(f"{found[1]} {found[2]}:{found[3]}{found[4]}")
        return Moment(None, found[1], dates, number=int(found[2]) if found[2] else None)
    date, _, last = text.rpartition(" ")
    if any(dates := _dates(date)) and (time := loose_moment(last)):
        return time._replace(date_text=date, dates=dates)
    return None


def any_moment(text: str) -> Moment | None:
    return moment(text) or loose_moment(text)


def stem_of(text: str) -> str:
    """Returns what stands around the number in a heading such as "Hour 3B"."""
    found = _NUMBERED.fullmatch(narrow(text))
    return f"{found['before']} {re.sub(r'(?i)^[ (]*([abx*]|dst)[)]?$', '', found['after'])}".strip() if found else ""


def clock_text(seconds: int) -> str:
    return f"{seconds // HOUR:02}:{seconds // 60 % 60:02}" + (f":{seconds % 60:02}" if seconds % 60 else "")


def offset_text(offset: dt.timedelta) -> str:
    return dt.time(tzinfo=dt.timezone(offset)).isoformat().removeprefix("00:00:00")


def _is_repeat(mark: str | None) -> bool:
    return (mark or "").lower() in ("b", "x", "*", "dst")


def _seconds(found: re.Match[str]) -> int | None:
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if found["half"].lower() == "p" else 0)
    seconds = HOUR * hour + 60 * minute + second
    return seconds if max(minute, second) < 60 and seconds <= DAY else None


@lru_cache(maxsize=4096)
def _dates(text: str) -> Dates:
    text = _WEEKDAY.sub("", text)
    date = None
    if found := _NUMERIC_DATE.fullmatch(text):
        a, _, b, c = found.groups()
        if len(a) == len(c) == 1:
            return None, None, None  # An OBIS code, such as 1.8.0.
        if len(a) < 4:
            return _date(c, b, a), _date(c, a, b), _date(a, b, c)
        date = _date(a, b, c)
    elif found := _YEAR_FIRST.fullmatch(text):
        date = _date(*filter(None, found.groups()))
    elif found := _WORDED_DATE.fullmatch(text):
        name = (found[2] or found[3]).lower()
        months = [k for k, start in enumerate(LISTS["spellings"]["months"], 1) if re.match(start, name)]
        date = _date(found[5], str(months[0]), found[1] or found[4]) if months else None
    return date, date, date


def _date(year: str, month: str, day: str) -> dt.date | None:
    try:
        date = dt.date(int(year) + (2000 if len(year) < 4 else 0), int(month), int(day))
    except ValueError:
        return None
    return date if date.year in _YEARS else None
