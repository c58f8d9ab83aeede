"""Time zones as files name them, and the days on which clocks change."""

import datetime as dt
import re
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ..tables.words import LISTS

_OFFSETS: dict[str, float] = LISTS["offsets"]
OFFSET = rf"(?:utc|gmt)? ?[+-]\d\d(?::?\d\d)?|(?:utc|gmt) ?[+-]\d(?::\d\d)?|{'|'.join(_OFFSETS)}"
_AREAS = "Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc"
_TYPICAL = (
    *("Europe/Brussels", "America/New_York", "Australia/Sydney", "Pacific/Auckland", "America/Mexico_City"),
    *("America/Santiago", "America/Sao_Paulo", "Asia/Jerusalem", "Africa/Cairo"),
)
"""Between them, they change their clocks on the days on which most markets do."""


class Change(NamedTuple):
    """A change of the clocks."""

    zone: dt.tzinfo
    start: dt.datetime
    """Of the hour that is repeated or skipped."""
    is_back: bool


@lru_cache(maxsize=256)
def offset_of(text: str) -> dt.timedelta | None:
    """Returns the offset from UTC that a text such as "+01:00" or "EST" stands for."""
    text = text.lower().strip("() ")
    if text in _OFFSETS:
        return dt.timedelta(hours=_OFFSETS[text])
    found = re.fullmatch(r"(?:utc|gmt)? ?([+-])(\d\d?)(?::?([0-5]\d))?", text)
    if not found or int(found[2]) > 23:
        return None
    size = dt.timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
    return -size if found[1] == "-" else size


def zone_called(name: str) -> dt.tzinfo | None:
    """Returns the zone with an IANA name, or with an offset such as UTC+10."""
    if re.search(r"^(?:utc|gmt)? ?[+-]|^utc$", name, re.IGNORECASE):
        return None if (offset := offset_of(name)) is None else dt.timezone(offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def zone_in(text: str) -> dt.tzinfo | None:
    """Returns the zone that a heading or a title states."""
    if (found := re.search(rf"\b(?:{_AREAS})/[\w/+-]+", text)) and (zone := zone_called(found[0])):
        return zone
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z])|_", " ", text).lower()
    for name, pattern in LISTS["zones"].items():
        if re.search(rf"\b(?:{pattern})\b", words):
            return ZoneInfo(name)
    if found := re.search(r"(?:utc|gmt) ?[+-]\d\d?(?::?\d\d)?", words):
        return zone_called(found[0])
    if re.search(r"utc\b|\butc|gmt\b", words):
        return dt.UTC
    # In lower case, "est" is more likely a word.
    names = re.findall(r"[A-Z]{3,4}(?![A-Za-z])|(?<=[_(])[a-z]{3,4}\b", text)
    offsets = [offset for name in names if name.lower() != "west" and (offset := offset_of(name)) is not None]
    return dt.timezone(offsets[0]) if offsets else None


@lru_cache(maxsize=4096)
def change_on(date: dt.date, zone: dt.tzinfo | None) -> Change | None:
    """Returns the change on a date: in the zone, or without one, wherever clocks change on that date."""
    midnight = dt.datetime.combine(date, dt.time())
    for own in [zone] if zone else map(ZoneInfo, _TYPICAL):
        if own.utcoffset(midnight - dt.timedelta(hours=2)) == own.utcoffset(midnight + dt.timedelta(hours=26)):
            continue
        for half_hours in range(48):
            time = midnight + dt.timedelta(minutes=30 * half_hours)
            first, second = (own.utcoffset(time.replace(fold=fold)) or dt.timedelta() for fold in (0, 1))
            if first != second:
                return Change(own, time, first > second)
    return None
