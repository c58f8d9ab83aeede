"""Edits of the built model that come close to a condition of the decomposition. Each is honoured or declined."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from energy import oracle
from energy.markets import Case, random_market

import bilevel
from bilevel.problems.energy_pricing import evaluate
from bilevel.problems.energy_pricing.market import Device

RULES = {
    "equity_ratio": 1.0,
    "energy_allowance": 0.27,
    "price_band": 0.3,
    "profile_tolerance": 0.01,
    "net_cost_allowance": 0.05,
}
CAR = Device("car", "c0", 0.5, "shiftable", 1.0, 0.7, windows=((0, 1),))
BATTERY = Device("battery", "c0", 0.5, "battery", 1.0, 1.0, efficiency=0.9)


def case_with(*devices, profiles=1, **rules):
    market = random_market(np.random.default_rng(3), 1, 2, profiles)
    return Case(replace(market, devices=devices, supply_cost=np.array([0.02, 0.06])), RULES | rules)


def agrees_with_kkt(model):
    result = bilevel.solve(model, "tariff-decomposition", gap=1e-3)
    general = bilevel.solve(model, "kkt", gap=1e-3, workers=1)
    assert "discarded_bound" not in result.details
    assert (result.status, general.status) == ("optimal", "optimal")
    assert result.objective == pytest.approx(general.objective, rel=2e-3)


def test_a_promise_about_one_devices_bill():
    model = case_with(BATTERY).model()
    model.promise = pyo.Constraint(expr=model.device["battery"].net_cost.expr <= -0.01)
    agrees_with_kkt(model)


def test_a_rule_of_the_utility_on_one_flow_is_no_bound_of_the_device():
    model = case_with(CAR).model()
    model.promise = pyo.Constraint(expr=model.device["car"].draw[1] <= 0.4)
    agrees_with_kkt(model)


def _bound_in_the_device(model):
    model.device["car"].cap = pyo.Constraint(expr=model.device["car"].draw[1] <= 0.4)


def _surcharge_on_a_customer(model):
    customer = model.customer["c0", "m0"]
    customer.net_cost.expr += 0.03 * customer.consumption[2]


def _subsidy_above_the_price(model):
    customer = model.customer["c0", "m0"]
    customer.net_cost.expr -= 0.09 * customer.consumption[1]


@pytest.mark.parametrize("edit", [_bound_in_the_device, _surcharge_on_a_customer])
def test_an_edit_that_keeps_the_structure(edit):
    model = case_with(CAR).model()
    edit(model)
    agrees_with_kkt(model)


@pytest.mark.slow
def test_a_subsidy_that_can_pass_the_price():
    model = case_with(price_band=1.5, net_cost_allowance=1.0).model()
    _subsidy_above_the_price(model)
    result = bilevel.solve(model, "tariff-decomposition", gap=1e-3, max_rounds=10)
    general = bilevel.solve(model, "kkt", gap=1e-2, workers=1)
    assert general.objective <= result.bound * (1 + 1e-6)
    assert result.objective <= general.bound * (1 + 1e-6)


@pytest.mark.parametrize("seed", [1, 4])
def test_equity_rows_that_cancel_under_one_tariff_forbid_nothing(seed):
    """The weights of a group add up to 1 only within roundoff."""
    market = random_market(np.random.default_rng(seed), 5, 1)
    result = bilevel.solve(Case(replace(market, one_tariff=True), RULES).model(), "tariff-decomposition")
    revenue, breach = oracle.outcome(Case(market, RULES), np.linspace(0.1, 0.12, 2001)[:, None, None].repeat(5, axis=1))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(revenue[breach <= 1e-12].max(), rel=2e-4)


def test_at_a_price_of_zero_a_customer_takes_its_whole_energy_limit():
    case = case_with(energy_allowance=1e5, price_ceiling=0.1)
    model = replace(case, market=replace(case.market, supply_cost=np.array([-0.05, 0.06]))).model()
    model.band_floor.deactivate()
    model.band_ceiling.deactivate()
    market = model.market
    free_energy = (1 + 1e5) * market.classes[0].load.sum() - market.classes[0].load[1]
    result = bilevel.solve(model, "tariff-decomposition", max_rounds=1)
    assert result.bound >= 0.05 * market.customers * free_energy


def _counter_in_the_objective(model):
    model.revenue.expr += model.steps["c0", 1]


def _counter_in_another_row(model):
    model.few = pyo.Constraint(expr=model.steps["c0", 1] + model.steps["c0", 2] <= 19)


def _counter_of_two_prices(model):
    model.twice = pyo.Constraint(expr=model.price["c0", 2] == 0.02 * model.steps["c0", 1])


def _grid_with_an_offset(model):
    model.price_grid["c0", 1].set_value(model.price["c0", 1] == 0.01 * model.steps["c0", 1] + 0.003)


def _unequal_payments(model):
    model.revenue.expr += model.price["c0", 1] * model.device["car"].draw[1]


def _inequality_in_a_device(model):
    car = model.device["car"]
    car.order = pyo.Constraint(expr=car.draw[1] <= car.draw[2])


def _flow_in_two_balances(model):
    car = model.device["car"]
    car.ratio = pyo.Constraint(expr=car.draw[1] == 2 * car.draw[2])


def _device_that_watches_a_customer(model):
    car = model.device["car"]
    car.fuse = pyo.Constraint(expr=car.draw[1] + model.customer["c0", "m0"].consumption[1] <= 50)


def _scaled_net_cost(model):
    model.customer["c0", "m0"].net_cost.expr *= 2


def _limit_on_one_period(model):
    customer = model.customer["c0", "m0"]
    customer.fuse = pyo.Constraint(expr=customer.consumption[1] <= 50)


def _least_energy(model):
    customer = model.customer["c0", "m0"]
    customer.need = pyo.Constraint(expr=sum(customer.consumption.values()) >= 0.01)


def _representative_of_another_period(model):
    follower, representative = model.customer["c0", "m1"], model.customer["c0", "m0"]
    follower.profile_floor[1].set_value(follower.consumption[1] >= 0.1 * representative.consumption[2])
    follower.profile_ceiling[1].set_value(follower.consumption[1] <= 9 * representative.consumption[2])


def _floor_without_a_ceiling(model):
    model.customer["c0", "m1"].profile_ceiling.deactivate()


def _price_that_may_be_negative(model):
    model.rebate = pyo.Var(bounds=(-1, 1))
    model.revenue.expr += model.rebate


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (_counter_in_the_objective, "steps"),
        (_counter_in_another_row, "steps"),
        (_counter_of_two_prices, "steps"),
        (_grid_with_an_offset, "steps"),
        (_unequal_payments, "unequally"),
        (_inequality_in_a_device, "order"),
        (_flow_in_two_balances, "several balances"),
        (_device_that_watches_a_customer, "fuse"),
        (_scaled_net_cost, "net_cost"),
        (_limit_on_one_period, "fuse"),
        (_least_energy, "need"),
        (_representative_of_another_period, "representative at its price"),
        (_floor_without_a_ceiling, "no ceiling"),
        (_price_that_may_be_negative, "rebate"),
    ],
)
def test_an_edit_that_breaks_a_condition_is_declined(edit, named):
    model = case_with(CAR, profiles=2, price_step=0.01).model()
    edit(model)
    with pytest.raises(bilevel.Unsupported, match=named):
        bilevel.solve(model, "tariff-decomposition")


def test_a_price_taken_off_the_grid_gets_no_bound_from_it():
    model = case_with(price_step=0.02).model()
    model.price_grid["c0", 2].deactivate()
    result = bilevel.solve(model, "tariff-decomposition")
    first, second = np.meshgrid(0.02 * np.arange(3, 13), np.linspace(0.055, 0.25, 400))
    revenue, breach = oracle.outcome(case_with(), np.stack([first, second], axis=-1).reshape(-1, 1, 2))
    assert revenue[breach <= 0].max() <= result.bound
    assert evaluate(model, 0.1).revenue <= result.objective
