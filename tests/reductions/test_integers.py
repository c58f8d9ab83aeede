"""The reductions that rid a follower of integers, each alone, and the models on which they must not."""

import pyomo.environ as pyo
import pytest
from builders import level, model_of
from pyomo.gdp import Disjunction
from reductions.oracle import check, step_of

import bilevel

FREE, AMOUNT, BIT = (None, None), (0, None), (0, 1, int)


def battery(prices=(1, 3), spelling="binary", spill="sold", goal="max x * bought - 2 * bought", sun=0):
    """One period in which a lossy battery must end as it began, so that using it can only waste energy."""
    rows = [f"bought + {sun} + down == 1 + up + spilt", "up / 2 == down"]
    amounts = {"up": (0, 4), "down": (0, 4), "bought": (0, 9), "spilt": {"sold": AMOUNT, "none": (0, 0)}[spill]}
    if spelling == "binary":
        rows, amounts = [*rows, "up <= 4 * on", "down <= 4 * (1 - on)"], amounts | {"on": BIT}
    model = model_of(level(goal, x=(*prices, int)), level("min x * bought", *rows, **amounts))
    f = model.follower
    if spelling == "product":
        f.apart = pyo.Constraint(expr=f.up * f.down == 0)
    elif spelling == "sos":
        f.apart = pyo.SOSConstraint(rule=lambda f: [f.up, f.down], sos=1)
    elif spelling == "gdp":
        f.apart = Disjunction(expr=[[f.up == 0], [f.down == 0]])
    return model


def leaders_binaries(step):
    return sum(step.after.variables[j].integer for j in step.after.leader.variables) - 1


@pytest.mark.parametrize("spelling", ["binary", "product", "sos", "gdp"])
def test_idle_switches_go(spelling):
    step = step_of("complementarity", battery(spelling=spelling), pessimistic=True)
    assert (check(step), leaders_binaries(step)) == (["linear"], 0)


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_idle_switches_go_after_a_transformation_too(transformation):
    model = battery(spelling="gdp")
    pyo.TransformationFactory(transformation).apply_to(model)
    result = bilevel.solve(model, "kkt", workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1))


@pytest.mark.parametrize("spelling", ["binary", "product"])
def test_switches_that_only_break_ties_become_the_leaders(spelling):
    """At a price of 0 waste is free, and this leader would like it."""
    model = battery((0, 2), spelling, spill="none", goal="max up + bought")
    assert check(step_of("complementarity", model)) == ["linear"]
    assert step_of("complementarity", model, pessimistic=True) is None
    assert bilevel.solve(model, workers=1).objective == pytest.approx(1)


def test_free_disposal_makes_waste_a_tie_that_the_leader_settles():
    step = step_of("complementarity", battery(sun=3))
    assert (check(step), leaders_binaries(step)) == (["linear"], 1)


def test_a_switch_that_the_leader_counts_stays_in_sight():
    step = step_of("complementarity", battery(goal="max x * bought + on"))
    assert (check(step), leaders_binaries(step)) == (["linear"], 1)


@pytest.mark.parametrize("options", [{"prices": (-1, 2), "spill": "none"}, {"sun": 2, "spill": "none"}])
def test_switches_stay_where_waste_pays_or_is_forced(options):
    assert step_of("complementarity", battery(**options)) is None


def with_weights(costs):
    model = model_of(level("max x * (4 - y)", x=(0, 4, int)), level("min y", y=(0, 4)))
    f, points = model.follower, [0, 1, 2, 4]
    f.weight = pyo.Var(range(4), within=pyo.NonNegativeReals)
    f.whole = pyo.Constraint(expr=sum(f.weight.values()) == 1)
    f.mix = pyo.Constraint(expr=f.y == sum(p * f.weight[k] for k, p in enumerate(points)))
    f.near = pyo.SOSConstraint(var=f.weight, sos=2)
    f.goal.set_value(sum(c * f.weight[k] for k, c in enumerate(costs)) - model.x * f.y)
    return model


def test_the_weights_of_a_convex_curve_need_no_sos():
    assert check(step_of("complementarity", with_weights([0, 1, 3, 9]), pessimistic=True)) == ["linear"]
    assert step_of("complementarity", with_weights([0, 3, 4, 9])) is None


def with_curve(leader, follower, *rows, values=(0, 1, 3, 9)):
    model = model_of(level(leader, x=(0, 3, int)), level(follower, *rows, y=(0, 4), cost=FREE))
    f = model.follower
    f.curve = pyo.Piecewise(f.cost, f.y, pw_pts=[0, 1, 2, 4], f_rule=list(values), pw_constr_type="EQ")
    return model


@pytest.mark.parametrize(
    ("relation", "second", "applies"),
    [("==", "3 * y - 2", True), (">=", "3 * y - 2", True), ("==", "3 * y - 1", False), (">=", "y / 2 + 0.5", False)],
)
def test_a_disjunction_of_segments_is_a_curve_if_they_meet_and_bend_its_way(relation, second, applies):
    model = model_of(level("max cost - 2 * y", x=(0, 4, int)), level("min cost - x * y", y=(0, 4), cost=(0, 20)))
    names = {"y": model.follower.y, "cost": model.follower.cost}
    options = [("y >= 1", "y <= 3", f"cost {relation} {second}"), ("y <= 1", f"cost {relation} y")]
    model.follower.tiers = Disjunction(expr=[[eval(text, names) for text in option] for option in options])
    step = step_of("piecewise-linear", model, pessimistic=True)
    assert (step is not None and check(step) == ["linear"]) == applies


def test_a_follower_with_a_convex_curve_has_shadow_prices():
    """The marginal cost is 1, 2 and then 3, and the leader sells 3 - x at that price."""
    model = with_curve("max x", "min cost", "y == x + 0.5")
    model.goal.set_value((3 - model.x) * model.follower.dual(model.follower.row1))
    result = bilevel.solve(model, workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4))


def assignment(goal, *rows, size="1"):
    limits = [f"a + b == {size}", "c + d == 1", "a + c == 1", "b + d <= 1", "a <= x"]
    return model_of(
        level(goal, *rows, x=(0, 2, int)), level("min x * a + b + c + d", *limits, **dict.fromkeys("abcd", BIT))
    )


def test_a_network_is_relaxed():
    step = step_of("total-unimodularity", assignment("max x * a - c"), pessimistic=True)
    assert (check(step), leaders_binaries(step)) == (["linear"], 0)


@pytest.mark.parametrize("leader", [("max a", "a <= 0.5"), ("min (a - 0.5)**2",)])
def test_a_leader_that_would_like_half_an_answer_must_pick_a_whole_one(leader):
    assert check(step_of("total-unimodularity", assignment(*leader))) == ["linear"]
    assert step_of("total-unimodularity", assignment(*leader), pessimistic=True) is None
