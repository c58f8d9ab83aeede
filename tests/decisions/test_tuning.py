"""Bisection of a few continuous decisions, against closed forms and the optimality conditions."""

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel


def ridge_error(model, weight):
    inputs, outputs, folds = np.array(model.inputs), np.array(model.outputs), len(model.fold)
    total = 0.0
    for k in range(folds):
        left_out = np.arange(len(outputs)) % folds == k
        x, y = inputs[~left_out], outputs[~left_out]
        fit = np.linalg.solve(x.T @ x + weight * np.eye(x.shape[1]), x.T @ y)
        total += np.sum((outputs[left_out] - inputs[left_out] @ fit) ** 2)
    return total / len(outputs)


@pytest.mark.parametrize(("seed", "features"), [(0, 4), (1, 12)])
def test_ridge_regression_matches_its_closed_form(seed, features):
    model = bilevel.load("hyperparameter-tuning", penalty="ridge", features=features, samples=15, seed=seed)
    least = min(ridge_error(model, weight) for weight in np.geomspace(0.01, 15, 400))
    result = bilevel.solve(model, workers=1)
    assert (result.status, result.strategy) == ("optimal", "decision-search")
    assert result.objective == pytest.approx(ridge_error(model, model.weight.value), rel=1e-5)
    assert result.bound <= least and result.objective == pytest.approx(least, rel=2e-4)


def test_the_lasso_agrees_with_its_optimality_conditions():
    model = bilevel.load("hyperparameter-tuning", features=3, samples=12, folds=2)
    ours, theirs = (bilevel.solve(model, strategy) for strategy in ("decision-search", "kkt"))
    assert ours.status == theirs.status == "optimal"
    assert ours.bound <= theirs.objective + 1e-7 and ours.objective == pytest.approx(theirs.objective, rel=2e-4)


@pytest.mark.parametrize("weight", [pyo.exp, lambda x: 1 / x])
def test_a_decision_may_enter_through_a_monotone_function(weight):
    """The answer is 1 / (1 + weight), and only a narrow range of weights keeps the leader's constraint."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0.1, 3))
    model.follower = follower = bilevel.Follower()
    follower.y = pyo.Var()
    follower.cost = pyo.Objective(expr=(follower.y - 1) ** 2 + weight(model.x) * follower.y**2)
    model.narrow = pyo.Constraint(expr=(0.2, follower.y, 0.21))
    model.goal = pyo.Objective(expr=(follower.y - 3) ** 2)
    result = bilevel.solve(model, "decision-search")
    assert (result.status, result.objective) == ("optimal", pytest.approx(2.79**2, rel=2e-4))


def test_two_decisions_that_move_a_cost_and_a_limit():
    """The answer is min(a, b). The leader's best is a = b = 4/3, on the kink."""
    model = pyo.ConcreteModel()
    model.a, model.b = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 4))
    model.follower = follower = bilevel.Follower()
    follower.y = pyo.Var()
    follower.limit = pyo.Constraint(expr=follower.y <= model.b)
    follower.cost = pyo.Objective(expr=(follower.y - model.a) ** 2)
    model.goal = pyo.Objective(expr=(follower.y - 4) ** 2 + model.a**2 + model.b**2)
    result = bilevel.solve(model, "decision-search", gap=1e-3)
    assert result.status == "optimal" and result.bound <= 32 / 3 <= result.objective + 1e-6
