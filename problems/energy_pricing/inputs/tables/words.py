"""Looks up a text's words in the lists of `data/words.toml`."""

import re
import tomllib
import unicodedata
from functools import cache, lru_cache
from pathlib import Path

LISTS = tomllib.loads((Path(__file__).parent.parent / "data" / "words.toml").read_text("utf-8"))
CLASS_HEADINGS: tuple[str, ...] = tuple(LISTS["headings"]["class"])
COST_HEADINGS: tuple[str, ...] = tuple(LISTS["headings"]["cost"])
PERIOD_HEADINGS: frozenset[str] = frozenset(LISTS["headings"]["period"])
KEY_HEADINGS = PERIOD_HEADINGS.union(CLASS_HEADINGS)


@lru_cache(maxsize=8192)
def words_of(text: str) -> str:
    """Returns the words in lower case, without accents or punctuation: "DSTFlag2" gives "dst flag 2"."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=[a-zA-Z])(?=\d)", " ", text)
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold())))
    return " ".join(re.findall(r"[^\W_]+", text.replace("%", " percent "))).replace("co 2", "co2")


@lru_cache(maxsize=8192)
def has(text: str, *lists: str) -> bool:
    """True if the text has a word of one of the lists."""
    return any(_pattern(name).search(words_of(text)) for name in lists)


def is_exactly(text: str, *lists: str) -> bool:
    """True if the whole text is an entry of one of the lists."""
    return any(_pattern(name).fullmatch(words_of(text)) for name in lists)


def without(text: str, *lists: str) -> str:
    """Returns the words that are in none of the lists, and are not mere filler such as "hourly"."""
    rest = words_of(text)
    for name in (*lists, "filler"):
        rest = _pattern(name).sub("", rest)
    return " ".join(rest.split())


def has_only(text: str, *lists: str, beside: tuple[str, ...] = ()) -> bool:
    """True if the text has a word of the lists, and otherwise only filler and words of the lists `beside`."""
    return has(text, *lists) and not without(text, *lists, *beside)


@cache
def _pattern(name: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^ ])(?:{'|'.join(LISTS['words'][name])})(?![^ ])")
