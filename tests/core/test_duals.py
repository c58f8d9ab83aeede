"""The `dual` Suffix, indexed shadow prices and `bilevel.series`, against closed forms and finite differences."""

import math
import random

import pyomo.environ as pyo
import pytest
from builders import holding, level, model_of, seller_and_buyer
from scipy.optimize import linprog

import bilevel

DEMAND = {("north", 1): 4, ("north", 2): 8, ("south", 1): 9, ("south", 2): 2}
PRICES = {("north", 1): 10, ("north", 2): 30, ("south", 1): 30, ("south", 2): 10}


class Held(bilevel.Strategy):
    """Leaves the solve to the warm start."""

    def run(self, problem, search):
        return None


def solved_at(model, **decision):
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert bilevel.solve(holding(model, **decision), Held(), warmstart=True).status == "feasible"
    return model


def markets(unit=1.0):
    """Five units cost 10 each and more cost 30 each, whatever the fee."""
    model = pyo.ConcreteModel()
    model.zones, model.hours = pyo.Set(initialize=["north", "south"]), pyo.RangeSet(2)
    model.fee = pyo.Var(bounds=(0, 1))
    model.market = market = bilevel.Follower()
    market.cheap = pyo.Var(model.zones, model.hours, bounds=(0, 5 * unit))
    market.dear = pyo.Var(model.zones, model.hours, bounds=(0, None))
    market.balance = pyo.Constraint(
        model.zones, model.hours, rule=lambda m, *key: DEMAND[key] * unit == m.cheap[key] + m.dear[key]
    )
    market.cost = pyo.Objective(expr=(10 + model.fee) * sum(market.cheap.values()) + 30 * sum(market.dear.values()))
    model.goal = pyo.Objective(expr=model.fee)
    return model


@pytest.mark.parametrize("unit", [1.0, 1e7, 1e-5])
def test_the_suffix_and_the_series_hold_the_prices_in_any_units(unit):
    model = solved_at(markets(unit), fee=0)
    assert {key: model.dual[row] for key, row in model.market.balance.items()} == pytest.approx(PRICES)
    model.del_component("dual")
    prices = bilevel.series(model.market.balance)
    assert (prices.name, prices.index.names) == ("market.balance", ["zones", "hours"])
    assert prices.to_dict() == pytest.approx(PRICES)


@pytest.mark.parametrize("seed", range(4))
def test_the_duals_of_a_linear_follower_are_its_finite_differences(seed):
    draw = random.Random(seed)
    gains = [draw.uniform(1, 9) for _ in range(3)]
    rows = [[draw.uniform(1, 5) for _ in range(3)] for _ in range(3)]
    limits = [draw.uniform(5, 9) for _ in range(3)]

    def best(limits):
        return -linprog([-gain for gain in gains], rows, limits).fun

    def form(numbers):
        return " + ".join(f"{number} * {name}" for number, name in zip(numbers, "uvw", strict=True))

    texts = [f"{form(row)} <= {limit - 1} + x" for row, limit in zip(rows, limits, strict=True)]
    free = (0, None)
    model = model_of(level("min x", x=(0, 2)), level(f"max {form(gains)}", *texts, u=free, v=free, w=free))
    solved_at(model, x=1)
    for k in range(3):
        slope = (best([limit + 1e-4 * (i == k) for i, limit in enumerate(limits)]) - best(limits)) / 1e-4
        assert model.dual[model.follower.component(f"row{k + 1}")] == pytest.approx(slope, abs=1e-5)


@pytest.mark.parametrize(
    ("cost", "row", "dual"),
    [
        ("min (y - x)**2", "y >= 5", 4),
        ("min (y - x)**2", "y >= 1", 0),
        ("max x * log(y)", "y <= 6", 0.5),
        ("max x * y", "y**2 <= 4", 0.75),
        ("min 2 * abs(y - x) + abs(y - 5) / 2", "y >= 4", 1.5),
        ("min abs(y - x)", "y >= 1", 0),
    ],
)
def test_the_duals_of_curved_and_kinked_followers(cost, row, dual):
    model = solved_at(model_of(level("min x", x=(1, 4)), level(cost, row, y=(0.5, 9))), x=3)
    assert model.dual[model.follower.row1] == pytest.approx(dual, abs=1e-5)


def test_other_duals_agree_with_the_price_that_the_leader_chose():
    model = model_of(level("min x", x=(1, 2)), level("min x * y", "y >= 1", "2 * y >= 2", y=(0, 9)))
    model.goal.expr = model.x - 0.5 * model.follower.dual(model.follower.row1)
    solved_at(model, x=2)
    assert [model.dual[model.follower.row1], model.dual[model.follower.row2]] == pytest.approx([2, 0], abs=1e-4)


def test_a_second_solve_replaces_the_duals():
    model = solved_at(markets(), fee=0)
    model.market.balance["south", 1].deactivate()
    bilevel.solve(holding(model, fee=1), Held(), warmstart=True)
    assert sorted(model.dual.values()) == pytest.approx([11, 11, 30])
    assert math.isnan(bilevel.series(model.market.balance)["south", 1])


def test_a_follower_without_multipliers_gets_a_warning_and_no_number():
    model = model_of(level("min x", x=(1, 2)), level("max x * y", "y**2 <= 0", y=(-1, 1)))
    with pytest.warns(bilevel.BilevelWarning, match="lacks the constraints of 'follower'"):
        assert len(solved_at(model, x=1).dual) == 0


def test_an_integer_follower_is_told_of_the_pricing_run_which_works():
    model = model_of(
        level("min x", x=(1, 2)), level("min 5 * n + x * y", "y >= 2", "y <= 9 * n", y=(0, 9), n=(0, 1, int))
    )
    with pytest.raises(bilevel.ModelError, match=r"'follower\.n' is integer\. Use a pricing run"):
        model.follower.dual(model.follower.row1)
    with pytest.warns(bilevel.BilevelWarning, match="stays empty.*pricing run"):
        solved_at(model, x=2)
    with pytest.raises(bilevel.ModelError, match="pricing run"):
        bilevel.series(model.follower.row1)
    model.follower.n.fix()
    assert bilevel.series(model.follower.row1).item() == pytest.approx(2)
    model.follower.dual(model.follower.row1)
    model.follower.n.unfix()
    with pytest.raises(bilevel.ModelError, match="pricing run"):
        bilevel.solve(model)


def test_an_indexed_constraint_gives_an_indexed_price_also_in_a_clone():
    model = markets()
    model.price = model.market.dual(model.market.balance)
    assert model.price["north", 2] is model.market.dual(model.market.balance["north", 2])
    model.goal.expr = -pyo.sum_product(model.price)
    model = model.clone()
    assert bilevel.solve(model, "kkt").objective == pytest.approx(-82)
    prices = bilevel.series(model.market.dual(model.market.balance))
    assert prices.to_dict() == pytest.approx({key: price + (price == 10) for key, price in PRICES.items()})


def test_a_series_has_the_components_own_index():
    model = markets()
    model.market.cheap["south", 2].value = 2
    model.weights = pyo.Param([3, 1], initialize=1.5)
    table = bilevel.series(model.market.cheap).unstack()
    assert (table.loc["south", 2], table.isna().sum().sum()) == (2, 3)
    assert bilevel.series(model.market.cheap["south", :]).dropna().to_dict() == {2: 2}
    assert list(bilevel.series(model.weights).items()) == [(3, 1.5), (1, 1.5)]


def test_series_refuses_what_has_no_numbers():
    model = seller_and_buyer()
    model.cap = pyo.Constraint(expr=model.price <= 9)
    model.buyer.need = pyo.Constraint(expr=model.buyer.amount >= 1)
    for component, error, message in (
        (model.buyer, bilevel.InputError, "not 'buyer'"),
        ("price", bilevel.InputError, "not 'price'"),
        (model.cap, bilevel.ModelError, "is the leader's"),
        (model.buyer.need, bilevel.ModelError, "'price' has no value"),
    ):
        with pytest.raises(error, match=message):
            bilevel.series(component)
