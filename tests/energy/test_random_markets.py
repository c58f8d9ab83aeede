import hashlib
import tomllib
from pathlib import Path

import numpy as np
import pytest

import bilevel
from bilevel.problems.energy_pricing.random_markets import random_market
from bilevel.study.planning.request import build_request

SUITE = Path(__file__).parents[2] / "examples" / "pricing_suite.toml"


def digest(market):
    numbers = [market.customers, *market.supply_cost]
    for c in market.classes:
        numbers += [c.group, c.share, c.utility_weight, *c.load, *c.profile_shares, *c.profile_scales]
    for d in market.devices:
        numbers += [d.share, d.energy, d.power, d.cost, d.efficiency, *(k for window in d.windows for k in window)]
    return hashlib.sha256(" ".join(f"{number:.9g}" for number in numbers).encode()).hexdigest()[:16]


@pytest.mark.parametrize(
    ("counts", "expected"), [((0, 5, 1, 24, 0), "313bee8ea831e4db"), ((7, 4, 3, 96, 6), "ff758439ab01737f")]
)
def test_a_seed_gives_the_same_market_in_every_release(counts, expected):
    """Never change these digests: published studies rest on them."""
    assert digest(random_market(*counts)) == expected


def test_a_larger_market_keeps_the_first_classes_and_another_seed_does_not():
    small, large, other = random_market(1, 2, 1, 24, 0), random_market(1, 9, 2, 24, 3), random_market(2, 2, 1, 24, 0)
    assert np.array_equal(small.classes[1].load, large.classes[1].load)
    assert not np.array_equal(small.classes[1].load, other.classes[1].load)
    assert all(0.0999 < c.elasticity < 0.3001 for c in large.classes)


@pytest.mark.parametrize(("seed", "classes", "profiles", "periods", "devices"), [(0, 1, 1, 2, 2), (1, 4, 3, 5, 5)])
def test_the_counts_are_the_models_and_the_flat_tariff_is_feasible(seed, classes, profiles, periods, devices):
    counts = {"classes": classes, "profiles": profiles, "periods": periods, "devices": devices}
    model = bilevel.load("energy-pricing-random", seed=seed, **counts)
    assert (len(model.price), len(model.customer), len(model.device)) == (
        classes * periods,
        classes * profiles,
        devices,
    )
    objective, violation = bilevel.Evaluator(model)(np.full((1, classes * periods), 0.1))
    assert violation[0] == 0
    assert objective[0] == pytest.approx((0.1 - model.market.supply_cost) @ model.market.load_today)


@pytest.mark.parametrize("wrong", [{"seed": -1}, {"classes": 0}, {"periods": 1}, {"devices": 10**9}, {"price_step": 0}])
def test_a_wrong_count_is_refused(wrong):
    with pytest.raises(bilevel.InputError, match=min(wrong)):
        bilevel.load("energy-pricing-random", **wrong)


@pytest.mark.slow
def test_the_suite_has_values_for_all_its_markets_and_the_first_is_right():
    problems = build_request(SUITE, None).problems
    assert len(problems) == len(tomllib.loads(SUITE.read_text())["problems"]) == 30
    assert all(value <= bound for value, bound in (entry.reference for entry in problems))
    first = problems[0]
    # A local method on the KKT system, which shares nothing with the decomposition that gave the values.
    found = bilevel.solve(bilevel.load(first.thing, **first.values), "padm").objective
    assert first.reference.best_known * (1 - 1e-3) <= found <= first.reference.bound
