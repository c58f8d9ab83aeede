"""`Search` alone: a strategy's view of a problem in other units, with a variable that a reduction has removed."""

import math

import pytest
from builders import level, model_of

from bilevel.clock import Clock
from bilevel.engine.core.search import Search
from bilevel.engine.core.setups import WITHOUT_REDUCTIONS
from bilevel.engine.core.state import BoundSource
from bilevel.model.analysis import analyse

MEGA = 1e6


@pytest.fixture
def search():
    """A price of p millions earns p (9 - p) / 2 millions. The seller may ask 7 millions."""
    seller = level("max price * amount", f"price <= {7 * MEGA}", price=(0, 10 * MEGA))
    buyer = level("min cost", f"cost == (price / {MEGA} - 9) * amount + amount**2", amount=(0, 8), cost=(None, None))
    return Search(analyse(model_of(seller, buyer=buyer)))


@pytest.fixture
def view(search):
    view = search.view(search.versions.presolved, BoundSource("mine"))
    assert {"scaling", "substitution"} <= {step.name for step in view.form.steps}
    return view


def decision(view, millions):
    return view.form.crush({0: millions * MEGA})


def test_a_point_of_the_reduced_problem_is_kept_as_written(search, view):
    value = view.try_decision(decision(view, 3))
    assert view.in_users_terms(value) == pytest.approx(9 * MEGA)
    assert search.best == pytest.approx({0: 3 * MEGA, 1: 3, 2: -9})
    assert view.problem.leader.objective.value(view.best) == pytest.approx(view.objective)
    assert search.state.history[-1]["strategy"] == "mine"


def test_a_bound_is_in_the_views_units_and_ends_the_search(search, view):
    view.try_decision(decision(view, 4.5))
    view.prove_bound(view.objective - 2 * view.allowed_gap)
    assert (search.bound, search.done) == (pytest.approx(-10.125 * MEGA * (1 + 2e-4)), False)
    view.prove_bound(view.objective - view.allowed_gap / 2)
    assert search.solved and search.done


def test_respond_ignores_the_leaders_constraints_and_try_decision_does_not(search, view):
    point = view.respond(decision(view, 8))
    assert view.form.postsolve(point)[1] == pytest.approx(0.5)
    assert (view.try_decision(decision(view, 8)), view.try_point(point)) == (None, False)
    assert (search.best, search.state.rejection, search.state.evaluations) == (None, None, 2)
    assert not view.propose(point)
    assert "'row1' is violated" in search.state.rejection.reasons[0]


def test_a_worse_point_is_feasible_and_changes_no_incumbent(search, view):
    view.try_decision(decision(view, 4))
    assert view.propose(view.respond(decision(view, 1)))
    assert view.in_users_terms(view.try_decision(decision(view, 2))) == pytest.approx(7 * MEGA)
    assert search.objective == pytest.approx(-10 * MEGA)


def test_a_refuted_bound_ends_the_runs_on_the_reductions_only(search, view):
    view.prove_infeasible("wrongly")
    assert view.solved
    search.try_decision({0: 3 * MEGA})
    plain = search.view(search.versions.scaled)
    plain.setup = WITHOUT_REDUCTIONS
    assert (view.solved, view.done, plain.done) == (False, True, False)


def test_a_separate_search_knows_the_incumbent_and_no_bound(search):
    search.try_decision({0: 3 * MEGA})
    search.prove_bound(-11 * MEGA)
    separate = search.afresh(BoundSource("check", WITHOUT_REDUCTIONS), Clock())
    assert (separate.objective, separate.bound) == (search.objective, -math.inf)
    separate.try_decision({0: 4 * MEGA})
    assert search.objective == pytest.approx(-9 * MEGA)


def test_a_recorded_point_is_in_the_users_units(search, view):
    view.record("step", point=view.problem.named(view.respond(decision(view, 3))))
    assert search.state.history[-1]["point"]["price"] == pytest.approx(3 * MEGA)


@pytest.mark.parametrize(("limit", "left"), [(10, 9.5), (600, 597)])
def test_strategies_stop_early_enough_for_a_last_certificate(search, limit, left):
    assert Search(search.problem, Clock(limit, timer=lambda: 0.0)).clock.remaining == left
