"""Free sets written into the master as rows, with a binary switch for each exit (after Lozano and Smith 2017).

SCIP then presolves, cuts and branches on them, with no call to Python.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from bilevel.toolkit.tree import Milp, Vector

from .arrays import sparse_rows
from .free_sets import FreeSet, FreeSets, within

_MOST_EXITS = 12
_MOST_STEPS_IN_A_SWITCH = 1e5
_GROWTH, _LEAST_ROOM = 10, 20_000

Terms = dict[int, float]


@dataclass
class Switches:
    """`milp` is the master with the switches, which come after its own columns."""

    milp: Milp
    sets: int = 0
    _facets: list[Terms] = field(default_factory=list)
    _thresholds: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.width = len(self.milp.costs)
        self._room = max(_GROWTH * self.milp.matrix.nnz, _LEAST_ROOM)
        self._rows: list[tuple[Terms, float]] = []
        self._ladders: dict[tuple[FreeSets, int], dict[float, int]] = defaultdict(dict)
        self._tests = sparse_rows([], self.width)

    def write(self, families: list[FreeSets], most_exits: int = _MOST_EXITS) -> None:
        """Takes the sets with the fewest exits first, while there is room."""
        milp, waiting = self.milp, []
        for family in families:
            box = milp.lower[family.columns], milp.upper[family.columns]
            ends, reach = (family.spans.lowest(*box), family.spans.highest(*box)), family.reach(milp.lower, milp.upper)
            for pool in (family.by_step, family.by_answer):
                waiting += [(within(FreeSet(*pool[k]), reach), family, ends) for k in range(len(pool))]
        for free, family, ends in sorted(waiting, key=lambda entry: len(entry[0].exits)):
            if self._room > 0 and 0 < len(free.exits) <= most_exits:
                self._write(free, family, *ends)
        for ladder in self._ladders.values():
            for low, high in itertools.pairwise(sorted(ladder)):
                self._rows.append(({ladder[low]: 1.0, ladder[high]: -1.0}, 0.0))
        count, floors = len(self._facets), np.array([floor for _, floor in self._rows])
        rows = sparse_rows((terms for terms, _ in self._rows), self.width + count)
        rows.eliminate_zeros()
        wider = milp.with_columns(np.zeros(count), np.ones(count), np.ones(count, dtype=bool))
        self.milp = wider.with_rows(rows, floors, np.full(len(floors), np.inf))
        self._tests = sparse_rows(self._facets, self.width)

    def set_in(self, point: Vector) -> Vector:
        """The point with each switch on whose exit it takes."""
        own = point[: self.width]
        return np.append(own, self._tests @ own >= np.array(self._thresholds)) if self._facets else own

    def _write(self, free: FreeSet, family: FreeSets, lowest: Vector, highest: Vector) -> None:
        gaps, steps = free.thresholds - lowest[free.exits], family.steps[free.exits]
        is_cost = free.exits == family.cost_exit
        if (gaps < 1e-6).any() or not (gaps <= _MOST_STEPS_IN_A_SWITCH * np.where(is_cost, 1.0, steps)).all():
            return
        taken: Terms = defaultdict(float)
        floor = 1.0
        for i, threshold, gap in zip(free.exits.tolist(), free.thresholds.tolist(), gaps.tolist(), strict=True):
            # An exit needs no switch if it is the only one, or if its facet takes just two values.
            if i == family.cost_exit or len(gaps) == 1 or highest[i] - lowest[i] < 1.5 * family.steps[i]:
                for j, a in _terms(family, i).items():
                    taken[j] += a / gap
                floor += lowest[i] / gap
            else:
                taken[self._switch(family, i, threshold, lowest[i])] += 1.0
        scale = float(gaps[is_cost][0] if is_cost.any() else gaps[0] if len(gaps) == 1 else 1.0)
        self._rows.append(({j: a * scale for j, a in taken.items()}, floor * scale))
        self.sets += 1

    def _switch(self, family: FreeSets, i: int, threshold: float, lowest: float) -> int:
        ladder = self._ladders[family, i]
        if threshold not in ladder:
            ladder[threshold] = self.width + len(self._facets)
            self._facets.append(terms := _terms(family, i))
            self._thresholds.append(threshold - family.steps[i] / 2)
            self._rows.append((terms | {ladder[threshold]: lowest - threshold}, lowest))
            self._room -= len(terms)
        return ladder[threshold]


def _terms(family: FreeSets, i: int) -> Terms:
    facets = family.facets
    part = slice(facets.indptr[i], facets.indptr[i + 1])
    return dict(zip(family.columns[facets.indices[part]].tolist(), facets.data[part].tolist(), strict=True))
