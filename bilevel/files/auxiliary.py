"""An aux file, in any of the three dialects: which columns and rows are the follower's, and its costs."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .text import Text, quoted

_SPELLINGS = {
    "@NUMVARS": "N",
    "@NUMCONSTRS": "M",
    "@NUMCONSTR": "M",
    "@CONSTSBEGIN": "@CONSTRSBEGIN",
    "@CONSTRBEGIN": "@CONSTRSBEGIN",
    "@CONSTSEND": "@CONSTRSEND",
    "@CONSTREND": "@CONSTRSEND",
    "@OBJSENSE": "OS",
}
_SINGLE_KEYS = ("N", "M", "OS", "IB")
_KEYS = (*_SINGLE_KEYS, "LC", "LR", "LO", "IC")
_LISTS = {"@VARSBEGIN": ("@VARSEND", "N", ("LC", "LO")), "@CONSTRSBEGIN": ("@CONSTRSEND", "M", ("LR",))}
_TITLES = ("@NAME", "@MPS", "@LP")
_MOST_DIGITS = 12


class Word(NamedTuple):
    line: int
    text: str

    @property
    def key(self) -> str:
        return _SPELLINGS.get(self.text.upper(), self.text.upper())

    @property
    def whole(self) -> int | None:
        plain = self.text.isascii() and self.text.isdecimal() and len(self.text) <= _MOST_DIGITS
        return int(self.text) if plain else None


class Aux:
    def __init__(self, path: Path) -> None:
        self.text = Text(path)
        self.values: dict[str, list[Word]] = {key: [] for key in _KEYS}
        """What follows each key. The section dialect's lists count as LC, LO and LR."""
        self._has_sections = False
        words = deque(Word(number, word) for number, line in self.text.lines() for word in line.split())
        self._tags = {word.key for word in words if word.text.startswith("@")}
        while words:
            self._take(words.popleft(), words)
        self._check_counts()

    @property
    def is_interdiction(self) -> bool:
        return bool(self.values["IC"] or self.values["IB"])

    @property
    def maximise(self) -> bool:
        return any(self.text.maximises(*word) for word in self.values["OS"])

    def numbers(self, key: str) -> list[float]:
        return [self.text.number(*word) for word in self.values[key]]

    def select(self, columns: Sequence[str], rows: Sequence[str]) -> tuple[list[int], list[int]]:
        """The positions of the follower's columns and rows. Whole numbers are positions unless only names fit."""
        lists = ((self.values["LC"], columns, "column"), (self.values["LR"], rows, "row"))
        counts = [(word.whole, len(names)) for words, names, _ in lists for word in words]
        in_range = all(count is not None and count < size for count, size in counts)
        all_names = all({word.text for word in words} <= set(names) for words, names, _ in lists)
        mostly_numbers = 2 * sum(count is not None for count, _ in counts) > len(counts)
        by_name = self._has_sections or (not in_range and (all_names or not mostly_numbers))
        first, second = (self._positions(*entry, by_name and not self.is_interdiction) for entry in lists)
        return first, second

    def _positions(self, words: list[Word], names: Sequence[str], kind: str, by_name: bool) -> list[int]:
        positions = {name: k for k, name in enumerate(names)}
        found: dict[int, None] = {}
        for word in words:
            position = positions.get(word.text) if by_name else word.whole
            if position is None or position >= len(names):
                fix = "Use a name from the MPS file" if by_name else f"There are {len(names)}, counted from 0"
                raise self.text.error(word.line, f"there is no {kind} {quoted(word.text)}. {fix}")
            if position in found:
                raise self.text.error(word.line, f"{kind} {quoted(word.text)} is listed twice. Keep one")
            found[position] = None
        return list(found)

    def _take(self, word: Word, words: deque[Word]) -> None:
        if word.key in _LISTS:
            self._take_list(word, words)
        elif word.key in _TITLES:
            title_line = words[0].line if words and not words[0].text.startswith("@") else None
            while words and words[0].line == title_line:
                words.popleft()
        elif word.key not in _KEYS:
            known = f"{', '.join(_KEYS)} or a tag such as @VARSBEGIN"
            raise self.text.error(word.line, f"{quoted(word.text)} is not a key. Each value needs its own: {known}")
        elif not words:
            raise self.text.error(word.line, f"{word.text} has no value. Check that the file is whole")
        elif word.key in _SINGLE_KEYS and self.values[word.key]:
            raise self.text.error(word.line, f"{word.text} is given twice. Keep one")
        else:
            self.values[word.key].append(words.popleft())

    def _take_list(self, start: Word, words: deque[Word]) -> None:
        end, size_key, keys = _LISTS[start.key]
        self._has_sections = True
        # Without an end tag, only the count tells a name such as M from the key.
        size = None if end in self._tags else self._size(size_key)
        while words and not words[0].text.startswith("@"):
            if len(self.values[keys[0]]) == size and words[0].key in _KEYS:
                break
            line = words[0].line
            for key in keys:
                if not words or words[0].text.startswith("@"):
                    raise self.text.error(line, "this column has no cost. Give one after each name, even 0")
                self.values[key].append(words.popleft())
                if key == "LO":
                    self.text.number(*self.values[key][-1])
        if words and words[0].key == end:
            words.popleft()

    def _size(self, key: str) -> int | None:
        for word in self.values[key]:
            if word.whole is None:
                raise self.text.error(word.line, f"{quoted(word.text)} is not a count. Give a whole number, 0 or more")
            return word.whole
        return None

    def _check_counts(self) -> None:
        lists = (
            ("N", "LC", "columns", "@VARSEND"),
            ("N", "LO", "costs", "@VARSEND"),
            ("M", "LR", "rows", "@CONSTRSEND"),
        )
        for size_key, key, kind, end in lists:
            size, listed = self._size(size_key), len(self.values[key])
            if size is None and end not in self._tags:
                tag = "@NUMVARS" if size_key == "N" else "@NUMCONSTRS"
                raise self.text.error(None, f"it does not count the follower's {kind}. Give {size_key} or {tag}")
            if size is not None and size != listed:
                message = f"the follower is said to have {size} {kind}, but the file lists {listed}. Make them agree"
                raise self.text.error(self.values[size_key][0].line, message)
        if len(self.values["LC"]) != len(self.values["LO"]):
            raise self.text.error(None, "the follower's columns and costs differ in number. Give one cost for each")
