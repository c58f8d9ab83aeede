"""The strategy on the paper's market, as built and as a user may change it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from energy import oracle
from energy.markets import Case

import bilevel
from bilevel.problems.energy_pricing import Tariff, evaluate
from bilevel.problems.energy_pricing.decomposition.branch_and_price.master import RestrictedMaster
from bilevel.problems.energy_pricing.tariff import POLICY

HOME, FACTORY = "large_residential", "shift_industrial"


def small(**parameters):
    return bilevel.load("energy-pricing", periods=3, **parameters)


def optimum(model, **settings):
    result = bilevel.solve(model, "tariff-decomposition", **settings)
    assert result.status == "optimal"
    return result


@pytest.fixture(scope="module")
def unchanged():
    return optimum(small()).objective


@pytest.mark.parametrize(("scenario", "flat", "best"), [(1, 72_132.66, 75_935.74), (2, 71_000.15, 74_744.30)])
def test_the_reference_figures(scenario, flat, best):
    model = bilevel.load("energy-pricing", scenario=scenario)
    assert evaluate(model, 0.1).certificate.objective == pytest.approx(flat, abs=0.005)
    result = bilevel.solve(model)
    assert (result.status, result.strategy) == ("optimal", "tariff-decomposition")
    assert result.objective == pytest.approx(best, abs=0.01)
    assert result.bound == pytest.approx(best, abs=0.02)


def test_blocks_floor_and_ceiling():
    limits = {"price_floor": 0.105, "price_ceiling": 0.115}
    model = bilevel.load("energy-pricing", periods=4, blocks="1+4,2-3", **limits)
    result = optimum(model)
    price = Tariff.of(model, result).price
    assert price[:, :2] == pytest.approx(price[:, :1:-1], rel=1e-12)
    assert (price.min(), price.max()) == pytest.approx((0.105, 0.115))
    case = Case(model.market, {name: model.component(name).value for name in POLICY}, ((1, 4), (2, 3)))
    assert result.objective * (1 - 1e-3) <= oracle.best_found(case, [price], rounds=40) <= result.bound


def test_rules_that_conflict_are_named():
    result = bilevel.solve(small(price_floor=0.2), "tariff-decomposition")
    assert result.status == "infeasible"
    assert "net_cost_cap" in result.stop_reason


@pytest.mark.parametrize(
    ("parameter", "key"),
    [
        ("net_cost_allowance", "worth_of_net_cost_point"),
        ("equity_ratio", "worth_of_equity_point"),
        ("price_band", "worth_of_band_point"),
    ],
)
def test_the_worth_of_a_point_is_the_slope_of_the_optimum(parameter, key):
    rules, step = {"net_cost_allowance": 0.05, "equity_ratio": 0.8, "price_band": 0.15}, 1e-3
    less, here, more = (
        optimum(small(**rules | {parameter: rules[parameter] + k * step}), gap=1e-2) for k in (-1, 0, 1)
    )
    assert here.details[key] > 0.1
    assert here.details[key] == pytest.approx(0.01 * (more.objective - less.objective) / (2 * step), rel=0.02)


@pytest.mark.parametrize(
    ("parameter", "value"),
    [("net_cost_allowance", 0.01), ("equity_ratio", 0.9), ("price_band", 0.05), ("energy_allowance", 0.0)],
)
def test_a_parameter_set_on_a_solved_model_is_honoured(parameter, value):
    rules = {"price_ceiling": 0.095} if parameter == "energy_allowance" else {}
    model = small(**rules)
    before = optimum(model).objective
    model.component(parameter).value = value
    after = optimum(model).objective
    assert after != pytest.approx(before, rel=1e-6)
    assert after == pytest.approx(optimum(small(**rules | {parameter: value})).objective, rel=1e-9)


def test_a_fixed_price_is_the_same_as_a_constraint(unchanged):
    fixed, constrained = small(), small()
    fixed.price[HOME, 3].fix(0.08)
    constrained.promise = pyo.Constraint(expr=constrained.price[HOME, 3] == 0.08)
    result = optimum(fixed)
    assert result.objective == pytest.approx(optimum(constrained).objective, rel=1e-6)
    assert result.bound < unchanged
    assert Tariff.of(fixed, result).prices.loc[3, HOME] == 0.08


@pytest.mark.parametrize("change", ["fix", "setlb"])
def test_a_price_far_above_its_band_is_infeasible(change):
    model = small()
    getattr(model.price[HOME, 1], change)(50)
    assert bilevel.solve(model, "tariff-decomposition").status == "infeasible"


def test_a_price_that_nothing_caps_is_declined():
    model = small()
    model.band_ceiling[FACTORY, 1].deactivate()
    model.net_cost_cap[FACTORY].deactivate()
    with pytest.raises(bilevel.Unsupported, match=r"nothing caps 'price\[shift_industrial,1\]'"):
        bilevel.solve(model, "tariff-decomposition")


def test_an_added_cap_on_the_peak_is_honoured(unchanged):
    model = small()
    free = Tariff.of(model, optimum(model))
    cap = 0.98 * free.peak_load

    @model.Constraint(model.periods)
    def capacity(_, t):
        counts = zip(model.classes, free.customers.tolist(), strict=True)
        return sum(count * model.mean_consumption[i, t] for i, count in counts) <= cap

    result = optimum(model)
    tariff = Tariff.of(model, result)
    assert tariff.peak_load == pytest.approx(cap)
    assert result.bound < unchanged

    def judge(case, prices):
        revenue, breach = oracle.outcome(case, prices)
        members = enumerate(zip(free.customers, case.market.classes, strict=True))
        load = sum(count * oracle.answers(case, c, prices[:, i])[0] for i, (count, c) in members)
        return revenue, np.maximum(breach, load.max(axis=-1) / cap - 1)

    assert -np.inf < oracle.best_found(Case(model.market, free.policy), [tariff.price], judge=judge) <= result.bound


def test_a_dropped_rule_is_honoured(unchanged):
    model = small()
    model.net_cost_cap.deactivate()
    result = optimum(model)
    assert result.objective > 1.2 * unchanged
    assert result.objective == pytest.approx(optimum(small(net_cost_allowance=100)).objective, rel=1e-6)
    assert result.details["worth_of_net_cost_point"] == 0


def test_another_objective_is_honoured():
    model = small()
    model.revenue.deactivate()
    model.use = pyo.Objective(expr=model.mean_consumption[HOME, 3])
    result = optimum(model)
    assert result.bound <= result.objective < model.market.classes[1].load[2]
    assert result.objective == pytest.approx(pyo.value(model.use))


def _curved_rule(model):
    model.smooth = pyo.Constraint(expr=(model.price[HOME, 1] - model.price[HOME, 2]) ** 2 <= 1e-4)


def _customers_own_rule(model):
    customer = model.customer[HOME, "representative"]
    customer.ramp = pyo.Constraint(expr=customer.consumption[3] - customer.consumption[2] <= 0.1)


def _customers_own_bound(model):
    model.customer[HOME, "representative"].consumption[3].setub(5)


def _other_utility(model):
    customer = model.customer[HOME, "representative"]
    customer.net_cost.expr += 0.01 * customer.consumption[1] ** 2


def _whole_price(model):
    model.price[FACTORY, 1].domain = pyo.NonNegativeIntegers


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (_curved_rule, "smooth"),
        (_customers_own_rule, "ramp"),
        (_customers_own_bound, r"consumption\[3\]"),
        (_other_utility, "net_cost"),
        (_whole_price, FACTORY),
    ],
)
def test_a_change_that_breaks_the_structure_is_declined_by_name(change, named):
    model = small()
    change(model)
    with pytest.raises(bilevel.Unsupported, match=named):
        bilevel.solve(model, "tariff-decomposition")


def test_no_time_gives_no_claim():
    result = bilevel.solve(small(), "tariff-decomposition", time_limit=1e-6)
    assert (result.status, result.bound) == ("unknown", None)


def test_an_interruption_during_the_first_bound_leaves_todays_tariff(monkeypatch):
    def interrupted(self, clock):
        clock.interrupt()

    monkeypatch.setattr(RestrictedMaster, "solve", interrupted)
    result = bilevel.solve(small(), "tariff-decomposition")
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(72_132.66, abs=0.005)


def test_max_rounds_is_checked():
    with pytest.raises(bilevel.InputError, match="max_rounds"):
        bilevel.solve(small(), "tariff-decomposition", max_rounds=0)
