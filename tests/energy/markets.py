"""Random small markets."""

from dataclasses import dataclass, replace

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

from bilevel.problems.energy_pricing.market import CustomerClass, Device, Market
from bilevel.problems.energy_pricing.model import formulate

seeds = st.integers(0, 2**32 - 1)


def examples(count):
    """So many under the quick profile, and more in proportion under the thorough one."""
    return settings(max_examples=count * settings().max_examples // 25)


@dataclass(frozen=True)
class Case:
    market: Market
    rules: dict
    blocks: tuple = ()

    def model(self):
        return formulate(self.market, self.rules, self.blocks)

    @property
    def flat(self):
        return np.array([[c.current_price] * len(self.market.periods) for c in self.market.classes])


def random_market(random, classes, periods, profiles=1, idle=0.0):
    """`idle` is the chance that a period after the first has no load."""
    found = []
    for i, share in enumerate(random.dirichlet(np.full(classes, 3.0))):
        load = 10 ** random.uniform(-1, 1) * random.uniform(0.2, 1, periods)
        load[1:] *= random.random(periods - 1) >= idle
        scales = np.concatenate([[1.0], random.uniform(0.6, 1.4, profiles - 1)])
        weight = np.e * 0.1 * load.max() * scales.max() * 10 ** random.uniform(0.02, 1.3)
        names = tuple(f"m{m}" for m in range(profiles))
        shares = random.dirichlet(np.full(profiles, 3.0))
        found.append(CustomerClass(f"c{i}", 1 + i % 3, share, weight, 0.1, load, names, shares, scales))
    return Market(1000.0, tuple(range(1, periods + 1)), tuple(found), np.zeros(periods))


def ordinary_case(seed):
    """Rules near the paper's, which today's prices keep."""
    random = np.random.default_rng(seed)
    market = random_market(random, random.integers(2, 4), random.integers(2, 5), random.integers(1, 3), idle=0.1)
    rules = {
        "equity_ratio": random.uniform(1, 2),
        "energy_allowance": random.uniform(0.1, 0.3),
        "price_band": random.uniform(0.05, 0.4),
        "profile_tolerance": random.uniform(0, 0.05),
        "net_cost_allowance": random.uniform(0, 0.1),
    }
    return Case(market, rules)


def awkward_case(seed):
    """Tight energy limits, wide bands, supply costs, idle periods, blocks, floors and lines of the user's own."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    periods = pick(1, 2, 2, 3, 3, 4)
    market = random_market(random, pick(1, 2, 2, 3), periods, pick(1, 1, 2, 3), idle=pick(0, 0, 0.4))
    if pick(False, True):
        market = replace(market, supply_cost=random.uniform(*pick((0, 0.08), (-0.2, 0.1), (0, 0.3)), periods))
    if pick(False, False, False, True):
        lines = [(c.price_line[0] * random.uniform(0, 1.5), random.uniform(0.07, 0.13)) for c in market.classes]
        classes = (
            replace(c, given_line=(slope, level - slope * (c.profile_shares @ c.baseline)))
            for c, (slope, level) in zip(market.classes, lines, strict=True)
        )
        market = replace(market, classes=tuple(classes))
    rules = {
        "equity_ratio": pick(0.6, 0.9, 1.0, 1.2, 1.7),
        "energy_allowance": pick(0.0, 0.0, 0.005, 0.02, 0.27),
        "price_band": pick(0.05, 0.3, 0.3, 0.6, 0.9, 1.5),
        "profile_tolerance": pick(0.0, 0.01, 0.2, 1.0),
        "net_cost_allowance": pick(0.0, 0.005, 0.05, 0.5),
    }
    rules |= pick({}, {}, {}, {"price_floor": 0.08}, {"price_ceiling": 0.09}, {"price_ceiling": 0.15})
    return Case(market, rules, pick((), (), ((1, periods),)) if periods > 1 else ())


def device_case(seed, *, peak=True):
    """One or two devices, large enough to matter, over so few periods that their schedules can be listed."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    kinds = pick(["shiftable"], ["battery"], ["shiftable"] * 2, ["shiftable", "battery"])
    periods = pick(3, 4) if "battery" not in kinds else 2 if len(kinds) > 1 else pick(2, 3)
    market, devices = random_market(random, pick(1, 2), periods, pick(1, 1, 2)), []
    for k, kind in enumerate(kinds):
        c = pick(*market.classes)
        energy, share = c.load.mean() * random.uniform(0.3, 3), random.uniform(0.1, 1)
        if kind == "battery":
            terms = energy * pick(0.4, 0.7, 1.0), pick(0.0, 0.002, 0.01), pick(0.9, 0.97, 1.0)
        else:
            window = tuple(np.roll(range(periods), pick(0, 1))[: pick(2, 3)].tolist())
            windows = pick((window,), ((0, 1), (2, 3))) if periods == 4 else (window,)
            terms = energy * pick(0.5, 0.7, 1.0), pick(0.0, 0.002, 0.01), 1.0, windows
        devices.append(Device(f"d{k}", c.name, share, kind, energy, *terms))
    market = replace(market, devices=tuple(devices), supply_cost=random.uniform(0, pick(0, 0.09, 0.09), periods))
    rules = {
        "equity_ratio": pick(1.0, 1.2, 1.7),
        "energy_allowance": pick(0.27, 0.27, 0.02),
        "price_band": pick(0.05, 0.3, 0.3, 0.6),
        "profile_tolerance": 0.01,
        "net_cost_allowance": pick(0.0, 0.01, 0.05, 0.3),
    }
    limit = {"peak_limit": market.load_today.max() * random.uniform(0.8, 1.05)}
    extra, blocks = pick({}, {}, limit, {"peak_cost": random.uniform(0, 0.1)}), pick((), (), ((1, 2),))
    return Case(market, rules | (extra if peak else {}), blocks)


device_cases = seeds.map(device_case)
ordinary_cases, awkward_cases = seeds.map(ordinary_case), seeds.map(awkward_case)
