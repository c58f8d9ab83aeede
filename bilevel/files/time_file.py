"""Parses an SMPS time file: where the second stage begins, and the followers' costs."""

from pathlib import Path

from .mps_file import MpsFile
from .text import TextFile, quoted


class TimeFile:
    """The split of an MPS file into two stages, at `first_column` and after `first_rows`."""

    def __init__(self, path: Path, core: MpsFile) -> None:
        self._text = TextFile(path)
        self._core = core
        self.costs: list[float] = []
        """One for each second-stage column. With none, the followers want what the leader wants."""
        self.maximise = False
        self._starts: list[tuple[int, int]] = []
        self._sense_line = 0
        end = self._read()
        if len(self._starts) != 2:
            raise self._text.error(end, "two periods are needed. Give the first column and row of each under PERIODS")
        self.first_column, row = self._starts[1]
        self.first_rows = set(list(core.kinds)[:row])
        size = len(core.columns) - self.first_column
        if (self.costs or self._sense_line) and len(self.costs) != size:
            message = f"the second stage has {size} columns, but the file lists {len(self.costs)} costs"
            raise self._text.error(end, f"{message}. Give one LO for each")

    def _read(self) -> int:
        """Reads the file, and returns the number of its last line."""
        text = self._text
        has_periods = False
        for number, line in text.lines():
            words = line.split()
            key = words[0].upper()
            if line.startswith("*") or (key in ("TIME", "NAME") and not has_periods):
                continue
            if key == "ENDATA" and len(words) == 1:
                return number
            if key == "PERIODS" and not has_periods:
                if "EXPLICIT" in line.upper():
                    raise text.error(number, "explicit periods cannot be read. Give each one's first column and row")
                has_periods = True
            elif not has_periods:
                raise text.error(number, f"expected TIME or PERIODS, not {quoted(words[0])}. Start comments with *")
            elif key == "LO" and len(words) == 2:
                self._add_cost(number, words[1])
            elif key == "OS" and len(words) == 2:
                if self._sense_line:
                    raise text.error(number, "OS is given twice. Keep one")
                self.maximise = text.maximises(number, words[1])
                self._sense_line = number
            elif len(words) == 3 and (key not in ("LO", "OS") or words[0] in self._core.columns):
                self._add_period(number, *words[:2])
            else:
                raise text.error(number, "a line holds a column, a row and a period's name, or LO or OS and a number")
        raise text.error(None, "the file ends without ENDATA. Check that it is a whole time file")

    def _add_cost(self, line: int, word: str) -> None:
        if len(self.costs) > len(self._core.columns):
            raise self._text.error(line, "there are more costs than columns. Give one LO for each of the second stage")
        self.costs.append(self._text.number(line, word))

    def _add_period(self, line: int, column: str, row: str) -> None:
        for name, names, kind in ((column, self._core.columns, "column"), (row, self._core.kinds, "row")):
            if name not in names:
                raise self._text.error(line, f"there is no {kind} {quoted(name)}. Use a name from the MPS file")
        if len(self._starts) == 2:
            raise self._text.error(line, "this is a third period. Only problems of two stages can be read")
        j = self._core.columns[column]
        i = list(self._core.kinds).index(row)
        if any(j <= column_before or i < row_before for column_before, row_before in self._starts):
            raise self._text.error(line, "this period begins before the last. Keep to the order of the MPS file")
        self._starts.append((j, i))
