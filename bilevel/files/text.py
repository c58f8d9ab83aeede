"""An instance file as numbered lines of words."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from .. import numerics
from ..errors import InputError

MOST_BYTES = 128 * 2**20
LONGEST_LINE = 2**22
_BLOCK = 2**20
_LINE_BREAK = re.compile(r"\r\n?|\n")
SENSES = {word: word[:3] for stem in ("MIN", "MAX") for word in (stem, f"{stem}IMIZE", f"{stem}IMISE")}
_LONGEST_QUOTE = 40
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?)", re.ASCII | re.IGNORECASE)
# The UTF-32 marks come first, since one of them starts like a UTF-16 mark.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_END_OF_FILE = "\x1a"


def quoted(word: str) -> str:
    """Returns the word in quotes for a message, cut short if it is long."""
    return repr(word if len(word) <= _LONGEST_QUOTE else word[:_LONGEST_QUOTE] + "...")


class TextFile:
    """A text file, plain or gzipped, in UTF-8, in what a byte-order mark says, or else in Latin-1."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._text = self._decoded(self._bytes()).rstrip(_END_OF_FILE)
        if "\0" in self._text:
            raise self.error(None, "it is not a text file. Save it as UTF-8, plain or gzipped")
        if not self._text or self._text.isspace():
            raise self.error(None, "it is empty. Get the file again")

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yields each line that is not blank, with its number. Only one block of lines is in memory at a time."""
        start = 0
        number = 0
        while start < len(self._text):
            farthest = start + _BLOCK + LONGEST_LINE
            line_break = _LINE_BREAK.search(self._text, start + _BLOCK, farthest + 2)
            end = line_break.end() if line_break else farthest + 2
            for line in io.StringIO(self._text[start:end], newline=None):
                number += 1
                if len(line) > LONGEST_LINE:
                    raise self.error(number, f"this line has over {LONGEST_LINE:,} characters. Break it into lines")
                if not line.isspace():
                    yield number, line
            start = end

    def has_word(self, word: str) -> bool:
        """True if the word occurs anywhere, in either case."""
        escaped = re.escape(word)
        return re.search(rf"{escaped}(?<!\S{escaped})(?!\S)", self._text, re.IGNORECASE) is not None

    def error(self, line: int | None, message: str) -> InputError:
        """Returns the error to raise, which names this file and the line."""
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {message}.")

    def number(self, line: int, word: str, *, finite: bool = True) -> float:
        """Parses a number, also with Fortran's exponent D. Unless it must be `finite`, a huge one is infinite."""
        if not _NUMBER.fullmatch(word):
            raise self.error(line, f"{quoted(word)} is not a number. Write one such as 3, -0.5 or 1e6")
        value = float(word.lower().replace("d", "e"))
        if abs(value) < numerics.SOLVER_INFINITY:
            return value
        if finite:
            raise self.error(line, f"{quoted(word)} is too large here. Keep it below {numerics.SOLVER_INFINITY:g}")
        return value * float("inf")

    def maximises(self, line: int, word: str) -> bool:
        """Parses a follower's sense, and returns True for MAX or -1."""
        if word.upper() in SENSES:
            return SENSES[word.upper()] == "MAX"
        if not re.fullmatch(r"[+-]?1(\.0*)?", word):
            raise self.error(line, f"the follower's sense is 1, -1, MIN or MAX, not {quoted(word)}")
        return word.startswith("-")

    def _bytes(self) -> bytes:
        try:
            if not self.path.is_file():
                raise InputError(f"There is no file '{self.path}'. Check the path.")
            with self.path.open("rb") as file:
                is_packed = file.peek(2).startswith(b"\x1f\x8b")
                content = (gzip.GzipFile(fileobj=file) if is_packed else file).read(MOST_BYTES + 1)
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise self.error(None, "its gzip data is damaged or cut short. Get the file again") from None
        except OSError as error:
            raise InputError(f"Cannot read '{self.path}': {error.strerror or error}.") from None
        if len(content) > MOST_BYTES:
            raise self.error(None, f"it holds more than {MOST_BYTES // 2**20} MB of text, which is the limit")
        return content

    def _decoded(self, content: bytes) -> str:
        encoding = next((name for marks, name in _MARKS if content.startswith(marks)), "utf-8-sig")
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            # Only names and comments can be affected, and Latin-1 keeps distinct names distinct.
            return content.removeprefix(codecs.BOM_UTF8).decode("latin-1")
