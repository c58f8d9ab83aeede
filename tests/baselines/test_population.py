import itertools
import random

import numpy as np
import pytest
from builders import level, model_of, seller_and_buyer

import bilevel
from bilevel.model.analysis import analyse
from bilevel.strategies.population.encoding import Encoding

pytestmark = pytest.mark.slow
each_baseline = pytest.mark.parametrize("name", ["differential-evolution", "particle-swarm", "genetic", "cma-es"])


@each_baseline
def test_it_gains_a_percent_on_the_flat_tariff_and_a_seed_repeats_exactly(name):
    model = bilevel.load("energy-pricing")
    numpy_state, python_state = np.random.get_state()[1].tolist(), random.getstate()
    first, again, other = (bilevel.solve(model, name, seed=seed, max_evaluations=130) for seed in (1, 1, 2))
    assert (first.status, first.bound, first.stop_reason) == ("feasible", None, "evaluation limit")
    assert first.history[-1]["evaluations"] == 130
    assert first.objective > 1.01 * first.history[0]["objective"]
    assert first.values == again.values != other.values
    assert (np.random.get_state()[1].tolist(), random.getstate()) == (numpy_state, python_state)


@each_baseline
def test_it_finds_a_closed_form_and_stops_by_itself(name):
    result = bilevel.solve(seller_and_buyer(), name, population=10, patience=10, restarts=0)
    assert result.objective == pytest.approx(10.125, rel=1e-3)
    assert result.stop_reason == "no improvement in 10 generations"


@each_baseline
def test_an_integer_leader_agrees_with_enumeration_and_no_decision_is_evaluated_twice(name):
    leader = level("max 3 * a + 2 * b - 2 * y", "a + 2 * b <= 7", a=(0, 4, int), b=(0, 3, int))
    model = model_of(leader, level("min y", "y >= 2 * a - b - 2", y=(0, 9)))
    decisions = [(a, b) for a, b in itertools.product(range(5), range(4)) if a + 2 * b <= 7]
    result = bilevel.solve(model, name, population=10, patience=10)
    assert result.objective == pytest.approx(max(3 * a + 2 * b - 2 * max(2 * a - b - 2, 0) for a, b in decisions))
    assert result.history[-1]["evaluations"] <= 5 * 4


@each_baseline
def test_violation_leads_it_into_a_thin_region_without_a_hint(name):
    leader = level("max a + b", "y <= 0.02", a=(0, 10), b=(0, 10))
    follower = level("min y", "y >= a - 7", "y >= 7 - a", "y >= b - 2", "y >= 2 - b", y=(0, 20))
    result = bilevel.solve(model_of(leader, follower), name, population=20, max_evaluations=800)
    assert result.objective == pytest.approx(9, abs=0.041)


def test_it_heeds_the_rule_for_ties():
    def plant():
        follower = level("min clean + dirty", "clean + dirty >= quota", clean=(0, 9), dirty=(0, 9))
        return model_of(level("max 3 * clean - dirty", quota=(1, 2, int)), follower)

    found = [bilevel.solve(plant(), "genetic", patience=2, pessimistic=rule).objective for rule in (False, True)]
    assert found == pytest.approx([6, -1])


def test_every_decoded_decision_meets_the_leaders_equations():
    equations = ["a == 0.25 * k", "a + b + c == 3", "2 * b + 2 * c + 2 * a == 6", "m + 2 * n == 5", "c == d"]
    ranges = {"a": (0, 2), "k": (0, None, int), "m": (0, 5, int), "n": (0, 2, int)} | dict.fromkeys("bcd", (0, 3))
    problem = analyse(model_of(level("min a + y", *equations, **ranges), level("min y", "y >= a", y=(0, 9))))
    columns = list(problem.leader.variables)
    encoding = Encoding(problem, columns)
    assert encoding.size == 3
    points = [
        dict(zip(columns, row, strict=True)) for row in encoding.decode(np.random.default_rng(0).random((200, 3)))
    ]
    assert max(row.excess(point) for point in points for row in problem.leader.rows) < 1e-12
    assert {problem.named(point)["k"] for point in points} == set(range(9))
    assert {problem.named(point)["m"] for point in points} == {1, 3, 5}


def test_it_prices_in_blocks_on_a_grid():
    model = bilevel.load("energy-pricing", blocks="23-6,7-22", price_step=0.005)
    result = bilevel.solve(model, "differential-evolution", max_evaluations=200)
    assert result.objective > 1.01 * result.history[0]["objective"]


def test_a_range_without_bounds_is_guessed_and_reported():
    model = model_of(level("min (x - 3) ** 2 + y", x=(None, None)), level("min (y - x) ** 2", y=(None, None)))
    result = bilevel.solve(model, "cma-es", population=10, max_evaluations=200)
    assert (result.objective, result.details["guessed_ranges"]) == (pytest.approx(2.75, abs=1e-3), ("x",))


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("genetic", {"population": 2}),
        ("cma-es", {"step": 0}),
        ("particle-swarm", {"social": -1}),
        ("padm", {"growth": 0}),
    ],
)
def test_a_wrong_option_is_named(name, option):
    with pytest.raises(bilevel.InputError, match=f"{min(option)} must be"):
        bilevel.solve(seller_and_buyer(), name, **option)
