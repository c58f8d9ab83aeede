"""Shiftable loads and batteries as followers, after Kovács (2019) and Kis, Kovács and Mészáros (2021)."""

# Pyomo's decorators have no types.
# mypy: allow-untyped-decorators

from typing import Any

import pyomo.environ as pyo

import bilevel

from .market import Device, Label, Market


def add_devices(model: Any, market: Market) -> None:
    """Adds `model.device[name]` for each. Its `load[t]` is what the meter shows, in the periods when it may run."""
    model.devices = pyo.Set(initialize=[device.name for device in market.devices])
    model.device = bilevel.Follower(model.devices)
    for device in market.devices:
        add = _add_battery if device.kind == "battery" else _add_shiftable
        add(model, model.device[device.name], device, market.periods)


def _add_shiftable(model: Any, follower: Any, device: Device, periods: tuple[Label, ...]) -> None:
    windows = [[periods[k] for k in window] for window in device.windows]
    running = [t for window in windows for t in window]
    follower.draw = draw = pyo.Var(running, bounds=(0, device.power))
    follower.load = pyo.Expression(running, rule=lambda _, t: draw[t])
    follower.net_cost = pyo.Objective(
        expr=sum(
            (model.price[device.owner, t] + device.cost * delay) * draw[t]
            for window in windows
            for delay, t in enumerate(window)
        )
    )

    @follower.Constraint(range(1, len(windows) + 1))
    def need(_: Any, day: int) -> Any:
        return sum(draw[t] for t in windows[day - 1]) == device.energy


def _add_battery(model: Any, follower: Any, device: Device, periods: tuple[Label, ...]) -> None:
    follower.charge = charge = pyo.Var(model.periods, bounds=(0, device.power))
    follower.discharge = discharge = pyo.Var(model.periods, bounds=(0, device.power))
    follower.level = level = pyo.Var(model.periods, bounds=(0, device.energy))
    follower.load = pyo.Expression(model.periods, rule=lambda _, t: charge[t] - discharge[t])
    follower.net_cost = pyo.Objective(
        expr=sum(model.price[device.owner, t] * follower.load[t] + device.cost * discharge[t] for t in periods)
    )
    before = dict(zip(periods, periods[-1:] + periods[:-1], strict=True))

    @follower.Constraint(model.periods)
    def balance(_: Any, t: Label) -> Any:
        return level[t] == level[before[t]] + device.efficiency * charge[t] - discharge[t] / device.efficiency
