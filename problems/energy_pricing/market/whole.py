"""The whole market: its classes, devices and periods."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bilevel import InputError
from bilevel._building import cached_property

from .customers import CustomerClass
from .devices import Device, Schedule
from .types import Array, Label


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
