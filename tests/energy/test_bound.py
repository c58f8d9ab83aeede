"""No tariff passes the decomposition's bound, however it was found."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from energy import oracle
from energy.markets import Case, awkward_case, awkward_cases, examples, random_market, seeds
from hypothesis import given

import bilevel
from bilevel.model.analysis import analyse
from bilevel.problems.energy_pricing import Tariff
from bilevel.problems.energy_pricing.decomposition.core.arrays import to_arrays
from bilevel.problems.energy_pricing.decomposition.core.maxima import maximize_each
from bilevel.problems.energy_pricing.decomposition.core.recognition import read
from bilevel.problems.energy_pricing.decomposition.core.regions import RegionStack, whole_regions

ROUNDING = 1e-9


def bound_of(result):
    assert "discarded_bound" not in result.details
    return -np.inf if result.status == "infeasible" else result.bound


def tight_case(seed, periods=2):
    """The equity rule makes the first class cheap, and it may not use more energy than today."""
    random = np.random.default_rng(seed)
    rules = {
        "equity_ratio": random.uniform(0.7, 0.9),
        "energy_allowance": 0.0,
        "price_band": 0.5,
        "profile_tolerance": 0.01,
        "net_cost_allowance": 0.0,
    }
    return Case(random_market(random, 2, periods), rules)


@examples(10)
@given(awkward_cases)
def test_a_random_search_never_passes_the_bound(case):
    model = case.model()
    result = bilevel.solve(model, "tariff-decomposition", max_rounds=3)
    starts = [] if result.objective is None else [Tariff.of(model, result).price]
    assert oracle.best_found(case, starts, rounds=15, crowd=200) <= bound_of(result)


@examples(8)
@given(awkward_cases, seeds)
def test_a_fixed_price_and_an_added_rule_keep_the_bound_valid(case, seed):
    """Neither may cut off a tariff that keeps it, and both must hold in the response."""
    model, random = case.model(), np.random.default_rng(seed)
    fixed, weights = random.uniform(0.09, 0.11), random.normal(size=len(case.market.periods))
    c = case.market.classes[-1]
    limit = float(weights @ (c.profile_shares @ c.baseline) + 0.01 * c.load.sum())
    model.price["c0", 1].fix(fixed)
    model.added = pyo.Constraint(
        expr=sum(w * model.mean_consumption[c.name, t] for t, w in enumerate(weights.tolist(), 1)) <= limit
    )

    def judge(case, prices):
        for t in next((block for block in case.blocks if 1 in block), (1,)):
            prices[:, 0, t - 1] = fixed
        revenue, breach = oracle.outcome(case, prices)
        mean = np.tensordot(c.profile_shares, oracle.answers(case, c, prices[:, -1]), 1)
        return revenue, np.maximum(breach, (mean @ weights - limit) / c.load.sum())

    result = bilevel.solve(model, "tariff-decomposition", max_rounds=2)
    starts = [] if result.objective is None else [Tariff.of(model, result).price]
    for prices in starts:
        assert judge(case, prices[None].copy())[1] <= 1e-5
    assert oracle.best_found(case, starts, rounds=10, crowd=200, judge=judge) <= bound_of(result) + ROUNDING


@examples(4)
@given(seeds.map(tight_case) | awkward_cases)
def test_no_other_strategy_passes_the_bound(case):
    bound = bound_of(bilevel.solve(case.model(), "tariff-decomposition", max_rounds=4))
    for strategy, options in (("iterative-cuts", {}), ("iterative-cuts", {"tangents": 0}), ("kkt", {"gap": 0.05})):
        other = bilevel.solve(case.model(), strategy, time_limit=0.7, **options)
        assert other.objective is None or other.objective <= bound + 1e-5 * abs(other.objective)


@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_where_a_representatives_energy_limit_binds(seed):
    case = tight_case(seed)
    model = case.model()
    result = bilevel.solve(model, "tariff-decomposition", max_rounds=4)
    tariff, c = Tariff.of(model, result), case.market.classes[0]
    wanted = np.maximum(c.load - c.reach[0] * np.log(tariff.price[0] / c.current_price), 0)
    assert wanted.sum() > 1.001 * c.load.sum()
    assert tariff.use[0].sum() == pytest.approx(c.load.sum())
    found = oracle.best_found(case, rounds=50, crowd=150)
    assert found <= result.bound
    assert result.objective == pytest.approx(found, rel=2e-3)


def test_splitting_closes_a_gap_that_one_round_leaves():
    case = awkward_case(15)
    assert bilevel.solve(case.model(), "tariff-decomposition", max_rounds=1).status == "feasible"
    model = case.model()
    result = bilevel.solve(model, "tariff-decomposition")
    assert result.status == "optimal"
    assert oracle.best_found(case, [Tariff.of(model, result).price], rounds=15, crowd=200) <= result.bound


def test_one_price_against_a_fine_grid():
    market = replace(random_market(np.random.default_rng(1), 1, 1, profiles=3), supply_cost=np.array([0.07]))
    rules = {"energy_allowance": 0.02, "price_band": 1.5, "profile_tolerance": 0.01, "net_cost_allowance": 10.0}
    case = Case(market, rules | {"equity_ratio": 1.0})
    revenue, breach = oracle.outcome(case, np.linspace(0.001, 2, 40_000)[:, None, None])
    best = revenue[breach <= 0].max()
    result = bilevel.solve(case.model(), "tariff-decomposition")
    assert result.status == "optimal"
    assert best <= result.bound
    assert result.objective == pytest.approx(best, rel=1e-4)


@examples(15)
@given(awkward_cases, seeds)
def test_a_coarse_one_dimensional_bound_holds_between_its_grid_points(case, seed):
    random, problem = np.random.default_rng(seed), analyse(case.model())
    with np.errstate(all="ignore"):
        arrays = to_arrays(problem, read(problem))
        regions = [
            replace(r, limit_duals=(r.limit_duals[0], np.full(len(r.binding), 0.03))) for r in whole_regions(arrays)
        ]
        stack = RegionStack(arrays, regions)
        demand, weights = stack.demand, random.normal(size=stack.demand.size)
        bounds = maximize_each(stack, weights, tolerance=np.inf).bounds
        for _ in range(200):
            prices = np.clip(random.uniform(0, 1, len(bounds)) ** 2 * stack.prices[1], *stack.prices)
            limit_duals = random.choice([0.0, 0.01, 0.03], len(stack.limits))
            features = demand.features(prices, demand.consumption(prices, limit_duals))
            assert np.all(np.add.reduceat(weights * features, demand.price_features) <= bounds)


def test_a_gap_left_open_is_reported_as_feasible():
    result = bilevel.solve(awkward_case(12).model(), "tariff-decomposition", max_rounds=1)
    assert (result.status, result.stop_reason) == ("feasible", "a gap remains after 1 round")
    assert result.bound > result.objective * (1 + 1e-4)


def test_a_tariff_is_found_where_the_first_guess_of_binding_limits_is_wrong():
    case = awkward_case(73)
    result = bilevel.solve(case.model(), "tariff-decomposition", max_rounds=3)
    assert result.objective >= oracle.best_found(case, rounds=15, crowd=200) > -np.inf
