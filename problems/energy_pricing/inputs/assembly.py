"""Puts the tables together into a market, and calibrates its demand."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bilevel import InputError

from ..market import Array, CustomerClass, Label, Market, elasticity, least_utility_weight, utility_weight_for
from .blocks import named_blocks
from .customers import DEFAULT_ELASTICITY, ClassTerms, Profiles, read_classes, read_profiles
from .devices import Setting, read_devices
from .grid import listed, quoted, warn
from .horizon import Horizon
from .parameters import checked, whole
from .series import Load, check_size, read_load, read_price_lines, read_supply_cost
from .table import LARGEST, SMALLEST, ClassNames, Dialect

DATA = Path(__file__).parent.parent / "data"
_CUSTOMERS = 16_000


def read_market(**parameters: Any) -> Market:
    """The arguments are those of `build`."""
    return read_inputs(**parameters)[0]


def read_inputs(
    *,
    scenario: Any = 1,
    load: Any = None,
    classes: Any = None,
    profiles: Any = None,
    supply_cost: Any = 0.0,
    price_line: Any = None,
    customers: Any = None,
    current_price: Any = 0.1,
    devices: Any = None,
    blocks: Any = None,
    periods: Any = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Market, dict[str, list[Label]]]:
    dialect = Dialect(decimal, encoding)
    if whole("scenario", scenario) not in (1, 2):
        raise InputError(f"'scenario' must be 1 or 2, not {scenario}.")
    current_price = checked("current_price", current_price, SMALLEST, LARGEST)
    customers = None if customers is None else checked("customers", customers, SMALLEST, LARGEST)
    periods = None if periods is None else whole("periods", periods)

    bundled = read_load(DATA / "load.csv", Dialect())
    loads = bundled if load is None else read_load(load, dialect, periods)
    names = ClassNames(loads.values)
    absent = [name for name in bundled.values if not names.get(name)]
    fits_bundled = not absent and len(loads.values) == len(bundled.values)

    if classes is not None or fits_bundled:
        terms, counted = read_classes(DATA / "classes.csv" if classes is None else classes, loads, dialect)
    else:
        terms, counted = dict.fromkeys(loads.values, ClassTerms(1 / len(loads.values))), None
        if len(absent) < len(bundled.values):
            loads.table.warn(
                None,
                "only some of its classes match the paper's five, so all get equal shares, one equity group and an "
                f"elasticity of {DEFAULT_ELASTICITY}. Give classes= to set these",
            )
    if scenario == 2 and profiles is not None:
        warn("scenario=2 has no effect, since profiles= replaces its profiles.")
    elif scenario == 2:
        if absent:
            raise InputError("scenario=2 holds profiles for the paper's classes. For your own load, give profiles=.")
        profiles = DATA / "profiles.csv"
    kinds = dict.fromkeys(loads.values, Profiles(("representative",), np.ones(1), np.ones(1)))
    kinds |= {} if profiles is None else read_profiles(profiles, loads, dialect)
    check_size(sum(len(kind.names) for kind in kinds.values()), len(loads.periods), periods)

    lines = {} if price_line is None else read_price_lines(price_line, loads, dialect)
    found = tuple(_calibrated(loads, name, terms[name], kinds[name], current_price, lines.get(name)) for name in kinds)
    costs = read_supply_cost(0.0 if supply_cost is None else supply_cost, loads.periods, dialect)
    _warn_of_strange_prices(found, costs)
    horizon = Horizon.of(loads.periods)
    market = Market(
        customers or counted or float(_CUSTOMERS),
        loads.periods,
        found,
        costs,
        loads.period_heading,
        files_among(load, classes, profiles, supply_cost, price_line, devices),
        starts=horizon.starts,
    )
    market = market if periods is None else market.merged(periods)
    if devices is not None:
        is_hourly = loads.period_heading.lower().startswith(("hour", "hr"))
        setting = Setting(tuple(kinds), horizon, 24 if is_hourly else None, len(loads.periods) // len(market.periods))
        market = replace(market, devices=read_devices(devices, setting, dialect))
    return market, named_blocks(blocks, horizon.merged(market.periods))


def files_among(*sources: Any) -> tuple[Path, ...]:
    return tuple(Path(source).expanduser().resolve() for source in sources if isinstance(source, str | os.PathLike))


def _calibrated(
    load: Load, name: str, terms: ClassTerms, profiles: Profiles, price: float, line: tuple[Array, Array] | None
) -> CustomerClass:
    price = terms.current_price or price
    baseline = np.outer(profiles.scales, load.values[name])
    least = least_utility_weight(float(baseline.max()), price)

    def too_peaked(setting: str, fix: str) -> InputError:
        peak = int(load.values[name].argmax())
        scaled = f", times {profiles.scales.max():g} in its largest profile," if profiles.scales.max() > 1 else ""
        place = terms.place if terms.place and not terms.place.startswith(str(DATA)) else "a table for classes="
        return load.table.error(
            load.rows[name][peak],
            f"the load of {quoted(name)}, {load.values[name][peak]:g}{scaled} is too peaked to calibrate with "
            f"{setting} at a current price of {price:g}. In {place}, give it {fix}",
        )

    weight = terms.utility_weight
    if weight is None:
        most = elasticity(baseline, profiles.shares, price, least)
        if terms.elasticity > most:
            raise too_peaked(f"an elasticity of {terms.elasticity:g}", f"one of at most {math.floor(most * 1e3) / 1e3}")
        weight = utility_weight_for(terms.elasticity, baseline, profiles.shares, price)
    elif weight < least:
        raise too_peaked(f"a utility_weight of {weight:g}", f"one of at least {least * 1.001:.4g}, or an elasticity")
    return CustomerClass(
        name, terms.group, terms.share, weight, price, load.values[name], *profiles, terms.energy_allowance, line
    )


def _warn_of_strange_prices(classes: tuple[CustomerClass, ...], costs: Array) -> None:
    """Numbers in another unit, or left over from another load, give a model that solves but means nothing."""
    highest = max(c.current_price for c in classes)
    if (cost := float(np.median(costs))) > 10 * highest:
        warn(
            f"The supply cost, about {cost:g}, is over ten times the current price of {highest:g}. "
            "Give both in one unit: a cost per MWh is 1,000 times that per kWh."
        )
    astray = []
    for c in classes:
        if c.given_line is not None:
            line = c.given_line[0] * (c.profile_shares @ c.baseline) + c.given_line[1]
            if not c.current_price / 10 < np.median(line) < c.current_price * 10:
                astray.append(c.name)
    if astray:
        warn(f"At today's load, the price line of {listed(astray)} is far from the current price. Check its units.")
