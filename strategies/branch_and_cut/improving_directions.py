"""Short directions along which a pure integer follower improves. A shorter one has a larger bilevel-free set."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bilevel import numerics
from bilevel._building.components import connected_components
from bilevel.toolkit.tree import Indices, Vector

from .arrays import dense, row_terms
from .follower import LinearFollower

_MOST_DENSE_ENTRIES = 2_000_000
_LONGEST_CHAIN = 4
_MOST_REPAIRS_TRIED = 4
_MOST_MOVES_TRIED = 3000


def minimal_directions(follower: LinearFollower, direction: Vector, slacks: Vector) -> Iterator[Vector]:
    """Yields parts of an improving direction that are feasible and improving on their own.

    Args:
        follower: Unless it is pure integer, the direction is yielded whole.
        direction: From a feasible response to a better one.
        slacks: Of each row, at the first response.
    """
    moved = np.flatnonzero(direction)
    if not follower.is_pure_integer or len(moved) * len(slacks) > _MOST_DENSE_ENTRIES:
        yield direction
        return
    row_changes = dense(follower.B[:, moved]) * direction[moved]
    cost_changes = follower.d[moved] * direction[moved]
    can_break = np.maximum(row_changes, 0.0).sum(axis=1) > slacks + numerics.EPSILON
    row_changes, slacks = row_changes[can_break], slacks[can_break]
    least_gain = _least_gain(follower, direction)
    links = (np.flatnonzero(row).tolist() for row in row_changes)
    for group in map(np.array, connected_components(range(len(moved)), links)):
        if cost_changes[group].sum() >= -least_gain:
            continue
        rows = row_changes[:, group].any(axis=1)
        needed = _needed_moves(row_changes[np.ix_(rows, group)], cost_changes[group], slacks[rows], least_gain)
        kept = moved[group[needed]]
        part = np.zeros(len(direction))
        part[kept] = direction[kept]
        yield part


def _least_gain(follower: LinearFollower, direction: Vector) -> float:
    return 0.5 if follower.has_integer_costs else 20 * follower.cost_tolerance(direction)


def _needed_moves(row_changes: Vector, cost_changes: Vector, slacks: Vector, least_gain: float) -> Indices:
    """Drops moves, the least gainful first, while the rest stay feasible and improving. Returns those that are left."""
    slacks = slacks - row_changes.sum(axis=1)
    total = cost_changes.sum()
    is_kept = np.ones(len(cost_changes), dtype=bool)
    while True:
        stays_improving = total - cost_changes < -least_gain
        stays_feasible = (row_changes >= -slacks[:, None] - numerics.EPSILON).all(axis=0)
        spare = np.flatnonzero(is_kept & stays_improving & stays_feasible)
        if not len(spare):
            return np.flatnonzero(is_kept)
        k = spare[cost_changes[spare].argmax()]
        slacks += row_changes[:, k]
        total -= cost_changes[k]
        is_kept[k] = False


class _Chain(NamedTuple):
    """Unit moves by variable, and their effect on the rows and on the cost."""

    moves: dict[int, int]
    row_changes: dict[int, float]
    cost_change: float


class _Repair(NamedTuple):
    """A move that relieves a violated row. The fields' order is the order of preference."""

    is_too_small: bool
    cost_change: float
    variable: int
    sign: int


class EjectionChains:
    """Finds directions with no solver: an improving unit move, then unit moves that repair the rows it violates."""

    def __init__(self, follower: LinearFollower) -> None:
        self._follower = follower
        self._rows = row_terms(follower.milp.matrix)
        self._columns = row_terms(csr_array(follower.milp.matrix.T))
        self._costs = follower.d.tolist()
        self._least_gain = _least_gain(follower, np.ones(len(follower.d)))
        self._can_move: dict[int, list[bool]] = {}
        self._slacks: list[float] = []
        self._tries_left = 0

    def directions(self, y: Vector, slacks: Vector) -> Iterator[Vector]:
        """Yields a shortest chain for each improving unit move from y, as far as a fixed amount of work allows."""
        follower = self._follower
        self._can_move = {1: (y + 1 <= follower.upper).tolist(), -1: (y - 1 >= follower.lower).tolist()}
        self._slacks = slacks.tolist()
        can_improve = np.where(follower.d < 0, self._can_move[1], self._can_move[-1])
        waiting = np.flatnonzero(can_improve & (np.abs(follower.d) > self._least_gain)).tolist()
        self._tries_left = _MOST_MOVES_TRIED + 10 * len(waiting)
        for length in range(1, _LONGEST_CHAIN + 1):
            for j in list(waiting):
                moves = self._complete(_Chain({}, {}, 0.0), j, 1 if self._costs[j] < 0 else -1, length)
                if moves is not None:
                    waiting.remove(j)
                    direction = np.zeros(len(y))
                    direction[list(moves)] = list(moves.values())
                    yield direction

    def _complete(self, chain: _Chain, j: int, sign: int, length: int) -> dict[int, int] | None:
        """Adds a move to the chain, and searches depth first for a feasible one of at most this length."""
        self._tries_left -= 1
        if self._tries_left < 0:
            return None
        row_changes = dict(chain.row_changes)
        for i, coefficient in self._columns[j].items():
            row_changes[i] = row_changes.get(i, 0.0) + sign * coefficient
        chain = _Chain(chain.moves | {j: sign}, row_changes, chain.cost_change + sign * self._costs[j])
        violated = [i for i, change in row_changes.items() if change > self._slacks[i] + numerics.EPSILON]
        if not violated:
            return chain.moves
        if len(chain.moves) == length:
            return None
        shortest_row = min(violated, key=lambda i: len(self._rows[i]))
        for repair in self._repairs(chain, shortest_row):
            moves_needed = 2 if repair.is_too_small else 1
            if len(chain.moves) + moves_needed <= length:
                moves = self._complete(chain, repair.variable, repair.sign, length)
                if moves is not None:
                    return moves
        return None

    def _repairs(self, chain: _Chain, row: int) -> list[_Repair]:
        excess = chain.row_changes[row] - self._slacks[row] - numerics.EPSILON
        repairs = []
        for j, coefficient in self._rows[row].items():
            sign = -1 if coefficient > 0 else 1
            cost_change = sign * self._costs[j]
            if self._can_move[sign][j] and j not in chain.moves and chain.cost_change + cost_change < -self._least_gain:
                repairs.append(_Repair(abs(coefficient) < excess, cost_change, j, sign))
        return sorted(repairs)[:_MOST_REPAIRS_TRIED]
