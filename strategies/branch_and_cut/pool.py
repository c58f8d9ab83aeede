"""Pools of bounded size, and a back-off for routines that may not pay."""

import numpy as np

from bilevel.toolkit.tree import Indices, Vector

_MOST_NUMBERS = 200_000
_MOST_VECTORS = 2000
_LEAST_CAPACITY = 10


class VectorPool:
    """Distinct vectors as the rows of a matrix. When it is full, a new one replaces the oldest."""

    def __init__(self, width: int) -> None:
        self._capacity = max(min(_MOST_VECTORS, _MOST_NUMBERS // max(width, 1)), _LEAST_CAPACITY)
        self._rows = np.empty((1, width))
        self._keys: set[bytes] = set()
        self._added = 0

    @property
    def rows(self) -> Vector:
        """The vectors."""
        return self._rows[: self._added]

    def add(self, row: Vector) -> None:
        """Adds a vector, unless the pool has it."""
        key = row.tobytes()
        if key in self._keys:
            return
        if self._added == len(self._rows) < self._capacity:
            self._rows = np.vstack([self._rows, self._rows])[: self._capacity]
        place = self._added % len(self._rows)
        if place < self._added:
            self._keys.discard(self._rows[place].tobytes())
        self._rows[place] = row
        self._keys.add(key)
        self._added += 1


class SparseVectorPool:
    """Distinct sparse vectors in CSR form. When it is full, the older half of the added ones is dropped.

    The vectors that it is constructed with are kept for good.
    """

    def __init__(self, starts: Indices, indices: Indices, values: Vector) -> None:
        self.starts = starts
        self.indices = indices
        self.values = values
        self._permanent = len(starts) - 1
        self._keys: set[bytes] = set()

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, k: int) -> tuple[Indices, Vector]:
        entries = slice(self.starts[k], self.starts[k + 1])
        return self.indices[entries], self.values[entries]

    def add(self, indices: Indices, values: Vector) -> None:
        """Adds a vector, unless it was added lately."""
        key = indices.tobytes() + values.tobytes()
        if key in self._keys:
            return
        first = self._permanent
        if len(self) - first > _MOST_VECTORS or len(self.indices) - self.starts[first] > _MOST_NUMBERS:
            self._drop(first, (first + len(self)) // 2)
        self._keys.add(key)
        self.indices = np.append(self.indices, indices)
        self.values = np.append(self.values, values)
        self.starts = np.append(self.starts, len(self.indices))

    def _drop(self, first: int, end: int) -> None:
        entries = slice(self.starts[first], self.starts[end])
        self.indices = np.delete(self.indices, entries)
        self.values = np.delete(self.values, entries)
        self.starts = np.append(self.starts[:first], self.starts[end:] - (entries.stop - entries.start))
        self._keys.clear()


class Backoff:
    """Skips more calls after each failure, up to `longest_pause`, and fewer after a success."""

    def __init__(self, longest_pause: int) -> None:
        self._longest_pause = longest_pause
        self._pause = 0.0
        self._calls_to_skip = 0

    def is_due(self) -> bool:
        """Counts a call, and returns True if the routine is to run."""
        self._calls_to_skip -= 1
        return self._calls_to_skip < 0

    def report(self, has_paid: bool) -> None:
        """Starts the next pause."""
        self._pause = self._pause / 2 if has_paid else min(self._pause * 1.3 + 0.2, self._longest_pause)
        self._calls_to_skip = int(self._pause)
