"""Boxes of prices and limit duals. The regions of one part cover all that the part can do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...market import Array
from .arrays import SHARED, ProblemArrays
from .demand import Indices, Intervals, Mask


@dataclass(frozen=True, eq=False)
class Region:
    """A box of one part's prices and limit duals."""

    part: int
    prices: Intervals
    limit_duals: Intervals
    binding: Mask
    """The customers who use up their energy limit here."""
    seeds: tuple[Array, ...]
    """Prices worth trying first."""
    bound: float = math.inf
    """No tariff that puts this part in this region earns more."""

    def split_at_price(self, position: int, value: float) -> list["Region"]:
        return [replace(self, prices=half) for half in _halves(self.prices, position, value)]

    def split_at_limit_dual(self, customer: int) -> list["Region"]:
        """Splits on whether the limit binds, since its dual is 0 unless it does; after that, in the middle."""
        low, high = (float(ends[customer]) for ends in self.limit_duals)
        if self.binding[customer]:
            return [replace(self, limit_duals=half) for half in _halves(self.limit_duals, customer, (low + high) / 2)]
        binding = self.binding.copy()
        binding[customer] = True
        return [replace(self, limit_duals=_halves(self.limit_duals, customer, 0.0)[0]), replace(self, binding=binding)]


def whole_regions(arrays: ProblemArrays) -> list[Region]:
    """For each part, one region that holds all that it can do."""
    most = np.where(np.isfinite(arrays.limits), arrays.demand.greatest_limit_duals(len(arrays.limits)), 0.0)
    return regions_within(arrays, arrays.implied, (np.zeros(len(most)), most))


def regions_within(arrays: ProblemArrays, prices: Intervals, limit_duals: Intervals) -> list[Region]:
    """Each part's share of one box for the whole market."""
    return [
        Region(
            number,
            (prices[0][part.prices], prices[1][part.prices]),
            (limit_duals[0][part.customers], limit_duals[1][part.customers]),
            np.zeros(len(part.customers), dtype=bool),
            (arrays.start[part.prices],),
        )
        for number, part in enumerate(arrays.parts)
    ]


def by_first_binding_limit(region: Region) -> list[Region]:
    """One region in which no limit binds, and one for each customer whose limit is the first to."""
    found = []
    for customer in np.flatnonzero((region.limit_duals[1] > 0) & ~region.binding):
        region, binding = region.split_at_limit_dual(int(customer))
        found.append(binding)
    return [region, *found]


class RegionStack:
    """Regions side by side, each with its own copy of its part's prices, cells, customers and rows."""

    def __init__(self, arrays: ProblemArrays, regions: Sequence[Region]) -> None:
        self.arrays, self.regions = arrays, list(regions)
        parts = [arrays.parts[region.part] for region in regions]
        self.part_of = np.array([region.part for region in regions])
        self.prices = _joined([region.prices for region in regions])
        self.limit_duals = _joined([region.limit_duals for region in regions])
        self.binding = np.concatenate([region.binding for region in regions])
        self.price_origin, self.price_region = _copies([part.prices for part in parts])
        self.customer_origin, self.customer_region = _copies([part.customers for part in parts])
        self.limits = arrays.limits[self.customer_origin]

        demand, _ = arrays.demand.select(self.price_origin)
        customer = self._copy_of_customer(demand.customer, self.price_region[demand.price_of])
        self.demand = replace(demand, customer=customer)
        features = arrays.demand.features_of(self.price_origin)
        self.objective = arrays.objective[features]

        own_rows, row_region = _copies([part.rows for part in parts])
        rows = np.concatenate([arrays.shared_rows, own_rows])
        row_region = np.concatenate([np.full(len(arrays.shared_rows), SHARED), row_region])
        blocks = sparse.block_diag([part.matrix for part in parts], format="csr")
        matrix = sparse.csr_array(sparse.vstack([arrays.matrix[arrays.shared_rows][:, features], blocks], format="csr"))
        applies = ~arrays.when_binding[rows]
        applies[~applies] = self.binding[self._copy_of_customer(arrays.limit_of[rows[~applies]], row_region[~applies])]
        self.matrix, self.row_origin, self.row_region = matrix[applies], rows[applies], row_region[applies]
        self.rhs = arrays.rhs[self.row_origin]

    def per_region(self, values: Array, owner: Indices) -> list[Array]:
        """Splits the values by their region, which `owner` gives in ascending order."""
        return np.split(values, np.searchsorted(owner, np.arange(1, len(self.regions))))

    def _copy_of_customer(self, customer: Indices, region: Indices) -> Indices:
        count = len(self.arrays.limits)
        return np.searchsorted(self.customer_region * count + self.customer_origin, region * count + customer)


def _halves(span: Intervals, position: int, value: float) -> tuple[Intervals, Intervals]:
    low, high = span[0].copy(), span[1].copy()
    low[position] = high[position] = value
    return (span[0], high), (low, span[1])


def _joined(spans: Sequence[Intervals]) -> Intervals:
    return np.concatenate([low for low, _ in spans]), np.concatenate([high for _, high in spans])


def _copies(originals: Sequence[Indices]) -> tuple[Indices, Indices]:
    """For each copy, its original and its region."""
    return np.concatenate(originals), np.repeat(np.arange(len(originals)), [len(found) for found in originals])
