"""The market's data as arrays, and the curves calibrated from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bilevel import InputError
from bilevel._building import cached_property

Array: TypeAlias = NDArray[np.float64]
Label: TypeAlias = int | float | str
"""A period's name in the model: a number, or text such as "17:30"."""

_BISECTIONS = 60


@dataclass(frozen=True, eq=False)
class CustomerClass:
    """Arrays run over profiles, periods, or both in that order. The first profile is the representative."""

    name: str
    group: int
    share: float
    utility_weight: float
    current_price: float
    load: Array
    profiles: tuple[str, ...]
    profile_shares: Array
    profile_scales: Array
    energy_allowance: float | None = None
    """None takes the market's."""
    given_line: tuple[Array, Array] | None = None

    @cached_property
    def baseline(self) -> Array:
        """Today's consumption."""
        return np.outer(self.profile_scales, self.load)

    @cached_property
    def reach(self) -> Array:
        """1 / a: the consumption given up when the price rises by a factor of e. It is 0 where the load is."""
        return _reach(self.baseline, self.current_price, self.utility_weight)

    @cached_property
    def price_line(self) -> tuple[Array, Array]:
        """Slope and intercept. By default the tangent to inverse demand at today's point, and flat without load."""
        if self.given_line is not None:
            return self.given_line
        slope = -self.current_price / np.where(self.load > 0, self.profile_shares @ self.reach, np.inf)
        return slope, self.current_price - slope * (self.profile_shares @ self.baseline)

    def net_cost(self, prices: Array | float, consumption: Array) -> float:
        """Equation (15), averaged over the profiles."""
        used = self.load > 0
        unmet = self.utility_weight * np.exp(-consumption[:, used] / self.reach[:, used])
        return float(self.profile_shares @ ((prices * consumption).sum(axis=1) + unmet.sum(axis=1)))

    @cached_property
    def net_cost_today(self) -> float:
        return self.net_cost(self.current_price, self.baseline)

    def band_range(self, band: float, tolerance: float) -> tuple[Array, Array]:
        """The least and greatest price in the band while no energy limit binds; NaN where none is found."""
        slope, intercept = self.price_line
        scales = self.profile_scales[:, None]

        def inside(prices: Array) -> NDArray[np.bool_]:
            free = np.maximum(self.baseline - self.reach * np.log(prices / self.current_price)[:, None, :], 0.0)
            held = np.clip(free, (scales - tolerance) * free[:, :1], (scales + tolerance) * free[:, :1])
            line = slope * (self.profile_shares @ held) + intercept
            return np.asarray(np.abs(prices - line) <= (band + 1e-12) * line)

        grid = self.current_price * 2.0 ** np.linspace(-6, 6, 97)
        allowed = inside(np.repeat(grid[:, None], len(self.load), axis=1))
        ends = np.array([allowed.argmax(axis=0), len(grid) - 1 - allowed[::-1].argmax(axis=0)])
        inner, outer = grid[ends], grid[np.clip(ends + np.array([[-1], [1]]), 0, len(grid) - 1)]
        for _ in range(_BISECTIONS // 2):
            middle = (inner + outer) / 2
            kept = inside(middle)
            inner, outer = np.where(kept, middle, inner), np.where(kept, outer, middle)
        low, high = np.where(allowed.any(axis=0), inner, np.nan)
        return low, high


@dataclass(frozen=True)
class Device:
    """One kind of device, owned by a share of a class. Its load comes on top of the class's."""

    name: str
    """Unique among the market's devices."""
    owner: str
    """The class's name."""
    share: float
    kind: Literal["shiftable", "battery"]
    energy: float
    """What a shiftable load draws in each window, or a battery's capacity."""
    power: float
    """The most energy a period, at the meter."""
    cost: float = 0.0
    """A unit's cost for each period after the window's first, or a battery's wear for each unit delivered."""
    efficiency: float = 1.0
    """A battery's, each way."""
    windows: tuple[tuple[int, ...], ...] = ()
    """A shiftable load's, one a day: positions of periods, in order of delay. No two share a period."""

    def load_today(self, periods: int) -> Array:
        """At a flat price, a shiftable load runs as early as it can and a battery rests."""
        load = np.zeros(periods)
        for window in self.windows:
            load[list(window)] = np.clip(self.energy - self.power * np.arange(len(window)), 0.0, self.power)
        return load

    def delay_costs(self, periods: int) -> Array:
        costs = np.zeros(periods)
        for window in self.windows:
            costs[list(window)] = self.cost * np.arange(len(window))
        return costs


@dataclass(frozen=True, eq=False)
class Market:
    customers: float
    periods: tuple[Label, ...]
    classes: tuple[CustomerClass, ...]
    supply_cost: Array
    period_heading: str = "period"
    """What the load table calls its first column."""
    files: tuple[Path, ...] = ()
    """Those that the data came from."""
    devices: tuple[Device, ...] = ()
    starts: tuple[datetime, ...] | None = None
    """When each period starts, by the local clock, if the load says."""
    summary: tuple[tuple[str, str], ...] = ()
    """What was understood of the inputs, as labels and texts."""
    blocks: Mapping[str, tuple[Label, ...]] = field(default_factory=dict)
    """The periods that share a price, by the block's name. `formulate` sets them."""
    peak_rules: tuple[str, ...] = ()
    """Which of `peak_limit` and `peak_cost` the model was built with. A user may have given those names to anything."""

    @cached_property
    def block_positions(self) -> dict[str, list[int]]:
        position = {t: k for k, t in enumerate(self.periods)}
        return {name: [position[t] for t in block] for name, block in self.blocks.items()}

    @cached_property
    def devices_of(self) -> dict[str, list[Device]]:
        """By the name of the class."""
        found: dict[str, list[Device]] = {c.name: [] for c in self.classes}
        for device in self.devices:
            found[device.owner].append(device)
        return found

    @cached_property
    def owners(self) -> Array:
        """How many there are of each device."""
        shares = {c.name: c.share for c in self.classes}
        return np.array([self.customers * shares[device.owner] * device.share for device in self.devices])

    @cached_property
    def device_load_today(self) -> Array:
        """One of each, by device and period."""
        count = len(self.periods)
        return np.array([device.load_today(count) for device in self.devices]).reshape(-1, count)

    @cached_property
    def load_today(self) -> Array:
        """The whole market's."""
        classes = sum(c.share * (c.profile_shares @ c.baseline) for c in self.classes)
        return np.asarray(self.customers * classes + self.owners @ self.device_load_today)

    def net_cost_today(self, c: CustomerClass) -> float:
        """The average customer's, devices included."""
        count = len(self.periods)
        return c.net_cost_today + sum(
            device.share * float((c.current_price + device.delay_costs(count)) @ device.load_today(count))
            for device in self.devices_of[c.name]
        )

    def merged(self, periods: int) -> "Market":
        """Equal blocks of periods, numbered from 1. A block of k periods has k times the utility weight.

        Supply costs are weighted by today's load, which keeps today's cost of supply. Devices are added afterwards.
        """
        count = len(self.periods)
        if periods < 1 or count % periods:
            divisors = ", ".join(str(k) for k in range(1, count + 1) if count % k == 0)
            raise InputError(f"periods={periods} must divide the {count} periods of the load. Use one of {divisors}.")
        length = count // periods
        if length == 1:
            return self
        if self.devices:
            raise ValueError("Merge the periods first, then add the devices.")

        def mean(numbers: Array) -> Array:
            return np.asarray(numbers.reshape(periods, length).mean(axis=1))

        classes = tuple(
            replace(
                c,
                load=mean(c.load) * length,
                utility_weight=c.utility_weight * length,
                given_line=c.given_line and (mean(c.given_line[0]) / length, mean(c.given_line[1])),
            )
            for c in self.classes
        )
        weights = np.where(np.repeat(mean(self.load_today), length) > 0, self.load_today, 1.0)
        return replace(
            self,
            periods=tuple(range(1, periods + 1)),
            classes=classes,
            supply_cost=mean(weights * self.supply_cost) / mean(weights),
            period_heading="period",
            starts=self.starts and self.starts[::length],
        )

    def group_weights(self) -> dict[int, dict[str, float]]:
        """Each class's share of its equity group, with the groups in order."""
        weights: dict[int, dict[str, float]] = {}
        for group in sorted({c.group for c in self.classes}):
            members = [c for c in self.classes if c.group == group]
            total = sum(c.share for c in members)
            weights[group] = {c.name: c.share / total for c in members}
        return weights


def least_utility_weight(peak: float, price: float) -> float:
    """Below this, no curvature makes the peak load optimal at the price."""
    return float(np.e * price * peak)


def elasticity(baseline: Array, profile_shares: Array, price: float, weight: float) -> float:
    """The relative fall in a class's total consumption for a small relative rise in all its prices."""
    return float((profile_shares @ _reach(baseline, price, weight)).sum() / (profile_shares @ baseline).sum())


def utility_weight_for(wanted: float, baseline: Array, profile_shares: Array, price: float) -> float:
    """The weight that gives the wanted elasticity, which falls as the weight grows."""
    least = least_utility_weight(baseline.max(), price)
    low, high = 0.0, 1 / wanted
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        too_elastic = elasticity(baseline, profile_shares, price, least * np.exp(middle)) > wanted
        low, high = (middle, high) if too_elastic else (low, middle)
    return float(least * np.exp(high))


def _reach(baseline: Array, price: float, weight: float) -> Array:
    """From the larger a with weight * a * exp(-a * baseline) = price, which makes today's load optimal."""
    from scipy.special import lambertw

    argument = np.maximum(-price * baseline / weight, np.nextafter(-1 / np.e, 0))
    return np.asarray(baseline / -lambertw(argument, -1).real)
