"""Parses an MPS file, and checks it line by line.

Solvers' readers name no line, and pass over unknown names, repeated entries and numbers that they cannot read.
"""

import math
import warnings
from pathlib import Path

from ..errors import BilevelWarning, InputError
from .text import SENSES, TextFile, quoted

SMALLEST_COEFFICIENT = 1e-12
"""Solvers keep nothing this small in a matrix."""
MOST_NAMES = 2_000_000
"""Rows and columns together."""
_MOST_CACHED_NUMBERS = 100_000
_SECTIONS = ("NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_NOT_TAKEN = (
    "SOS",
    "SETS",
    "QUADOBJ",
    "QMATRIX",
    "QSECTION",
    "QCMATRIX",
    "CSECTION",
    "INDICATORS",
    "OBJNAME",
    "LAZYCONS",
    "USERCUTS",
    "GENCONS",
    "PWLOBJ",
)
_VALUED_BOUNDS = {"LO": ("LO",), "LI": ("LO",), "UP": ("UP",), "UI": ("UP",), "FX": ("LO", "UP")}
_PLAIN_BOUNDS = {
    "MI": {"LO": -math.inf},
    "PL": {"UP": math.inf},
    "FR": {"LO": -math.inf, "UP": math.inf},
    "BV": {"LO": 0.0, "UP": 1.0},
}


class MpsFile:
    """The sections of an MPS file.

    Raises:
        InputError: The file is malformed. The message gives the line and the fix.
    """

    def __init__(self, path: Path) -> None:
        self.name = ""
        self.maximise = False
        self.objective = ""
        """The first N row. Later ones are read and never used."""
        self.kinds: dict[str, str] = {}
        """N, L, G or E, by row."""
        self.entries: dict[str, dict[int, float]] = {}
        """By row, then by the column's position."""
        self.columns: dict[str, int] = {}
        self.integers: set[int] = set()
        self.vectors: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.set_names: dict[str, str] = {}
        self.bounds: dict[tuple[str, int], float] = {}
        """By "LO" or "UP", and the column's position."""
        self._text = TextFile(path)
        self._line = 0
        self._sections: list[str] = []
        self._in_markers = False
        self._column_name = ""
        self._checked_numbers: dict[str, float] = {}
        """Coefficients that have passed every check, by their spelling."""
        self._tiny_at = 0
        self._read()
        if not self.columns:
            raise self._text.error(None, "it has no column. List the variables under COLUMNS")
        if self._tiny_at:
            note = f"coefficients of {SMALLEST_COEFFICIENT:g} or less are read as 0. Scale such rows to keep them"
            warnings.warn(str(self._text.error(self._tiny_at, note)), BilevelWarning, stacklevel=4)

    def _error(self, message: str) -> InputError:
        return self._text.error(self._line, message)

    def _read(self) -> None:
        entries, checked = self.entries, self._checked_numbers
        j = 0
        for number, line in self._text.lines():
            self._line = number
            words = line.split()
            # A shortcut for nearly all lines of a large file: they go on with the column of the line before.
            if words[0] == self._column_name and len(words) in (3, 5) and line[0] == " ":
                try:
                    first_row, last_row = entries[words[1]], entries[words[-2]]
                    if j not in first_row and (len(words) == 3 or (j not in last_row and first_row is not last_row)):
                        first_row[j], last_row[j] = checked[words[2]], checked[words[-1]]
                        continue
                except KeyError:
                    pass
            self._column_name = ""
            if line.startswith("*"):
                continue
            self._take_line(words, at_margin=not line[0].isspace())
            if self._sections[-1] == "ENDATA":
                return
            j = len(self.columns) - 1
        raise self._error("the file ends without ENDATA. Check that it is a whole MPS file")

    def _take_line(self, words: list[str], *, at_margin: bool) -> None:
        first = words[0].upper()
        if first in _SECTIONS or first in _NOT_TAKEN:
            may_have_more = first in ("NAME", "OBJSENSE", *_NOT_TAKEN) and (at_margin or not self._sections)
            if len(words) == 1 or may_have_more:
                self._open(first, words[1:])
                return
        if not self._sections or self._sections[-1] == "NAME":
            raise self._error(f"expected a section such as ROWS, not {quoted(words[0])}. Start comments with *")
        self._take(self._sections[-1], words)

    def _check_room_for_a_name(self) -> None:
        if len(self.kinds) + len(self.columns) >= MOST_NAMES:
            raise self._error(f"the file has more than {MOST_NAMES:,} rows and columns, which is the limit")

    def _open(self, section: str, words: list[str]) -> None:
        if section in _NOT_TAKEN:
            raise self._error(f"a {section} section cannot be read. Write such a problem as a Pyomo model")
        if section in self._sections:
            raise self._error(f"this is a second {section} section. Join the two")
        needed = {"NAME": "", "OBJSENSE": "", "ROWS": "", "COLUMNS": "ROWS"}.get(section, "COLUMNS")
        if needed and needed not in self._sections:
            raise self._error(f"a {needed} section must come before {section}")
        self._sections.append(section)
        if section == "NAME":
            self.name = words[0] if words else ""
        elif words:
            self._take(section, words)

    def _take(self, section: str, words: list[str]) -> None:
        if section == "COLUMNS":
            self._column(words)
        elif section == "ROWS":
            self._row(words)
        elif section == "BOUNDS":
            self._bound(words)
        elif section in self.vectors:
            self._right_hand_side(section, words)
        elif len(words) == 1 and words[0].upper() in SENSES:
            self.maximise = SENSES[words[0].upper()] == "MAX"
        else:
            raise self._error(f"OBJSENSE takes MIN or MAX, not {quoted(' '.join(words))}")

    def _row(self, words: list[str]) -> None:
        kind, name = words[0].upper(), words[-1]
        if len(words) != 2 or kind not in ("N", "L", "G", "E"):
            raise self._error("a line of ROWS holds N, L, G or E, and then a name without spaces")
        if name in self.kinds:
            raise self._error(f"row {quoted(name)} is declared twice. Rename one")
        self._check_room_for_a_name()
        self.kinds[name] = kind
        self.entries[name] = {}
        if kind == "N":
            self.objective = self.objective or name

    def _column(self, words: list[str]) -> None:
        name = words[0]
        if len(words) not in (3, 5):
            raise self._error("a line of COLUMNS holds a name without spaces, then one or two pairs of row and number")
        if words[1].upper() == "'MARKER'":
            expected = "'INTEND'" if self._in_markers else "'INTORG'"
            if [word.upper() for word in words[2:]] != [expected]:
                raise self._error(f"the next marker must be {expected}")
            self._in_markers = not self._in_markers
            return
        if name not in self.columns:
            self._check_room_for_a_name()
            self.columns[name] = len(self.columns)
            if self._in_markers:
                self.integers.add(self.columns[name])
        j = self.columns[name]
        if j != len(self.columns) - 1 or self._in_markers != (j in self.integers):
            raise self._error(f"column {quoted(name)} began earlier. Keep its lines together")
        self._column_name = name
        for row, word in zip(words[1::2], words[2::2], strict=True):
            value = self._text.number(self._line, word)
            self._check_new(row, j in self.entries.get(row, ()))
            if not 0 < abs(value) <= SMALLEST_COEFFICIENT:
                if len(self._checked_numbers) < _MOST_CACHED_NUMBERS:
                    self._checked_numbers[word] = value
            elif self.kinds[row] != "N":
                self._tiny_at = self._tiny_at or self._line
                value = 0.0
            self.entries[row][j] = value

    def _right_hand_side(self, section: str, words: list[str]) -> None:
        """Takes a line of RHS or RANGES."""
        if not 2 <= len(words) <= 5:
            raise self._error(f"a line of {section} holds a set's name, then one or two pairs of row and number")
        if len(words) % 2:
            self._check_set(section, words.pop(0))
        for row, word in zip(words[::2], words[1::2], strict=True):
            value = self._text.number(self._line, word, finite=False)
            self._check_new(row, row in self.vectors[section])
            if self._is_dropped(row):
                continue
            self.vectors[section][row] = value
            kind = self.kinds[row]
            if section == "RANGES" and kind == "N":
                raise self._error(f"the objective {quoted(row)} cannot have a range. Remove it")
            side = self.vectors["RHS"].get(row, 0.0)
            frees_the_row = kind == ("L" if side > 0 else "G") and row not in self.vectors["RANGES"]
            if math.isinf(side) and not frees_the_row:
                raise self._error(f"row {quoted(row)} needs a finite right-hand side")

    def _is_dropped(self, row: str) -> bool:
        return self.kinds[row] == "N" and row != self.objective

    def _check_new(self, row: str, is_repeated: bool) -> None:
        if row not in self.kinds:
            raise self._error(f"there is no row {quoted(row)}. Declare it under ROWS")
        if is_repeated and not self._is_dropped(row):
            raise self._error(f"this is a second entry for row {quoted(row)}. Keep one")

    def _bound(self, words: list[str]) -> None:
        kind, *rest = words
        kind = kind.upper()
        if kind not in _VALUED_BOUNDS and kind not in _PLAIN_BOUNDS:
            known = ", ".join([*_VALUED_BOUNDS, *_PLAIN_BOUNDS])
            raise self._error(f"a bound of type {quoted(kind)} cannot be read. Use one of {known}")
        has_value = kind in _VALUED_BOUNDS or len(rest) == 3
        if len(rest) not in ((2, 3) if has_value else (1, 2)):
            raise self._error("a line of BOUNDS holds a type, a set's name, a column and a number")
        value = self._text.number(self._line, rest.pop(), finite=False) if has_value else 0.0
        name = rest.pop()
        if name not in self.columns:
            raise self._error(f"there is no column {quoted(name)}. Declare it under COLUMNS")
        if rest:
            self._check_set("BOUNDS", rest[0])
        j = self.columns[name]
        if kind in ("LI", "UI", "BV"):
            self.integers.add(j)
        limits = _PLAIN_BOUNDS[kind] if kind in _PLAIN_BOUNDS else dict.fromkeys(_VALUED_BOUNDS[kind], value)
        for side, limit in limits.items():
            if limit == (math.inf if side == "LO" else -math.inf):
                raise self._error(f"this bound leaves column {quoted(name)} no finite value. Correct it")
            if self.bounds.setdefault((side, j), limit) != limit:
                raise self._error(f"column {quoted(name)} already has a different bound on that side. Keep one")

    def _check_set(self, section: str, name: str) -> None:
        if self.set_names.setdefault(section, name) != name:
            raise self._error(f"{quoted(name)} starts a second set in {section}. Keep one")
