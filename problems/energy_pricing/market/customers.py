"""A class of customers, and the calibration of its demand."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bilevel import numerics
from bilevel._building import cached_property

from .types import Array

_BISECTIONS = 60


@dataclass(frozen=True, eq=False)
class CustomerClass:
    """Customers with one load shape and one tariff.

    Arrays run over profiles, periods, or both in that order. The first profile is the representative.
    """

    name: str
    group: int
    share: float
    utility_weight: float
    current_price: float
    """Today's flat price, or the mean of `current_tariff` weighted by the load."""
    load: Array
    profiles: tuple[str, ...]
    profile_shares: Array
    profile_scales: Array
    energy_allowance: float | None = None
    """None takes the market's."""
    given_line: tuple[Array, Array] | None = None
    current_tariff: Array | None = None
    """Today's price in each period, where it is not flat."""
    responsive_share: float = 1.0
    """The share of the class that responds to prices. The others consume as they do today."""

    @cached_property
    def prices_today(self) -> Array:
        """Today's price in each period."""
        return np.full(len(self.load), self.current_price) if self.current_tariff is None else self.current_tariff

    @cached_property
    def baseline(self) -> Array:
        """Today's consumption."""
        return np.outer(self.profile_scales, self.load)

    @cached_property
    def mean_baseline(self) -> Array:
        """The average customer's consumption today."""
        return np.asarray(self.profile_shares @ self.baseline)

    @cached_property
    def reach(self) -> Array:
        """1 / a: the consumption given up when the price rises by a factor of e. It is 0 where the load is."""
        return _inverse_curvature(self.baseline, self.prices_today, self.utility_weight)

    @property
    def elasticity(self) -> float:
        """The relative fall in the class's total consumption for a small relative rise in all its prices."""
        return self.responsive_share * float((self.profile_shares @ self.reach).sum() / self.mean_baseline.sum())

    @cached_property
    def price_line(self) -> tuple[Array, Array]:
        """Slope and intercept. By default the tangent to inverse demand at today's point, and flat without load."""
        if self.given_line is not None:
            return self.given_line
        slope = -self.prices_today / np.where(self.load > 0, self.profile_shares @ self.reach, np.inf)
        return slope, self.prices_today - slope * self.mean_baseline

    @cached_property
    def response_line(self) -> tuple[Array, Array]:
        """The price line as a function of the mean consumption of those who respond.

        The tangent is that of their demand, so the default band does not depend on how many they are.
        """
        slope, intercept = self.price_line
        if self.given_line is None:
            return slope, intercept
        share = self.responsive_share
        return share * slope, intercept + (1 - share) * slope * self.mean_baseline

    def mean_consumption(self, responses: Array) -> Array:
        """The average customer's consumption, given what each profile consumes if it responds."""
        share = self.responsive_share
        return np.asarray(share * (self.profile_shares @ responses) + (1 - share) * self.mean_baseline)

    def net_cost(self, prices: Array | float, responses: Array) -> float:
        """Equation (15) for the average customer. For those who do not respond, it is the bill alone."""
        used = self.load > 0
        forgone = self.utility_weight * np.exp(-responses[:, used] / self.reach[:, used]).sum(axis=1)
        bill = float(np.sum(prices * self.mean_consumption(responses)))
        return bill + self.responsive_share * float(self.profile_shares @ forgone)

    @cached_property
    def net_cost_today(self) -> float:
        return self.net_cost(self.prices_today, self.baseline)

    def band_range(self, band: float, tolerance: float) -> tuple[Array, Array]:
        """The least and greatest price in the band while no energy limit binds; NaN where none is found."""
        slope, intercept = self.response_line
        scales = self.profile_scales[:, None]

        def inside(prices: Array) -> NDArray[np.bool_]:
            free = np.maximum(self.baseline - self.reach * np.log(prices / self.prices_today)[:, None, :], 0.0)
            held = np.clip(free, (scales - tolerance) * free[:, :1], (scales + tolerance) * free[:, :1])
            line = slope * (self.profile_shares @ held) + intercept
            return np.asarray(np.abs(prices - line) <= (band + numerics.ROUNDOFF) * line)

        factors = 2.0 ** np.linspace(-6, 6, 97)
        allowed = inside(np.outer(factors, self.prices_today))
        ends = np.array([allowed.argmax(axis=0), len(factors) - 1 - allowed[::-1].argmax(axis=0)])
        inner = self.prices_today * factors[ends]
        outer = self.prices_today * factors[np.clip(ends + np.array([[-1], [1]]), 0, len(factors) - 1)]
        for _ in range(_BISECTIONS // 2):
            middle = (inner + outer) / 2
            kept = inside(middle)
            inner, outer = np.where(kept, middle, inner), np.where(kept, outer, middle)
        low, high = np.where(allowed.any(axis=0), inner, np.nan)
        return low, high


def least_utility_weight(baseline: Array, prices: Array) -> float:
    """The least weight at which some curvature makes every load optimal at its price: e × the largest payment."""
    return float(np.e * (prices * baseline).max())


def elasticity(baseline: Array, profile_shares: Array, prices: Array, weight: float) -> float:
    """The relative fall in a class's total consumption for a small relative rise in all its prices."""
    given_up = profile_shares @ _inverse_curvature(baseline, prices, weight)
    return float(given_up.sum() / (profile_shares @ baseline).sum())


def utility_weight_for(wanted: float, baseline: Array, profile_shares: Array, prices: Array) -> float:
    """The weight that gives the wanted elasticity, which falls as the weight grows."""
    least = least_utility_weight(baseline, prices)
    low, high = 0.0, 1 / wanted
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if elasticity(baseline, profile_shares, prices, least * np.exp(middle)) > wanted:
            low = middle
        else:
            high = middle
    return float(least * np.exp(high))


def _inverse_curvature(baseline: Array, prices: Array, weight: float) -> Array:
    """1 / a, for the larger a with weight * a * exp(-a * baseline) = price, which makes today's load optimal."""
    from scipy.special import lambertw

    argument = np.maximum(-prices * baseline / weight, np.nextafter(-1 / np.e, 0))
    return np.asarray(baseline / -lambertw(argument, -1).real)
