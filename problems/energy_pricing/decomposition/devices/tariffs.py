"""Turns points and active sets of the relaxation into tariffs, and keeps the best."""

import math

import numpy as np

from ...market import Array
from ..core.arrays import ROW_TOLERANCE
from ..core.incumbent import Incumbent
from ..interior_point.method import LocalOptimum, maximize_locally
from ..interior_point.solving import feasible_tariff
from .alternating import improving_tariffs
from .conditions import ActiveSet, OptimalityConditions
from .strict import StrictTariff, make_strict

_SHARE_OF_GAP = 0.9
# As shares of the target gap: the least gain that is worth another turn, a certificate, and a thinner margin.
_GAIN_FOR_A_TURN = 0.02
_GAIN_FOR_A_CERTIFICATE = 1e-3
_GAIN_FOR_A_MARGIN = 0.3


class DeviceTariffs:
    """The primal side of the search.

    Args:
        incumbent: Takes the tariffs and bounds.
        conditions: The relaxation.
        margins: For a strict tariff, the widest first. They apply if ties go against the leader.
    """

    def __init__(self, incumbent: Incumbent, conditions: OptimalityConditions, margins: tuple[float, ...]) -> None:
        self.incumbent, self.conditions, self._margins = incumbent, conditions, margins
        self.pessimistic = incumbent.search.problem.pessimistic
        self.best: LocalOptimum | None = None
        self.value = -math.inf
        self.cutoff = -math.inf
        """The conditions may leave out tariffs that earn less, so no lower bound is proven."""
        self._least_violation = math.inf

    @property
    def target_gap(self) -> float:
        """How far a bound may lie above the best tariff."""
        return _SHARE_OF_GAP * self.incumbent.allowed_gap

    @property
    def optimistic_value(self) -> float:
        """What the best tariff would earn if ties that no tariff can break went well. No bound falls below it."""
        return -math.inf if self.best is None else self.conditions.relaxation.value(self.best.prices)

    def prove(self, bound: float) -> None:
        """Proves a bound that holds within the conditions."""
        self.incumbent.prove(max(bound, self.cutoff))

    def search_near(self, values: Array, *, flows_first: bool = False) -> None:
        """Looks for tariffs near a point of the relaxation."""
        least_gain, clock = _GAIN_FOR_A_TURN * self.target_gap, self.incumbent.clock
        if self.incumbent.done:
            return
        for found in improving_tariffs(self.conditions, values, least_gain, clock, flows_first=flows_first):
            self._offer(found)
            if self.incumbent.done:
                break

    def solve_active_set(self, active_set: ActiveSet) -> LocalOptimum:
        """Returns the best tariff with this active set, or else the point that breaks the rows least."""
        found = maximize_locally(self.conditions.relaxation, self.incumbent.clock, self.conditions.box(active_set))
        if self._offer(found):
            self.search_near(found.prices, flows_first=True)
        return found

    def strict_near(self, values: Array) -> StrictTariff | None:
        """The strict tariff near a point, with the widest margin that costs little."""
        optimistic_value = self.conditions.relaxation.value(values)
        least_gain = _GAIN_FOR_A_MARGIN * self.target_gap
        best = None
        for margin in self._margins:
            strict = make_strict(self.conditions, values, margin, self.incumbent.search.clock)
            if strict is None:
                break
            if strict.optimum.violation > ROW_TOLERANCE:
                self._note_violations(strict)
                break
            if best is None or strict.worst_value > best.worst_value + least_gain:
                best = strict
            if best.worst_value >= optimistic_value - least_gain:
                break
        return best

    def _offer(self, found: LocalOptimum) -> bool:
        """Submits the point, made strict if need be. True if it is the best so far."""
        relaxation, incumbent = self.conditions.relaxation, self.incumbent
        value = relaxation.value(found.prices)
        least_value = self.value + _GAIN_FOR_A_CERTIFICATE * self.target_gap
        if found.violation > ROW_TOLERANCE or value <= least_value:
            return False
        strict = None
        if self.pessimistic:
            strict = self.strict_near(found.prices)
            if strict is None or strict.worst_value <= least_value:
                return False
            found, value = strict.optimum, strict.worst_value
        if not incumbent.submit(feasible_tariff(incumbent.arrays, relaxation, found), value):
            return False
        self.best, self.value = found, value
        if strict is not None:
            incumbent.search.note("margin", strict.margin)
        return True

    def _note_violations(self, strict: StrictTariff) -> None:
        """Keeps the rows that the nearest miss breaks, to say what stands in the way if no tariff is found."""
        relaxation = strict.relaxation
        excess = (relaxation.matrix @ relaxation.features(strict.optimum.prices) - relaxation.rhs)[
            : len(relaxation.origin)
        ]
        excess = np.where(excess > ROW_TOLERANCE, excess, 0.0)
        if excess.any() and strict.optimum.violation < self._least_violation:
            self._least_violation = strict.optimum.violation
            self.incumbent.conflict = self.incumbent.arrays.conflicting_rows(relaxation.origin, excess)
