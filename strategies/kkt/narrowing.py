"""Bounds on multipliers and slacks from the followers' structure and from complementarity, without an LP."""

import math
from collections import ChainMap, defaultdict
from collections.abc import Iterable, Iterator, MutableMapping

from bilevel.toolkit import Clock, Row
from bilevel.toolkit.algebra import Interval, interval, tighten
from bilevel.toolkit.optimality import merit_order_cuts, multiplier_ranges

from .single_level import SingleLevel

_SURELY = 1e-6
_LONGEST_ROW_TO_PROBE, _ROWS_FOR_A_PROBE = 40, 24
_VISITS_FOR_A_ROW, _ROUNDS = 30, 2
_MOST_MISSES_IN_A_ROW = 30
_WORTH_PASSING_ON = 1e-3
_USABLE = (1e-3, 1e7)

_Box = MutableMapping[int, Interval]


def narrow(single: SingleLevel, clock: Clock) -> dict[int, Interval]:
    """Bounds multipliers and slacks in place, drops the pairs that this settles, and adds cuts. Returns all bounds.

    Each bilevel-feasible point keeps some of its multipliers, and all of those that the model uses as prices.
    """
    program = single.program
    box = program.box() | single.problem.box
    is_priced = any(f.duals or not f.own.issuperset(f.stake.variables) for f in single.problem.followers)
    # With fixed costs and nothing curved, the multipliers have no part in the bound.
    if program.is_linear and not is_priced:
        return box
    for conditions in single.conditions:
        for j, (low, high) in {} if clock.expired else multiplier_ranges(conditions, box, clock).items():
            box[j] = (max(low, box[j][0]), min(high, box[j][1]))
    prober = _Prober(single, clock)
    if not prober.run(box):
        return program.box() | single.problem.box
    multipliers = (side.multiplier for conditions in single.conditions for side in conditions.sides)
    for j in (*multipliers, *(j for pair in single.pairs for j in (pair.slack, pair.multiplier))):
        low, high = box[j]
        program.restrict(j, -_usable(-low), _usable(high))
    single.pairs = [pair for pair in single.pairs if box[pair.slack][1] > 0 and box[pair.multiplier][1] > 0]
    cuts = [cut for conditions in single.conditions for cut in merit_order_cuts(conditions, box)] if is_priced else []
    program.rows += cuts
    single.cuts = len(cuts)
    return box


def _usable(limit: float) -> float:
    """An upper bound that is no trouble to a solver: neither huge, nor all but zero."""
    return math.inf if limit > _USABLE[1] else max(limit, _USABLE[0]) if limit > 0 else 0.0


class _Prober:
    """While one of a pair is positive the other is zero, so whatever follows from that bounds it."""

    def __init__(self, single: SingleLevel, clock: Clock) -> None:
        self._rows, self._clock = single.program.rows, clock
        self.partner: dict[int, list[int]] = defaultdict(list)
        for pair in single.pairs:
            self.partner[pair.slack].append(pair.multiplier)
            self.partner[pair.multiplier].append(pair.slack)
        self._rows_of: dict[int, list[int]] = defaultdict(list)
        for position, row in enumerate(self._rows):
            for j in row.body.variables:
                self._rows_of[j].append(position)
        self._curved = set().union(*(row.body.nonlinear.variables for row in self._rows))

    def run(self, box: dict[int, Interval]) -> bool:
        """False if no point seems left, which is for a solver to confirm."""
        changed = list(box)
        for _ in range(_ROUNDS):
            if not self._propagate(box, changed, _VISITS_FOR_A_ROW * len(self._rows), math.inf):
                return False
            changed = list(self._probed(box))
        return self._propagate(box, changed, _VISITS_FOR_A_ROW * len(self._rows), math.inf)

    def _probed(self, box: dict[int, Interval]) -> Iterator[int]:
        """The variables whose bounds improve. Those that have one are tried only where a function is curved."""
        misses = 0
        for j, others in self.partner.items():
            if misses > _MOST_MISSES_IN_A_ROW or self._clock.expired:
                return
            if box[j][1] == math.inf or (box[j][1] > 0 and not self._curved.isdisjoint(others)):
                misses = 0 if self._probe(box, j) else misses + 1
                if not misses:
                    yield j

    def _probe(self, box: dict[int, Interval], j: int) -> bool:
        others, (low, high) = self.partner[j], box[j]
        trial = ChainMap(dict.fromkeys(others, (0.0, 0.0)), box)
        most = trial[j][1] if self._propagate(trial, others, _ROWS_FOR_A_PROBE, _LONGEST_ROW_TO_PROBE) else 0.0
        box[j] = (low, max(low, most))
        return most < high

    def _propagate(self, box: _Box, changed: Iterable[int], visits: int, longest: float) -> bool:
        waiting: dict[int, None] = {}

        def pass_on(j: int) -> None:
            waiting.update((k, None) for k in self._rows_of[j] if len(self._rows[k].body.terms) <= longest)
            for other in self.partner.get(j, ()) if box[j][0] > _SURELY else ():
                if box[other][1] > 0 and box[other][0] <= _SURELY:
                    box[other] = (0.0, 0.0)
                    pass_on(other)

        for j in changed:
            pass_on(j)
        while waiting and visits > 0 and (visits % 256 or not self._clock.expired):
            position, visits = next(iter(waiting)), visits - 1
            row = self._rows[position]
            local = {j: box[j] for j in row.body.variables}
            if _is_broken(row, local):
                return False
            tighten(local, [row], passes=1)
            for j, span in local.items():
                if _is_news(box[j], span):
                    box[j] = span
                    pass_on(j)
            del waiting[position]
        return True


def _is_broken(row: Row, box: dict[int, Interval]) -> bool:
    low, high = interval(row.body, box)
    return low - row.upper > _SURELY * (1 + abs(low)) or row.lower - high > _SURELY * (1 + abs(high))


def _is_news(old: Interval, new: Interval) -> bool:
    if old == new:
        return False
    width = new[1] - new[0]
    if math.isinf(width):
        return any(abs(a - b) > _WORTH_PASSING_ON * (1 + abs(b)) for a, b in zip(old, new, strict=True) if a != b)
    return old[1] - old[0] > width * (1 + _WORTH_PASSING_ON) + _SURELY
