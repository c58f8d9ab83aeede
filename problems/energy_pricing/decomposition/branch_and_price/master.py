"""The restricted master problem of Dantzig and Wolfe: the best convex combination of the prices tried so far."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bilevel import numerics
from bilevel.toolkit import Clock, Outcome, Program
from bilevel.toolkit.solvers import IncrementalLP

from ...market import Array
from ..core.arrays import SHARED
from ..core.demand import Indices, Mask
from ..core.regions import RegionStack

_FIRST_PRICES = 5
# Every region keeps a little weight. At none, its multipliers would be arbitrary and its bound useless.
_LEAST_WEIGHT = 1e-4


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """The master problem's duals, and the mean and variance of each price under its weights."""

    multipliers: Array
    """One for each of the stack's rows; none is negative."""
    attained: Array
    """For each price, the Lagrangian's greatest value among those tried."""
    weights: Array
    """One for each region."""
    prices: Array
    variances: Array
    is_penalized: bool
    """It breaks a row, and pays the penalty."""


class RestrictedMaster:
    """Rows may be broken at a penalty, so there is always a solution. Bands are added only once they are broken."""

    def __init__(self, stack: RegionStack, penalty: float) -> None:
        self._stack, self._penalty = stack, penalty
        arrays, prices, regions = stack.arrays, len(stack.price_region), len(stack.regions)
        self._cost_scale = arrays.objective_scale / len(arrays.start)
        sums = np.concatenate([np.zeros(prices), np.ones(len(arrays.parts))])
        # The LP minimizes, so its costs and duals are the negated gains and multipliers.
        self._program = IncrementalLP(Program(), Clock())
        self._program.add_sparse_rows(sparse.csr_array((len(sums), 0)), sums, sums)
        self._rows: Indices = np.zeros(0, dtype=np.intp)
        self._first_row = len(sums)
        # For each column: its features, the price that it is a trial of (or -1), and that price's value.
        self._features = sparse.csc_array((stack.demand.size, regions))
        self._owner, self._price = np.full(regions, -1), np.zeros(regions)
        self._slack_of = np.full(regions, -1)

        siblings = np.bincount(stack.part_of)[stack.part_of]
        weights = sparse.vstack(
            [-_incidence(stack.price_region, regions), _incidence(stack.part_of, len(arrays.parts)).T]
        )
        self._program.add_columns(np.zeros(regions), weights, np.minimum(_LEAST_WEIGHT, 0.01 / siblings))
        self._add_rows(np.flatnonzero(arrays.row_price[stack.row_origin] < 0))
        self._seed()

    def add(self, chosen: Mask, prices: Array, consumption: Array) -> None:
        """Adds a column for each chosen price."""
        demand, owners = self._stack.demand, np.flatnonzero(chosen)
        at = demand.features_of(owners)
        starts = np.concatenate([[0], np.cumsum(1 + 3 * demand.counts[owners])])
        entries = (demand.features(prices, consumption)[at], at, starts)
        features = sparse.csc_array(entries, shape=(demand.size, len(owners)))
        matrix = sparse.vstack([_incidence(owners, self._first_row).T, self._matrix @ features])
        self._program.add_columns(-(self._stack.objective @ features) / self._cost_scale, matrix)
        self._record(features, owners, prices[owners], np.full(len(owners), -1))

    def solve(self, clock: Clock) -> MasterSolution | None:
        """Solves the LP, adding rows until none is violated. None if it fails or the time runs out."""
        stack = self._stack
        while not clock.expired and self._program.solve(clock, primal=True, heuristic=True) is Outcome.OPTIMAL:
            shares, duals = self._program.values(), -self._program.row_duals()
            weights = shares[: len(stack.regions)]
            row_weights = np.where(stack.row_region == SHARED, 1.0, weights[stack.row_region])
            broken = stack.matrix @ (self._features @ shares) / row_weights > stack.rhs + numerics.TIGHT_TOLERANCE
            broken[self._rows] = False
            if broken.any():
                self._add_rows(np.flatnonzero(broken))
                continue
            multipliers = np.zeros(len(stack.rhs))
            multipliers[self._rows] = np.maximum(duals[self._first_row :], 0.0) * self._cost_scale
            trials, count = self._owner >= 0, len(stack.price_region)
            owner, price = self._owner[trials], self._price[trials]
            share = np.maximum(shares[trials], 0.0)
            share /= np.bincount(owner, share, count)[owner]
            mean = np.clip(np.bincount(owner, share * price, count).astype(float), *stack.prices)
            variances = np.bincount(owner, share * (price - mean[owner]) ** 2, count).astype(float)
            slacks = self._slack_of >= 0
            counted = row_weights[self._slack_of[slacks]] > 2 * _LEAST_WEIGHT
            is_penalized = bool(np.any(counted & (shares[slacks] > 10 * numerics.TIGHT_TOLERANCE)))
            return MasterSolution(multipliers, duals[:count] * self._cost_scale, weights, mean, variances, is_penalized)
        return None

    def _seed(self) -> None:
        """Adds the first columns: prices across each range, and those that the parent node found."""
        stack = self._stack
        demand, (low, high) = stack.demand, stack.prices
        inherited = zip(*(region.seeds for region in stack.regions), strict=False)
        trials = [low + (high - low) * share**1.5 for share in np.linspace(0, 1, _FIRST_PRICES)]
        trials += [np.clip(np.concatenate(seeds), low, high) for seeds in inherited]
        for k, prices in enumerate(trials):
            new = np.ones(len(low), dtype=bool)
            for earlier in trials[:k]:
                new &= prices != earlier
            most, least = (demand.consumption(prices, limit_duals) for limit_duals in stack.limit_duals)
            self.add(new, prices, most)
            loose = new & (demand.by_price(most - least) > 0)
            if loose.any():
                self.add(loose, prices, least)

    def _add_rows(self, rows: Indices) -> None:
        """Adds the rows, each with a penalized slack. A region's own rows scale with its weight."""
        stack, count = self._stack, len(rows)
        region, rhs = stack.row_region[rows], stack.rhs[rows]
        own = np.flatnonzero(region != SHARED)
        scaled = sparse.csr_array((rhs[own], (own, region[own])), shape=(count, len(self._owner)))
        upper = np.where(region == SHARED, rhs, 0.0)
        self._program.add_sparse_rows(stack.matrix[rows] @ self._features - scaled, -np.inf, upper)
        first = self._first_row + len(self._rows)
        self._rows = np.concatenate([self._rows, rows])
        self._matrix = stack.matrix[self._rows].tocsc()
        costs = np.full(count, self._penalty * stack.arrays.objective_scale / self._cost_scale)
        self._program.add_columns(costs, -_incidence(first + np.arange(count), first + count).T)
        self._record(sparse.csc_array((stack.demand.size, count)), np.full(count, -1), np.zeros(count), rows)

    def _record(self, features: Any, owners: Indices, prices: Array, slack_of: Indices) -> None:
        self._features = sparse.hstack([self._features, features], format="csc")
        self._owner, self._price = np.concatenate([self._owner, owners]), np.concatenate([self._price, prices])
        self._slack_of = np.concatenate([self._slack_of, slack_of])


def _incidence(members: Indices, size: int) -> Any:
    """Row k has a 1 in column members[k]."""
    return sparse.csr_array((np.ones(len(members)), members, np.arange(len(members) + 1)), shape=(len(members), size))
