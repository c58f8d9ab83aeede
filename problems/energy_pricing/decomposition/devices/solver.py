"""The search where there are devices: relax complementarity, find tariffs, then branch where a gap remains."""

import logging
import math

import numpy as np

from bilevel import numerics
from bilevel.toolkit import Point, Program

from ...market import Array
from ..core.demand import Intervals
from ..core.device_recognition import LinearDevice
from ..core.incumbent import Incumbent
from ..core.propagation import tightened
from ..core.regions import whole_regions
from ..grid.search import PriceGrid
from ..interior_point.method import LocalOptimum, maximize_locally
from ..interior_point.relaxation import relaxation_of
from ..interior_point.solving import prove_lagrangian_bound
from .alternating import active_bounds
from .branching import MOST_FLOWS, ComplementarityBranching
from .complementarity import add_complementarity
from .conditions import OptimalityConditions, optimality_conditions
from .energy_limits import tighten_limit_duals
from .tariffs import DeviceTariffs

_log = logging.getLogger(__name__)

_RELAXATION_SHARE_OF_TIME = 0.5
_GAPS_FOR_BRANCHING = 3
"""Within so many allowed gaps, branching is quicker than looking for a better tariff first."""
_MOST_TIGHTENINGS = 4


class DeviceSearch:
    """Runs the stages in turn. `margins` are those of a strict tariff, the widest first."""

    def __init__(self, incumbent: Incumbent, devices: list[LinearDevice], margins: tuple[float, ...]) -> None:
        self._incumbent, self._devices, self._margins = incumbent, devices, margins
        self._arrays, self._search = incumbent.arrays, incumbent.search

    def run(self, max_rounds: int) -> int:
        """Searches for up to so many rounds, and returns their number."""
        arrays, incumbent, clock = self._arrays, self._incumbent, self._incumbent.clock
        # The ranges stand in for the bands when branching, so they are tightened twice.
        regions = tightened(arrays, tightened(arrays, whole_regions(arrays), clock), clock)
        if len(regions) < len(arrays.parts):
            incumbent.prove(-math.inf)
            return 1
        conditions = optimality_conditions(arrays, self._devices, relaxation_of(arrays, regions))
        tariffs = DeviceTariffs(incumbent, conditions, self._margins)
        # Over many days, each step of the usual search for a first tariff takes seconds.
        is_large = len(conditions.flows) > MOST_FLOWS
        if is_large:
            self._try_prices(conditions.relaxation.start)
        relaxed = maximize_locally(conditions.relaxation, clock.portion(_RELAXATION_SHARE_OF_TIME))
        prove_lagrangian_bound(incumbent, conditions.relaxation, relaxed)
        _log.info("without complementarity, %d flows give a bound of %g", len(conditions.flows), incumbent.bound)
        if is_large:
            self._keep_schedules(tariffs, relaxed.prices)
        tariffs.search_near(relaxed.prices)
        if incumbent.bound > tariffs.value + _GAPS_FOR_BRANCHING * tariffs.target_gap and not incumbent.solved:
            self._try_prices(conditions.relaxation.start)
            self._keep_schedules(tariffs, conditions.relaxation.start)
            tariffs.search_near(relaxed.prices, flows_first=True)
        for _ in range(min(max_rounds - 1, _MOST_TIGHTENINGS)):
            if incumbent.done or not tighten_limit_duals(tariffs, relaxed.multipliers):
                break
        rounds = 1
        if max_rounds > 1 and not incumbent.done:
            rounds += ComplementarityBranching(tariffs, relaxed).run(max_rounds - 1)
        if arrays.steps.any() and not self._search.done:
            # The tightened limit duals hold only above the best continuous tariff, so the grid takes the first ones.
            self._solve_on_grid(tariffs, conditions, relaxed)
        if self._search.best is None and not incumbent.conflict:
            origin = conditions.relaxation.origin
            incumbent.conflict = arrays.conflicting_rows(origin, relaxed.multipliers[: len(origin)])
        return rounds

    def _solve_on_grid(self, tariffs: DeviceTariffs, conditions: OptimalityConditions, relaxed: LocalOptimum) -> None:
        """Rounds the best continuous tariff, and then closes the gap on the grid.

        A strict tariff comes first, as its printed prices need no goodwill.
        """
        search, relaxation = self._search, conditions.relaxation
        grid = PriceGrid(self._arrays, search)

        def round_strictly(values: Array) -> None:
            strict = tariffs.strict_near(values)
            if strict is not None:
                grid.round(strict.relaxation, strict.optimum.prices, strict.box)

        def extend(program: Program, prices: Intervals) -> None:
            every_flow = np.full(len(conditions.flows), True)
            add_complementarity(program, conditions, every_flow, prices, vertices=tariffs.pessimistic)

        if tariffs.best is not None:
            prices = tariffs.best.prices
            round_strictly(prices)
            if not tariffs.pessimistic and not search.done:
                grid.round(relaxation, prices, conditions.box(active_bounds(conditions, prices)))
            self._try_prices(grid.rounded_down(relaxation, prices))
        if search.done or numerics.exceeds_size_limit("the grid's bound", len(conditions.flows), MOST_FLOWS, "flows"):
            return
        values = grid.prove(relaxation, relaxed.multipliers, extend)
        if values is not None and tariffs.pessimistic and not search.done:
            round_strictly(values)

    def _responses(self, prices: Array) -> Point:
        """The prices with every customer's and every device's best response."""
        arrays, search = self._arrays, self._search
        point = arrays.point(arrays.respond(prices[: len(arrays.start)]), search)
        for device in self._devices:
            point |= search.best_response(device.follower, point).values or {}
        return point

    def _try_prices(self, prices: Array) -> None:
        """Submits these prices if there is no tariff yet, so that a time limit still leaves one."""
        if self._search.best is None:
            self._search.try_point(self._responses(prices))

    def _keep_schedules(self, tariffs: DeviceTariffs, prices: Array) -> None:
        """Finds the best tariff at which the devices run as they do at these prices."""
        if not self._incumbent.done:
            point, values = self._responses(prices), prices.copy()
            values[tariffs.conditions.flows] = [point[j] for device in self._devices for j in device.flows]
            tariffs.solve_active_set(active_bounds(tariffs.conditions, values))
