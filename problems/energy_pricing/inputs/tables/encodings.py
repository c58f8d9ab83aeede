"""Finds the encoding of a text file."""

import codecs
import re

from . import words

# The UTF-32 marks come first, since one of them starts like a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
WESTERN = "cp1252"
_CODE_PAGES = (WESTERN, "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1254", "cp1253", "cp1257")
_WESTERN_TEXT = re.compile(r"(?:[ -~€£°–—‘’“”]|[À-ÖØ-öø-ÿŒœŠšŽž]{1,2}(?![À-ÿ]))*")
_TELLING_WORDS = ("hour", "time", "load", "total", "price", "generation", "forecast")
_SAMPLED_LINES = 20


def wide_encoding(start: bytes) -> str | None:
    """Returns the kind of UTF-16 or UTF-32 that a file's first bytes show, if any."""
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    if start.count(0) <= len(start) / 4:
        return None
    return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"


def code_pages(start: bytes) -> tuple[str, ...]:
    """Returns the code pages that can decode the start of a file, with the likeliest first."""
    from charset_normalizer import from_bytes

    sample = _foreign_lines(start)
    fitting = [name for name in _CODE_PAGES if _decodes(sample, name)]
    ranked = [match.encoding for match in from_bytes(sample, cp_isolation=fitting or None)]
    # A few headings are too little text for statistics, so words that we know count for more.
    return tuple(sorted(dict.fromkeys([*ranked, *fitting]), key=lambda name: -_known_words(sample, name))) or (WESTERN,)


def choose_code_page(start: bytes, pages: tuple[str, ...]) -> str:
    """Returns the likeliest of `pages` if it gives more known words than the Western one, and otherwise that."""
    sample = _foreign_lines(start)
    return pages[0] if _known_words(sample, pages[0]) > _known_words(sample, WESTERN) else WESTERN


def looks_western(text: str) -> bool:
    """True unless the text looks like another alphabet that was decoded as the Western code page."""
    return bool(_WESTERN_TEXT.fullmatch(text))


def _foreign_lines(start: bytes) -> bytes:
    lines = dict.fromkeys(line for line in start.splitlines() if not line.isascii())
    return b"\n".join([line for line in lines if len(line) < 10_000][:_SAMPLED_LINES])


def _decodes(sample: bytes, encoding: str) -> bool:
    return "\ufffd" not in sample.decode(encoding, "replace")


def _known_words(sample: bytes, encoding: str) -> int:
    found = set(re.findall(r"[^\W\d_]{1,40}", sample.decode(encoding, "replace")))
    # Words that are ASCII but for a stray letter would match in any code page.
    return sum(words.is_exactly(word, *_TELLING_WORDS) for word in found if not word.isascii())
