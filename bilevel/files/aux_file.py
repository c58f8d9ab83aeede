"""Parses an aux file, in any of the three dialects: which columns and rows are the follower's, and its costs."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .text import TextFile, quoted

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
_LISTS = {"@VARSBEGIN": ("@VARSEND", "N", "LC"), "@CONSTRSBEGIN": ("@CONSTRSEND", "M", "LR")}
_TITLES = ("@NAME", "@MPS", "@LP")
_END_TAGS = ("@VARSEND", "@CONSTRSEND", "@CONSTSEND", "@CONSTREND")
_MOST_DIGITS = 12
# A list that is only a little too long is read to its end, for a message that says what is wrong with it.
_SPARE_ENTRIES = 1000


class Word(NamedTuple):
    """A word of the file, with the number of its line."""

    line: int
    text: str

    @property
    def key(self) -> str:
        """The word as a key, in its standard spelling."""
        return _SPELLINGS.get(self.text.upper(), self.text.upper())

    @property
    def whole(self) -> int | None:
        """The word as a whole number, or None."""
        plain = self.text.isascii() and self.text.isdecimal() and len(self.text) <= _MOST_DIGITS
        return int(self.text) if plain else None


class _Words:
    """A file's words, one at a time. `ahead` is the next one, or None at the end."""

    def __init__(self, text: TextFile) -> None:
        self._rest = (Word(number, word) for number, line in text.lines() for word in line.split())
        self.ahead = next(self._rest, None)

    def pop(self) -> Word | None:
        word, self.ahead = self.ahead, next(self._rest, None)
        return word

    def pop_unless_tag(self) -> Word | None:
        return None if self.ahead is None or self.ahead.text.startswith("@") else self.pop()


class AuxFile:
    """The entries of an aux file.

    Args:
        path: The file.
        mps_size: The number of rows and columns in the MPS file. A far longer list is refused as soon as it is seen.
    """

    def __init__(self, path: Path, mps_size: int) -> None:
        self.text = TextFile(path)
        self.values: dict[str, list[Word]] = {key: [] for key in _KEYS}
        """What follows each key. The section dialect's lists count as LC, LO and LR."""
        self._longest_list = mps_size + _SPARE_ENTRIES
        self._has_sections = False
        self._end_tags = {_SPELLINGS.get(tag, tag) for tag in _END_TAGS if self.text.has_word(tag)}
        words = _Words(self.text)
        while (word := words.pop()) is not None:
            self._take(word, words)
        self._check_counts()

    @property
    def is_interdiction(self) -> bool:
        """Whether the file has MibS's interdiction keys, so that the MPS file holds only the follower."""
        return bool(self.values["IC"] or self.values["IB"])

    @property
    def maximise(self) -> bool:
        """Whether the follower maximises."""
        return any(self.text.maximises(*word) for word in self.values["OS"])

    def numbers(self, key: str) -> list[float]:
        """Returns the values of a key as numbers."""
        return [self.text.number(*word) for word in self.values[key]]

    def select(self, columns: Sequence[str], rows: Sequence[str]) -> tuple[list[int], list[int]]:
        """Returns the positions of the follower's columns and rows.

        Whole numbers are taken for positions, unless they fit only as names.
        """
        lists = ((self.values["LC"], columns, "column"), (self.values["LR"], rows, "row"))
        counts = [(word.whole, len(names)) for words, names, _ in lists for word in words]
        in_range = all(count is not None and count < size for count, size in counts)
        all_names = all({word.text for word in words} <= set(names) for words, names, _ in lists)
        mostly_numbers = 2 * sum(count is not None for count, _ in counts) > len(counts)
        by_name = self._has_sections or (not in_range and (all_names or not mostly_numbers))
        by_name = by_name and not self.is_interdiction
        return (
            self._positions(self.values["LC"], columns, "column", by_name),
            self._positions(self.values["LR"], rows, "row", by_name),
        )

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

    def _take(self, word: Word, words: _Words) -> None:
        key = word.key
        if key in _LISTS:
            self._take_list(word, words)
        elif key in _TITLES:
            title = words.pop_unless_tag()
            while title is not None and words.ahead is not None and words.ahead.line == title.line:
                words.pop()
        elif key not in _KEYS:
            known = f"{', '.join(_KEYS)} or a tag such as @VARSBEGIN"
            raise self.text.error(word.line, f"{quoted(word.text)} is not a key. Each value needs its own: {known}")
        elif (value := words.pop()) is None:
            raise self.text.error(word.line, f"{word.text} has no value. Check that the file is whole")
        elif key in _SINGLE_KEYS and self.values[key]:
            raise self.text.error(word.line, f"{word.text} is given twice. Keep one")
        else:
            self._append(key, value)

    def _take_list(self, start: Word, words: _Words) -> None:
        end_tag, size_key, key = _LISTS[start.key]
        self._has_sections = True
        # Without an end tag, only the count tells a name such as M from the key.
        size = None if end_tag in self._end_tags else self._size(size_key)
        while words.ahead is not None and not (len(self.values[key]) == size and words.ahead.key in _KEYS):
            name = words.pop_unless_tag()
            if name is None:
                break
            self._append(key, name)
            if key == "LC":
                cost = words.pop_unless_tag()
                if cost is None:
                    raise self.text.error(name.line, "this column has no cost. Give one after each name, even 0")
                self.text.number(*cost)
                self._append("LO", cost)
        if words.ahead is not None and words.ahead.key == end_tag:
            words.pop()

    def _append(self, key: str, value: Word) -> None:
        if len(self.values[key]) >= self._longest_list:
            raise self.text.error(
                value.line, "it lists more than the MPS file holds. Check that the two belong together"
            )
        self.values[key].append(value)

    def _size(self, key: str) -> int | None:
        """Returns the count that N or M gives, if the file has it."""
        if not self.values[key]:
            return None
        (word,) = self.values[key]
        if word.whole is None:
            raise self.text.error(word.line, f"{quoted(word.text)} is not a count. Give a whole number, 0 or more")
        return word.whole

    def _check_counts(self) -> None:
        lists = (
            ("N", "LC", "columns", "@VARSEND"),
            ("N", "LO", "costs", "@VARSEND"),
            ("M", "LR", "rows", "@CONSTRSEND"),
        )
        for size_key, key, kind, end in lists:
            size, listed = self._size(size_key), len(self.values[key])
            if size is None and end not in self._end_tags:
                tag = "@NUMVARS" if size_key == "N" else "@NUMCONSTRS"
                raise self.text.error(None, f"it does not count the follower's {kind}. Give {size_key} or {tag}")
            if size is not None and size != listed:
                message = f"the follower is said to have {size} {kind}, but the file lists {listed}. Make them agree"
                raise self.text.error(self.values[size_key][0].line, message)
        if len(self.values["LC"]) != len(self.values["LO"]):
            raise self.text.error(None, "the follower's columns and costs differ in number. Give one cost for each")
