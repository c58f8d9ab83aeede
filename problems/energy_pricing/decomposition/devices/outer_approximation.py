"""A polyhedral outer approximation of the relaxation, for a mixed-integer solver to branch on.

Each price has a column, and one more for each *slice*: what its cells add to the objective or to one row. A cut
weighs a price's slices as some multipliers do, and `maximize_each` proves its right-hand side. So every cut is valid
whatever the curves' shape, and near those multipliers the cuts are as tight as the Lagrangian.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bilevel import numerics

from ...market import Array
from ..core.arrays import SHARED, common_label
from ..core.demand import Demand, Indices, Intervals, Mask
from ..core.maxima import maximize_each
from ..interior_point.method import LocalOptimum
from ..interior_point.relaxation import BoxRelaxation

_STEPS = np.array([0.015, 0.045, 0.08, 0.12, 0.17, 0.23, 0.3, 0.39, 0.5, 0.65, 0.85, 1.2, 3.0])
_WIDE = np.concatenate([-_STEPS[::-1], _STEPS])
_NEAR = np.array([-0.1, -0.04, -0.01, 0.01, 0.04, 0.1])
_COARSE = np.array([-3.0, -0.3, -0.1, 0.1, 0.3, 3.0])
"""Where cuts touch, as logarithms of the ratio to a given price."""


@dataclass(frozen=True)
class _PriceCopies:
    demand: Demand
    prices: Intervals
    limit_duals: Intervals


class OuterApproximation:
    """Maximize gains @ columns * unit. The prices' columns come first, each divided by its size."""

    def __init__(self, relaxation: BoxRelaxation, precision: float) -> None:
        self._relaxation, self._precision = relaxation, precision
        demand, price_of, count = relaxation.demand, relaxation.price_of_feature, len(relaxation.start)
        of_cell = np.ones(demand.size, dtype=bool)
        of_cell[demand.price_features] = False
        # The prices' ranges stand in for the bands.
        alone = common_label(relaxation.matrix, price_of) != SHARED
        self._dropped = alone & (abs(relaxation.matrix) @ of_cell.astype(float) > 0)
        self.rows = np.flatnonzero(~self._dropped)
        lines = sparse.vstack([-relaxation.objective[None] / relaxation.unit, relaxation.matrix[self.rows]], "csr")
        entries = lines.tocoo()
        row, feature, value = (x[of_cell[entries.col]] for x in (entries.row, entries.col, entries.data))
        keys, slice_of = np.unique(row.astype(np.int64) * count + price_of[feature], return_inverse=True)
        self._line, self._owner = np.divmod(keys, count)
        slices = sparse.csr_array((value, (slice_of, feature)), shape=(len(keys), demand.size))
        self._scales = abs(slices) @ np.abs(relaxation.features(relaxation.sizes))
        self._scales[self._scales == 0] = 1.0
        self._slices = sparse.diags_array(1 / self._scales) @ slices

        on_slices = sparse.csr_array((self._scales, (self._line, np.arange(len(keys)))), (lines.shape[0], len(keys)))
        on_prices = lines[:, demand.price_features] @ sparse.diags_array(relaxation.sizes)
        lines = sparse.hstack([on_prices, on_slices], format="csr")
        self.gains, self.matrix = -lines[[0]].toarray()[0], lines[1:]
        self.part_of = np.concatenate([relaxation.part_of, relaxation.part_of[self._owner]])
        each = sparse.eye_array(len(keys), format="csr")
        least, most = (s * self._maxima(s * self._slices, self._owner) for s in (-1, 1))
        low, high = relaxation.prices
        self.lower = np.concatenate([low / relaxation.sizes, least])
        self.upper = np.concatenate([high / relaxation.sizes, most])
        self._cuts, self._rhs = sparse.csr_array((0, len(self.gains))), np.zeros(0)
        self._touches = np.zeros((3, 0))
        """For each cut: its price, and the range in which it is meant to touch."""
        self._add_secant_cuts(-each, self._owner, relaxation.start, _COARSE)

    def add_cuts(self, point: LocalOptimum, *, wide: bool = False) -> None:
        """Adds the cuts that make the approximation tight around the point."""
        relaxation, curved = self._relaxation, np.flatnonzero(self._relaxation.curved)
        multipliers = point.multipliers / relaxation.unit
        weights = -np.concatenate([[1.0], multipliers[self.rows]])[self._line] * self._scales
        weights[np.abs(weights) < numerics.EPSILON] = 0.0
        at = np.searchsorted(curved, self._owner), np.arange(len(weights))
        mix = sparse.csr_array((weights, at), shape=(len(curved), len(weights)))
        self._add_secant_cuts(mix, curved, point.prices, _WIDE if wide else _NEAR)
        kept = np.where(self._dropped, 0.0, point.multipliers)
        slopes = relaxation.weights(kept)[relaxation.demand.price_features[curved]] / relaxation.unit
        self._add(mix, curved, slopes, (relaxation.prices[0][curved], relaxation.prices[1][curved]))

    def cuts(self, own: Mask, prices: Intervals) -> tuple[Any, Array]:
        """The matrix and right-hand sides of the cuts that matter to some columns, within the ranges."""
        owner, (left, right) = self._touches[0].astype(int), self._touches[1:]
        wanted = own[owner] & (left <= prices[1][owner]) & (right >= prices[0][owner])
        return self._cuts[wanted], self._rhs[wanted]

    def _add_secant_cuts(self, mix: Any, owner: Indices, centre: Array, steps: Array) -> None:
        """Adds cuts with the slopes of the chords between the steps, and of the chord over the whole range."""
        relaxation, (low, high) = self._relaxation, self._relaxation.prices
        grid = np.array([low, *(np.clip(centre * np.exp(step), low, high) for step in steps), high])
        weights = mix @ self._slices
        heights = np.array([weights @ relaxation.features(prices) for prices in grid])
        left, right = np.append(np.arange(len(grid) - 1), 0), np.append(np.arange(1, len(grid)), len(grid) - 1)
        runs = (grid[right] - grid[left])[:, owner]
        chord, which = np.nonzero(runs > numerics.EPSILON**0.5 * relaxation.sizes[owner])
        slopes = (heights[left] - heights[right])[chord, which] / runs[chord, which]
        self._add(mix[which], owner[which], slopes, (grid[left[chord], owner[which]], grid[right[chord], owner[which]]))

    def _add(self, mix: Any, owner: Indices, slopes: Array, span: Intervals) -> None:
        """Adds cuts. Each is a row of `mix` times the slices, plus its slope times its price."""
        relaxation, each = self._relaxation, np.arange(len(owner))
        slopes = np.where(np.abs(slopes * relaxation.sizes[owner]) < numerics.EPSILON, 0.0, slopes)
        at = each, relaxation.demand.price_features[owner]
        maxima = self._maxima(
            mix @ self._slices + sparse.csr_array((slopes, at), (len(owner), relaxation.demand.size)), owner
        )
        tilt = sparse.csr_array((slopes * relaxation.sizes[owner], (each, owner)), (len(owner), len(relaxation.start)))
        finite = np.isfinite(maxima)
        self._cuts = sparse.vstack([self._cuts, sparse.hstack([tilt, mix], format="csr")[finite]], format="csr")
        self._rhs = np.concatenate([self._rhs, maxima[finite]])
        self._touches = np.hstack([self._touches, np.array([owner, *span])[:, finite]])

    def _maxima(self, weights: Any, owner: Indices) -> Array:
        """The proven maximum of each row of weights, which are all on its owner's features."""
        relaxation, entries = self._relaxation, weights.tocoo()
        demand = relaxation.demand.select(owner)[0]
        shift = demand.price_features - relaxation.demand.price_features[owner]
        flat = np.bincount(entries.col + shift[entries.row], entries.data, demand.size).astype(float)
        copies = _PriceCopies(
            demand, (relaxation.prices[0][owner], relaxation.prices[1][owner]), relaxation.limit_duals
        )
        return maximize_each(copies, flat, self._precision).bounds if len(owner) else np.zeros(0)
