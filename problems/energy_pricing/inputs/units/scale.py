"""The unit in which the model counts: that of `current_price`, which carries none of its own."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from bilevel import InputError

from ..tables.cells import setting
from ..tables.columns import Array
from .spellings import Unit

DEFAULT_PRICE = 0.1
"""Per kWh."""
_LOWEST, _HIGHEST = 0.3, 20.0
"""A retail price that fits is above this multiple of the median supply cost, and below that of the highest."""
_MOST_PER_KWH, _LEAST_PER_MWH = 2.0, 10.0
"""For a price with no supply cost to compare it with."""
_FAR = 30
"""A limit that is so many times above or below today's price is in another unit."""
_PER_MWH = Unit("money/MWh", 1e-3)


class Costs(Protocol):
    """The supply cost as it was given."""

    @property
    def values(self) -> Array: ...

    @property
    def unit(self) -> Unit | None: ...


class Scale(NamedTuple):
    price: Unit | None
    """None for money per kWh."""
    has_units: bool
    """Whether anything states a unit."""

    @property
    def per_kwh(self) -> float:
        """What a price of 1 is in money per kWh."""
        return self.price.factor if self.price else 1.0

    @property
    def kwh(self) -> float:
        """In the model's unit of energy."""
        return float(f"{(0.01 if self.price and self.price.is_cents else 1) / self.per_kwh:.6g}")

    @property
    def energy(self) -> str:
        return self.price.name.rpartition("/")[2] if self.price else "kWh"


def choose_scale(
    prices: Collection[float], policy: Mapping[str, float], loads: list[Unit | None], costs: Costs, given: Unit | None
) -> Scale:
    """Returns money per kWh, unless today's `prices` only make sense in the unit of the files."""
    is_large = any(unit and unit.factor >= 1e3 for unit in loads)
    has_units = bool(given or costs.unit or any(loads))
    if given:
        return Scale(None if given.factor == 1 else given, True)
    if costs.unit and costs.values.any() and (costs.unit.factor != 1 or is_large):
        other = costs.unit
        readings = {_beside_costs(price, costs) for price in prices}
    elif is_large and not (costs.unit and costs.unit.factor == 1):
        other = _PER_MWH
        readings = {None if _MOST_PER_KWH < p < _LEAST_PER_MWH else p >= _LEAST_PER_MWH for p in prices}
    else:
        return Scale(None, has_units)
    money = other.name.partition("/")[0] if not other.is_cents else "EUR"
    options = dict.fromkeys(
        name.replace("money", "EUR") for name in (f"{money}/kWh", other.name if other.factor != 1 else f"{money}/MWh")
    )
    fix = f"Say which it is: {' or '.join(setting('price_unit', name) for name in options)}."
    if readings not in ({True}, {False}):
        shown = " to ".join(f"{price:g}" for price in sorted({min(prices), max(prices)}))
        beside = f"a supply cost of about {np.median(costs.values):.4g} {other.name}" if costs.unit else "a load in MWh"
        raise InputError(
            f"The current_price of {shown} has no unit, and beside {beside} its size does not show one. {fix}"
        )
    scale = Scale(other if True in readings else None, True)
    for name in ("price_floor", "price_ceiling"):
        ratio = policy.get(name, math.nan) / max(prices)
        if scale.price:
            is_astray = name == "price_ceiling" and ratio < 1 / _FAR
        else:
            is_astray = _FAR < ratio < _FAR / min(other.factor, 0.01)
        if is_astray:
            raise InputError(
                f"{name}={policy[name]:g} cannot be in the unit of a current_price of {max(prices):g}, which is per "
                f"{scale.energy} here. Give both in one unit. If they are, say which: "
                f"{setting('price_unit', next(iter(options)))}."
            )
    return scale


def _beside_costs(price: float, costs: Costs) -> bool | None:
    """True if the price is in the costs' own unit. None if it fits neither that nor money per kWh."""
    assert costs.unit
    factor, sizes = costs.unit.factor, np.abs(costs.values)
    usual, highest = float(np.median(sizes[sizes > 0])), float(sizes.max())
    if price == DEFAULT_PRICE:
        return False
    fits_kwh = 0.01 * usual * factor <= price <= max((_HIGHEST if factor != 1 else 200) * highest * factor, 1.0)
    # In a crisis, wholesale prices may be far above a retail price that is plainly not per kWh.
    least = _LOWEST * usual / (3 if price >= 3 * _LEAST_PER_MWH else 1)
    fits_own = factor != 1 and max(least, 1.0) <= price <= max(10 * _HIGHEST * highest, 1 / factor)
    if fits_kwh and fits_own:
        return price > usual * math.sqrt(factor) * 2
    return fits_own if fits_kwh or fits_own else None
