"""What the search remembers, and how often it tries what may not pay."""

import numpy as np

from bilevel.toolkit.tree import Indices, Vector

_MOST_POOLED_NUMBERS = 200_000
_MOST_POOLED = 2000


class Pool:
    """Distinct vectors as the rows of a matrix. When it is full, the oldest makes way."""

    def __init__(self, width: int) -> None:
        self._most = max(min(_MOST_POOLED, _MOST_POOLED_NUMBERS // max(width, 1)), 10)
        self._rows = np.empty((1, width))
        self._held: set[bytes] = set()
        self._added = 0

    @property
    def rows(self) -> Vector:
        return self._rows[: self._added]

    def add(self, row: Vector) -> None:
        if (key := row.tobytes()) not in self._held:
            if self._added == len(self._rows) < self._most:
                self._rows = np.vstack([self._rows, self._rows])[: self._most]
            place = self._added % len(self._rows)
            if place < self._added:
                self._held.discard(self._rows[place].tobytes())
            self._rows[place] = row
            self._held.add(key)
            self._added += 1


class SparsePool:
    """Distinct sparse vectors, end to end. When it is full, the older half of those added one by one makes way."""

    def __init__(self, starts: Indices, places: Indices, values: Vector) -> None:
        """It keeps these for good. `starts` ends with the length of the other two."""
        self.starts, self.places, self.values = starts, places, values
        self._lasting = len(starts) - 1
        self._held: set[bytes] = set()

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, k: int) -> tuple[Indices, Vector]:
        part = slice(self.starts[k], self.starts[k + 1])
        return self.places[part], self.values[part]

    def add(self, places: Indices, values: Vector) -> None:
        if (key := places.tobytes() + values.tobytes()) in self._held:
            return
        first = self._lasting
        if len(self) - first > _MOST_POOLED or len(self.places) - self.starts[first] > _MOST_POOLED_NUMBERS:
            middle = (first + len(self)) // 2
            gone = slice(self.starts[first], self.starts[middle])
            self.places, self.values = np.delete(self.places, gone), np.delete(self.values, gone)
            self.starts = np.append(self.starts[:first], self.starts[middle:] - (gone.stop - gone.start))
            self._held.clear()
        self._held.add(key)
        self.places, self.values = np.append(self.places, places), np.append(self.values, values)
        self.starts = np.append(self.starts, len(self.places))


class Backoff:
    """Waits longer after each failure, and less long after a success."""

    def __init__(self, longest: int) -> None:
        self._longest, self._pause, self._left = longest, 0.0, 0

    def is_due(self) -> bool:
        self._left -= 1
        return self._left < 0

    def report(self, has_paid: bool) -> None:
        self._pause = self._pause / 2 if has_paid else min(self._pause * 1.3 + 0.2, self._longest)
        self._left = int(self._pause)
