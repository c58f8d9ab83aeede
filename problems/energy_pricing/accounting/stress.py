"""A tariff's outcome if fewer customers or devices respond than was assumed, and the largest rise in a bill.

Each customer's response is its own, so these follow from the accounts without another solve.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from ..market import Array
from .accounts import Accounts


class StressCase(NamedTuple):
    description: str
    accounts: Accounts


class BillRise(NamedTuple):
    share: float
    """Of today's bill; negative if the bill falls."""
    who: str


def stress_test(tariff: Accounts) -> list[StressCase]:
    """The same prices as assumed, and then with half and with none of the assumed response."""
    cases = [("As assumed", 1.0, 1.0)]
    if any(c.responsive_share for c in tariff.market.classes):
        cases += [("Customers respond half as much", 0.5, 1.0), ("Customers do not respond", 0.0, 1.0)]
    if tariff.market.devices and tariff.market.responsive_devices:
        cases += [("Half as many devices heed prices", 1.0, 0.5), ("No device heeds prices", 1.0, 0.0)]
        cases += [("Nobody responds", 0.0, 0.0)]
    return [StressCase(text, _responding_less(tariff, customers, devices)) for text, customers, devices in cases]


def _responding_less(tariff: Accounts, customers: float, devices: float) -> Accounts:
    market = tariff.market
    classes = tuple(replace(c, responsive_share=customers * c.responsive_share) for c in market.classes)
    fewer = replace(market, classes=classes, responsive_devices=devices * market.responsive_devices)
    # Today's schedules stay the same, and each battery's takes a linear program.
    vars(fewer)["schedules_today"] = market.schedules_today
    return Accounts(fewer, tariff.price, tariff.use, tariff.policy, devices=tariff.devices)


def largest_bill_rise(tariff: Accounts, *, responding: bool = True) -> BillRise:
    """The largest relative rise over all classes and profiles, without a device and with each one.

    Args:
        tariff: The accounts.
        responding: If false, the rise for a customer who keeps today's habits.
    """
    rises = (BillRise(after / before - 1, who) for who, before, after in _bills(tariff, responding) if before > 0)
    return max(rises, key=lambda rise: rise.share)


def _bills(tariff: Accounts, responding: bool) -> Iterator[tuple[str, float, float]]:
    """Each kind of customer, with its bill today and under the tariff."""
    market = tariff.market
    for c, prices, responses in zip(market.classes, tariff.price, tariff.use, strict=True):
        share = c.responsive_share if responding else 0.0
        befores: Array = c.baseline @ c.prices_today
        afters: Array = (share * responses + (1 - share) * c.baseline) @ prices
        devices = [
            (name, float(c.prices_today @ today), float(prices @ (new if responding else today)))
            for name, today, new in _device_loads(tariff, c.name)
        ]
        for profile, before, after in zip(c.profiles, befores.tolist(), afters.tolist(), strict=True):
            who = c.name if len(c.profiles) == 1 else f"{c.name}, profile {profile}"
            yield who, before, after
            for name, device_before, device_after in devices:
                yield f"{who}, with {name}", before + device_before, after + device_after


def _device_loads(tariff: Accounts, owner: str) -> Iterator[tuple[str, Array, Array]]:
    """Each device of a class with its load today and under the tariff, heeding prices and ignoring them."""
    market = tariff.market
    for k, device in enumerate(market.devices):
        if device.owner != owner or not device.share:
            continue
        if market.responsive_devices > 0:
            today = market.schedules_today[device.name].load
            yield device.name, today, today if tariff.devices is None else tariff.devices[0][k]
        if market.responsive_devices < 1:
            load = market.unresponsive_schedules[device.name].load
            yield f"{device.name} that ignores prices", load, load
