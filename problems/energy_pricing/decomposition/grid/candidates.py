"""Lists of the multiples that each price may take, and the Lagrangian over them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bilevel import numerics

from ...market import Array
from ..core.arrays import ROW_TOLERANCE, SHARED, common_label
from ..core.demand import Indices, Intervals, Mask
from ..interior_point.relaxation import BoxRelaxation


@dataclass(frozen=True, eq=False)
class Candidates:
    """Values that prices may take, in the order of the prices."""

    owner: Indices
    values: Array
    features: Any
    """A sparse column for each candidate."""

    def where(self, kept: Mask) -> "Candidates":
        return Candidates(self.owner[kept], self.values[kept], self.features[:, kept])


def multiples(steps: Array, box: Intervals) -> tuple[Array, Array]:
    """The least and the greatest multiple of its step within each range, counted in steps; 0 without a step."""
    stepped = steps > 0
    low, high = (np.divide(end, steps, out=np.zeros(len(steps)), where=stepped) for end in box)
    return np.ceil(low * (1 - numerics.EPSILON)), np.floor(high * (1 + numerics.EPSILON))


def count_multiples(steps: Array, box: Intervals) -> Array:
    """How many multiples of its step each range holds."""
    first, last = multiples(steps, box)
    return np.where(steps > 0, np.maximum(last - first + 1, 0), 0.0)


def list_candidates(relaxation: BoxRelaxation, steps: Array, box: Intervals, limit_duals: Array) -> Candidates | None:
    """The grid points in the box that keep the rows in their price alone; None if some price has none.

    A price that has customers but no step must be fixed by the box, and has that one candidate.
    """
    is_listed = (steps > 0) | relaxation.curved
    counts = np.where(steps > 0, count_multiples(steps, box), is_listed).astype(np.intp)
    owner = np.repeat(np.arange(len(steps)), counts)
    rank = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    values = np.where(steps[owner] > 0, (multiples(steps, box)[0][owner] + rank) * steps[owner], box[0][owner])
    copies = relaxation.demand.select(owner)[0]
    entries = copies.features(values, copies.consumption(values, limit_duals))
    starts = np.append(copies.price_features, copies.size)
    shape = (relaxation.demand.size, len(owner))
    features = sparse.csc_array((entries, relaxation.demand.features_of(owner), starts), shape=shape)

    row_price = common_label(relaxation.matrix, relaxation.price_of_feature)
    rows = np.flatnonzero((row_price != SHARED) & is_listed[row_price] & ~relaxation.equal)
    activities = (relaxation.matrix[rows] @ features).tocoo()
    kept = np.ones(len(owner), dtype=bool)
    kept[activities.col[activities.data > relaxation.rhs[rows][activities.row] + ROW_TOLERANCE]] = False
    if np.any(is_listed & (np.bincount(owner[kept], minlength=len(steps)) == 0)):
        return None
    return Candidates(owner, values, features).where(kept)


def lagrangian(
    relaxation: BoxRelaxation, multipliers: Array, candidates: Candidates, box: Intervals
) -> tuple[float, Array]:
    """The Lagrangian's maximum over the candidates, and how much of it each candidate gives up."""
    weights = relaxation.weights(multipliers)
    values = weights @ candidates.features
    linear = weights[relaxation.demand.price_features]
    best = np.maximum(linear * box[0], linear * box[1])
    best[candidates.owner] = -np.inf
    np.maximum.at(best, candidates.owner, values)
    paid = multipliers * relaxation.rhs
    roundoff = numerics.ROUNDOFF * (np.abs(best).sum() + np.abs(paid).sum())
    bound = relaxation.constant + float(best.sum() + paid.sum() + roundoff)
    return (bound if math.isfinite(bound) else math.inf), best[candidates.owner] - values
