"""A tariff's outcome if fewer customers or devices respond than was assumed, and the largest rise in a bill.

Each customer's response is its own, so these follow from the accounts without another solve.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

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
    loads_today = dict(zip(market.devices, market.device_load_today, strict=True))
    loads = dict(zip(market.devices, tariff.device_use, strict=True)) if responding else loads_today
    for c, prices, responses in zip(market.classes, tariff.price, tariff.use, strict=True):
        share = c.responsive_share if responding else 0.0
        befores: Array = c.baseline @ c.prices_today
        afters: Array = (share * responses + (1 - share) * c.baseline) @ prices
        for profile, before, after in zip(c.profiles, befores.tolist(), afters.tolist(), strict=True):
            who = c.name if len(c.profiles) == 1 else f"{c.name}, profile {profile}"
            yield who, before, after
            for device in market.devices_of[c.name]:
                if device.share:
                    device_before = float(np.dot(c.prices_today, loads_today[device]))
                    device_after = float(np.dot(prices, loads[device]))
                    yield f"{who}, with {device.name}", before + device_before, after + device_after
