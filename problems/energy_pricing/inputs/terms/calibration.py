"""Calibrates each class's demand, so that today's load is its best choice at today's price."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bilevel import InputError

from ...market import Array, CustomerClass, Market, elasticity, least_utility_weight, utility_weight_for
from ..tables.cells import listed, quoted, setting
from ..tables.grid import warn
from .customers import ClassTerms
from .parameters import DATA

MOST_CLASSES = 1_000
MOST_PERIODS = 10_000
MOST_CONSUMPTIONS = 200_000
"""Profiles of all classes, times periods."""
_LEAST_ELASTICITY = 0.01
"""Below this, the utility weight passes 1e43."""
_ELASTICITY_OF_A_FEW = 0.05
_MANY_CUSTOMERS = 100
_LARGE_CUSTOMER_KW = 100.0
_POWER_STATION_KW = 1e6


def check_size(classes: int, profiles: int, given: int, periods: int) -> None:
    """Refuses a model beyond the size limits. The `given` periods are merged into so many `periods`."""
    fewer = f"Choose days, as in {setting('days', '2024-01-15')}, or average them with {setting('days', 'typical')}"
    if classes > MOST_CLASSES:
        raise InputError(f"The load has {classes:,} classes, and the limit is {MOST_CLASSES:,}. Merge or choose some.")
    if periods > MOST_PERIODS:
        raise InputError(f"The load has {periods:,} periods, and a model may have {MOST_PERIODS:,}. {fewer}.")
    if profiles * periods > MOST_CONSUMPTIONS or profiles * given > 10 * MOST_CONSUMPTIONS:
        raise InputError(
            f"{profiles:,} classes or profiles over {given:,} periods are too many. The limit for their product is "
            f"{MOST_CONSUMPTIONS:,}, and ten times that before periods= merges them. {fewer}."
        )


def calibrated(c: CustomerClass, terms: ClassTerms, error: Callable[[int, str], InputError]) -> CustomerClass:
    """Returns the class with its utility weight. `error` places a message at a period of the class's load.

    The weight grows as exp(1 / elasticity). So an elasticity near 0 is that of a class in which only a few respond.
    """
    prices, baseline = c.prices_today, c.baseline
    least = least_utility_weight(baseline, prices)

    def too_peaked(term: str, fix: str) -> InputError:
        peak = int((prices * c.load).argmax())
        scaled = f", times {c.profile_scales.max():g} in its largest profile," if c.profile_scales.max() > 1 else ""
        place = terms.place if terms.place and not terms.place.startswith(str(DATA)) else "a table for classes="
        return error(
            peak,
            f"the load of {quoted(c.name)}, {c.load[peak]:g}{scaled} is too peaked to calibrate with "
            f"{term} at a current price of {prices[peak]:g}. In {place}, give it {fix}",
        )

    if (weight := terms.utility_weight) is not None:
        if weight < least:
            fix = f"one of at least {least * 1.001:.4g}, or an elasticity"
            raise too_peaked(f"a utility_weight of {weight:g}", fix)
        return replace(c, utility_weight=weight)
    most = elasticity(baseline, c.profile_shares, prices, least)
    if terms.elasticity > most:
        raise too_peaked(f"an elasticity of {terms.elasticity:g}", f"one of at most {math.floor(most * 1e3) / 1e3}")
    of_responders = terms.elasticity if terms.elasticity >= _LEAST_ELASTICITY else min(_ELASTICITY_OF_A_FEW, most)
    return replace(
        c,
        utility_weight=utility_weight_for(of_responders, baseline, c.profile_shares, prices),
        responsive_share=c.responsive_share * terms.elasticity / of_responders,
    )


def doubt_about_totals(market: Market, kilowatts: float) -> str:
    """A message if some class's load looks like its total, or else "". `kilowatts` is the power of a load of 1."""
    for c in market.classes:
        count = market.customers * c.share
        power = float(c.mean_baseline.mean()) * kilowatts
        are_too_many = count >= _MANY_CUSTOMERS and power > _LARGE_CUSTOMER_KW and count * power > _POWER_STATION_KW
        if are_too_many or (count > 1.5 and power > _POWER_STATION_KW):
            return (
                f"Each of the {count:,.0f} customers of {quoted(c.name)} draws {power:,.0f} kW on average, which is "
                f"{count * power / 1e6:,.1f} GW in all. If the load holds each class's total, add "
                f"{setting('class_totals', 'true')}. If it is one customer's, add {setting('class_totals', 'false')}."
            )
    return ""


def warn_of_strange_prices(classes: tuple[CustomerClass, ...], costs: Array) -> None:
    """Numbers in another unit, or left over from another load, give a model that solves but means nothing."""
    highest = max(c.current_price for c in classes)
    if (cost := float(np.median(costs))) > 10 * highest:
        warn(
            f"The supply cost, about {cost:g}, is over ten times the current price of {highest:g}. "
            "Give both in one unit: a cost per MWh is 1,000 times that per kWh. If it is per MWh, add "
            f"{setting('cost_unit', 'EUR/MWh')}. If it is in another currency, set current_price."
        )
    astray = []
    for c in classes:
        if c.given_line is not None:
            line = c.given_line[0] * c.mean_baseline + c.given_line[1]
            if not c.current_price / 10 < np.median(line) < c.current_price * 10:
                astray.append(c.name)
    if astray:
        warn(f"At today's load, the price line of {listed(astray)} is far from the current price. Check its units.")
