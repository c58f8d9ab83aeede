"""Parses an SMPS stoch file: each scenario's probability, and how it differs from the MPS file."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .mps_file import MpsFile
from .text import TextFile, quoted
from .time_file import TimeFile

MOST_NUMBERS = 10_000_000
"""Columns, rows and coefficients, over all scenarios."""
MOST_SCENARIOS = 20_000
_SECTIONS = ("SCENARIOS", "INDEP", "BLOCKS")
_BOUNDS = {"LO": ("LO",), "UP": ("UP",), "FX": ("LO", "UP")}
# Files print probabilities such as 1/15 to a few digits.
_PRINTED_PROBABILITY_ERROR = 1e-3


class Place(NamedTuple):
    """Where a number is: kind "entry" (a row and a column), "RHS" (a row), or "LO" or "UP" (a column)."""

    kind: str
    row: str = ""
    column: int = -1


class Scenario(NamedTuple):
    """One outcome, with the numbers in which it differs from the MPS file."""

    name: str
    probability: float
    changes: dict[Place, float]


class StochFile:
    """The scenarios of a stoch file: every combination of the outcomes of its independent parts.

    A SCENARIOS section is one part, and so is each block, and each place under INDEP.
    """

    def __init__(self, path: Path, core: MpsFile, periods: TimeFile) -> None:
        self.text = TextFile(path)
        self._core = core
        self._periods = periods
        self._outcomes_read = 0
        """Those after the first of each part. Each makes at least one more scenario."""
        self._numbers_read = 0
        self._parts: dict[object, dict[str, Scenario]] = {}
        self._first_lines: dict[object, int] = {}
        self._owners: dict[Place, object] = {}
        self._section = ""
        self._line = 0
        self._part: object = None
        self._open: Scenario | None = None
        self._entered: set[Place] = set()
        self._read()
        if not self._parts:
            raise self.text.error(self._line, "it has no scenario. List them under SCENARIOS")
        for part, outcomes in self._parts.items():
            total = math.fsum(each.probability for each in outcomes.values())
            if abs(total - 1) > _PRINTED_PROBABILITY_ERROR:
                message = f"the probabilities that begin here add up to {total:g}. Make that 1"
                raise self.text.error(self._first_lines[part], message)

    @property
    def count(self) -> int:
        """The number of scenarios."""
        return math.prod(map(len, self._parts.values()))

    def __iter__(self) -> Iterator[Scenario]:
        for number, outcomes in enumerate(itertools.product(*(part.values() for part in self._parts.values())), 1):
            changes = {place: value for outcome in outcomes for place, value in outcome.changes.items()}
            name = outcomes[0].name if list(self._parts) == ["SCENARIOS"] else f"S{number}"
            yield Scenario(name, math.prod(outcome.probability for outcome in outcomes), changes)

    def _error(self, message: str) -> Exception:
        return self.text.error(self._line, message)

    def _read(self) -> None:
        for number, line in self.text.lines():
            self._line = number
            words = line.split()
            key = words[0].upper()
            if line.startswith("*") or (key in ("STOCH", "NAME") and not self._section):
                continue
            if key == "ENDATA" and len(words) == 1:
                return
            if key in _SECTIONS and words[0] not in self._core.columns:
                if others := [word for word in words[1:] if word.upper() not in ("DISCRETE", "REPLACE")]:
                    raise self._error(f"{quoted(others[0])} cannot be read. List DISCRETE values that replace the old")
                self._section = key
                self._open = None
            elif not self._section:
                raise self._error(f"expected SCENARIOS, INDEP or BLOCKS, not {quoted(words[0])}. Start comments with *")
            else:
                self._take(key, words)
        raise self._error("the file ends without ENDATA. Check that it is a whole stoch file")

    def _take(self, key: str, words: list[str]) -> None:
        is_entry = words[0] in self._core.columns and len(words) > 1 and words[1] in self._core.kinds
        if self._section == "INDEP":
            size = 4 if key in _BOUNDS and not is_entry else 3
            if len(words) not in (size + 1, size + 2):
                raise self._error("a line of INDEP holds a column or RHS, a row, a number, a period and a probability")
            self._begin(tuple(place for place, _ in self._changes(key, words[:size], is_entry)), words[-1])
            self._enter(key, words[:size], is_entry)
        elif self._section == "SCENARIOS" and key == "SC" and not is_entry:
            if len(words) not in (4, 5):
                raise self._error("SC is followed by a name, a parent, a probability and a period")
            self._begin("SCENARIOS", words[3], words[1].strip("'"), words[2].strip("'"))
        elif self._section == "BLOCKS" and key == "BL" and not is_entry:
            if len(words) not in (3, 4):
                raise self._error("BL is followed by a block's name, a period and a probability")
            # A block's later outcomes list only what differs from its first.
            self._begin(("BL", words[1]), words[-1], parent="1" if ("BL", words[1]) in self._parts else "ROOT")
        else:
            self._enter(key, words, is_entry)

    def _begin(self, part: object, chance: str, name: str = "", parent: str = "ROOT") -> None:
        """Opens an outcome of the part, which starts from its parent's changes."""
        outcomes = self._parts.setdefault(part, {})
        self._first_lines.setdefault(part, self._line)
        name = name or str(len(outcomes) + 1)
        probability = self.text.number(self._line, chance)
        if not 0 <= probability <= 1:
            raise self._error(f"{quoted(chance)} is not a probability. Give a number from 0 to 1")
        if name in outcomes:
            raise self._error(f"scenario {quoted(name)} is declared twice. Rename one")
        if parent not in outcomes and parent.upper() != "ROOT":
            raise self._error(f"there is no scenario {quoted(parent)} above. Give ROOT as the parent")
        inherited = dict(outcomes[parent].changes) if parent in outcomes else {}
        if outcomes:
            self._outcomes_read += 1
        if self._outcomes_read >= MOST_SCENARIOS:
            raise self._error(f"it has more than {MOST_SCENARIOS:,} scenarios, the limit at any size. Take a sample")
        self._count_numbers(len(inherited))
        self._part = part
        self._entered = set()
        self._open = outcomes[name] = Scenario(name, probability, inherited)

    def _enter(self, key: str, words: list[str], is_entry: bool) -> None:
        """Adds a line's changes to the open outcome."""
        if self._open is None:
            raise self._error("this line belongs to no scenario. Put an SC or BL line above it")
        for place, value in self._changes(key, words, is_entry):
            if place in self._entered or self._owners.setdefault(place, self._part) != self._part:
                raise self._error("this number is given a second time. Keep one")
            if place not in self._open.changes:
                self._count_numbers(1)
            self._entered.add(place)
            self._open.changes[place] = value

    def _count_numbers(self, count: int) -> None:
        self._numbers_read += count
        if self._numbers_read > MOST_NUMBERS:
            raise self._error(f"the scenarios hold more than {MOST_NUMBERS:,} numbers, the limit. Take a sample")

    def _changes(self, key: str, words: list[str], is_entry: bool) -> Iterator[tuple[Place, float]]:
        """Yields the places and numbers on a line."""
        core, periods = self._core, self._periods
        if key in _BOUNDS and len(words) == 4 and not is_entry:
            if core.columns.get(words[2], -1) < periods.first_column:
                raise self._error(f"there is no second-stage column {quoted(words[2])}. Use a name from the MPS file")
            value = self.text.number(self._line, words[3])
            yield from ((Place(side, column=core.columns[words[2]]), value) for side in _BOUNDS[key])
            return
        if len(words) not in (3, 5):
            raise self._error("a line holds a column or RHS, then one or two pairs of row and number")
        column = core.columns.get(words[0], -1)
        if column < 0 and key not in ("RHS", core.set_names.get("RHS", "").upper()):
            raise self._error(f"there is no column {quoted(words[0])}. Use RHS, or a name from the MPS file")
        for row, word in zip(words[1::2], words[2::2], strict=True):
            if row not in core.kinds:
                raise self._error(f"there is no row {quoted(row)}. Use a name from the MPS file")
            is_first_stage = column < periods.first_column if core.kinds[row] == "N" else row in periods.first_rows
            if is_first_stage:
                raise self._error(f"this number in row {quoted(row)} is of the first stage. Give it in the MPS file")
            yield Place("entry" if column >= 0 else "RHS", row, column), self.text.number(self._line, word)
