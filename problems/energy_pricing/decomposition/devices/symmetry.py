"""Flows that a device cannot tell apart at any tariff, as blocks make many. They can share one binary variable.

Any optimal dual solution is complementary to every optimal response, so it is enough to find one that is symmetric.
"""

from collections.abc import Hashable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from ...market import Array
from ..core.arrays import components
from ..core.demand import Indices, Mask

_MOST_REFINEMENTS = 60


def symmetries(balances: Any, needs: Array, traits: Array) -> tuple[Mask, Indices]:
    """The flows whose bounds need no multipliers, and a label that flows with equal reduced costs share.

    `traits` has a row for each flow: its bounds, its cost, its rate and its price.
    """
    kind = _numbered(map(tuple, traits.tolist()))
    columns = balances.tocsc()
    lengths = np.diff(columns.indptr)
    members = _neighbours(balances)
    signature = _numbered(
        (need, *sorted((a, kind[k], lengths[k]) for k, a in own)) for need, own in zip(needs, members, strict=True)
    )
    chained = np.array([_is_link([(a, kind[k]) for k, a in own if lengths[k] == 2]) for own in members], dtype=bool)

    # Over a run of like periods, trading evenly is as good as any way, and keeps the level between its two ends.
    carried = np.flatnonzero(lengths == 2)
    here, there = (columns.indices[columns.indptr[carried] + end] for end in (0, 1))
    alike = chained[here] & (signature[here] == signature[there])
    inner = np.zeros(len(kind), dtype=bool)
    inner[carried[alike]] = True
    run = components(len(needs), list(zip(here[alike], there[alike], strict=True)))
    holders = _neighbours(columns)
    in_run = _numbered((kind[k], *((run[r], a) for r, a in own)) for k, own in enumerate(holders))

    colour = _equitable(members, holders, _numbered(zip(kind, inner, strict=True)), signature)
    count = len(kind)
    edges = [
        (k, count * (1 + side) + label)
        for side, labels in enumerate((in_run, colour))
        for k, label in enumerate(labels)
    ]
    return inner, components(3 * count, edges)[:count]


def _is_link(carriers: list[tuple[float, int]]) -> bool:
    """True if energy is carried into the balance and out of it, between the same bounds."""
    return len(carriers) == 2 and carriers[0] == (-carriers[1][0], carriers[1][1])


def _equitable(members: list[Any], holders: list[Any], flows: Indices, balances: Indices) -> Indices:
    """Colour refinement. Averaging an optimal dual solution over the colours gives another (Grohe et al. 2014)."""
    for _ in range(_MOST_REFINEMENTS):
        before = flows.max() + balances.max(initial=0)
        flows = _numbered(
            (own, *sorted((a, balances[r]) for r, a in near)) for own, near in zip(flows, holders, strict=True)
        )
        balances = _numbered(
            (own, *sorted((a, flows[k]) for k, a in near)) for own, near in zip(balances, members, strict=True)
        )
        if flows.max() + balances.max(initial=0) == before:
            return flows
    return np.arange(len(flows))


def _neighbours(matrix: Any) -> list[list[tuple[int, float]]]:
    """The entries of each row or column, as the matrix is stored."""
    entries, starts = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True)), matrix.indptr.tolist()
    return [entries[start:end] for start, end in pairwise(starts)]


def _numbered(keys: Iterable[Hashable]) -> Indices:
    """A number for each key, the same for equal keys."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)
