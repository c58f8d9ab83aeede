"""FBBT and probing on the KKT system, without an LP.

If one of a complementarity pair is positive, the other is zero. FBBT uses that as one more rule. Probing sets one to
zero, propagates, and so bounds the other.
"""

import math
from collections import ChainMap, defaultdict
from collections.abc import Iterable, MutableMapping
from typing import TypeAlias

from bilevel import numerics
from bilevel.toolkit import Clock, Row
from bilevel.toolkit.algebra import Box, Interval, interval, tighten

from .forms.single_level import SingleLevel

_ROUNDS = 2
_VISITS_PER_ROW = 30
_VISITS_PER_PROBE = 24
_VISITS_PER_CLOCK_CHECK = 256
_LONGEST_ROW_TO_PROBE = 40
_MOST_FAILED_PROBES_IN_A_ROW = 30
_LEAST_RELATIVE_PROGRESS = 1e-3

_MutableBox: TypeAlias = MutableMapping[int, Interval]


class Prober:
    """Narrows a box so that it still holds every KKT point that it held."""

    def __init__(self, single: SingleLevel, clock: Clock) -> None:
        self._rows = single.program.rows
        self._clock = clock
        self._partners: dict[int, list[int]] = defaultdict(list)
        for pair in single.pairs:
            self._partners[pair.slack].append(pair.multiplier)
            self._partners[pair.multiplier].append(pair.slack)
        self._rows_of: dict[int, list[int]] = defaultdict(list)
        for position, row in enumerate(self._rows):
            for j in row.body.variables:
                self._rows_of[j].append(position)
        self._in_nonlinear_terms = set().union(*(row.body.nonlinear.variables for row in self._rows))

    def run(self, box: dict[int, Interval]) -> bool:
        """Narrows the box in place. False if no point seems left, which is for a solver to confirm."""
        changed, visits = list(box), _VISITS_PER_ROW * len(self._rows)
        for _ in range(_ROUNDS):
            if not self._propagate(box, changed, visits):
                return False
            changed = self._probe_all(box)
        return self._propagate(box, changed, visits)

    def _probe_all(self, box: dict[int, Interval]) -> list[int]:
        """Returns the variables whose bounds improve. One that has a bound is probed only beside a nonlinear term."""
        improved, failures = [], 0
        for j, partners in self._partners.items():
            if failures > _MOST_FAILED_PROBES_IN_A_ROW or self._clock.expired:
                break
            upper = box[j][1]
            if upper == math.inf or (upper > 0 and not self._in_nonlinear_terms.isdisjoint(partners)):
                self._probe(box, j)
                if box[j][1] < upper:
                    improved.append(j)
                    failures = 0
                else:
                    failures += 1
        return improved

    def _probe(self, box: dict[int, Interval], j: int) -> None:
        """Bounds the variable by what follows from its partners being zero."""
        partners = self._partners[j]
        trial = ChainMap(dict.fromkeys(partners, (0.0, 0.0)), box)
        is_possible = self._propagate(trial, partners, _VISITS_PER_PROBE, _LONGEST_ROW_TO_PROBE)
        low = box[j][0]
        box[j] = (low, max(low, trial[j][1] if is_possible else 0.0))

    def _propagate(self, box: _MutableBox, changed: Iterable[int], visits: int, longest_row: float = math.inf) -> bool:
        """Visits the rows of variables whose bounds change, up to `visits` times. False if one cannot hold."""
        waiting: dict[int, None] = {}

        def pass_on(j: int) -> None:
            waiting.update((k, None) for k in self._rows_of[j] if len(self._rows[k].body.terms) <= longest_row)
            if box[j][0] > numerics.FEASIBILITY:
                for partner in self._partners.get(j, ()):
                    if box[partner][1] > 0 and box[partner][0] <= numerics.FEASIBILITY:
                        box[partner] = (0.0, 0.0)
                        pass_on(partner)

        for j in changed:
            pass_on(j)
        for visit in range(1, visits + 1):
            if not waiting or (visit % _VISITS_PER_CLOCK_CHECK == 0 and self._is_out_of_time()):
                break
            position = next(iter(waiting))
            row = self._rows[position]
            local = {j: box[j] for j in row.body.variables}
            if _cannot_hold(row, local):
                return False
            tighten(local, [row], passes=1)
            for j, span in local.items():
                if _is_progress(box[j], span):
                    box[j] = span
                    pass_on(j)
            del waiting[position]
        return True

    def _is_out_of_time(self) -> bool:
        self._clock.checkpoint()
        return self._clock.expired


def _cannot_hold(row: Row, box: Box) -> bool:
    low, high = interval(row.body, box)
    is_too_high = numerics.relax_lower(low, numerics.FEASIBILITY) > row.upper
    return is_too_high or numerics.relax_upper(high, numerics.FEASIBILITY) < row.lower


def _is_progress(old: Interval, new: Interval) -> bool:
    if old == new:
        return False
    width = new[1] - new[0]
    if math.isinf(width):
        moves = ((a, b) for a, b in zip(old, new, strict=True) if a != b)
        return any(abs(a - b) > _LEAST_RELATIVE_PROGRESS * (1 + abs(b)) for a, b in moves)
    return old[1] - old[0] > width * (1 + _LEAST_RELATIVE_PROGRESS) + numerics.FEASIBILITY
