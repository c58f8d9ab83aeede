"""Branch and price over regions, for a market without devices."""

import logging
import math
from collections.abc import Iterator

import numpy as np

from bilevel import numerics
from bilevel._building.best_first import BestFirstQueue

from ...market import Array
from ..core.arrays import ProblemArrays
from ..core.incumbent import Incumbent
from ..core.propagation import tightened
from ..core.regions import Region, by_first_binding_limit, whole_regions
from ..interior_point.solving import solve_in_one_pass
from .branching import branches
from .column_generation import LagrangianBound, lagrangian_bound
from .slp import solve_by_slp

_log = logging.getLogger(__name__)

# The root's bound is worked out far beyond the gap, which makes the prices and multipliers sharp too.
_ROOT_SHARE_OF_GAP = 1e-3
_NODE_SHARE_OF_GAP = 0.05
_PRUNING_SHARE_OF_GAP = 0.9
_LEAST_IMPROVEMENT_SHARE_OF_GAP = 1e-3
_NODE_SHARE_OF_TIME = 0.5
_CELLS_FOR_INTERIOR_POINT = 1000
_MOST_COPIED_CELLS = 1_000_000
_LEAST_TRUST_RADIUS = 1e-4
_MOST_TRUST_RADIUS = 0.2
_HEURISTIC_FREQUENCY = 4


class BranchAndPrice:
    """A node is a list of regions, with at least one for each part. A tariff lies in one region of each part."""

    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, self._arrays, self._clock = incumbent, incumbent.arrays, incumbent.clock
        self._queue: BestFirstQueue[list[Region]] = BestFirstQueue(incumbent, gap_share=_PRUNING_SHARE_OF_GAP)
        self._other_starts = _starts(self._arrays, incumbent.search.seed)

    def run(self, max_rounds: int) -> int:
        """Searches up to so many nodes, and returns their number."""
        arrays, incumbent, queue = self._arrays, self._incumbent, self._queue
        regions = tightened(arrays, whole_regions(arrays), self._clock)
        # The master problem's simplex steps grow with the square of the market, and interior-point steps do not.
        if len(arrays.demand.customer) > _CELLS_FOR_INTERIOR_POINT and len(regions) == len(arrays.parts):
            solve_in_one_pass(incumbent, regions)
            if incumbent.solved:
                return 1
        self._try_todays_tariff()
        self._push(regions, incumbent.bound)
        for negated_bound, regions in queue.select(max_rounds):
            self._process(regions, -negated_bound)
        if queue.bound == math.inf:
            incumbent.prove(-math.inf)
        return queue.nodes

    @property
    def _cutoff(self) -> float:
        """Nothing with a bound below this needs searching."""
        return -self._queue.cutoff

    def _push(self, regions: list[Region], bound: float) -> None:
        """A node in which some part has no region left is infeasible."""
        if len({region.part for region in regions}) == len(self._arrays.parts):
            self._queue.push(-bound, regions)

    def _process(self, regions: list[Region], bound: float) -> None:
        queue, number = self._queue, self._queue.nodes
        share = _ROOT_SHARE_OF_GAP if number == 1 else _NODE_SHARE_OF_GAP
        precision = max(self._incumbent.search.gap * share, numerics.FINEST_TOLERANCE)
        clock = self._clock.portion(_NODE_SHARE_OF_TIME)
        relaxed = lagrangian_bound(self._arrays, regions, precision, self._cutoff, clock)
        bound = min(bound, relaxed.bound)
        _log.debug("node %d: %d regions, bound %g", number, len(regions), bound)
        if relaxed.conflict:
            self._incumbent.conflict = list(relaxed.conflict)
        if relaxed.master_solution is None or bound <= self._cutoff:
            queue.set_aside(-bound)
            return
        heuristic_is_due = number <= _HEURISTIC_FREQUENCY or number % _HEURISTIC_FREQUENCY == 0
        if heuristic_is_due:
            self._find_tariff(relaxed)
        regions = relaxed.regions()
        kept = [min(region.bound, bound) > self._cutoff for region in regions]
        for region, keep in zip(regions, kept, strict=True):
            if not keep:
                queue.set_aside(-min(region.bound, bound))
        children = self._children(relaxed, regions, kept) if any(kept) else []
        for child in children:
            self._push(child, bound)
        if not children:
            queue.set_aside(-bound)
            if not heuristic_is_due:
                self._find_tariff(relaxed)

    def _children(self, relaxed: LagrangianBound, regions: list[Region], kept: list[bool]) -> list[list[Region]]:
        """Branches first on whether an energy limit binds, as no other split tightens the bound as much."""
        cells = len(relaxed.stack.demand.customer)
        if numerics.exceeds_size_limit("branching", cells, _MOST_COPIED_CELLS, "copies of consumptions"):
            return []
        if self._queue.nodes == 1 and all(kept):
            pieces = [by_first_binding_limit(region) for region in regions]
            unsplit = [own[0] for own in pieces if len(own) == 1]
            split = [region for own in pieces if len(own) > 1 for region in own]
            if split:
                return [unsplit + tightened(self._arrays, split, self._clock)]
        return branches(relaxed, regions, kept, self._clock)

    def _try_todays_tariff(self) -> None:
        """Leaves a tariff even if a time limit or Ctrl-C comes during the first bound."""
        arrays, search = self._arrays, self._incumbent.search
        if search.best is None and not search.done:
            features = arrays.respond(arrays.start)
            if arrays.is_feasible(features):
                search.try_point(arrays.point(features, search))

    def _find_tariff(self, relaxed: LagrangianBound) -> None:
        """Runs the local method from the master problem's prices, in the region of most weight in each part."""
        arrays, incumbent, stack, master = self._arrays, self._incumbent, relaxed.stack, relaxed.master_solution
        assert master is not None
        by_weight = np.argsort(master.weights, kind="stable")
        heaviest = list(dict(zip(stack.part_of[by_weight], by_weight, strict=True)).values())
        own_prices = np.isin(stack.price_region, heaviest)
        own_customers = np.isin(stack.customer_region, heaviest)
        prices = np.empty(len(arrays.start))
        prices[stack.price_origin[own_prices]] = master.prices[own_prices]
        binding = np.zeros(len(arrays.limits), dtype=bool)
        binding[stack.customer_origin[own_customers]] = stack.binding[own_customers]

        sizes = np.maximum(prices, 0.1 * arrays.start) + np.finfo(float).tiny
        spread = np.sqrt(master.variances[own_prices]) / sizes[stack.price_origin[own_prices]]
        violation = arrays.violations(arrays.respond(prices)).max(initial=0.0)
        radius = float(np.clip(max(spread.max(), 10 * violation), _LEAST_TRUST_RADIUS, _MOST_TRUST_RADIUS))
        found = solve_by_slp(arrays, prices, binding, radius, self._clock)
        if found is None and incumbent.tariff is None:
            start = next(self._other_starts)
            found = solve_by_slp(arrays, start, np.zeros_like(binding), _MOST_TRUST_RADIUS, self._clock)
        least_value = incumbent.value + _LEAST_IMPROVEMENT_SHARE_OF_GAP * incumbent.allowed_gap
        if found is not None and found.value > least_value:
            incumbent.submit(found)


def _starts(arrays: ProblemArrays, seed: int) -> Iterator[Array]:
    """Today's prices, and then prices scattered around them."""
    random = np.random.default_rng(seed)
    yield arrays.start
    while True:
        yield np.clip(arrays.start * random.lognormal(0.0, 0.5, len(arrays.start)), *arrays.implied)
