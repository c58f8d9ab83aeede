"""Time zones as files name them, and the days on which clocks change."""

import datetime as dt
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

HOUR = 3600
DAY = 24 * HOUR
_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "bst": 1,
    "west": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "msk": 3,
    "jst": 9,
    "kst": 9,
    "awst": 8,
    "acst": 9.5,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "brt": -3,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "cst": -6,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
# In a heading these stand for the local time all year, though in a stamp they are offsets.
_REGIONS = {
    r"cet|cest|mez|mesz|central european": "Europe/Brussels",
    r"eet|eest": "Europe/Helsinki",
    r"wet": "Europe/Lisbon",
    r"bst|uk (?:local )?time": "Europe/London",
    r"ept|edt|eastern (?:prevailing )?time": "America/New_York",
    r"cpt|cdt|central (?:prevailing )?time": "America/Chicago",
    r"mpt|mdt|mountain (?:prevailing )?time": "America/Denver",
    r"ppt|pdt|pacific (?:prevailing )?time": "America/Los_Angeles",
    r"aedt": "Australia/Sydney",
    r"nzdt|nzt": "Pacific/Auckland",
}
OFFSET = rf"(?:utc|gmt)? ?[+-]\d\d(?::?\d\d)?|(?:utc|gmt) ?[+-]\d(?::\d\d)?|{'|'.join(_HOURS)}"
_AREAS = "Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc"
_TYPICAL = (
    *("Europe/Brussels", "America/New_York", "Australia/Sydney", "Pacific/Auckland", "America/Mexico_City"),
    *("America/Santiago", "America/Sao_Paulo", "Asia/Jerusalem", "Africa/Cairo"),
)


class Change(NamedTuple):
    shift: int
    """An hour more in the day, or an hour less."""
    clock: int
    """The start of the hour that is repeated or skipped."""


def offset_of(text: str) -> int | None:
    """From UTC, in seconds."""
    text = text.lower().strip("() ")
    if text in _HOURS:
        return round(HOUR * _HOURS[text])
    found = re.fullmatch(r"(?:utc|gmt)? ?([+-])(\d\d?)(?::?([0-5]\d))?", text)
    if not found or int(found[2]) > 23:
        return None
    return (HOUR * int(found[2]) + 60 * int(found[3] or 0)) * (-1 if found[1] == "-" else 1)


def zone_called(name: str) -> dt.tzinfo | None:
    """By its IANA name, or as an offset such as UTC+10."""
    if re.search(r"^(?:utc|gmt)? ?[+-]|^utc$", name, re.IGNORECASE):
        return None if (offset := offset_of(name)) is None else dt.timezone(dt.timedelta(seconds=offset))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def zone_in(text: str) -> dt.tzinfo | None:
    """The one that a heading or a title states."""
    if (found := re.search(rf"\b(?:{_AREAS})/[\w/+-]+", text)) and (zone := zone_called(found[0])):
        return zone
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text).lower()
    for pattern, name in _REGIONS.items():
        if re.search(rf"\b(?:{pattern})\b", words):
            return ZoneInfo(name)
    if found := re.search(r"(?:utc|gmt) ?[+-]\d\d?(?::?\d\d)?", words):
        return zone_called(found[0])
    if re.search(r"utc\b|\butc|gmt\b", words):
        return dt.UTC
    # In lower case, "est" is more likely a word.
    names = re.findall(r"[A-Z]{3,4}(?![A-Za-z])|(?<=[_(])[a-z]{3,4}\b", text)
    hours = [_HOURS[name.lower()] for name in names if name.lower() in _HOURS and name.lower() != "west"]
    return dt.timezone(dt.timedelta(hours=hours[0])) if hours else None


def wall_time(local: int) -> dt.datetime:
    """Times are counted in seconds, with a date's ordinal as its day."""
    return dt.datetime.min + dt.timedelta(seconds=local - DAY)


def offsets_at(zone: dt.tzinfo, local: int) -> tuple[int, int]:
    """Before and after any change. The first is greater in a repeated hour, and less in a skipped one."""
    time = wall_time(local)
    first, second = (zone.utcoffset(own) or dt.timedelta() for own in (time, time.replace(fold=1)))
    return int(first.total_seconds()), int(second.total_seconds())


def offsets_of(zone: dt.tzinfo, instants: Iterable[int]) -> list[int]:
    shifts = (zone.fromutc(wall_time(instant).replace(tzinfo=zone)).utcoffset() for instant in instants)
    return [int((shift or dt.timedelta()).total_seconds()) for shift in shifts]


@lru_cache(maxsize=4096)
def change_on(day: int, zone: dt.tzinfo | None) -> Change | None:
    """In the zone, or without one, wherever clocks change on that day."""
    if not day:
        return None  # A time without a date.
    for own in [zone] if zone else map(ZoneInfo, _TYPICAL):
        if offsets_at(own, day * DAY - 1)[1] != offsets_at(own, (day + 1) * DAY - 1)[1]:
            for clock in range(0, DAY, HOUR // 2):
                before, after = offsets_at(own, day * DAY + clock)
                if before != after:
                    return Change(before - after, clock)
    return None
