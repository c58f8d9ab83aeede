"""What a result says beside its status, and that models which are meant draw no warning."""

import math
import warnings
from importlib.metadata import entry_points

import pyomo.environ as pyo
import pytest
from builders import level, model_of, seller_and_buyer
from pyomo.gdp import Disjunction

import bilevel
from bilevel.clock import Clock
from bilevel.engine.core.search import Search
from bilevel.engine.open_gap import why_the_gap_is_open
from bilevel.model.analysis import analyse, store
from bilevel.model.structure import Kind


def warnings_of(model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        analyse(model)
    return [str(warning.message) for warning in caught]


def test_no_problem_of_the_catalogue_draws_a_warning():
    names = [entry.name for entry in entry_points(group="bilevel.problems") if "energy" not in entry.name]
    assert len(names) > 5
    assert [message for name in names for message in warnings_of(bilevel.load(name))] == []


def test_relations_and_data_that_are_kept_on_purpose_draw_no_warning():
    model = seller_and_buyer()
    buyer = model.buyer
    buyer.limit = buyer.amount <= 7
    buyer.cap = pyo.Constraint(expr=buyer.limit)
    buyer.range = (0, 2 * buyer.amount, 15)
    buyer.within = pyo.Constraint(expr=buyer.range)
    model.is_dear = model.price >= 5
    model.goal.expr += pyo.Expr_if(model.is_dear, model.price - 5, 0)
    model.options = [[model.price <= 3], [model.price >= 4]]
    model.choice = Disjunction(expr=model.options)
    model.kept = {"rows": [buyer.cap], "model": pyo.ConcreteModel(), "set": pyo.Reals, "data": (0, 1, 2), "type": int}
    assert warnings_of(model) == []


@pytest.mark.parametrize(
    ("leader", "follower"),
    [
        (level("min x + y", x=(0, 1)), level("min 0 * y", "y >= x", y=(0, 1))),
        (level("min x", "y <= x", x=(0, 9)), level("min (y - 5)**2", y=(0, 9))),
        (level("min y"), level("min (y - 5)**2", y=(0, 9))),
    ],
    ids=["any feasible response", "coupled by the leader alone", "a leader without variables"],
)
def test_odd_models_that_are_often_meant_draw_no_warning(leader, follower):
    assert warnings_of(model_of(leader, follower)) == []


def test_an_ordinary_model_gets_no_remark():
    assert "model" not in bilevel.solve(seller_and_buyer(), workers=1).details


@pytest.mark.parametrize(
    ("objective", "upper", "said"),
    [
        ("max quota", 9, None),
        ("max quota - bought", 9, "change the objective to 0."),
        ("max quota", 2, "break 'row1'"),
    ],
    ids=["mended for nothing", "mended at a cost", "beyond the balancing variable"],
)
def test_ties_break_no_row_that_the_leader_can_mend(objective, upper, said, monkeypatch):
    monkeypatch.setattr("bilevel.engine.ties_remark._LEAST_SECONDS_IF_SMALL", 2.0)
    leader = level(objective, "bought == dirty", quota=(0, 6), bought=(0, upper))
    model = model_of(leader, level("max clean + dirty", "clean + dirty <= quota", clean=(0, 9), dirty=(0, 9)))
    remark = bilevel.solve(model, workers=1).details.get("ties")
    assert remark is None if said is None else said in remark and "pessimistic" not in remark


def advice(model, bounds, stop_reason="time limit", decision=1.0):
    """The line on the gap after 100 s, in which the bound took the given values, by the second."""
    now = [0.0]
    problem = analyse(model)
    search = Search(problem, Clock(timer=lambda: now[0]))
    search.try_decision({0: decision})
    for now[0], bound in bounds.items():
        search.prove_bound(search.objective - bound)
    now[0] = 100.0
    return why_the_gap_is_open(search, stop_reason, is_exact=True)


def pricing():
    return model_of(level("max x * y", x=(0, None)), level("min (x - 9) * y + y**2 + z**2", y=(0, 8), z=(None, None)))


def test_a_moving_bound_asks_for_time_and_nothing_else():
    said = advice(pricing(), {1: 8, 40: 6, 90: 3})
    assert said == "the bound is still moving, from 10 to 7 in the last 50 s: raise the time limit"


def test_a_stalled_bound_asks_for_the_bounds_that_matter_and_not_for_time():
    said = advice(pricing(), {1: 8, 10: 0.2, 90: 0.1999})
    assert "hardly moved since 10 s" in said and "raise the time" not in said
    assert "give finite bounds to 'x'; or accept gap=0.05" in said


def test_tolerances_are_blamed_only_for_a_tiny_gap():
    assert "tolerances" in advice(seller_and_buyer(), {1: 1e-3}, stop_reason=None)
    assert "tolerances" not in advice(seller_and_buyer(), {1: 1}, stop_reason=None)


def test_no_bound_is_asked_of_a_shadow_price():
    model = model_of(level("max x", x=(0, 5)), level("min x * y + 3 * z", "y + z >= 2", y=(0, None), z=(0, None)))
    model.goal.expr = model.follower.dual(model.follower.row1) * model.follower.y
    assert "shadow_price" not in advice(model, {1: 5})


@pytest.mark.parametrize(("cost", "may_be_convex"), [("sin(3 * y)", False), ("y**2 + sin(y)", True)])
def test_assume_convex_is_not_offered_to_a_follower_that_is_plainly_not(cost, may_be_convex):
    model = model_of(level("max x + y", x=(0, 2)), level(f"min {cost} - x * y", y=(0, 4)))
    problem = analyse(model)
    problem.followers[0].kind = Kind.NONCONVEX  # As if the time had not been enough for a proof.
    now = Search(problem)
    assert ("assume_convex" in why_the_gap_is_open(now, None, is_exact=True)) == may_be_convex


@pytest.mark.parametrize("outside", [1e-16, 1e-12, 5e-10])
def test_pyomo_can_evaluate_a_point_just_outside_a_domain(outside):
    leader = level("min x + y + (0.7 - x)**0.5", x=(0, 1))
    model = model_of(leader, level("min (y - 0.1 * x)**1.5 + z", "z >= 0", y=(0, 1), z=(-1, 1)))
    model.report = pyo.Expression(expr=pyo.sqrt(model.follower.z))
    store(analyse(model), {0: 0.7 + outside, 1: 0.07 - outside, 2: -outside})
    values = [pyo.value(part) for part in (model.goal, model.follower.goal, model.report)]
    assert values == pytest.approx([0.77, 0, 0], abs=1e-7)
    assert all(map(math.isfinite, values))
