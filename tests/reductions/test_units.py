"""One problem in many units has one answer, and all that the user sees stays in their units."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest
from builders import level, model_of

import bilevel
from bilevel.model.analysis import analyse
from bilevel.reductions.versions import ProblemVersions

UNITS = [(1e6, 1e-3), (1e-5, 1e7), (1e9, 1e9)]


def market(money, goods, *, bounded=True):
    """In units of 1: price 4.5, amount 2.25, revenue 10.125."""
    price, amount = f"(price / {money})", f"(amount / {goods})"
    return model_of(
        level("max price * amount", price=(0, 10 * money if bounded else None)),
        buyer=level(f"min ({price} - 9) * {amount} + {amount}**2", amount=(0, 8 * goods if bounded else None)),
    )


@pytest.mark.parametrize("strategy", ["kkt", "value-function"])
@pytest.mark.parametrize(("money", "goods"), UNITS)
def test_results_and_histories_are_in_the_users_units(strategy, money, goods):
    result = bilevel.solve(market(money, goods), strategy)
    best = 10.125 * money * goods
    assert (result.status, result.objective, result.bound) == ("optimal", *[pytest.approx(best, rel=2e-4)] * 2)
    assert result.values == pytest.approx({"price": 4.5 * money, "buyer.amount": 2.25 * goods}, rel=0.02)
    last = [entry for entry in result.history if entry["event"] == "incumbent"][-1]
    assert (last["objective"], last["point"]) == (result.objective, result.values)


@pytest.mark.parametrize(("money", "goods"), UNITS)
def test_a_size_that_shows_only_in_the_data_is_found(money, goods):
    result = bilevel.solve(market(money, goods, bounded=False), time_limit=60)
    assert (result.status, result.objective) == ("optimal", pytest.approx(10.125 * money * goods, rel=2e-4))


@pytest.mark.parametrize("unit", [1e-4, 1e6, 1e9])
def test_a_mixed_follower_keeps_its_optimum(unit):
    """The follower opens the plant once the quota pays its charge of 6, at x = 2. The leader wants x small."""
    model = model_of(
        level(f"min x - {5 * unit} * z", x=(0, 10 * unit)),
        level(f"max 3 * y - {6 * unit} * z", "y <= x", f"y <= {20 * unit} * z", y=(0, None), z=(0, 1, int)),
    )
    result = bilevel.solve(model, time_limit=60)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-3 * unit, rel=2e-4))


def test_a_far_origin_costs_no_digits():
    model = model_of(
        level("min (y - 1000003)**2 + (x - 1000001)**2", x=(10**6, 10**6 + 5)),
        level("min y", "y >= x", y=(10**6, 10**6 + 5)),
    )
    result = bilevel.solve(model, time_limit=60)
    assert result.values["x"] == pytest.approx(1000002, abs=0.02)


@pytest.mark.parametrize(("money", "goods"), UNITS)
def test_shadow_prices_are_in_the_users_units(money, goods):
    model = model_of(
        level("min x", x=(0, 4 * goods)),
        level(f"min {2 * money} * a + {5 * money} * b", f"a + b >= {6 * goods} - x", a=(0, 3 * goods), b=(0, None)),
    )
    price = model.follower.dual(model.follower.row1)
    model.goal.set_value(price * goods + money * model.x / 2)
    result = bilevel.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3.5 * money * goods, rel=2e-4))
    assert pyo.value(price) == pytest.approx(2 * money)


def test_a_plug_in_sees_the_users_own_units():
    class Looking(bilevel.Strategy):
        def run(self, problem, search):
            assert problem.variables[0].upper == 1e7
            assert search.try_decision({0: 4e6}) == pytest.approx(-1e4)

    assert bilevel.solve(market(1e6, 1e-3), Looking()).objective == pytest.approx(1e4)


def test_the_box_that_is_carried_over_is_the_one_that_the_scaled_rows_imply():
    scaled = ProblemVersions(analyse(bilevel.load("energy-pricing"))).scaled.problem
    derived = replace(scaled).box
    assert [*map(list, scaled.box.values())] == [pytest.approx(span, rel=1e-9) for span in derived.values()]
