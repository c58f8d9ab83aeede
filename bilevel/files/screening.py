"""Checks an MPS file line by line, and collects its sections.

Solvers' readers name no line, and pass over unknown names, repeated entries and numbers that they cannot read.
"""

import math
import warnings

from ..errors import BilevelWarning, InputError
from .text import SENSES, Text, quoted

SMALLEST_COEFFICIENT = 1e-12
"""Solvers keep nothing this small in a matrix."""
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


class Screened:
    def __init__(self, text: Text) -> None:
        self.name = ""
        self.maximise = False
        self.objective = ""
        """The first N row. Later ones are read and never used."""
        self.kinds: dict[str, str] = {}
        self.entries: dict[str, dict[int, float]] = {}
        """By row, then by the column's position."""
        self.columns: dict[str, int] = {}
        self.integers: set[int] = set()
        self.vectors: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.set_names: dict[str, str] = {}
        self.bounds: dict[tuple[str, int], float] = {}
        self._text, self._line = text, 0
        self._in_markers = False
        self._column_name = ""
        self._ordinary: dict[str, float] = {}
        """Coefficients that have passed every check, by their spelling."""
        self._tiny_at = 0
        self._read()
        if self._tiny_at:
            note = f"coefficients of {SMALLEST_COEFFICIENT:g} or less are read as 0. Scale such rows to keep them"
            warnings.warn(str(text.error(self._tiny_at, note)), BilevelWarning, stacklevel=4)

    def _error(self, message: str) -> InputError:
        return self._text.error(self._line, message)

    def _read(self) -> None:
        seen: list[str] = []
        entries, ordinary, j = self.entries, self._ordinary, 0
        for number, line in self._text.lines():
            self._line, words = number, line.split()
            # Nearly all lines of a large file go on with the column of the line before.
            if words[0] == self._column_name and len(words) in (3, 5) and line[0] == " ":
                with_one = len(words) == 3
                try:
                    row, last = entries[words[1]], entries[words[-2]]
                    if j not in row and (with_one or (j not in last and row is not last)):
                        row[j], last[j] = ordinary[words[2]], ordinary[words[-1]]
                        continue
                except KeyError:
                    pass
            self._column_name = ""
            if line.startswith("*"):
                continue
            first, at_margin = words[0].upper(), not line[0].isspace()
            takes_words = first in ("NAME", "OBJSENSE", *_NOT_TAKEN) and (at_margin or not seen)
            if first in (*_SECTIONS, *_NOT_TAKEN) and (len(words) == 1 or takes_words):
                self._open(first, words[1:], seen)
                if first == "ENDATA":
                    return
            elif not seen or seen[-1] == "NAME":
                raise self._error(f"expected a section such as ROWS, not {quoted(words[0])}. Start comments with *")
            else:
                self._take(seen[-1], words)
                j = len(self.columns) - 1
        raise self._error("the file ends without ENDATA. Check that it is a whole MPS file")

    def _open(self, section: str, words: list[str], seen: list[str]) -> None:
        if section in _NOT_TAKEN:
            raise self._error(f"a {section} section cannot be read. Write such a problem as a Pyomo model")
        if section in seen:
            raise self._error(f"this is a second {section} section. Join the two")
        needed = {"NAME": "", "OBJSENSE": "", "ROWS": "", "COLUMNS": "ROWS"}.get(section, "COLUMNS")
        if needed and needed not in seen:
            raise self._error(f"a {needed} section must come before {section}")
        seen.append(section)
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
            self._side(section, words)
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
        self.kinds[name], self.entries[name] = kind, {}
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
                self._ordinary[word] = value
            elif self.kinds[row] != "N":
                self._tiny_at, value = self._tiny_at or self._line, 0.0
            self.entries[row][j] = value

    def _side(self, section: str, words: list[str]) -> None:
        if not 2 <= len(words) <= 5:
            raise self._error(f"a line of {section} holds a set's name, then one or two pairs of row and number")
        if len(words) % 2:
            self._check_set(section, words.pop(0))
        for row, word in zip(words[::2], words[1::2], strict=True):
            value = self._text.number(self._line, word, finite=False)
            self._check_new(row, row in self.vectors[section])
            if self._is_dropped(row):
                continue
            self.vectors[section][row], kind = value, self.kinds[row]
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
        if not 1 <= len(rest) - has_value <= 2:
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
        for side, limit in (_PLAIN_BOUNDS.get(kind) or dict.fromkeys(_VALUED_BOUNDS[kind], value)).items():
            if limit == (math.inf if side == "LO" else -math.inf):
                raise self._error(f"this bound leaves column {quoted(name)} no finite value. Correct it")
            if self.bounds.setdefault((side, j), limit) != limit:
                raise self._error(f"column {quoted(name)} already has a different bound on that side. Keep one")

    def _check_set(self, section: str, name: str) -> None:
        if self.set_names.setdefault(section, name) != name:
            raise self._error(f"{quoted(name)} starts a second set in {section}. Keep one")
