"""The framework sets the status, whatever a strategy claims."""

import os
import signal
import time

import pytest
from builders import level, model_of, seller_and_buyer

import bilevel

BEST, FAIR, WRONG = {0: 4.5, 1: 2.25}, {0: 3, 1: 3}, {0: 10, 1: 8}


class Scripted(bilevel.Strategy):
    name = "scripted"

    def __init__(self, *steps):
        self.steps = steps

    def run(self, problem, search):
        for step in self.steps:
            step(search)


def propose(point):
    return lambda search: search.propose(point)


def bound(revenue):
    return lambda search: search.prove_bound(-revenue)


def infeasible(search):
    search.prove_infeasible("so it says")


def wait(search):
    while not search.done:
        time.sleep(0.01)


@pytest.mark.parametrize(
    ("steps", "status", "objective", "proven"),
    [
        ([], "unknown", None, None),
        ([bound(11)], "unknown", None, 11),
        ([propose(BEST)], "feasible", 10.125, None),
        ([propose(BEST), propose(FAIR), propose(WRONG)], "feasible", 10.125, None),
        ([propose(BEST), bound(11)], "feasible", 10.125, 11),
        ([propose(BEST), bound(10.1251)], "optimal", 10.125, 10.1251),
        ([propose(WRONG)], "rejected", None, None),
        ([propose({0: 4.5})], "rejected", None, None),
        ([propose(FAIR), bound(9)], "feasible", pytest.approx(9.6, abs=0.53), None),
        ([bound(9), propose(FAIR), propose(BEST), bound(10.125)], "feasible", 10.125, None),
        ([infeasible], "feasible", pytest.approx(0, abs=10.125), None),
        ([infeasible, propose(FAIR)], "feasible", 9, None),
        ([propose(FAIR), lambda search: search.prove_unbounded("so it says")], "feasible", 9, None),
        ([lambda search: search.prove_unbounded("so it says")], "unknown", None, None),
    ],
)
def test_the_status_follows_the_evidence(steps, status, objective, proven):
    model = seller_and_buyer()
    result = bilevel.solve(model, Scripted(*steps))
    assert (result.status, result.objective, result.bound) == (status, objective, proven)
    assert (model.price.value is None) == (objective is None)


def test_a_rejection_says_why():
    result = bilevel.solve(seller_and_buyer(), Scripted(propose(WRONG)))
    assert "follower 'buyer' gets 72 but could get 0" in str(result)


def test_the_gap_is_the_users():
    result = bilevel.solve(seller_and_buyer(), Scripted(propose(FAIR), bound(10.125)), gap=0.2)
    assert (result.status, result.gap) == ("optimal", pytest.approx(0.125))


def test_a_tiny_objective_does_not_close_the_gap_by_itself():
    model = seller_and_buyer()
    model.goal.expr *= 1e-9
    assert bilevel.solve(model, Scripted(propose(FAIR), bound(10.125e-9))).status == "feasible"


def test_a_time_limit_returns_the_best_point_so_far():
    result = bilevel.solve(seller_and_buyer(), Scripted(propose(FAIR), wait), time_limit=1.5)
    assert (result.status, result.objective, result.stop_reason) == ("feasible", 9, "time limit")


def test_ctrl_c_returns_the_best_point_so_far_and_a_second_one_raises():
    def press(search):
        os.kill(os.getpid(), signal.SIGINT)

    model = seller_and_buyer()
    result = bilevel.solve(model, Scripted(propose(FAIR), press, wait))
    assert (result.status, result.stop_reason, model.price.value) == ("feasible", "interrupted", 3)
    with pytest.raises(KeyboardInterrupt):
        bilevel.solve(model, Scripted(press, wait, press, lambda search: time.sleep(5)))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    ("follower", "strategy"),
    [
        (level("min y", "y >= x", y=(0, 3)), "kkt"),
        (level("min y", "2 * y >= 2 * x - 1", y=(0, 3, int)), "branch-and-cut"),
        (level("min -y**2", "y <= x", y=(0, 3)), "value-function"),
    ],
)
def test_auto_picks_by_the_followers_class(follower, strategy):
    result = bilevel.solve(model_of(level("max y", x=(0, 2, int)), follower))
    assert (result.status, result.objective) == ("optimal", pytest.approx(2, abs=1e-4))
    assert result.details["tried"][0] == strategy


def test_auto_passes_options_on():
    assert "big_m_proven" in bilevel.solve(seller_and_buyer(), complementarity="big-m").details


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"strategy": "ktt"}, "Did you mean 'kkt'"),
        ({"strategy": 3}, "a name or a bilevel.Strategy"),
        ({"strategy": "kkt", "heuristic": False}, "Did you mean 'heuristics'"),
        ({"strategy": "kkt", "heuristics": "no"}, "true or false"),
        ({"strategy": Scripted(), "tangents": 3}, "Give them to its constructor"),
        ({"timelimit": 3}, "Unknown option 'timelimit'"),
        ({"time_limit": 0}, "positive number of seconds"),
        ({"gap": -1}, "fraction"),
        ({"seed": 0.5}, "whole number"),
        ({"solver": "cplex"}, "highs, scip, gurobi"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(bilevel.InputError, match=message):
        bilevel.solve(seller_and_buyer(), **arguments)
