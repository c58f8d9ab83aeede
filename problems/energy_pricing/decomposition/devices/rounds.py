"""Rounds of branching on which bounds the flows rest on.

Parts alone are far easier than the whole market, and suffice unless a rule that they share binds.
"""

import numpy as np

from bilevel.toolkit import Clock, Outcome, Point

from ...market import Array
from ..direct.interior import Ascent
from ..direct.solving import precision_for
from ..form import SHARED
from .conditions import Pattern
from .envelope import Envelope
from .patterns import resting
from .progress import Progress
from .switches import Switches

_FIRST_NODES, _MORE_NODES = 300, 5
_MOST_FLOWS = 3000
_NEARLY_ALL = 0.98


class Rounds:
    def __init__(self, progress: Progress, relaxed: Ascent) -> None:
        self._progress, self._relaxed = progress, relaxed
        self._conditions, self._search = progress.conditions, progress.search
        self._relaxation = progress.conditions.relaxation
        self._precision = precision_for(self._search)
        self._lagrangian = self._relaxation.part_bounds(relaxed.multipliers, self._precision)
        self._bounds = self._lagrangian.copy()
        """Of each part, with the shared rows priced as in the relaxation."""
        self._sizes = np.bincount(self._relaxation.part_of[self._conditions.flows], minlength=len(self._bounds))
        self._open = set(np.flatnonzero((self._sizes > 0) & (self._sizes <= _MOST_FLOWS)).tolist())
        self._tried: set[bytes] = set()
        self._nodes = _FIRST_NODES

    def run(self, most: int) -> int:
        """Until a round learns nothing, though no limit stopped it. Returns their number."""
        progress, centre, rounds = self._progress, None, 0
        if not self._open:
            return 0
        self._envelope = Envelope(self._relaxation, self._precision)
        self._envelope.add_cuts(self._relaxed, wide=True)
        while rounds < most and not progress.done and progress.bound > progress.hoped + progress.room / _NEARLY_ALL:
            rounds += 1
            if progress.found is not None and progress.found is not centre:
                self._envelope.add_cuts(centre := progress.found)
            known = len(self._tried)
            finished = self._by_parts()
            if finished and not progress.done and self._sizes.sum() <= _MOST_FLOWS:
                finished = self._whole()
            if finished and len(self._tried) == known and progress.found is centre:
                break
            self._nodes *= 1 if finished else _MORE_NODES
        return rounds

    def _by_parts(self) -> bool:
        """Says whether each part was solved to the end."""
        progress, relaxation, bounds, multipliers = (
            self._progress,
            self._relaxation,
            self._bounds,
            self._relaxed.multipliers,
        )
        reached = self._reached()
        parts = sorted(self._open, key=lambda part: reached[part] - bounds[part])
        share = self._share((bounds - reached)[parts]) if parts else 0.0
        parts = [part for part in parts if bounds[part] > reached[part] + share / _NEARLY_ALL]
        losses = (self._lagrangian - reached - share)[relaxation.part_of]
        ranges = relaxation.promising(multipliers, losses, self._precision) if parts else relaxation.prices
        finished, together = True, self._pattern()
        for place, part in enumerate(parts):
            if progress.done:
                return False
            switches = Switches(self._conditions, self._envelope, part, multipliers, ranges, bool(progress.margins))
            clock = self._search.clock.portion(1 / (len(parts) - place))
            ended, bound, values = self._solve(switches, reached[part] + share, share, clock)
            finished &= ended
            bounds[part] = min(bounds[part], bound)
            progress.prove(relaxation.bound(multipliers, bounds) if bound > -np.inf else bound)
            if values is not None:
                together = switches.pattern(values, together)
            if ended and (
                values is None or progress.found is None or not self._follow(switches.pattern(values, self._pattern()))
            ):
                self._open.remove(part)
            elif not ended and values is not None and progress.found is not None:
                self._follow(switches.pattern(values, self._pattern()))
        if not np.array_equal(together, self._pattern()):
            self._follow(together)
        return finished

    def _whole(self) -> bool:
        progress, relaxation, multipliers = self._progress, self._relaxation, self._relaxed.multipliers
        enough = progress.hoped + progress.room
        # What each part may lose, and still leave the market better than the best tariff.
        losses = self._lagrangian - self._bounds + relaxation.bound(multipliers, self._bounds) - enough
        ranges = relaxation.promising(multipliers, losses[relaxation.part_of], self._precision)
        switches = Switches(self._conditions, self._envelope, None, multipliers, ranges, bool(progress.margins))
        for part in np.flatnonzero(self._bounds < self._lagrangian):
            switches.limit(int(part), multipliers, self._bounds[part])
        ended, bound, values = self._solve(
            switches, enough - relaxation.constant, progress.room / 2, self._search.clock
        )
        progress.prove(relaxation.constant + bound)
        if values is not None:
            self._follow(switches.pattern(values, self._pattern()))
        return ended

    def _reached(self) -> Array:
        """Each part's value in the best tariff, to set against its bound."""
        relaxation, found = self._relaxation, self._progress.found
        if found is None:
            return np.full(len(self._bounds), -np.inf)
        shared = np.where(relaxation.row_part == SHARED, self._relaxed.multipliers, 0.0)
        terms = relaxation.weights(shared) * relaxation.features(found.prices)
        return np.bincount(relaxation.part_of[relaxation.price_of_feature], terms).astype(float)

    def _share(self, gaps: Array) -> float:
        """The gap that a part may keep: all that the others leave of the room. `gaps` are in falling order."""
        progress = self._progress
        least = progress.room / (2 * len(gaps))
        if progress.found is None:
            return least
        excess = self._relaxation.bound(self._relaxed.multipliers, self._bounds) - progress.hoped - progress.room
        return max(least, _NEARLY_ALL * float(np.max((np.cumsum(gaps) - excess) / np.arange(1, len(gaps) + 1))))

    def _pattern(self) -> Pattern:
        found = self._progress.found
        return resting(self._conditions, self._relaxed.prices if found is None else found.prices)

    def _follow(self, pattern: Pattern) -> bool:
        """Finds what a new pattern really earns, and cuts off what the envelope promised beyond that."""
        if self._progress.done or pattern.tobytes() in self._tried:
            return False
        self._tried.add(pattern.tobytes())
        self._envelope.add_cuts(self._progress.settle(pattern))
        return True

    def _solve(self, switches: Switches, enough: float, gap: float, clock: Clock) -> tuple[bool, float, Point | None]:
        """Whether it ran to the end, a bound, and a solution worth more than `enough`."""
        unit = self._relaxation.unit
        solution = self._search.optimize(
            switches.program,
            clock=clock,
            gap=0.0,
            absolute_gap=gap / unit,
            cutoff=-enough / unit,
            node_limit=self._nodes,
        )
        values = solution.values if -solution.objective * unit > enough - gap * _NEARLY_ALL else None
        # The ranges left out what earns less than enough, so nothing lower is proven.
        return solution.outcome is not Outcome.STOPPED, max(-solution.bound * unit, enough), values
