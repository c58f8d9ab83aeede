"""The problem `energy-pricing-random`: plausible markets of any size, drawn from a seed.

A seed must give the same market in every release, so nothing here may change what is drawn. Each number comes from
a hash of the seed and the number's name, and no library's random stream is used.
"""

import hashlib
import math
from typing import Any

import numpy as np

from bilevel import InputError

from .market import Array, CustomerClass, Device, Market, utility_weight_for
from .model import formulate

_FLAT_PRICE = 0.1
_POLICY = {
    "equity_ratio": 1.7,
    "energy_allowance": 0.27,
    "price_band": 0.3,
    "profile_tolerance": 0.01,
    "net_cost_allowance": 0.05,
}
"""The paper's rules."""
_EQUITY_GROUPS = 3
_PEAK_WIDTH_HOURS = 2.5
_DIGITS = 5
"""Data are rounded to this many significant digits, so that the last bits of a platform's `exp` do not matter."""
_MOST_PERIODS = 288
_MOST_FOLLOWER_VARIABLES = 200_000


def build(
    *,
    seed: int = 0,
    classes: int = 5,
    profiles: int = 1,
    periods: int = 24,
    devices: int = 0,
    price_step: float | None = None,
) -> Any:
    """Energy pricing on a random market of one day, with the paper's rules and a wholesale cost.

    Args:
        seed: Picks the market. It is the same in every release.
        classes: The number of customer classes.
        profiles: The number of profiles in each class.
        periods: The number of equal periods in the day, from 2 to 288.
        devices: The number of kinds of device. Shiftable loads and batteries alternate.
        price_step: Every price is a multiple of this.

    Returns:
        The Pyomo model, with the components of `energy-pricing`.

    Raises:
        InputError: A count is out of range.
    """
    policy = dict(_POLICY)
    if price_step is not None:
        if not 0 < price_step <= _FLAT_PRICE:
            raise InputError(f"price_step must be above 0 and at most today's price, {_FLAT_PRICE}, not {price_step}.")
        policy["price_step"] = price_step
    return formulate(random_market(seed, classes, profiles, periods, devices), policy)


def random_market(seed: int, classes: int, profiles: int, periods: int, devices: int) -> Market:
    """Draws the market. With more classes or devices, the first ones keep their loads and their data."""
    _check_counts(seed, classes, profiles, periods, devices)
    draws = _Draws(str(int(seed)))
    hours = [24 * (k + 0.5) / periods for k in range(periods)]
    sizes = [10 ** draws.of("class", i).uniform("size", -0.5, 2) for i in range(classes)]
    # Each class uses about as much energy as another, so large customers are few.
    counts = [math.ceil(draws.of("class", i).uniform("energy", 2e3, 2e4) / size) for i, size in enumerate(sizes)]
    drawn = [
        _customer_class(draws.of("class", i), i, sizes[i], counts[i] / sum(counts), profiles, hours)
        for i in range(classes)
    ]
    kinds = []
    for k in range(devices):
        lap, position = divmod(k, classes)
        draw_device = _battery if (lap + position) % 2 else _shiftable
        kinds.append(draw_device(draws.of("device", k), k, drawn[position], periods))
    return Market(
        customers=float(sum(counts)),
        periods=tuple(range(1, periods + 1)),
        classes=tuple(drawn),
        supply_cost=_daily_curve(draws.of("wholesale", 0), 0.03, 0.04, hours),
        devices=tuple(kinds),
    )


def _check_counts(seed: int, classes: int, profiles: int, periods: int, devices: int) -> None:
    limits = [("seed", seed, 0), ("classes", classes, 1), ("profiles", profiles, 1), ("devices", devices, 0)]
    for name, count, least in limits:
        if count < least:
            raise InputError(f"{name} must be {least} or more, not {count}.")
    if not 2 <= periods <= _MOST_PERIODS:
        raise InputError(f"periods must be from 2 to {_MOST_PERIODS}, not {periods}.")
    size = (classes * profiles + 3 * devices) * periods
    if size > _MOST_FOLLOWER_VARIABLES:
        raise InputError(
            f"(classes × profiles + 3 × devices) × periods is {size:,}, and can be at most "
            f"{_MOST_FOLLOWER_VARIABLES:,}. Ask for fewer."
        )


class _Draws:
    """Uniform random numbers by name: the first 48 bits of the SHA-256 of "seed/part/number/name"."""

    def __init__(self, path: str) -> None:
        self._path = path

    def of(self, part: str, number: int) -> "_Draws":
        return _Draws(f"{self._path}/{part}/{number}")

    def uniform(self, name: str, low: float, high: float) -> float:
        bits = hashlib.sha256(f"{self._path}/{name}".encode()).digest()[:6]
        return _rounded(low + (high - low) * int.from_bytes(bits, "big") / 2**48)


def _rounded(number: float) -> float:
    return float(f"{number:.{_DIGITS}g}")


def _daily_curve(draws: _Draws, base: float, height: float, hours: list[float]) -> Array:
    """A base, with a morning and an evening peak of about this height, and 5% of noise."""
    peaks = [
        (draws.uniform("morning", 6, 13), draws.uniform("morning height", 0.2, 1.0)),
        (draws.uniform("evening", 15, 21), draws.uniform("evening height", 0.4, 1.5)),
    ]
    curve = []
    for k, hour in enumerate(hours):
        bumps = sum(weight * math.exp(-(((hour - centre) / _PEAK_WIDTH_HOURS) ** 2)) for centre, weight in peaks)
        curve.append(_rounded((base + height * bumps) * draws.uniform(f"noise {k}", 0.95, 1.05)))
    return np.array(curve)


def _customer_class(
    draws: _Draws, position: int, size: float, share: float, profiles: int, hours: list[float]
) -> CustomerClass:
    """`size` is the height of its peaks, in kW."""
    per_period = size * 24 / len(hours)
    load = _daily_curve(draws, 0.4 * per_period, per_period, hours)
    weights = np.array([draws.of("profile", m).uniform("weight", 1, 3) for m in range(profiles)])
    shares = weights / weights.sum()
    scales = np.array([1.0, *(draws.of("profile", m).uniform("scale", 0.6, 1.4) for m in range(1, profiles))])
    elasticity = draws.uniform("elasticity", 0.1, 0.3)
    weight = utility_weight_for(elasticity, np.outer(scales, load), shares, np.full(len(hours), _FLAT_PRICE))
    return CustomerClass(
        name=f"class_{position + 1}",
        group=1 + position % _EQUITY_GROUPS,
        share=share,
        utility_weight=_rounded(weight),
        current_price=_FLAT_PRICE,
        load=load,
        profiles=tuple(f"profile_{m + 1}" for m in range(profiles)),
        profile_shares=shares,
        profile_scales=scales,
    )


def _shiftable(draws: _Draws, position: int, owner: CustomerClass, periods: int) -> Device:
    """A load that runs for 2.5 to 6 hours, within a window of 10 to 14 that opens in the morning or the evening."""
    length = 24 / periods
    opens = draws.uniform("opens", 7, 9) + (10 if draws.uniform("at night", 0, 1) < 0.5 else 0)
    first = math.floor(opens / length)
    count = math.ceil(draws.uniform("window", 10, 14) / length)
    energy = _rounded(math.fsum(owner.load) * draws.uniform("energy", 0.1, 0.4))
    return Device(
        name=f"shiftable_{position + 1}",
        owner=owner.name,
        share=draws.uniform("share", 0.1, 0.5),
        kind="shiftable",
        energy=energy,
        power=_rounded(energy * length / draws.uniform("duration", 2.5, 6)),
        cost=_rounded(length * draws.uniform("cost", 0.0005, 0.002)),
        windows=(tuple((first + k) % periods for k in range(count)),),
    )


def _battery(draws: _Draws, position: int, owner: CustomerClass, periods: int) -> Device:
    """A battery that holds 10% to 30% of a day's load, and fills in 2 to 4 hours."""
    energy = _rounded(math.fsum(owner.load) * draws.uniform("energy", 0.1, 0.3))
    return Device(
        name=f"battery_{position + 1}",
        owner=owner.name,
        share=draws.uniform("share", 0.05, 0.4),
        kind="battery",
        energy=energy,
        power=_rounded(energy * 24 / periods / draws.uniform("duration", 2, 4)),
        cost=0.01,
        efficiency=draws.uniform("efficiency", 0.9, 0.97),
    )
