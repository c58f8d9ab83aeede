"""Recognises network matrices, and follower matrices that are totally unimodular."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

from .. import numerics
from ..model.structure import Level, Structure

SparseVector: TypeAlias = Mapping[int, float]


class Network(NamedTuple):
    """A matrix with at most two entries in each column, read as a graph: rows are nodes, and columns are arcs."""

    scales: dict[int, float]
    """A factor for each row, with which the two entries of each arc of a spanning forest cancel."""
    is_pure: bool
    """The entries of every arc cancel. Otherwise it is a generalized network: some cycle gains or loses flow."""


def as_network(columns: Iterable[SparseVector], rows: Iterable[int] = ()) -> Network | None:
    """Reads a matrix as a network with gains. Returns None if a column has more than two entries.

    Args:
        columns: The nonzero entries of each column, by row.
        rows: Rows that get a scale even if they have no entry. The first of each connected part gets the scale 1.
    """
    neighbours: dict[int, list[tuple[int, float]]] = {i: [] for i in rows}
    for column in columns:
        if len(column) > 2:
            return None
        for i in column:
            neighbours.setdefault(i, [])
        if len(column) == 2:
            (i, a), (k, b) = column.items()
            neighbours[i].append((k, -a / b))
            neighbours[k].append((i, -b / a))
    scales: dict[int, float] = {}
    is_pure = True
    for root in neighbours:
        if root in scales:
            continue
        scales[root] = 1.0
        reached = [root]
        for i in reached:
            for k, ratio in neighbours[i]:
                if k not in scales:
                    scales[k] = scales[i] * ratio
                    reached.append(k)
                elif abs(scales[k] - scales[i] * ratio) > numerics.ROUNDOFF * abs(scales[k]):
                    is_pure = False
    return Network(scales, is_pure)


_unimodular: WeakKeyDictionary[Level, bool] = WeakKeyDictionary()


def is_totally_unimodular(follower: Level) -> bool:
    """True if the follower's matrix in its own variables is shown to be totally unimodular. The answer is cached.

    Each row is first divided by the common magnitude of its entries. The tests are sufficient, not necessary: the
    matrix or its transpose is a network's (Heller and Tompkins 1956) or an interval matrix. Along each edge of the
    feasible set, all variables that move then do so at the same rate.

    Rows in a single own variable are bounds, and need only be linear in it. Right-hand sides are not looked at: for
    integer vertices, the caller must check that they, and those bounds, are integers after the division.
    """
    if follower not in _unimodular:
        rows = _sign_matrix(follower)
        _unimodular[follower] = rows is not None and is_unimodular_matrix(rows)
    return _unimodular[follower]


def is_unimodular_matrix(rows: Sequence[SparseVector]) -> bool:
    """True if the matrix, whose entries are ±1, or its transpose is a network's or an interval matrix."""
    return _has_unimodular_form(rows) or _has_unimodular_form(_transpose(rows))


def has_integer_vertices(problem: Structure, follower: Level) -> bool:
    """True if, at every decision, every vertex of the follower's feasible set is integer.

    That holds if the matrix is totally unimodular, and the bounds and right-hand sides are integers whatever the other
    levels do (Hoffman and Kruskal 1956).
    """
    numbers = [end for j in follower.variables for end in (problem.variables[j].lower, problem.variables[j].upper)]
    for row in follower.rows:
        own = row.body.variables & follower.own
        if not own:
            continue
        if not row.body.is_affine or not all(problem.variables[j].integer for j in row.body.variables - own):
            return False
        size = abs(row.body.linear[min(own)])
        numbers += [number / size for number in (row.lower, row.upper, *row.body.terms.values())]
    return all(math.isinf(number) or number % 1 == 0 for number in numbers) and is_totally_unimodular(follower)


def _sign_matrix(follower: Level) -> list[SparseVector] | None:
    """The distinct rows with two or more own variables, scaled to entries of ±1. None if some row cannot be."""
    distinct = {}
    for row in follower.rows:
        part = row.body.involving(follower.own)
        if len(part.variables & follower.own) <= 1 and part.degree(follower.own) <= 1:
            continue
        entries = part.linear
        if part.degree() > 1 or len({abs(entry) for entry in entries.values()}) > 1:
            return None
        # Dividing by the first entry makes a row and its negative the same.
        first = entries[min(entries)]
        signs = {j: entry / first for j, entry in entries.items()}
        distinct[frozenset(signs.items())] = signs
    return list(distinct.values())


def _transpose(vectors: Sequence[SparseVector]) -> list[SparseVector]:
    transposed: dict[int, dict[int, float]] = defaultdict(dict)
    for i, vector in enumerate(vectors):
        for j, entry in vector.items():
            transposed[j][i] = entry
    return list(transposed.values())


def _has_unimodular_form(vectors: Sequence[SparseVector]) -> bool:
    """True if the ±1 vectors are the arcs of a pure network, or each is one run of equal, consecutive entries."""
    network = as_network(vectors)
    if network is not None and network.is_pure:
        return True
    place = {j: k for k, j in enumerate(sorted({j for vector in vectors for j in vector}))}
    return all(
        len(set(vector.values())) == 1 and place[max(vector)] - place[min(vector)] < len(vector) for vector in vectors
    )
