"""The problem over one box of prices, in the shape that the interior-point method and the bounds take."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel import numerics
from bilevel._building import cached_property

from ...market import Array
from ..core.arrays import SHARED, ProblemArrays, common_label
from ..core.demand import Demand, Indices, Intervals, Mask
from ..core.maxima import Maxima, maximize_each
from ..core.regions import Region

_BISECTIONS = 6
# Nothing splits these limit duals, so what is lost here stays in the gap.
_SHARE_OF_LOOSENESS = 1e-4


@dataclass(frozen=True, eq=False)
class BoxRelaxation:
    """Maximize objective @ features, with matrix @ features at most rhs. A "price" without cells is any variable."""

    demand: Demand
    prices: Intervals
    limit_duals: Intervals
    start: Array
    sizes: Array
    """The order of magnitude of each price."""
    part_of: Indices
    objective: Array
    constant: float
    objective_scale: float
    matrix: Any
    rhs: Array
    equal: Mask
    """The rows that are equations."""
    origin: Indices
    """The rows of the problem that come first here."""

    @cached_property
    def curved(self) -> Mask:
        """The prices that customers pay. The problem is linear in the others."""
        return self.demand.counts > 0

    @cached_property
    def price_of_feature(self) -> Indices:
        return np.repeat(np.arange(len(self.start)), 1 + 3 * self.demand.counts)

    @cached_property
    def row_part(self) -> Indices:
        return common_label(self.matrix, self.part_of[self.price_of_feature])

    @cached_property
    def unit(self) -> float:
        """The objective's size for each price."""
        return self.objective_scale / int(self.curved.sum())

    def features(self, prices: Array) -> Array:
        """The features of the responses, if no energy limit binds."""
        return self.demand.features(prices, self.demand.consumption(prices, np.zeros(len(self.limit_duals[0]))))

    def value(self, prices: Array) -> float:
        return float(self.objective @ self.features(prices)) + self.constant

    def weights(self, multipliers: Array) -> Array:
        """The features' coefficients in the Lagrangian."""
        return np.asarray(self.objective - multipliers @ self.matrix)

    def part_bounds(self, multipliers: Array, precision: float, *, with_objective: bool = True) -> Array:
        """The most that each part adds to the Lagrangian."""
        weights = self.weights(multipliers) if with_objective else -multipliers @ self.matrix
        maxima = self._maxima(weights, precision).bounds
        own, paid = self.row_part != SHARED, multipliers * self.rhs
        parts = np.concatenate([self.part_of, self.row_part[own]])
        return np.bincount(parts, np.concatenate([maxima, (paid + numerics.ROUNDOFF * np.abs(paid))[own]])).astype(
            float
        )

    def reduced_cost_ranges(self, multipliers: Array, losses: Array | float, precision: float) -> Intervals:
        """Reduced-cost fixing: cuts off the ends at which a price lowers the Lagrangian by more than its loss."""
        weights = self.weights(multipliers)
        best = self._maxima(weights, precision)
        ends = []
        for end in self.prices:
            cut, kept = end, np.where(self.curved, best.prices, end)
            for _ in range(_BISECTIONS):
                middle = (cut + kept) / 2
                beyond = replace(self, prices=(np.minimum(middle, end), np.maximum(middle, end)))
                is_dominated = beyond._maxima(weights, precision).bounds < best.bounds - losses
                cut, kept = np.where(is_dominated, middle, cut), np.where(is_dominated, kept, middle)
            ends.append(cut)
        return ends[0], ends[1]

    def bound(self, multipliers: Array, part_bounds: Array) -> float:
        """The Lagrangian bound. It holds for any multipliers, if those of inequalities are not negative."""
        shared = self.row_part == SHARED
        total = self.constant + float(multipliers[shared] @ self.rhs[shared] + part_bounds.sum())
        return total if np.isfinite(total) else np.inf

    def _maxima(self, weights: Array, precision: float) -> Maxima:
        return maximize_each(self, weights, precision * self.unit, _SHARE_OF_LOOSENESS)


def relaxation_of(arrays: ProblemArrays, regions: list[Region]) -> BoxRelaxation:
    """The problem over one region for each part."""
    low, high = np.empty((2, len(arrays.start)))
    least, most = np.empty((2, len(arrays.limits)))
    part_of = np.empty(len(low), dtype=np.intp)
    for region in regions:
        part = arrays.parts[region.part]
        low[part.prices], high[part.prices] = region.prices
        least[part.customers], most[part.customers] = region.limit_duals
        part_of[part.prices] = region.part
    # An energy limit that cannot bind needs no row.
    rows = np.flatnonzero(~arrays.when_binding & ((arrays.limit_of < 0) | (most[arrays.limit_of] > 0)))
    start = np.clip(arrays.start, low, high)
    sizes = np.where((arrays.demand.counts > 0) & (start > 0), start, np.maximum(np.abs(low), np.abs(high)))
    return BoxRelaxation(
        demand=arrays.demand,
        prices=(low, high),
        limit_duals=(least, most),
        start=start,
        sizes=np.where(sizes > 0, sizes, 1.0),
        part_of=part_of,
        objective=arrays.objective,
        constant=arrays.constant,
        objective_scale=arrays.objective_scale,
        matrix=arrays.matrix[rows],
        rhs=arrays.rhs[rows],
        equal=np.zeros(len(rows), dtype=bool),
        origin=rows,
    )
