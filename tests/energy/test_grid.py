"""Prices that are multiples of a step, against a list of all such tariffs."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from energy import oracle, schedules
from energy.markets import Case, awkward_case, device_case, ordinary_case, random_market

import bilevel
from bilevel.problems.energy_pricing import Tariff, evaluate

RULES = {
    "equity_ratio": 1.1,
    "energy_allowance": 0.27,
    "price_band": 0.3,
    "profile_tolerance": 0.01,
    "net_cost_allowance": 0.04,
}


def stepped(case, step):
    return replace(case, rules=case.rules | {"price_step": step})


def all_tariffs(shape, step, low=0.04, high=0.26):
    values = step * np.arange(np.ceil(low / step), high / step)
    return np.stack(np.meshgrid(*[values] * np.prod(shape)), axis=-1).reshape(-1, *shape)


def best_listed(case, tariffs):
    revenue, breach = oracle.outcome(case, tariffs)
    return revenue[breach <= 1e-12].max(initial=-np.inf)


@pytest.mark.parametrize("seed", range(2))
def test_the_optimum_on_a_coarse_grid_is_the_best_of_all_its_tariffs(seed):
    random = np.random.default_rng(seed)
    market = replace(random_market(random, 2, 2, profiles=1 + seed % 2), supply_cost=random.uniform(0, 0.08, 2))
    rules = RULES | {"energy_allowance": 1.0}
    case = stepped(Case(market, rules), 0.02)
    result = bilevel.solve(case.model(), "tariff-decomposition")
    best = best_listed(case, all_tariffs((2, 2), 0.02))
    assert result.status == "optimal"
    assert best * (1 - 1e-4) <= result.objective <= best * (1 + 1e-9) <= result.bound * (1 + 2e-9)
    # The continuous bound alone would not have proven it.
    assert bilevel.solve(Case(market, rules).model(), "tariff-decomposition").objective > best * (1 + 2e-4)


@pytest.mark.parametrize("seed", [0, 5])
def test_the_bound_holds_where_energy_limits_may_bind(seed):
    case = awkward_case(seed)
    case = replace(case, market=replace(case.market, classes=case.market.classes[:1]), blocks=())
    result = bilevel.solve(stepped(case, 0.025).model(), "tariff-decomposition", max_rounds=3)
    best = best_listed(case, all_tariffs(case.flat.shape, 0.025, low=0.02, high=0.3))
    assert best <= (-np.inf if result.status == "infeasible" else result.bound + 1e-9 * abs(result.bound))
    assert best == -np.inf or result.objective >= best - 0.02 * abs(best)


def test_a_general_strategy_finds_the_same_tariff_on_the_grid():
    case = stepped(Case(random_market(np.random.default_rng(0), 1, 2), RULES), 0.02)
    result = bilevel.solve(case.model(), "kkt", workers=1)
    assert result.objective == pytest.approx(best_listed(case, all_tariffs((1, 2), 0.02)), rel=1e-4)


def test_a_grid_without_a_feasible_tariff_is_proven_infeasible():
    case = ordinary_case(0)
    case = replace(case, rules=case.rules | {"price_floor": 0.091, "price_ceiling": 0.104})
    assert bilevel.solve(case.model(), "tariff-decomposition").status == "optimal"
    assert bilevel.solve(stepped(case, 0.015).model(), "tariff-decomposition").status == "infeasible"


@pytest.mark.parametrize("pessimistic", [False, True])
def test_devices_on_a_grid_agree_with_a_list_of_tariffs_and_schedules(pessimistic):
    case = device_case(10, peak=False)
    owner = next(c for c in case.market.classes if c.name == case.market.devices[0].owner)
    market = replace(case.market, classes=(replace(owner, share=1.0),), devices=case.market.devices[:1])
    case = Case(market, RULES)
    best = -np.inf
    for prices in all_tariffs(case.flat.shape, 0.03, low=0.055, high=0.25):
        outcomes = [schedules.outcome(case, prices, own) for own in product(*schedules.best_answers(case, prices))]
        if outcomes[0][2].min() >= -1e-12:
            best = max(best, (min if pessimistic else max)(revenue for revenue, _, _ in outcomes))
    result = bilevel.solve(stepped(case, 0.03).model(), "tariff-decomposition", pessimistic=pessimistic)
    assert result.objective == pytest.approx(best, rel=1e-4)
    assert result.bound >= best * (1 - 1e-9)
    assert result.status == "optimal" or pessimistic


@pytest.mark.slow
def test_the_printed_prices_pass_the_certificate(tmp_path):
    model = bilevel.load("energy-pricing", price_step=0.0001)
    result = bilevel.solve(model, workers=1)
    assert result.status == "optimal"
    assert 75_935.74 * (1 - 1e-4) <= result.objective <= 75_935.75
    Tariff.of(model, result).prices.to_csv(tmp_path / "prices.csv")
    printed = pd.read_csv(tmp_path / "prices.csv", index_col=0, dtype=str)
    assert printed.stack().str.fullmatch(r"0\.\d{1,4}").all()
    again = evaluate(model, tmp_path / "prices.csv")
    assert again.certificate
    assert again.revenue == pytest.approx(result.objective, rel=1e-9)
    assert "price_grid" in evaluate(model, 0.10005).certificate.reasons[0]


def test_one_tariff_for_all_classes_is_the_best_of_those_listed():
    market = replace(random_market(np.random.default_rng(2), 3, 2), supply_cost=np.array([0.02, 0.07]))
    model = stepped(Case(replace(market, one_tariff=True), RULES), 0.005).model()
    result = bilevel.solve(model, "tariff-decomposition")
    assert result.status == "optimal"
    assert np.ptp(Tariff.of(model, result).price, axis=0).max() == 0
    best = best_listed(Case(market, RULES), np.repeat(all_tariffs((1, 2), 0.005), 3, axis=1))
    assert result.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("step", [0, 1e-8, 5, "1%"])
def test_a_step_that_does_not_suit_the_prices_is_refused(step):
    with pytest.raises(bilevel.InputError, match="price_step"):
        bilevel.load("energy-pricing", price_step=step)
