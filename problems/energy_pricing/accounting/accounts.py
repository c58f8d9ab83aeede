"""What prices and the answer to them mean for each side, in numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

import bilevel
from bilevel._building import cached_property

from ..market import Array, Market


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


@dataclass(frozen=True, eq=False, repr=False)
class Accounts:
    """Arrays run over classes or devices, then periods."""

    market: Market
    price: Array
    use: tuple[Array, ...]
    """For each class, one customer's consumption by profile and period."""
    policy: Mapping[str, float]
    certificate: bilevel.Certificate | None = None
    """None for `today`, which is not checked against the rules."""
    result: bilevel.Result | None = None
    """None for a tariff that was given, not solved for."""
    devices: tuple[Array, Array] | None = None
    """The metered load and the net cost of one of each device. None is as today."""
    earnings: Stated | None = None
    """The model's own statement of revenue, which the user may have changed."""
    goal: Stated | None = None
    """The model's objective, if that is minimised and so is no revenue."""
    additions: tuple[str, ...] = ()
    """The names of the variables that the user has added to the model."""
    worst_case: WorstCase | None = None
    """None without devices, or if the user's changes have made them or the revenue nonlinear in their load."""

    @classmethod
    def current(cls, market: Market, policy: Mapping[str, float], earnings: Stated | None = None) -> Self:
        """The current flat prices, at which customers consume their load."""
        price = np.array([np.full(len(market.periods), c.current_price) for c in market.classes])
        today = earnings and Stated(earnings.name, earnings.today, earnings.today)
        return cls(market, price, tuple(c.baseline for c in market.classes), policy, earnings=today)

    @cached_property
    def today(self) -> Self:
        return self.current(self.market, self.policy, self.earnings)

    @cached_property
    def mean_use(self) -> Array:
        """The average customer's consumption, without devices."""
        return np.array([c.profile_shares @ use for c, use in zip(self.market.classes, self.use, strict=True)])

    @cached_property
    def device_use(self) -> Array:
        return self.market.device_load_today if self.devices is None else self.devices[0]

    @cached_property
    def device_payments(self) -> Array:
        return np.asarray((self.price[self._owner] * self.device_use).sum(axis=1))

    @cached_property
    def device_net_costs(self) -> Array:
        """The bill, plus the cost of delay or wear."""
        if self.devices is not None:
            return self.devices[1]
        delays = (device.delay_costs(len(self.market.periods)) for device in self.market.devices)
        return self.device_payments + [float(costs @ load) for costs, load in zip(delays, self.device_use, strict=True)]

    @cached_property
    def metered(self) -> Array:
        """The average customer's consumption, with that customer's share of each device."""
        return self.mean_use + self._by_class(self.device_use)

    @cached_property
    def net_costs(self) -> Array:
        """The average customer's, devices included."""
        own = [c.net_cost(*rest) for c, *rest in zip(self.market.classes, self.price, self.use, strict=True)]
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
        """As the model states it."""
        return self.standard_revenue if self.earnings is None else self.earnings.value

    @property
    def is_standard(self) -> bool:
        """Revenue is what the tables add up to."""
        return all(agree(side.revenue, side.standard_revenue) for side in (self, self.today))

    @cached_property
    def _owner(self) -> list[int]:
        position = {c.name: i for i, c in enumerate(self.market.classes)}
        return [position[device.owner] for device in self.market.devices]

    def _by_class(self, values: Array) -> Array:
        found = np.zeros((len(self.market.classes), *values.shape[1:]))
        for i, device, value in zip(self._owner, self.market.devices, values, strict=True):
            found[i] += device.share * value
        return found


def agree(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-9)


def change(after: float, before: float) -> str:
    """Empty if there is nothing to compare with."""
    return f"{round((after - before) / abs(before), 4) + 0.0:+.2%}" if before and math.isfinite(before) else ""
