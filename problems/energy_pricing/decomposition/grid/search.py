"""Rounds a continuous tariff to the grid, and proves bounds that hold there."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Outcome, Program, Search, Solution

from ...market import Array
from ..branch_and_price.column_generation import lagrangian_bound
from ..core.arrays import ROW_TOLERANCE, ProblemArrays
from ..core.demand import Intervals
from ..core.incumbent import Incumbent
from ..core.propagation import greatest_limit_duals, tightened
from ..core.regions import by_first_binding_limit, regions_within, whole_regions
from ..interior_point.method import maximize_locally
from ..interior_point.relaxation import BoxRelaxation, relaxation_of
from ..interior_point.solving import precision_for
from .candidates import count_multiples, lagrangian, list_candidates, multiples
from .milp import GridMILP

_log = logging.getLogger(__name__)

_RADII = (1, 3, 10, 30, 100)
"""How many steps from the continuous price the candidates lie, in successive attempts."""
_MOST_BINARIES = 30_000
_MOST_CANDIDATE_CELLS = 1_000_000
_MOST_REPAIRS = 4
_MOST_TIGHTENINGS = 4
_ROUNDING_NODES = 500
_MILP_SHARE_OF_GAP = 0.3
_CUTOFF_SHARE_OF_GAP = 0.9

Extension = Callable[[Program, Intervals], object]
"""Adds to the MILP what the relaxation leaves out, given the prices' ranges: the devices' complementarity."""


def solve_on_grid(incumbent: Incumbent) -> None:
    """For a market without devices: rounds the best continuous tariff, and then closes the gap on the grid."""
    arrays, search = incumbent.arrays, incumbent.search
    regions = tightened(arrays, whole_regions(arrays), search.clock)
    if len(regions) < len(arrays.parts):
        return
    relaxation, grid, tariff = relaxation_of(arrays, regions), PriceGrid(arrays, search), incumbent.tariff
    if tariff is None:
        multipliers = maximize_locally(relaxation, search.clock).multipliers
    else:
        multipliers = (tariff.multipliers * arrays.row_scales)[relaxation.origin]
        prices = tariff.features[arrays.demand.price_features]
        grid.round(relaxation, prices, relaxation.prices)
        if relaxation.limit_duals[1].any():
            # Rounding down can make an energy limit bind, or bind harder. This attempt has the duals that it gives.
            grid.round(relaxation, grid.rounded_down(relaxation, prices), relaxation.prices)
    if not search.done:
        grid.prove(relaxation, multipliers)


class PriceGrid:
    """Finds tariffs on the grid, and bounds that hold for it."""

    def __init__(self, arrays: ProblemArrays, search: Search) -> None:
        self._arrays, self._search = arrays, search

    def round(self, relaxation: BoxRelaxation, centre: Array, box: Intervals) -> bool:
        """Submits the best tariffs near `centre` within the box. True if one is certified.

        The candidates reach ever further, until that gains nothing.
        """
        search, steps = self._search, self._steps(relaxation)
        limit_duals = self._arrays.demand.limit_duals(centre[: len(self._arrays.start)], self._arrays.limits)
        is_fixed = relaxation.curved & (steps == 0)
        best = -math.inf
        for radius in _RADII:
            reach = np.where(steps > 0, radius * steps, np.where(is_fixed, 0.0, np.inf))
            near = np.maximum(box[0], centre - reach), np.minimum(box[1], centre + reach)
            if search.done or (radius > 1 and count_multiples(steps, near).sum() > _MOST_BINARIES):
                break
            value = self._submit_best(relaxation, near, limit_duals)
            _log.debug("within %d steps of the continuous prices, the best tariff earns %g", radius, value)
            if math.isfinite(best) and value <= best + _MILP_SHARE_OF_GAP * self._allowed_gap:
                break
            best = value
            if np.array_equal(count_multiples(steps, near), count_multiples(steps, box)):
                break
        return math.isfinite(best)

    def rounded_down(self, relaxation: BoxRelaxation, values: Array) -> Array:
        """The values with each price at the next multiple below, or at its lowest if that is out of range."""
        steps = self._steps(relaxation)
        lowest, below = multiples(steps, (relaxation.prices[0], values))
        return np.where(steps > 0, np.maximum(lowest, below) * steps, values)

    def prove(self, relaxation: BoxRelaxation, multipliers: Array, extend: Extension | None = None) -> Array | None:
        """Solves the problem on the whole grid, if the lists are short enough.

        Args:
            relaxation: It must hold every tariff that beats the incumbent.
            multipliers: Of its rows. Any give a valid bound, and the continuous optimum's leave the fewest candidates.
            extend: For a problem with devices.

        Returns:
            The values of the MILP's best solution, if that beats the incumbent.
        """
        search, steps = self._search, self._steps(relaxation)
        cutoff = -search.objective + _CUTOFF_SHARE_OF_GAP * self._allowed_gap
        box, may_bind = self._improving_box(relaxation, multipliers, cutoff)
        # The lists cover the tariffs above the cutoff at which no energy limit binds. This bounds all others.
        unlisted = cutoff
        if may_bind:
            unlisted = math.inf if extend else max(cutoff, self._bound_where_a_limit_binds(relaxation, box, cutoff))
        if np.any(relaxation.curved & (steps == 0) & (box[0] < box[1])):
            _log.info("no bound for the grid: some price is not on it")
            return None
        cells = float(count_multiples(steps, box) @ np.maximum(relaxation.demand.counts, 1))
        if numerics.exceeds_size_limit("the grid's bound", cells, _MOST_CANDIDATE_CELLS, "candidate consumptions"):
            return None
        candidates = list_candidates(relaxation, steps, box, np.zeros(len(self._arrays.limits)))
        if candidates is None:
            self._prove(unlisted)
            return None
        bound, losses = lagrangian(relaxation, multipliers, candidates, box)
        self._prove(max(bound, unlisted))
        if search.done or bound <= cutoff:
            return None
        candidates = candidates.where(~(losses > bound - cutoff))
        if numerics.exceeds_size_limit("the grid's MILP", len(candidates.owner), _MOST_BINARIES, "candidate prices"):
            return None

        milp = GridMILP(relaxation, candidates, box)
        if extend is not None:
            extend(milp.program, milp.ranges)
        solution = self._solve(milp, cutoff=milp.objective_at(cutoff))
        values = None if solution.values is None else milp.prices(solution.values)
        if values is not None:
            self._submit(values)
        if solution.outcome is not Outcome.FAILED:
            self._prove(max(milp.value_at(solution.bound), unlisted))
        return values

    @property
    def _allowed_gap(self) -> float:
        search = self._search
        return search.gap * self._arrays.objective_scale if search.best is None else search.allowed_gap

    def _steps(self, relaxation: BoxRelaxation) -> Array:
        """The step of each of the relaxation's variables; 0 for a continuous one."""
        return np.pad(self._arrays.steps, (0, len(relaxation.start) - len(self._arrays.steps)))

    def _improving_box(self, relaxation: BoxRelaxation, multipliers: Array, cutoff: float) -> tuple[Intervals, bool]:
        """A box that holds every tariff on the grid above the cutoff, and whether an energy limit may bind in one."""
        precision, steps = precision_for(self._search), self._steps(relaxation)
        for _ in range(_MOST_TIGHTENINGS):
            low, high = relaxation.prices
            if math.isfinite(cutoff):
                bound = relaxation.bound(multipliers, relaxation.part_bounds(multipliers, precision))
                low, high = relaxation.reduced_cost_ranges(multipliers, max(bound - cutoff, 0.0), precision)
            low = np.where(steps > 0, np.clip(multiples(steps, (low, high))[0] * steps, low, high), low)
            least, most = relaxation.limit_duals
            if most.any():
                most = greatest_limit_duals(self._arrays, (low, high), (least, most), self._search.clock)
            if not most.any():
                return (low, high), False
            relaxation = replace(relaxation, prices=(low, high), limit_duals=(least, most))
        return relaxation.prices, True

    def _bound_where_a_limit_binds(self, relaxation: BoxRelaxation, box: Intervals, cutoff: float) -> float:
        """The Lagrangian bound, over continuous prices, on the tariffs at which some energy limit binds."""
        arrays, clock = self._arrays, self._search.clock.portion(0.5)
        whole = regions_within(arrays, box, relaxation.limit_duals)
        regions = tightened(arrays, [piece for region in whole for piece in by_first_binding_limit(region)], clock)
        binds = [bool(region.binding.any()) for region in regions]
        if not any(binds) or len({region.part for region in regions}) < len(arrays.parts):
            return -math.inf
        bounds = lagrangian_bound(arrays, regions, precision_for(self._search), cutoff, clock).bounds
        return float(bounds[binds].max())

    def _submit_best(self, relaxation: BoxRelaxation, box: Intervals, limit_duals: Array) -> float:
        """Returns the value of the best tariff in the box, if it is certified, and otherwise -inf.

        Where an energy limit binds, the responses move with its dual. A row that this breaks is tightened for a retry.
        """
        arrays, rows = self._arrays, len(relaxation.origin)
        for _ in range(_MOST_REPAIRS):
            candidates = list_candidates(relaxation, self._steps(relaxation), box, limit_duals)
            if candidates is None:
                break
            milp = GridMILP(relaxation, candidates, box)
            solution = self._solve(milp, clock=self._search.clock.portion(0.5), node_limit=_ROUNDING_NODES)
            if solution.values is None:
                break
            values = milp.prices(solution.values)
            if self._submit(values):
                return milp.value_at(solution.objective)
            violations = arrays.violations(arrays.respond(values[: len(arrays.start)]))[relaxation.origin]
            if violations.max(initial=0.0) <= ROW_TOLERANCE:
                break
            rhs = relaxation.rhs.copy()
            rhs[:rows] -= 2 * violations
            relaxation = replace(relaxation, rhs=rhs)
        return -math.inf

    def _solve(self, milp: GridMILP, **request: Any) -> Solution:
        gap = _MILP_SHARE_OF_GAP * self._allowed_gap / milp.unit
        return self._search.optimize(milp.program, absolute_gap=gap, tolerance=numerics.DUAL_TOLERANCE, **request)

    def _submit(self, values: Array) -> bool:
        arrays, search = self._arrays, self._search
        return search.try_point(arrays.point(arrays.respond(values[: len(arrays.start)]), search))

    def _prove(self, bound: float) -> None:
        if bound == -math.inf:
            self._search.prove_infeasible("no prices that are multiples of the step keep all the rules")
        elif bound < math.inf:
            self._search.prove_bound(-bound)
