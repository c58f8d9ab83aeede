"""What prices and the responses to them mean for each side, in numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

import bilevel
from bilevel import numerics
from bilevel._building import cached_property

from ..market import Array, Market, Schedule


@dataclass(frozen=True)
class Stated:
    """An expression of the model. Its value today is NaN if today's prices do not settle it."""

    name: str
    value: float
    today: float


@dataclass(frozen=True)
class WorstCase:
    """If devices that are indifferent choose against the utility. Each figure has its own worst choice."""

    revenue: float
    peak_load: float
    peak_position: int = 0
    """The position of the period with that peak."""


@dataclass(frozen=True, eq=False, repr=False)
class Accounts:
    """Prices, responses, and the sums that follow. Arrays run over classes or devices, then periods."""

    market: Market
    price: Array
    use: tuple[Array, ...]
    """For each class, the consumption of a customer who responds, by profile and period."""
    policy: Mapping[str, float]
    certificate: bilevel.Certificate | None = None
    """None for `today`, which is not checked against the rules."""
    result: bilevel.Result | None = None
    """None for a tariff that was given, not solved for."""
    devices: tuple[Array, Array] | None = None
    """The metered load and the net cost of one of each device that heeds prices. None is as today."""
    earnings: Stated | None = None
    """The model's own statement of revenue, which the user may have changed."""
    goal: Stated | None = None
    """The model's objective, if that is minimised and so is no revenue."""
    additions: tuple[str, ...] = ()
    """The names of the variables that the user has added to the model."""
    worst_case: WorstCase | None = None
    """None without devices, or if the user's changes have made them or the revenue nonlinear in their load."""
    without_goodwill: Self | None = None
    """The same prices with each device's default response, where the solver has planned another."""

    @classmethod
    def current(cls, market: Market, policy: Mapping[str, float], earnings: Stated | None = None) -> Self:
        """Today's tariff, at which customers consume their load."""
        price = np.array([c.prices_today for c in market.classes])
        today = earnings and Stated(earnings.name, earnings.today, earnings.today)
        return cls(market, price, tuple(c.baseline for c in market.classes), policy, earnings=today)

    @cached_property
    def today(self) -> Self:
        """The same market under today's tariff."""
        return self.current(self.market, self.policy, self.earnings)

    @property
    def on_prices_alone(self) -> Self:
        """What the prices achieve if no indifferent device does the utility a favour. `evaluate` gives the same."""
        return self.without_goodwill or self

    @property
    def counts_on_goodwill(self) -> bool:
        """True if the prices alone earn less than planned, give a higher peak, or break a rule that the plan keeps."""
        alone = self.on_prices_alone
        earns_less = alone.revenue < self.revenue and not agree(alone.revenue, self.revenue)
        peaks_higher = alone.peak_load > self.peak_load and not agree(alone.peak_load, self.peak_load)
        return earns_less or peaks_higher or (bool(self.certificate) and not alone.certificate)

    @cached_property
    def mean_use(self) -> Array:
        """The average customer's consumption, without devices."""
        return np.array([c.mean_consumption(use) for c, use in zip(self.market.classes, self.use, strict=True)])

    @cached_property
    def device_use(self) -> Array:
        """The metered load of the average device of each kind."""
        market = self.market
        if self.devices is None:
            return market.device_load_today
        return np.array([market.mean_device_load(*pair) for pair in zip(market.devices, self.devices[0], strict=True)])

    @cached_property
    def device_payments(self) -> Array:
        return np.asarray((self.price[self._owner] * self.device_use).sum(axis=1))

    @cached_property
    def device_net_costs(self) -> Array:
        """The average device's bill, plus its cost of delay or wear."""
        market = self.market
        heeding = self._net_costs_of(market.schedules_today) if self.devices is None else self.devices[1]
        ignoring = self._net_costs_of(market.unresponsive_schedules)
        return market.responsive_devices * heeding + (1 - market.responsive_devices) * ignoring

    @cached_property
    def metered(self) -> Array:
        """The average customer's consumption, with that customer's share of each device."""
        return self.mean_use + self._by_class(self.device_use)

    @cached_property
    def net_costs(self) -> Array:
        """The average customer's net cost in each class, devices included."""
        classes = zip(self.market.classes, self.price, self.use, strict=True)
        own = [c.net_cost(prices, use) for c, prices, use in classes]
        return np.asarray(own + self._by_class(self.device_net_costs))

    @cached_property
    def customers(self) -> Array:
        return np.array([self.market.customers * c.share for c in self.market.classes])

    @property
    def total_load(self) -> Array:
        return self.customers @ self.metered

    @property
    def peak_load(self) -> float:
        return float(self.total_load.max())

    @property
    def revenue_by_period(self) -> Array:
        """Sales net of the supply cost."""
        return np.asarray(self.customers @ ((self.price - self.market.supply_cost) * self.metered))

    @property
    def peak_charge(self) -> float:
        return self.policy.get("peak_cost", 0.0) * self.peak_load

    @property
    def standard_revenue(self) -> float:
        """Sales, less the supply cost and the cost of the peak."""
        return float(self.revenue_by_period.sum()) - self.peak_charge

    @property
    def revenue(self) -> float:
        """The revenue as the model states it."""
        return self.standard_revenue if self.earnings is None else self.earnings.value

    @property
    def is_standard(self) -> bool:
        """True if the revenue is what the tables add up to."""
        return all(agree(side.revenue, side.standard_revenue) for side in (self, self.today))

    @cached_property
    def _owner(self) -> list[int]:
        position = {c.name: i for i, c in enumerate(self.market.classes)}
        return [position[device.owner] for device in self.market.devices]

    def _net_costs_of(self, schedules: Mapping[str, Schedule]) -> Array:
        pairs = zip(self._owner, schedules.values(), strict=True)
        return np.array([self.price[i] @ schedule.load + schedule.own_cost for i, schedule in pairs])

    def _by_class(self, values: Array) -> Array:
        found = np.zeros((len(self.market.classes), *values.shape[1:]))
        for i, device, value in zip(self._owner, self.market.devices, values, strict=True):
            found[i] += device.share * value
        return found


def agree(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=numerics.FEASIBILITY, abs_tol=numerics.EPSILON)


def agree_on_outcome(worst: WorstCase, accounts: Accounts) -> bool:
    """True if the worst case has the same revenue and peak."""
    return agree(worst.revenue, accounts.revenue) and agree(worst.peak_load, accounts.peak_load)


def percent(share: float) -> str:
    """With its sign, and never a negative zero."""
    return f"{round(share, 4) + 0.0:+.2%}"


def change(after: float, before: float) -> str:
    """The relative change as a percentage; empty if there is nothing to compare with."""
    return percent((after - before) / abs(before)) if before and math.isfinite(before) else ""
