"""The big-M MILP, with proven and with guessed constants, against enumeration."""

import itertools
import random

import pyomo.environ as pyo
import pytest
from builders import level, model_of

import bilevel
from bilevel.strategies.kkt import milp, strategy


@pytest.fixture(autouse=True)
def _straight_to_the_milp(monkeypatch):
    monkeypatch.setattr(strategy, "search_briefly", lambda *_: None)
    monkeypatch.setattr(strategy, "suits_own_tree", lambda *_: False)


def tolls(seed, *, one_price):
    """Buyers choose between the leader's two goods and a rival. Returns the model and the best revenue.

    Prices have no upper bound, so without a cutoff some pairs get no constant. The worths are whole
    numbers, and so are some best prices. With `one_price`, a row ties the prices, and leaving out a pair can then pay.
    """
    rng, model = random.Random(seed), pyo.ConcreteModel()
    worth = [[rng.randint(1, 9) for _ in range(2)] for _ in range(4)]
    model.price = pyo.Var(range(2), within=pyo.NonNegativeReals)
    if one_price:
        model.same = pyo.Constraint(expr=model.price[0] == model.price[1])

    def buyer(block, k):
        block.buy = pyo.Var(range(2), within=pyo.NonNegativeReals)
        block.one = pyo.Constraint(expr=block.buy[0] + block.buy[1] <= k + 1)
        block.cost = pyo.Objective(expr=sum((model.price[i] - worth[k][i]) * block.buy[i] for i in range(2)))

    model.buyer = bilevel.Follower(range(4), rule=buyer)
    bills = (model.price[i] * block.buy[i] for block in model.buyer.values() for i in range(2))
    model.revenue = pyo.Objective(expr=sum(bills), sense=pyo.maximize)

    def revenue(prices):
        picks = (max((0, 0), *((w - p, p) for w, p in zip(own, prices, strict=True))) for own in worth)
        return sum((k + 1) * paid for k, (_, paid) in enumerate(picks))

    grid = itertools.product(range(11), repeat=2)
    return model, max(revenue(prices) for prices in grid if not one_price or prices[0] == prices[1])


@pytest.mark.parametrize("heuristics", [True, False])
@pytest.mark.parametrize("one_price", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_relaxation_within_the_cutoff_keeps_the_optimum(seed, one_price, heuristics, monkeypatch):
    monkeypatch.setattr(milp, "_LARGEST_SHARE_OF_PAIRS_LEFT_OUT", 1.0)
    model, truth = tolls(seed, one_price=one_price)
    result = bilevel.solve(model, "kkt", heuristics=heuristics)
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth, rel=1e-4))
    assert result.details["pairs_left_out_of_the_milp"] >= (0 if heuristics else 1)
    assert "discarded_bound" not in result.details


def test_the_milp_can_be_switched_off():
    model, truth = tolls(0, one_price=False)
    result = bilevel.solve(model, "kkt", milp=False)
    assert result.objective == pytest.approx(truth, rel=1e-4)
    assert "pairs_left_out_of_the_milp" not in result.details


def test_a_guess_that_cuts_off_the_optimum_proves_nothing(monkeypatch):
    """Pineda and Morales' example: at the optimum, the multiplier is far above the cost."""
    monkeypatch.setattr(milp, "_GUESS_FACTORS", (0.01,))
    monkeypatch.setattr(strategy, "find_good_points", lambda *_: None)
    model = model_of(level("max x + y", x=(0, 2)), level("min y", "x - y / 100 <= 1", y=(0, 500)))
    result = bilevel.solve(model, "kkt", reductions=False)
    assert (result.status, result.objective) == ("optimal", pytest.approx(102))
    assert "discarded_bound" not in result.details


def test_a_local_solvers_infeasible_iterate_is_not_reported_as_rejected(monkeypatch):
    """The descent fixes the integers at a start that breaks the leader's row. Then the time runs out."""
    monkeypatch.setattr(strategy, "search_globally", lambda *_, **__: (-float("inf"), "time limit"))
    model = model_of(
        level("min n * y**2 + m", "y >= 8", n=(0, 9, int), m=(0, 9, int)),
        level("min (y - n + m)**2 + z**2 - z * y", y=(None, None), z=(0, 1)),
    )
    assert bilevel.solve(model, "kkt", reductions=False).status in ("feasible", "unknown")


@pytest.mark.parametrize(("most", "truth"), [(10, 16 / 2), (1.5, 1.5 * 5)])
def test_a_quadratic_followers_limit_keeps_its_multiplier_only_if_it_can_bind(most, truth):
    model = model_of(level("max p * y", p=(0, 7)), level("min (p - 8) * y + y**2", y=(0, most)))
    result = bilevel.solve(model, "kkt", reductions=False)
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth, rel=1e-4))
    assert ("pairs_left_out_of_the_milp" in result.details) is (most < 4)
