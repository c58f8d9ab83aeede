"""A column as an array, so that millions of rows cost little more than their distinct cells."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import accumulate
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from bilevel._building import cached_property

from ...market import Array
from .cells import Cell, as_cell

Codes: TypeAlias = NDArray[np.integer[Any]]
_Item = TypeVar("_Item", bound=Hashable)
_DENSE = 50_000_000


class Column:
    """Either each row's place among the distinct cells, or numbers that were stored as such, with NaN for none."""

    def __init__(self, entries: NDArray[Any], cells: Sequence[Cell] | None = None) -> None:
        self._entries, self._cells = entries, cells

    @classmethod
    def of(cls, cells: Iterable[Cell]) -> "Column":
        return cls(*coded(cells))

    @classmethod
    def of_pandas(cls, values: Any) -> "Column":
        import pandas as pd

        # Long identifiers would lose digits as floats.
        if values.dtype.kind == "f" or (values.dtype.kind in "iu" and not (abs(values) >= 10**15).any()):
            return cls(values.to_numpy(float, na_value=np.nan))
        codes, distinct = pd.factorize(values)
        places, cells = coded([*map(as_cell, distinct.tolist()), *[""] * bool((codes < 0).any())])
        return cls(places[codes], cells)

    @classmethod
    def chained(cls, parts: Sequence["Column"]) -> "Column":
        if all(part._cells is None for part in parts):
            return cls(np.concatenate([part._entries for part in parts]))
        places, cells = coded(cell for part in parts for cell in part.cells)
        starts = accumulate((len(part.cells) for part in parts), initial=0)
        return cls(np.concatenate([places[k:][part.codes] for k, part in zip(starts, parts, strict=False)]), cells)

    def __len__(self) -> int:
        return len(self._entries)

    def at(self, position: int) -> Cell:
        entry = self._entries[position]
        return as_cell(entry) if self._cells is None else self._cells[entry]

    def take(self, positions: Codes) -> "Column":
        if self._cells is None:
            return Column(self._entries[positions])
        codes, used = compact(self._entries[positions], len(self._cells))
        return Column(codes, [self._cells[k] for k in used.tolist()])

    def numbers(self, read: Callable[[Cell], float]) -> Array:
        return self._entries if self._cells is None else np.array([read(c) for c in self._cells])[self._entries]

    def equals(self, cell: Cell) -> NDArray[np.bool_]:
        if self._cells is None:
            return np.asarray(self._entries == (np.nan if isinstance(cell, str) else cell))
        return np.take([own == cell for own in self._cells], self._entries)

    def sample(self, count: int = 40) -> list[Cell]:
        """Distinct cells that are not empty, from all over the column."""
        if self._cells is None:
            stored = self._entries[~np.isnan(self._entries)]
            return list(dict.fromkeys(stored[:: max(1, len(stored) // count) | 1].tolist()))
        return [cell for cell in self._cells[:: max(1, len(self._cells) // count)] if cell != ""]

    @property
    def codes(self) -> Codes:
        return self._distinct[0]

    @property
    def cells(self) -> Sequence[Cell]:
        return self._distinct[1]

    @cached_property
    def _distinct(self) -> tuple[Codes, Sequence[Cell]]:
        if self._cells is not None:
            return self._entries, self._cells
        import pandas as pd

        codes, distinct = pd.factorize(self._entries, use_na_sentinel=False)
        return codes, [as_cell(number) for number in distinct.tolist()]


def coded(items: Iterable[_Item]) -> tuple[Codes, list[_Item]]:
    """Each item's place among the distinct ones, and those."""
    places: dict[_Item, int] = {}
    return np.array([places.setdefault(item, len(places)) for item in items], np.int32), list(places)


def compact(codes: Codes, count: int) -> tuple[Codes, Codes]:
    """Codes below `count`, numbered again without gaps, and the old code of each new one."""
    if count > min(_DENSE, 100 * len(codes) + 1000):
        used, codes = np.unique(codes, return_inverse=True)
        return codes, used
    is_used = np.zeros(count, bool)
    is_used[codes] = True
    return (np.cumsum(is_used, dtype=np.int32) - 1)[codes], np.flatnonzero(is_used)


def joined(*parts: Codes) -> tuple[Codes, Codes]:
    """A code for each distinct combination, and the first position at which each occurs."""
    codes = parts[0]
    for part in parts[1:]:
        width = int(part.max()) + 1
        codes, _ = compact(codes.astype(np.int64) * width + part, (int(codes.max()) + 1) * width)
    firsts = np.zeros(int(codes.max()) + 1, np.int32)
    firsts[codes[::-1]] = np.arange(len(codes) - 1, -1, -1, dtype=np.int32)
    return codes, firsts
