"""What it refuses, how it stops, and what it reports."""

import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bilevel
from bilevel.strategies.branch_and_cut import oracle, solving, subproblems
from bilevel.strategies.branch_and_cut.knapsack import solve_knapsack


def pair(leader, follower, *rows, x=(0, 10), y=(0, 5)):
    """One integer each. Both minimise; the rows are the follower's."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.Integers, bounds=x)
    model.f = bilevel.Follower()
    model.f.y = pyo.Var(domain=pyo.Integers, bounds=y)
    model.goal = pyo.Objective(expr=leader(model.x, model.f.y))
    model.f.goal = pyo.Objective(expr=follower(model.x, model.f.y))
    model.f.rows = pyo.Constraint(range(len(rows)), rule=lambda _, k: rows[k](model.x, model.f.y))
    return model


def moore_bard(**bounds):
    return pair(
        lambda x, y: -x - 10 * y,
        lambda x, y: y,
        lambda x, y: -25 * x + 20 * y <= 30,
        lambda x, y: x + 2 * y <= 10,
        lambda x, y: 2 * x - y <= 15,
        lambda x, y: 2 * x + 10 * y >= 15,
        **bounds,
    )


def solve(model, **options):
    return bilevel.solve(model, "branch-and-cut", **options)


@pytest.mark.parametrize("cuts", [True, False])
def test_the_history_holds_the_path_from_the_relaxation(cuts):
    result = solve(moore_bard(), cuts=cuts)
    path = [entry["point"] for entry in result.history if entry["event"] == "iteration"]
    assert path[0] == {"x": 2, "f.y": 4}
    assert len(path) > 1 and all(first != second for first, second in itertools.pairwise(path))
    assert (result.status, result.values) == ("optimal", {"x": 2, "f.y": 2})
    assert (result.details["branch_and_cut"]["intersection_cuts"] > 0) == cuts


def test_rows_can_stand_in_for_bounds():
    assert solve(moore_bard(x=(None, None), y=(None, None))).objective == -22


def test_a_continuous_linking_variable_is_refused():
    model = moore_bard()
    model.x.domain = pyo.Reals
    with pytest.raises(bilevel.Unsupported, match=r"'x' is continuous.*value-function"):
        solve(model)


def test_a_product_is_refused():
    with pytest.raises(bilevel.Unsupported, match=r"'f\.goal' is not linear"):
        solve(pair(lambda x, y: x + y, lambda x, y: x * y))


@pytest.mark.parametrize(("small", "large"), [(1, 1e25), (0.5, 5e9)])
def test_coefficients_beyond_scips_precision_are_refused(small, large):
    with pytest.raises(bilevel.Unsupported, match=r"'f\.rows\[0\]' has coefficients"):
        solve(pair(lambda x, y: x - y, lambda x, y: -y, lambda x, y: small * y <= large * x))


@pytest.mark.parametrize("extra", [-1, 1])
def test_a_row_that_turns_on_its_tenth_digit(extra):
    """The follower can match x, unless the larger coefficient is its own."""
    model = pair(lambda x, y: x - 2 * y, lambda x, y: -y, lambda x, y: (10**9 + extra) * y <= 10**9 * x)
    result, best = solve(model), -5 if extra < 0 else -4
    assert result.bound is None or result.bound <= best
    assert result.status != "optimal" or result.objective == best


def test_what_the_follower_cannot_affect_may_be_nonlinear():
    result = solve(pair(lambda x, y: x - 2 * y, lambda x, y: x**2 - y, lambda x, y: y <= x))
    assert (result.status, result.objective) == ("optimal", -5)


def test_an_indifferent_follower_does_as_the_leader_likes():
    assert solve(pair(lambda x, y: x - 2 * y, lambda x, y: x, lambda x, y: y <= x)).objective == -5


def test_an_unbounded_follower_makes_it_infeasible():
    result = solve(pair(lambda x, y: x + y, lambda x, y: -y, lambda x, y: y >= x, y=(0, None)))
    assert result.status == "infeasible" and "unbounded" in result.stop_reason


def test_an_unbounded_relaxation_proves_nothing():
    """The follower answers y = x, so the optimum is 0."""
    model = pair(lambda x, y: 2 * x - y, lambda x, y: y, lambda x, y: y >= x, x=(0, None), y=(0, None))
    result = solve(model)
    assert (result.status, result.bound) == ("unknown", None)
    assert "finite bounds" in result.stop_reason


def test_an_endless_search_is_stopped(monkeypatch):
    """The follower answers y = x, and the leader insists on more."""
    monkeypatch.setattr(solving, "_MOST_NODES_WITHOUT_BOUNDS", 50)
    model = pair(lambda x, y: x, lambda x, y: y, lambda x, y: y >= x, x=(0, None), y=(0, None))
    model.more = pyo.Constraint(expr=model.f.y >= model.x + 1)
    result = solve(model, cuts=False)
    assert result.status == "unknown" and "give 'x' finite bounds" in result.stop_reason


@pytest.mark.parametrize("answers", range(3))
def test_a_follower_left_unsolved_proves_nothing_false(monkeypatch, answers):
    calls, solve_follower = itertools.count(), oracle.ResponseOracle.solve

    def failing(self, *arguments, **effort):
        if next(calls) >= answers:
            raise subproblems.SubproblemFailure("no answer")
        return solve_follower(self, *arguments, **effort)

    monkeypatch.setattr(oracle.ResponseOracle, "solve", failing)
    result = solve(moore_bard(), cuts=False)
    assert result.status in ("unknown", "feasible") and result.stop_reason == "no answer"
    assert result.bound is None or result.bound <= -22


@pytest.mark.parametrize("big", [1e3, 1e6, 1e8])
def test_a_large_coefficient_does_not_open_a_closed_door(big):
    """With x = 0 the follower has y = 0. Opening costs 6 and earns 5."""
    model = pair(lambda x, y: 6 * x - y, lambda x, y: -y, lambda x, y: y <= big * x, x=(0, 1))
    result = solve(model)
    assert (result.status, result.objective) == ("optimal", 0)


@pytest.mark.parametrize("domain", [pyo.Integers, pyo.Reals])
def test_a_large_coefficient_hides_no_broken_row_of_the_leader(domain):
    """The follower is indifferent, and y = 1 needs x = 1, which costs more than it earns."""
    model = pair(lambda x, y: 6 * x - y, lambda x, y: x, x=(0, 1), y=(0, 1))
    model.f.y.domain = domain
    model.door = pyo.Constraint(expr=model.f.y <= 1e7 * model.x)
    result = solve(model)
    assert (result.status, result.objective) == ("optimal", 0)


@pytest.mark.parametrize("big", [5e7, 2e8])
def test_a_large_coefficient_gives_no_false_bound(big):
    """The row forces y = 1."""
    model = pair(lambda x, y: -2 * y, lambda x, y: 2 * y, lambda x, y: 2 * x + big * y >= 3, x=(0, 1), y=(0, 1))
    result = solve(model)
    assert (result.status, result.objective) == ("optimal", -2)


def test_the_cuts_safety_margin_leaves_no_gap():
    result = solve(moore_bard(), gap=0)
    assert (result.status, result.objective, result.bound) == ("optimal", -22, -22)


@given(st.integers(0, 2**32))
def test_the_knapsack_solver_against_enumeration(seed):
    rng = random.Random(seed)
    profits = np.array([rng.choice([0, rng.randint(1, 30), rng.random()]) for _ in range(10)], dtype=float)
    weights, capacity = np.array([rng.randint(0, 20) for _ in profits]), rng.randint(0, 70)
    choices = np.array(list(itertools.product((0, 1), repeat=len(profits))))
    chosen = solve_knapsack(profits, weights, capacity)
    assert chosen @ weights <= capacity
    assert chosen @ profits == pytest.approx((choices @ profits)[choices @ weights <= capacity].max())
