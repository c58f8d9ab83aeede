"""Branching on the devices' complementarity, by outer approximation.

Each round solves MILPs for a bound, solves the smooth problem of each new active set for a tariff, and adds cuts there.
Parts alone are far easier than the whole market, and suffice unless a row that they share binds.
"""

import logging
from typing import NamedTuple

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Clock, Outcome, Point

from ...market import Array
from ..core.arrays import SHARED
from ..core.demand import Intervals
from ..interior_point.method import LocalOptimum
from ..interior_point.solving import precision_for
from .alternating import active_bounds
from .complementarity import ComplementarityMILP
from .conditions import ActiveSet
from .outer_approximation import OuterApproximation
from .tariffs import DeviceTariffs

_log = logging.getLogger(__name__)

MOST_FLOWS = 3000
"""The most in one MILP."""
_FIRST_NODE_LIMIT = 300
_NODE_LIMIT_GROWTH = 5
_SHARE_OF_GAP = 0.98
"""Aiming just inside a gap keeps roundoff from leaving it open."""


class _MilpResult(NamedTuple):
    finished: bool
    """No limit stopped it."""
    bound: float
    values: Point | None
    """A solution that may beat the cutoff."""


class ComplementarityBranching:
    """`relaxed` is the optimum without complementarity. Its multipliers price the rows that parts share."""

    def __init__(self, tariffs: DeviceTariffs, relaxed: LocalOptimum) -> None:
        self._tariffs, self._relaxed, self._incumbent = tariffs, relaxed, tariffs.incumbent
        self._conditions, self._relaxation = tariffs.conditions, tariffs.conditions.relaxation
        self._precision = precision_for(self._incumbent.search)
        self._lagrangian = self._relaxation.part_bounds(relaxed.multipliers, self._precision)
        self._bounds = self._lagrangian.copy()
        """For each part, with the shared rows priced."""
        self._flow_counts = np.bincount(self._relaxation.part_of[self._conditions.flows], minlength=len(self._bounds))
        self._open_parts = {
            part
            for part, count in enumerate(self._flow_counts.tolist())
            if count and not numerics.exceeds_size_limit("branching on a class", count, MOST_FLOWS, "flows")
        }
        self._tried: set[bytes] = set()
        self._node_limit = _FIRST_NODE_LIMIT

    def run(self, max_rounds: int) -> int:
        """Runs rounds until the gap closes, or one learns nothing though no limit stopped it. Returns their number."""
        tariffs, incumbent = self._tariffs, self._incumbent
        if not self._open_parts:
            return 0
        self._approximation = OuterApproximation(self._relaxation, self._precision)
        self._approximation.add_cuts(self._relaxed, wide=True)
        last_best, rounds = None, 0
        while rounds < max_rounds and not incumbent.done:
            if incumbent.bound <= tariffs.optimistic_value + tariffs.target_gap / _SHARE_OF_GAP:
                break
            rounds += 1
            if tariffs.best is not None and tariffs.best is not last_best:
                last_best = tariffs.best
                self._approximation.add_cuts(last_best)
            known = len(self._tried)
            finished = self._solve_parts()
            if finished and not incumbent.done and self._flow_counts.sum() <= MOST_FLOWS:
                finished = self._solve_whole()
            _log.debug("round %d: bound %g, best tariff %g", rounds, incumbent.bound, tariffs.value)
            if not finished:
                self._node_limit *= _NODE_LIMIT_GROWTH
            elif len(self._tried) == known and tariffs.best is last_best:
                break
        return rounds

    def _solve_parts(self) -> bool:
        """Solves a MILP for each part whose gap is too wide. True if all ran to the end."""
        tariffs, relaxation, bounds = self._tariffs, self._relaxation, self._bounds
        multipliers, values = self._relaxed.multipliers, self._part_values()
        parts = sorted(self._open_parts, key=lambda part: values[part] - bounds[part])
        gap = self._gap_for_each_part((bounds - values)[parts]) if parts else 0.0
        parts = [part for part in parts if bounds[part] > values[part] + gap / _SHARE_OF_GAP]
        if not parts:
            return True
        losses = (self._lagrangian - values - gap)[relaxation.part_of]
        ranges = relaxation.reduced_cost_ranges(multipliers, losses, self._precision)
        finished, combined = True, self._best_active_set()
        for place, part in enumerate(parts):
            if self._incumbent.done:
                return False
            milp = self._milp(part, ranges)
            result = self._solve(milp, values[part] + gap, gap, self._incumbent.clock.portion(1 / (len(parts) - place)))
            finished &= result.finished
            bounds[part] = min(bounds[part], result.bound)
            tariffs.prove(relaxation.bound(multipliers, bounds) if result.bound > -np.inf else -np.inf)
            is_new = False
            if result.values is not None:
                combined = milp.active_set(result.values, combined)
                if tariffs.best is not None:
                    is_new = self._try_active_set(milp.active_set(result.values, self._best_active_set()))
            if result.finished and not is_new:
                self._open_parts.remove(part)
        if not np.array_equal(combined, self._best_active_set()):
            self._try_active_set(combined)
        return finished

    def _solve_whole(self) -> bool:
        """Solves one MILP for the whole market. True if it ran to the end."""
        tariffs, relaxation, multipliers = self._tariffs, self._relaxation, self._relaxed.multipliers
        cutoff = tariffs.optimistic_value + tariffs.target_gap
        # What each part may lose, and still leave the market above the cutoff.
        losses = self._lagrangian - self._bounds + relaxation.bound(multipliers, self._bounds) - cutoff
        milp = self._milp(
            None, relaxation.reduced_cost_ranges(multipliers, losses[relaxation.part_of], self._precision)
        )
        for part in np.flatnonzero(self._bounds < self._lagrangian):
            milp.add_part_bound(int(part), multipliers, self._bounds[part])
        result = self._solve(milp, cutoff - relaxation.constant, tariffs.target_gap / 2, self._incumbent.clock)
        tariffs.prove(relaxation.constant + result.bound)
        if result.values is not None:
            self._try_active_set(milp.active_set(result.values, self._best_active_set()))
        return result.finished

    def _milp(self, part: int | None, ranges: Intervals) -> ComplementarityMILP:
        multipliers, vertices = self._relaxed.multipliers, self._tariffs.pessimistic
        return ComplementarityMILP(self._conditions, self._approximation, part, multipliers, ranges, vertices)

    def _part_values(self) -> Array:
        """Each part's value in the best tariff, with the shared rows priced as in its bound."""
        relaxation, best = self._relaxation, self._tariffs.best
        if best is None:
            return np.full(len(self._bounds), -np.inf)
        shared = np.where(relaxation.row_part == SHARED, self._relaxed.multipliers, 0.0)
        terms = relaxation.weights(shared) * relaxation.features(best.prices)
        return np.bincount(relaxation.part_of[relaxation.price_of_feature], terms).astype(float)

    def _gap_for_each_part(self, gaps: Array) -> float:
        """The widest gap that each part may keep with the market's gap closed. `gaps` are in falling order."""
        tariffs = self._tariffs
        least = tariffs.target_gap / (2 * len(gaps))
        if tariffs.best is None:
            return least
        bound = self._relaxation.bound(self._relaxed.multipliers, self._bounds)
        excess = bound - tariffs.optimistic_value - tariffs.target_gap
        return max(least, _SHARE_OF_GAP * float(np.max((np.cumsum(gaps) - excess) / np.arange(1, len(gaps) + 1))))

    def _best_active_set(self) -> ActiveSet:
        best = self._tariffs.best or self._relaxed
        return active_bounds(self._conditions, best.prices)

    def _try_active_set(self, active_set: ActiveSet) -> bool:
        """Finds what an active set really earns, and cuts off what the MILP promised beyond that. True if it is new."""
        if self._incumbent.done or active_set.tobytes() in self._tried:
            return False
        self._tried.add(active_set.tobytes())
        self._approximation.add_cuts(self._tariffs.solve_active_set(active_set))
        return True

    def _solve(self, milp: ComplementarityMILP, cutoff: float, gap: float, clock: Clock) -> _MilpResult:
        unit = self._relaxation.unit
        solution = self._incumbent.search.optimize(
            milp.program,
            clock=clock,
            gap=0.0,
            absolute_gap=gap / unit,
            cutoff=-cutoff / unit,
            node_limit=self._node_limit,
        )
        values = solution.values if -solution.objective * unit > cutoff - gap * _SHARE_OF_GAP else None
        # The ranges left out what earns less than the cutoff, so nothing lower is proven.
        return _MilpResult(solution.outcome is not Outcome.STOPPED, max(-solution.bound * unit, cutoff), values)
