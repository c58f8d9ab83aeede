"""Bilevel-free sets written into the relaxation as big-M disjunctions (after Lozano and Smith 2017).

A binary *selector* s for facet · z >= threshold has the row facet · z >= lowest + (threshold - lowest) s. One of a
set's selectors must be 1. The solver then presolves, cuts and branches on the sets, with no call to Python.
"""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from bilevel import numerics
from bilevel.toolkit.tree import Milp, Vector

from .arrays import Bounds, sparse_rows
from .bilevel_free_sets import BilevelFreeSet, BilevelFreeSets

_MOST_FACETS = 12
_MOST_GROWTH_IN_NONZEROS = 10
_NONZEROS_ALWAYS_ALLOWED = 20_000


class _Inequality(NamedTuple):
    """terms · z >= limit."""

    terms: dict[int, float]
    limit: float


class DisjunctiveRows:
    """A relaxation with some pooled sets as rows.

    Args:
        milp: The relaxation.
        owners: The followers' pools. The sets with the fewest facets go first, while the size allows.
        most_facets: Larger sets are left out.

    Attributes:
        milp: The relaxation with those rows. The selectors come after its own columns.
        width: The number of its own columns.
        sets: How many sets were written.
    """

    def __init__(self, milp: Milp, owners: list[BilevelFreeSets], most_facets: int = _MOST_FACETS) -> None:
        self.width = len(milp.costs)
        self.sets = 0
        self._nonzeros_left = max(_MOST_GROWTH_IN_NONZEROS * milp.matrix.nnz, _NONZEROS_ALWAYS_ALLOWED)
        self._rows: list[_Inequality] = []
        self._selected: list[_Inequality] = []
        """For each selector, the test of whether it may be 1."""
        self._selectors: dict[tuple[BilevelFreeSets, int], dict[float, int]] = defaultdict(dict)
        """For each facet, its selectors by threshold."""

        box = Bounds(milp.lower, milp.upper)
        ranges = {}
        candidates = []
        for owner in owners:
            own_box = box.of(owner.columns)
            ranges[owner] = Bounds(owner.activities.lowest(*own_box), owner.activities.highest(*own_box))
            highest = owner.highest_facet_values(box)
            for pool in (owner.from_directions, owner.from_responses):
                candidates += [(BilevelFreeSet(*pool[k]).reachable(highest), owner) for k in range(len(pool))]
        for free_set, owner in sorted(candidates, key=lambda candidate: len(candidate[0].facets)):
            if self._nonzeros_left > 0 and 0 < len(free_set.facets) <= most_facets:
                self._write(free_set, owner, ranges[owner])
        self.milp = self._extended(milp) if owners else milp
        self._tests = sparse_rows((test.terms for test in self._selected), self.width)
        self._test_limits = np.array([test.limit for test in self._selected])

    def with_selectors(self, point: Vector) -> Vector:
        """Returns the point with each selector at 1 whose facet reaches its threshold."""
        own = point[: self.width]
        return np.append(own, self._tests @ own >= self._test_limits) if self._selected else own

    def _extended(self, milp: Milp) -> Milp:
        # A facet that reaches a threshold reaches the lower ones too.
        for by_threshold in self._selectors.values():
            for low, high in itertools.pairwise(sorted(by_threshold)):
                self._rows.append(_Inequality({by_threshold[low]: 1.0, by_threshold[high]: -1.0}, 0.0))
        count = len(self._selected)
        matrix = sparse_rows((row.terms for row in self._rows), self.width + count)
        matrix.eliminate_zeros()
        limits = np.array([row.limit for row in self._rows])
        wider = milp.with_columns(np.zeros(count), np.ones(count), np.ones(count, dtype=bool))
        return wider.with_rows(matrix, limits, np.full(len(limits), np.inf))

    def _write(self, free_set: BilevelFreeSet, owner: BilevelFreeSets, facet_ranges: Bounds) -> None:
        """Adds the set's row, unless it is redundant or a big-M would be too large."""
        lowest, highest = facet_ranges
        facets = free_set.facets
        big_ms = free_set.thresholds - lowest[facets]
        is_cost = facets == owner.cost_facet
        steps = np.where(is_cost, 1.0, owner.steps[facets])
        if (big_ms < numerics.FEASIBILITY).any() or not (big_ms <= numerics.LARGEST_BIG_M * steps).all():
            return
        terms: dict[int, float] = defaultdict(float)
        limit = 1.0
        for i, threshold, big_m in zip(facets.tolist(), free_set.thresholds.tolist(), big_ms.tolist(), strict=True):
            has_two_values = highest[i] - lowest[i] < 1.5 * owner.steps[i]
            if i == owner.cost_facet or len(facets) == 1 or has_two_values:
                # (facet - lowest) / big_m is never negative, and at least 1 at the threshold, like a selector.
                for j, coefficient in _facet_terms(owner, i).items():
                    terms[j] += coefficient / big_m
                limit += lowest[i] / big_m
            else:
                terms[self._selector(owner, i, threshold, lowest[i])] += 1.0
        # The cost, or a lone facet, keeps its own scale.
        scale = 1.0
        if is_cost.any():
            scale = float(big_ms[is_cost][0])
        elif len(facets) == 1:
            scale = float(big_ms[0])
        self._rows.append(_Inequality({j: coefficient * scale for j, coefficient in terms.items()}, limit * scale))
        self.sets += 1

    def _selector(self, owner: BilevelFreeSets, facet: int, threshold: float, lowest: float) -> int:
        """The selector's column, which is added if no other set has needed it."""
        by_threshold = self._selectors[owner, facet]
        if threshold not in by_threshold:
            column = by_threshold[threshold] = self.width + len(self._selected)
            terms = _facet_terms(owner, facet)
            self._selected.append(_Inequality(terms, threshold - owner.steps[facet] / 2))
            self._rows.append(_Inequality(terms | {column: lowest - threshold}, lowest))
            self._nonzeros_left -= len(terms)
        return by_threshold[threshold]


def _facet_terms(owner: BilevelFreeSets, i: int) -> dict[int, float]:
    facets = owner.facets
    entries = slice(facets.indptr[i], facets.indptr[i + 1])
    return dict(zip(owner.columns[facets.indices[entries]].tolist(), facets.data[entries].tolist(), strict=True))
