"""A local optimum and its multipliers, by Mehrotra's interior-point method. No bound rests on its accuracy.

Each step costs one sparse factorisation, and the number of steps hardly grows with the size of the market.
Rows may be broken at a penalty, so there is always an interior.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bilevel import numerics
from bilevel.toolkit import Clock

from ...market import Array
from ..core.demand import Intervals
from .newton import NewtonSystem
from .relaxation import BoxRelaxation

_MOST_STEPS = 90
_PENALTY = 300.0
"""For breaking a row by the size of its terms, in multiples of the objective's size."""
_FIRST_BARRIER, _LAST_BARRIER = 0.1, 1e-11
_STEPS_AT_LAST_BARRIER = 12
_REGULARISATION = numerics.EPSILON
_START_INSIDE = 0.1
_FRACTION_TO_BOUNDARY = 0.995
_MOST_PRICE_FALL = 0.6


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    prices: Array
    multipliers: Array
    violation: float
    """The most that a row is broken by."""


def maximize_locally(
    relaxation: BoxRelaxation, clock: Clock, box: Intervals | None = None, bonus: Array | float = 0.0
) -> LocalOptimum:
    """Finds a local optimum: within `box`, if one is given, and with a `bonus` for each unit of each price."""
    method = _InteriorPoint(relaxation, box or relaxation.prices, bonus)
    left = _STEPS_AT_LAST_BARRIER
    for _ in range(_MOST_STEPS):
        clock.checkpoint()
        if not len(method.free) or clock.expired or not method.step():
            break
        if method.barrier < 2 * _LAST_BARRIER:
            left -= 1
            if not left or method.residual < _LAST_BARRIER:
                break
    prices = method.prices
    for end in box or relaxation.prices:
        prices = np.where(np.abs(prices - end) < numerics.FINEST_TOLERANCE * relaxation.sizes, end, prices)
    excess = relaxation.matrix @ relaxation.features(prices) - relaxation.rhs
    multipliers = np.where(relaxation.equal, method.y, np.maximum(method.y, 0.0)) * relaxation.unit
    return LocalOptimum(prices, multipliers, float(np.where(relaxation.equal, np.abs(excess), excess).max(initial=0.0)))


class _InteriorPoint:
    """The iterate.

    `gaps` and `duals` are complementary pairs, in four runs: lower bounds, upper bounds, slacks and violations.
    """

    def __init__(self, relaxation: BoxRelaxation, box: Intervals, bonus: Array | float) -> None:
        self._relaxation, (low, high) = relaxation, box
        self.free = free = np.flatnonzero(high - low > numerics.FINEST_TOLERANCE * relaxation.sizes)
        self._sizes, self._curved = relaxation.sizes[free], relaxation.curved[free]
        margin = _START_INSIDE * np.minimum(high - low, relaxation.sizes)
        self.prices = np.clip(relaxation.start, low + margin, high - margin)
        self._gains = relaxation.objective.copy()
        self._gains[relaxation.demand.price_features] += bonus
        self._gains /= relaxation.unit
        count = len(relaxation.price_of_feature)
        entries = np.ones(count), relaxation.price_of_feature, np.arange(count + 1)
        self._spread = sparse.csr_array(entries, shape=(count, len(low)))[:, free]
        pattern = sparse.csr_array(abs(relaxation.matrix) @ self._spread)
        pattern.data[:] = 1.0
        self._newton = NewtonSystem(pattern) if len(free) else None

        # A row over many prices has a multiplier to match, so its barrier counts for as many.
        spans = np.maximum(pattern @ self._curved.astype(float), 1.0)
        self._weights = np.concatenate([np.ones(2 * len(free)), spans, spans])
        self._cuts = np.cumsum([len(free), len(free), len(spans)])
        self._excess = relaxation.matrix @ relaxation.features(self.prices) - relaxation.rhs
        tiny = _FIRST_BARRIER * spans * relaxation.unit / (_PENALTY * relaxation.objective_scale)
        slacks = np.where(relaxation.equal, tiny, np.maximum(-self._excess, _START_INSIDE))
        inside = (self.prices - low)[free] / self._sizes, (high - self.prices)[free] / self._sizes
        self._gaps = np.concatenate([*inside, slacks, tiny])
        self._duals = _FIRST_BARRIER * self._weights / self._gaps
        self.y = np.where(relaxation.equal, 0.0, np.split(self._duals, self._cuts)[2])
        self._damping, self._last_move = np.zeros((2, len(free)))
        self._last_rates: Any = None
        self.barrier, self.residual = _FIRST_BARRIER, np.inf

    def step(self) -> bool:
        """Takes one predictor-corrector step. False if the arithmetic broke down, which leaves the last point."""
        relaxation, gaps, duals = self._relaxation, self._gaps, self._duals
        gradient, curvature, jacobian = self._derivatives()
        ratios, inverse_ratios = np.split(duals / gaps, self._cuts), np.split(gaps / duals, self._cuts)
        assert self._newton is not None
        try:
            h = curvature + ratios[0] + ratios[1] + _REGULARISATION
            solve = self._newton.factor(h, jacobian, inverse_ratios[2] + inverse_ratios[3] + _REGULARISATION * 1e-2)
        except RuntimeError:
            return False

        def direction(targets: Array) -> tuple[Array, Array, Array, Array]:
            push, room = np.split(targets / gaps, self._cuts), np.split(targets / duals, self._cuts)
            dx, dy = solve(gradient + push[0] - push[1], room[3] - room[2] - self._excess)
            of_bounds, of_rows = np.concatenate([dx, -dx]), np.concatenate([dy, -dy])
            cut, left = self._cuts[1], targets - gaps * duals
            d_gaps = np.concatenate([of_bounds, (left[cut:] - gaps[cut:] * of_rows) / duals[cut:]])
            return dx, dy, d_gaps, np.concatenate([(left[:cut] - duals[:cut] * of_bounds) / gaps[:cut], of_rows])

        _, _, d_gaps, d_duals = direction(np.zeros(len(gaps)))
        primal, dual = _longest(gaps, d_gaps), _longest(duals, d_duals)
        reached = (gaps + primal * d_gaps) @ (duals + dual * d_duals) / self._weights.sum()
        target = max(self.barrier * np.clip((reached / self.barrier) ** 2, 0.01, 0.9), _LAST_BARRIER)
        dx, dy, d_gaps, d_duals = direction(target * self._weights - primal * dual * d_gaps * d_duals)
        if not np.isfinite(d_gaps @ d_duals):
            return False
        primal, dual = _longest(_FRACTION_TO_BOUNDARY * gaps, d_gaps), _longest(_FRACTION_TO_BOUNDARY * duals, d_duals)
        # Consumption is a logarithm, which a straight step must not run off.
        primal = min(
            primal, _longest(_MOST_PRICE_FALL * (self.prices[self.free] / self._sizes)[self._curved], dx[self._curved])
        )
        self._gaps, self._duals, self.y = gaps + primal * d_gaps, duals + dual * d_duals, self.y + dual * dy
        self._last_move = primal * dx
        self.prices[self.free] += self._last_move * self._sizes
        self._excess = relaxation.matrix @ relaxation.features(self.prices) - relaxation.rhs
        slacks, violations = np.split(self._gaps, self._cuts)[2:]
        self.residual = float(np.abs(self._excess + slacks - violations).max(initial=0.0))
        self.barrier = float(self._gaps @ self._duals / self._weights.sum())
        return True

    def _derivatives(self) -> tuple[Array, Array, Any]:
        """The Lagrangian's gradient, a positive stand-in for its curvature, and the rows' Jacobian."""
        relaxation, sizes, spread = self._relaxation, self._sizes, self._spread
        rates, second_derivatives = relaxation.demand.derivatives(self.prices)
        weights = self._gains - self.y @ relaxation.matrix
        curvature = np.abs((weights * second_derivatives) @ spread) * sizes**2
        if self._last_rates is not None:
            # A slope that fell far more than its curvature explains has crossed a kink, where the best price may be.
            fall = (weights * (self._last_rates - rates)) @ spread * sizes
            secant = np.where(self._last_move != 0, fall / self._last_move, 0.0)
            self._damping = np.where(secant > 3 * curvature, np.maximum(secant, self._damping) * 2, self._damping * 0.7)
        self._last_rates = rates
        jacobian = relaxation.matrix @ (sparse.diags_array(rates) @ spread @ sparse.diags_array(sizes))
        return (weights * rates) @ spread * sizes, curvature + self._damping, jacobian


def _longest(values: Array, changes: Array) -> float:
    """The longest step, up to 1, that keeps the values from turning negative."""
    return 1 / float(np.max(-changes / values, initial=1.0))
