"""Shiftable loads and batteries, as data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from .schedules import battery_flows, shiftable_draws
from .types import Array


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
