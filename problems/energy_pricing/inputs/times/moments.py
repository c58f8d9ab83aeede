"""Clock times, dates, ranges and numbered periods as people write them."""

import datetime as dt
import re
from functools import lru_cache
from typing import NamedTuple

from ..tables.cells import narrow
from .zones import DAY, HOUR, OFFSET, offset_of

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
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)[ T]([01]\d|2[0-3]):([0-5]\d)(?::00(?:\.0+)?)?(Z|[+-]\d\d:\d\d)?")
_ISO_HOUR = re.compile(r"(\d{4}-\d\d-\d\dT\d\d)(Z|[+-]\d\d(?::\d\d)?)?")
# After a date, "-05:00" is a zone, so there the end of a range is set off by spaces.
_UNTIL = re.compile(r" (?:-|to|bis|à|a) | ?[–—~～] ?|/(?=\d{4}-\d\d-\d\dT)", re.IGNORECASE)
_HOURS = re.compile(r"(\d\d?)([ab]?)h? ?[-–] ?(\d\d?)[ab]?h?(?: ?\(?([ab])\)?)?", re.IGNORECASE)
_NUMBERED = re.compile(r"(?P<before>[^\d]{0,20}?)[ _.#-]*(?P<number>\d{1,3})(?:\.0+)?(?P<after>[^\d]{0,12})")
_MONTHS = (
    *("jan|ene|gen|jän", "feb|f[eé]v", "mar|mär|mrt|mrz", "apr|abr|avr", "ma[yijg]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ago|ao[uû]", "sep|set", "o[ckut]t", "nov", "d[eé][cz]|dic"),
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |^(?:mo|di|mi|do|fr|sa|so)\.?,? ", re.IGNORECASE)
_NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_YEAR_FIRST = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)|(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]")
_WORDED_DATE = re.compile(
    r"(?:(\d\d?)(?:st|nd|rd|th|\.)?[ /-]?([^\W\d]{3,9})\.?|([^\W\d]{3,9})\.? (\d\d?)(?:st|nd|rd|th)?(?=[, -]))"
    r",?[ /-]?(\d{4}|\d\d)"
)
_YEARS = range(1800, 2300)
_SERIAL_DAYS = range(32_874, 73_051)
"""1990 to 2099, as spreadsheets count days."""
_UNIX_SECONDS = range(631_152_000, 4_102_444_800)


class Moment(NamedTuple):
    seconds: int | None = None
    """Since midnight. None for a date alone."""
    date_text: str = ""
    dates: tuple[dt.date | None, dt.date | None] = (None, None)
    """With the day first, and with the month first."""
    offset: int | None = None
    """From UTC, in seconds."""
    until: int | None = None
    """The time of day at which a range ends."""
    number: int | None = None
    """Of a period within its day."""
    is_repeat: bool = False
    """Whether it is marked as the second of its time, when the clocks go back."""


def moment(text: str) -> Moment | None:
    if found := _ISO.fullmatch(text):
        dates, offset = _dates(found[1]), offset_of(found[4]) if found[4] else None
        return Moment(HOUR * int(found[2]) + 60 * int(found[3]), found[1], dates, offset) if dates[0] else None
    if len(text) > _LONGEST:
        return None
    text = narrow(text)
    if found := _ISO_HOUR.fullmatch(text):
        return moment(f"{found[1]}:00{found[2] or ''}")
    if found := _TIME.fullmatch(text):
        return None if (seconds := _seconds(found)) is None else Moment(seconds, is_repeat=_is_repeat(found["repeat"]))
    if any(dates := _dates(text)) and not text.isdecimal():
        return Moment(None, text, dates)
    if (found := _STAMP.fullmatch(text)) and any(dates := _dates(found["date"])):
        seconds, offset = _seconds(found), offset_of(found["zone"]) if found["zone"] else None
        if seconds is None or (found["zone"] and offset is None):
            return None
        return Moment(seconds, found["date"], dates, offset, is_repeat=_is_repeat(found["repeat"]))
    ends = _UNTIL.split(text) if _UNTIL.search(text) else re.split("-|to", text)
    if len(ends) == 2 and (start := moment(ends[0].strip())) and start.seconds is not None:
        end = moment(ends[1].strip()) or moment(f"{ends[1].strip()}h")
        return start._replace(until=end.seconds or 0, is_repeat=start.is_repeat or end.is_repeat) if end else None
    return None


def loose_moment(text: str) -> Moment | None:
    """What is a time only in a column of them: "07 - 08", "7.30", "HE 3B", or a date and an hour's number."""
    if len(text) > _LONGEST:
        return None
    text = narrow(text)
    if (found := _HOURS.fullmatch(text)) and max(int(found[1]), int(found[3])) <= 24:
        return Moment(HOUR * int(found[1]), until=HOUR * int(found[3]), is_repeat=_is_repeat(found[2] or found[4]))
    if (timed := re.sub(r"(?<![\d.])(\d\d?)\.(\d\d)(?:\.00)?(?![\d.])", r"\1:\2", text)) != text and (
        time := moment(timed)
    ):
        return time
    if found := _NUMBERED.fullmatch(text):
        return Moment(number=int(found["number"]), is_repeat=_is_repeat(found["after"].strip(" ()")))
    if found := re.fullmatch(r"(\d{8})[ T]?(\d\d)(\d\d)(?:00)?(Z?)", text):
        return moment(f"{found[1]} {found[2]}:{found[3]}{found[4]}")
    date, _, last = text.rpartition(" ")
    if any(dates := _dates(date)) and (time := loose_moment(last)):
        return time._replace(date_text=date, dates=dates)
    return None


def moment_of_number(number: float) -> Moment | None:
    """A spreadsheet's count of days, a Unix time, or a date such as 20240131 with or without its time."""
    if not 0 < number < 1e15:
        return None
    if int(number) in _SERIAL_DAYS:
        # To the minute, since few decimals may have been saved.
        whole, minutes = divmod(round(number * 24 * 60), 24 * 60)
        date = dt.date(1899, 12, 30) + dt.timedelta(whole)
        return Moment(60 * minutes, date.isoformat(), (date, date))
    digits = f"{number:.15g}"
    if (
        any(dates := _dates(digits[:8]))
        and len(digits) in (8, 10, 12, 14)
        and digits[:3] in ("199", "200", "201", "202")
    ):
        hour = Moment(None, digits[:8], dates, number=int(digits[8:]) if digits[8:].isdecimal() else None)
        return hour if len(digits) <= 10 else loose_moment(digits)
    for seconds in (int(number), int(number / 1000)):
        if seconds in _UNIX_SECONDS:
            date = dt.date(1970, 1, 1) + dt.timedelta(seconds // DAY)
            return Moment(seconds % DAY, date.isoformat(), (date, date), 0)
    return None


def stem_of(text: str) -> str:
    """What stands around the number in a heading such as "Hour 3B"."""
    found = _NUMBERED.fullmatch(narrow(text))
    return f"{found['before']} {re.sub(r'(?i)^[ (]*([abx*]|dst)[)]?$', '', found['after'])}".strip() if found else ""


def clock_text(seconds: int) -> str:
    return f"{seconds // HOUR:02}:{seconds // 60 % 60:02}" + (f":{seconds % 60:02}" if seconds % 60 else "")


def offset_text(offset: int) -> str:
    return "+-"[offset < 0] + clock_text(abs(offset))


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
def _dates(text: str) -> tuple[dt.date | None, dt.date | None]:
    text = _WEEKDAY.sub("", text)
    if found := _NUMERIC_DATE.fullmatch(text):
        a, mark, b, c = found.groups()
        if len(a) == 4:
            return _date(a, b, c), _date(a, b, c)
        return _date(c, b, a), _date(c, b, a) if mark == "." else _date(c, a, b)
    date = None
    if found := _YEAR_FIRST.fullmatch(text):
        date = _date(*filter(None, found.groups()))
    elif found := _WORDED_DATE.fullmatch(text):
        months = [k for k, name in enumerate(_MONTHS, 1) if re.match(name, (found[2] or found[3]).lower())]
        date = _date(found[5], str(months[0]), found[1] or found[4]) if months else None
    return date, date


def _date(year: str, month: str, day: str) -> dt.date | None:
    try:
        date = dt.date(int(year) + (2000 if len(year) < 4 else 0), int(month), int(day))
    except ValueError:
        return None
    return date if date.year in _YEARS else None
