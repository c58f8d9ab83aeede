"""A DataFrame as a grid."""

from collections.abc import Collection
from typing import Any

import numpy as np

from .cells import heading_key
from .columns import Codes, Column
from .grid import FIRST_ROWS, MOST_CELLS, MOST_SERIES_CELLS, Grid, Row


class Frame(Grid):
    """Its rows go by their positions. `keys` are the headings of a column that names the rows."""

    def __init__(self, name: str, frame: Any, keys: Collection[str], is_series: bool) -> None:
        super().__init__(name, unit="position")
        self.check_size(frame.size, frame.shape[1], MOST_SERIES_CELLS if is_series else MOST_CELLS)
        index = frame.index
        headings = [" ".join(map(str, own)).strip() if isinstance(own, tuple) else own for own in frame.columns]
        is_keyed = any(heading_key(str(heading)) in keys for heading in headings)
        # Beside a column that names the rows, such an index is only what a filter or a sort left of their numbers.
        is_plain = index.names == [None] and index.dtype.kind in "iu"
        self.is_positional = is_plain and (is_keyed or np.array_equal(index, np.arange(len(index))))
        levels = [k for k, level in enumerate(index.names) if level is None or level not in frame]
        if self.is_positional:
            levels = []
        self.add(-1, [*(index.names[k] for k in levels), *headings])
        values = [*(index.get_level_values(k).to_series() for k in levels), *(column for _, column in frame.items())]
        self._columns = [Column.of_pandas(column) for column in values]
        is_empty = np.all([column.equals("") for column in self._columns] or [np.zeros(0, bool)], axis=0)
        # Where only their order gives the rows' periods, an empty one cannot be passed over.
        if self.is_positional and not is_keyed and is_empty.any():
            raise self.error(Row(int(is_empty.argmax()), []), "its numbers are missing. Fill them in, or drop the row")
        self._positions = np.flatnonzero(~is_empty)
        shown = min(FIRST_ROWS, MOST_CELLS // (len(values) + 1) - 1) if is_series else None
        for position in self._positions[:shown].tolist():
            self.add(position, [column.at(position) for column in self._columns])

    def body(self, first: int, last: int | None, decimal: str | None) -> tuple[Codes, list[Column]]:
        positions = self._positions[(first <= self._positions) & (self._positions <= (last or np.inf))]
        return positions, [column.take(positions) for column in self._columns]
