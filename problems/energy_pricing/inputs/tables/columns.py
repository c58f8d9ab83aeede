"""A column as an array, so that millions of rows cost little more than their distinct cells."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from bilevel._building import cached_property

from .cells import Cell, as_cell

Array: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Codes: TypeAlias = NDArray[np.integer[Any]]
_Item = TypeVar("_Item", bound=Hashable)


class Column:
    """Either each row's place among the distinct cells, or numbers that were stored as such, with NaN for none."""

    def __init__(self, entries: NDArray[Any], cells: Sequence[Cell] | None = None) -> None:
        self._entries = entries
        self._cells = cells

    @classmethod
    def of_pandas(cls, values: Any) -> "Column":
        # Long identifiers would lose digits as floats.
        if values.dtype.kind == "f" or (values.dtype.kind in "iu" and not (abs(values.to_numpy(float)) >= 1e15).any()):
            return cls(values.to_numpy(float, na_value=np.nan))
        codes, distinct = values.factorize()
        cells = [as_cell(value) for value in distinct.tolist()]
        if (codes < 0).any():
            cells.append("")
        places, cells = coded(cells)
        return cls(places[codes], cells)

    @classmethod
    def chained(cls, parts: Sequence["Column"]) -> "Column":
        """Joins the chunks of one column."""
        if all(part._cells is None for part in parts):
            return cls(np.concatenate([part._entries for part in parts]))
        places, cells = coded(cell for part in parts for cell in part.cells)
        by_part = np.split(places, np.cumsum([len(part.cells) for part in parts[:-1]], dtype=int))
        return cls(np.concatenate([own[part.codes] for own, part in zip(by_part, parts, strict=True)]), cells)

    def __len__(self) -> int:
        return len(self._entries)

    def at(self, position: int) -> Cell:
        entry = self._entries[position]
        return as_cell(entry) if self._cells is None else self._cells[entry]

    def take(self, positions: Codes) -> "Column":
        if self._cells is None:
            return Column(self._entries[positions])
        codes = self._entries[positions]
        is_used = np.bincount(codes, minlength=len(self._cells)) > 0
        cells = [self._cells[k] for k in np.flatnonzero(is_used).tolist()]
        return Column((np.cumsum(is_used, dtype=np.int32) - 1)[codes], cells)

    def numbers(self, read: Callable[[Cell], float]) -> Array:
        """Returns a number for each row. `read` is called once for each distinct cell."""
        return self._entries if self._cells is None else np.array([read(c) for c in self._cells])[self._entries]

    def equals(self, cell: Cell) -> Flags:
        if self._cells is not None:
            return np.take([own == cell for own in self._cells], self._entries)
        if cell == "":
            return np.asarray(np.isnan(self._entries))
        return np.asarray(self._entries == (np.nan if isinstance(cell, str) else cell))

    def sample(self, count: int = 40) -> list[Cell]:
        """Returns about so many distinct cells that are not empty, from all over the column."""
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
    """Returns each item's place among the distinct ones, and those."""
    places: dict[_Item, int] = {}
    return np.array([places.setdefault(item, len(places)) for item in items], np.int32), list(places)


def combinations(*parts: Codes) -> tuple[Codes, Codes]:
    """Numbers the distinct combinations of codes in their order. Returns each row's, and the first row of each."""
    codes = np.zeros(len(parts[0]), np.int32)
    firsts = np.zeros(1, np.int32)
    for part in parts:
        width = int(part.max()) + 1
        count = len(firsts) * width
        pairs = part if len(firsts) == 1 else codes.astype(np.int64) * width + part
        if count > 4 * len(pairs):
            distinct, pairs = np.unique(pairs, return_inverse=True)
            count = len(distinct)
        # Of several assignments to one place, the last holds. This is far quicker than sorting or hashing.
        places = np.full(count, -1, np.int32)
        places[pairs[::-1]] = np.arange(len(pairs) - 1, -1, -1, dtype=np.int32)
        firsts = np.sort(places[places >= 0])
        places[pairs[firsts]] = np.arange(len(firsts))
        codes = places[pairs]
    return codes, firsts
