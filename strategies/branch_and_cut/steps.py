"""Short steps by which a follower in integers improves on a feasible answer. A shorter step is open to more points."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from bilevel.toolkit.tree import Indices, Vector

from .arrays import dense
from .follower import LinearFollower
from .lattice import NOISE

_MOST_ENTRIES = 2_000_000
_LONGEST_CHAIN, _WIDEST_CHOICE, _MOST_LINKS = 4, 4, 3000


def pieces(follower: LinearFollower, step: Vector, room: Vector) -> Iterator[Vector]:
    """Parts of an improving step that improve on their own. `room` is each row's slack before the step."""
    moved = np.flatnonzero(step)
    if not follower.is_pure or len(moved) * len(room) > _MOST_ENTRIES:
        yield step
        return
    loads, changes = dense(follower.B[:, moved]) * step[moved], follower.d[moved] * step[moved]
    is_contested = np.maximum(loads, 0.0).sum(axis=1) > room + NOISE
    loads, room, least_gain = loads[is_contested], room[is_contested], _least_gain(follower, step)
    for group in _groups(loads):
        if changes[group].sum() < -least_gain:
            rows = loads[:, group].any(axis=1)
            kept = moved[group[_needed(loads[np.ix_(rows, group)], changes[group], room[rows], least_gain)]]
            piece = np.zeros(len(step))
            piece[kept] = step[kept]
            yield piece


def _least_gain(follower: LinearFollower, step: Vector) -> float:
    return follower.allowance(step) * (1 if follower.has_whole_costs else 20)


def _groups(loads: Vector) -> list[Indices]:
    """Of columns, such that no row holds columns of two."""
    labels = np.arange(loads.shape[1])
    for row in loads != 0:
        if len(joined := labels[row]) > 1:
            labels[np.isin(labels, joined)] = joined.min()
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _needed(loads: Vector, changes: Vector, room: Vector, least_gain: float) -> Indices:
    """The moves that are left when those that can be spared are dropped, the least gainful first."""
    room, change, kept = room - loads.sum(axis=1), changes.sum(), np.ones(len(changes), dtype=bool)
    while True:
        can_go = kept & (change - changes < -least_gain) & (loads >= -room[:, None] - NOISE).all(axis=0)
        if not len(spare := np.flatnonzero(can_go)):
            return np.flatnonzero(kept)
        k = spare[changes[spare].argmax()]
        room, change, kept[k] = room + loads[:, k], change - changes[k], False


class Chains:
    """Finds steps with no solver: a unit move that pays, then moves that mend the rows which it breaks."""

    def __init__(self, follower: LinearFollower) -> None:
        self._follower = follower
        matrix = follower.milp.matrix
        self._by_row, self._by_column = _lines(matrix), _lines(csr_array(matrix.T))
        self._costs = follower.d.tolist()
        self._least_gain = _least_gain(follower, np.ones(len(follower.d)))

    def open_to(self, y: Vector, room: Vector) -> Iterator[Vector]:
        """A shortest chain for each move that pays, as far as a fixed amount of work allows."""
        follower = self._follower
        self._can_move = {1: (y + 1 <= follower.upper).tolist(), -1: (y - 1 >= follower.lower).tolist()}
        self._room = room.tolist()
        pays = np.where(follower.d < 0, self._can_move[1], self._can_move[-1]) & (np.abs(follower.d) > self._least_gain)
        waiting, self._links_left = np.flatnonzero(pays).tolist(), _MOST_LINKS + 10 * int(pays.sum())
        for length in range(1, _LONGEST_CHAIN + 1):
            for j in list(waiting):
                if chain := self._extended({}, {}, 0.0, j, 1 if self._costs[j] < 0 else -1, length):
                    waiting.remove(j)
                    step = np.zeros(len(y))
                    step[list(chain)] = list(chain.values())
                    yield step

    def _extended(
        self, chain: dict[int, int], loads: dict[int, float], change: float, j: int, sign: int, length: int
    ) -> dict[int, int] | None:
        self._links_left -= 1
        if self._links_left < 0:
            return None
        chain, loads, change = chain | {j: sign}, dict(loads), change + sign * self._costs[j]
        for i, a in self._by_column[j]:
            loads[i] = loads.get(i, 0.0) + sign * a
        broken = [i for i, load in loads.items() if load > self._room[i] + NOISE]
        if not broken or len(chain) == length:
            return None if broken else chain
        i = min(broken, key=lambda i: len(self._by_row[i]))
        excess, choices = loads[i] - self._room[i] - NOISE, []
        for k, a in self._by_row[i]:
            way = -1 if a > 0 else 1
            if self._can_move[way][k] and k not in chain and change + way * self._costs[k] < -self._least_gain:
                choices.append((abs(a) < excess, way * self._costs[k], k, way))
        for falls_short, _, k, way in sorted(choices)[:_WIDEST_CHOICE]:
            if len(chain) + falls_short < length and (found := self._extended(chain, loads, change, k, way, length)):
                return found
        return None


def _lines(matrix: csr_array) -> list[list[tuple[int, float]]]:
    entries, starts = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True)), matrix.indptr.tolist()
    return [entries[starts[i] : starts[i + 1]] for i in range(matrix.shape[0])]
