"""The best tariff and the best dual bound of the search over continuous prices."""

import math
from dataclasses import dataclass

from bilevel.toolkit import Search

from ...market import Array
from .arrays import ProblemArrays

_SHARE_OF_TIME_BEFORE_ROUNDING = 0.6
_SHARE_OF_GAP_BEFORE_ROUNDING = 0.5


@dataclass(frozen=True, eq=False)
class FeasibleTariff:
    """Prices with their best responses, at which every row holds."""

    features: Array
    value: float
    multipliers: Array
    """What the objective gains for one more unit on each row's right-hand side, as the row was written."""


class Incumbent:
    """Passes tariffs and bounds on to the `Search`.

    With a price step, continuous prices are a relaxation. Its bounds hold, but its tariffs cannot be certified, so they
    are only kept here, for pruning and as the points to round.
    """

    def __init__(self, arrays: ProblemArrays, search: Search) -> None:
        self.arrays, self.search = arrays, search
        self._is_relaxed = bool(arrays.steps.any())
        self._relaxed_value = -math.inf
        self.clock = search.clock.portion(_SHARE_OF_TIME_BEFORE_ROUNDING) if self._is_relaxed else search.clock
        self.tariff: FeasibleTariff | None = None
        self.bound = math.inf
        self.conflict: list[str] = []
        """The names of the rows that have stood in the way of a tariff."""

    @property
    def value(self) -> float:
        """The best value so far, of any strategy; -inf without one."""
        return max(self._relaxed_value, -self.search.objective)

    @property
    def objective(self) -> float:
        """The same as a value to minimize."""
        return -self.value

    @property
    def allowed_gap(self) -> float:
        """How far a bound may lie above the best tariff."""
        search = self.search
        if self.value == -math.inf:
            return search.gap * self.arrays.objective_scale
        if self._is_relaxed:
            return _SHARE_OF_GAP_BEFORE_ROUNDING * search.gap * abs(self.value)
        return search.allowed_gap

    @property
    def solved(self) -> bool:
        return self.search.solved or (self._is_relaxed and self.bound <= self.value + self.allowed_gap)

    @property
    def done(self) -> bool:
        return self.solved or self.search.done or self.clock.expired

    def submit(self, tariff: FeasibleTariff, value: float | None = None) -> bool:
        """Makes the tariff the incumbent if it is certified. `value` is its worst case, if ties count against it."""
        if self._is_relaxed:
            self._relaxed_value = max(self._relaxed_value, tariff.value if value is None else value)
        elif not self.search.try_point(self.arrays.point(tariff.features, self.search)):
            return False
        self.tariff = tariff
        return True

    def prove(self, bound: float) -> None:
        """No tariff earns more than this. -inf says that none keeps the rules."""
        self.bound = min(self.bound, bound)
        if bound == -math.inf:
            rows = ", ".join(f"'{name}'" for name in self.conflict) or "the price bands, bounds and energy limits"
            self.search.prove_infeasible(f"no tariff keeps all the rules; look at {rows}")
        elif bound < math.inf:
            self.search.prove_bound(-bound)

    def prove_bound(self, bound: float, /) -> None:
        """`prove` for a bound on the value to minimize."""
        self.prove(-bound)
