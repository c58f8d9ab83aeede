"""The market's data as arrays, and the curves calibrated from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bilevel import InputError, numerics
from bilevel._building import cached_property

from .schedules import battery_flows, shiftable_draws

Array: TypeAlias = NDArray[np.float64]
Label: TypeAlias = int | float | str
"""A period's name in the model: a number, or text such as "17:30"."""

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


class Schedule(NamedTuple):
    """What one device does in each period."""

    load: Array
    """At the meter."""
    own_cost: float
    """The cost of delay or wear."""
    flows: Mapping[str, Array]
    """The values of the follower's variables, by the component's name."""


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

    def schedule(self, prices: Array) -> Schedule:
        """The default best response. At a flat price, a shiftable load runs as early as it can and a battery rests."""
        if self.kind == "battery":
            charge, discharge, level = battery_flows(prices, self.energy, self.power, self.cost, self.efficiency)
            flows = {"charge": charge, "discharge": discharge, "level": level}
            return Schedule(charge - discharge, self.cost * float(discharge.sum()), flows)
        load, delay_cost = np.zeros(len(prices)), 0.0
        for window in map(list, self.windows):
            delays = self.cost * np.arange(len(window))
            load[window] = shiftable_draws(prices[window] + delays, self.energy, self.power)
            delay_cost += float(delays @ load[window])
        return Schedule(load, delay_cost, {"draw": load})


class Units(NamedTuple):
    """What the model counts in, for labels."""

    currency: str = ""
    """Empty if nothing states it."""
    energy: str = "kWh"

    @property
    def price(self) -> str:
        return f"{self.currency}/{self.energy}" if self.currency else f"per {self.energy}"


@dataclass(frozen=True, eq=False)
class Market:
    """The customers, devices and periods, with the shape that the tariff must have."""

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
    """When each period starts, by the local clock, if the load has dates."""
    summary: tuple[tuple[str, str], ...] = ()
    """What was understood of the inputs, as labels and texts."""
    blocks: Mapping[str, tuple[Label, ...]] = field(default_factory=dict)
    """The periods that share a price, by the block's name. `formulate` sets them."""
    optional_rules: tuple[str, ...] = ()
    """Which of `peak_limit`, `peak_cost` and `price_step` the model has. A user may give those names to anything."""
    block_definitions: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Each block as the user wrote it, so that it can be found on other days."""
    one_tariff: bool = False
    """All classes pay the same prices."""
    responsive_devices: float = 1.0
    """The share of each device's owners who heed prices. The others run it as at a flat price."""
    clocks: tuple[int, ...] | None = None
    """When each period starts, in seconds since midnight, if the load has times."""
    units: Units = field(default_factory=Units)

    @cached_property
    def block_positions(self) -> dict[str, list[int]]:
        position = {t: k for k, t in enumerate(self.periods)}
        return {name: [position[t] for t in block] for name, block in self.blocks.items()}

    @cached_property
    def devices_of(self) -> dict[str, list[Device]]:
        """The devices of each class, by its name."""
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
    def schedules_today(self) -> dict[str, Schedule]:
        """What each device does under today's tariff, if it heeds prices."""
        prices = {c.name: c.prices_today for c in self.classes}
        return {device.name: device.schedule(prices[device.owner]) for device in self.devices}

    @cached_property
    def unresponsive_schedules(self) -> dict[str, Schedule]:
        """What each device does if it ignores prices."""
        return {device.name: device.schedule(np.ones(len(self.periods))) for device in self.devices}

    @cached_property
    def device_load_today(self) -> Array:
        """The load of the average device of each kind, by device and period."""
        loads = [self.mean_device_load(d, self.schedules_today[d.name].load) for d in self.devices]
        return np.array(loads).reshape(-1, len(self.periods))

    @cached_property
    def load_today(self) -> Array:
        """The whole market's load in each period."""
        classes = sum(c.share * c.mean_baseline for c in self.classes)
        return np.asarray(self.customers * classes + self.owners @ self.device_load_today)

    def devices_running(self, position: int) -> list[Device]:
        """The devices that may draw energy in a period."""
        return [d for d in self.devices if d.kind == "battery" or any(position in window for window in d.windows)]

    def total_power(self, device: Device) -> float:
        """The most energy that all the owners of a device draw in one period."""
        return float(self.owners[self.devices.index(device)]) * device.power

    def mean_device_load(self, device: Device, response: Array) -> Array:
        """The average device's load, given that of one that heeds prices."""
        share = self.responsive_devices
        return share * response + (1 - share) * self.unresponsive_schedules[device.name].load

    def net_cost_today(self, c: CustomerClass) -> float:
        """The average customer's net cost under today's tariff, devices included."""
        total, heeding = c.net_cost_today, self.responsive_devices
        for device in self.devices_of[c.name]:
            for share, schedules in ((heeding, self.schedules_today), (1 - heeding, self.unresponsive_schedules)):
                schedule = schedules[device.name]
                total += device.share * share * (float(c.prices_today @ schedule.load) + schedule.own_cost)
        return total

    def merged(self, periods: int) -> "Market":
        """Equal blocks of periods, numbered from 1. A block of k periods has k times the utility weight.

        Supply costs and today's prices are weighted by today's load, which keeps their totals. Add devices afterwards.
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

        def weighted_mean(numbers: Array, load: Array) -> Array:
            weights = np.where(np.repeat(mean(load), length) > 0, load, 1.0)
            return mean(weights * numbers) / mean(weights)

        classes = tuple(
            replace(
                c,
                current_tariff=None if c.current_tariff is None else weighted_mean(c.current_tariff, c.load),
                load=mean(c.load) * length,
                utility_weight=c.utility_weight * length,
                given_line=c.given_line and (mean(c.given_line[0]) / length, mean(c.given_line[1])),
            )
            for c in self.classes
        )
        return replace(
            self,
            periods=tuple(range(1, periods + 1)),
            classes=classes,
            supply_cost=weighted_mean(self.supply_cost, self.load_today),
            period_heading="period",
            starts=self.starts and self.starts[::length],
            clocks=self.clocks and self.clocks[::length],
        )

    def group_weights(self) -> dict[int, dict[str, float]]:
        """Each class's share of its equity group, with the groups in order."""
        weights: dict[int, dict[str, float]] = {}
        for group in sorted({c.group for c in self.classes}):
            members = [c for c in self.classes if c.group == group]
            total = sum(c.share for c in members)
            weights[group] = {c.name: c.share / total for c in members}
        return weights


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
