"""The problem over one box of prices, in the shape that the interior-point method and the bounds take."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel._building import cached_property

from ...market import Array
from ..demand import Demand, Indices, Mask, Span
from ..form import SHARED, Form, common_label
from ..maxima import Maxima, maximise
from ..regions import Region

_ROUNDING = 1e-12
_BISECTIONS = 6
# Nothing splits these premiums, so what is lost here stays in the gap.
_SHARE_OF_LOOSENESS = 1e-4


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Maximise objective @ features, with matrix @ features at most rhs. A "price" without cells is any variable."""

    demand: Demand
    prices: Span
    premiums: Span
    start: Array
    sizes: Array
    """The order of magnitude of each price."""
    part_of: Indices
    objective: Array
    constant: float
    money: float
    matrix: Any
    rhs: Array
    equal: Mask
    """The rows that are equations."""
    origin: Indices
    """The rows of the form that come first here."""

    @cached_property
    def curved(self) -> Mask:
        return self.demand.counts > 0

    @cached_property
    def price_of_feature(self) -> Indices:
        return np.repeat(np.arange(len(self.start)), 1 + 3 * self.demand.counts)

    @cached_property
    def row_part(self) -> Indices:
        return common_label(self.matrix, self.part_of[self.price_of_feature])

    @cached_property
    def unit(self) -> float:
        """The money that hangs on one price."""
        return self.money / int(self.curved.sum())

    def features(self, prices: Array) -> Array:
        """Where no energy limit binds."""
        return self.demand.features(prices, self.demand.consumption(prices, np.zeros(len(self.premiums[0]))))

    def value(self, prices: Array) -> float:
        return float(self.objective @ self.features(prices)) + self.constant

    def weights(self, multipliers: Array) -> Array:
        """Of the features, in the Lagrangian."""
        return np.asarray(self.objective - multipliers @ self.matrix)

    def part_bounds(self, multipliers: Array, precision: float, *, gains: bool = True) -> Array:
        """The most that each part adds to the Lagrangian. Without `gains`, the objective is left out."""
        weights = self.weights(multipliers) if gains else -multipliers @ self.matrix
        maxima = self._maxima(weights, precision).bounds
        own, paid = self.row_part != SHARED, multipliers * self.rhs
        parts = np.concatenate([self.part_of, self.row_part[own]])
        return np.bincount(parts, np.concatenate([maxima, (paid + _ROUNDING * np.abs(paid))[own]])).astype(float)

    def promising(self, multipliers: Array, losses: Array | float, precision: float) -> Span:
        """The ranges without ends where a price alone takes more than its loss off the Lagrangian's maximum."""
        weights = self.weights(multipliers)
        best = self._maxima(weights, precision)
        ends = []
        for side, end in enumerate(self.prices):
            cut, kept = end, np.where(self.curved, best.prices, end)
            for _ in range(_BISECTIONS):
                middle = (cut + kept) / 2
                beyond = replace(self, prices=(middle, end) if side else (end, middle))
                hopeless = beyond._maxima(weights, precision).bounds < best.bounds - losses
                cut, kept = np.where(hopeless, middle, cut), np.where(hopeless, kept, middle)
            ends.append(cut)
        return ends[0], ends[1]

    def bound(self, multipliers: Array, part_bounds: Array) -> float:
        """No tariff earns more, whatever the multipliers, if those of inequalities are not negative."""
        shared = self.row_part == SHARED
        total = self.constant + float(multipliers[shared] @ self.rhs[shared] + part_bounds.sum())
        return total if np.isfinite(total) else np.inf

    def _maxima(self, weights: Array, precision: float) -> Maxima:
        return maximise(self, weights, precision * self.unit, _SHARE_OF_LOOSENESS)


def relaxation_of(form: Form, regions: list[Region]) -> Relaxation:
    """`regions` has one for each part."""
    low, high = np.empty((2, len(form.start)))
    least, most = np.empty((2, len(form.limits)))
    part_of = np.empty(len(low), dtype=np.intp)
    for region in regions:
        part = form.parts[region.part]
        low[part.prices], high[part.prices] = region.prices
        least[part.customers], most[part.customers] = region.premiums
        part_of[part.prices] = region.part
    # An energy limit that cannot bind needs no row.
    rows = np.flatnonzero(~form.when_binding & ((form.limit_of < 0) | (most[form.limit_of] > 0)))
    start = np.clip(form.start, low, high)
    sizes = np.where((form.demand.counts > 0) & (start > 0), start, np.maximum(np.abs(low), np.abs(high)))
    return Relaxation(
        demand=form.demand,
        prices=(low, high),
        premiums=(least, most),
        start=start,
        sizes=np.where(sizes > 0, sizes, 1.0),
        part_of=part_of,
        objective=form.objective,
        constant=form.constant,
        money=form.money,
        matrix=form.matrix[rows],
        rhs=form.rhs[rows],
        equal=np.zeros(len(rows), dtype=bool),
        origin=rows,
    )
