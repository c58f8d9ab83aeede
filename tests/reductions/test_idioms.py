"""Pyomo's conditionals, sets and disjunctions, against Pyomo's own evaluation and against enumeration."""

import itertools
import pickle
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from builders import level, model_of
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct, Disjunction

import bilevel
from bilevel.model.analysis import analyse
from bilevel.model.values import held_values
from bilevel.reductions.versions import ProblemVersions

WORDS = {name: getattr(pyo, name) for name in ("Expr_if", "land", "lor", "lnot", "inequality", "log", "sqrt")}
WORDS |= {"max": lambda *parts: MaxExpression(parts), "min": lambda *parts: MinExpression(parts)}


def written(leader, follower, x=(0, 4), y=(0, 6)):
    model = model_of(level("min x", x=x), level("min y", y=y))
    for block, text in ((model, leader), (model.follower, follower)):
        block.goal.set_value(eval(text, WORDS | {"x": model.x, "y": model.follower.y}))
    return model


def solved(model, **options):
    result = bilevel.solve(model, workers=1, time_limit=60, **options)
    assert result.status == "optimal"
    assert bilevel.certify(model)
    assert pyo.value(model.goal) == pytest.approx(result.objective, abs=1e-6)
    assert bilevel.explain(model).latex()
    return pytest.approx(result.objective, rel=2e-4, abs=2e-4)


def kinds(model):
    problem = analyse(model)
    return problem.followers[0].kind, ProblemVersions(problem).presolved.problem.followers[0].kind


affine = st.sampled_from(["x", "y", "2 * y - 3", "x - y", "4 - y", "y + 0.5 * x", "1.0 * x + 1", "x * y"])
texts = st.recursive(
    affine,
    lambda parts: (
        st.builds("{}({}, {}, {})".format, st.sampled_from(["max", "min"]), parts, parts, affine)
        | st.builds("abs({})".format, parts)
        | st.builds("Expr_if({0} >= 2, 3 * ({0}) - 4, {0})".format, parts)
        | st.builds("Expr_if({0} <= 1, 1, ({0})**2)".format, parts)
        | st.builds("Expr_if(abs({0}) <= 1, ({0})**2, 2 * abs({0}) - 1)".format, affine)
        | st.builds(
            "Expr_if({} {} {}, {}, {})".format, affine, st.sampled_from(["<", ">=", "=="]), affine, parts, parts
        )
        | st.builds("Expr_if({}(y > 2, lnot(x <= 1)), {}, {})".format, st.sampled_from(["land", "lor"]), parts, parts)
        | st.builds("Expr_if(inequality(1, y, 3), {}, {})".format, parts, parts)
        | st.builds("Expr_if(y > 2, y - 2, 0) + {}".format, parts)
    ),
    max_leaves=3,
)


@settings(max_examples=100)
@given(texts)
def test_conditionals_have_pyomos_values_and_meet_their_own_rows(text):
    model = written("x", text)
    problem = analyse(model)
    for model.x.value, model.follower.y.value in itertools.product([0, 1, 1.5, 4], [0, 1, 1.5, 2, 3, 6]):
        point = held_values(problem)
        assert problem.followers[0].objective.value(point) == pytest.approx(pyo.value(model.follower.goal), abs=1e-9)
        assert all(row.excess(point) < 1e-8 for part in problem.levels for row in part.rows)


@pytest.mark.parametrize(
    ("cost", "kind"),
    [
        ("Expr_if(y >= 2, (x + 1) * (y - 2), 0.5 * (y - 2))", "linear"),
        ("Expr_if(y <= 1, 2 * y, Expr_if(y <= 3, 2 + 3 * (y - 1), 8 + 5 * (y - 3))) - x * y", "linear"),
        ("Expr_if(y > 3, 5 * y - 7, Expr_if(y > 1, 3 * y - 1, 2 * y)) - x * y", "linear"),
        ("Expr_if(y < 3, Expr_if(y < 1, 2 * y, 3 * y - 1), Expr_if(y < 4, 5 * y - 7, 6 * y - 11))", "linear"),
        ("Expr_if(y > 2, x + 1, 0.5) * (y - 2)", "linear"),
        ("Expr_if(abs(y - x) <= 1, 0, abs(y - x) - 1)", "linear"),
        ("max(y, x - y, 2 * y - 3, 1, 3 - 4 * y)", "linear"),
        ("max(max(max(y, x), 2 * y - 3), abs(y - 5))", "linear"),
        ("x * y - min(3 * y, 4 + y, 8)", "linear"),
        ("(y + x + abs(y - x)) / 2", "linear"),
        ("Expr_if(y >= x, (y - x)**2, 0) - y", "convex"),
        ("max(0, 1 - y + x)**2 + y", "convex"),
        ("max((y - 1)**2, 2 * (y - x)**2)", "convex"),
        ("-log(1 + min(y, x)) + y / 3", "convex"),
        ("abs(y - x)**2 + abs(y - 1)**3", "convex"),
    ],
)
def test_a_convex_kink_stays_convex_and_gains_no_integers(cost, kind):
    model = written("x", cost)
    assert kinds(model) == ("convex", kind)
    assert not any(
        atom.function == "abs"
        for atom in ProblemVersions(analyse(model)).presolved.problem.followers[0].own_objective.atoms()
    )


@pytest.mark.parametrize(
    ("leader", "follower"),
    [
        ("-x * y", "x * y - min(3 * y, 4 + y, 8)"),
        ("x - 2 * y", "(y - x)**2 + Expr_if(y > 0, 5, 0)"),
        ("-x * y", "(x - 3) * y + Expr_if(y >= 4, -3, 0) + Expr_if(y > 5, 9, 0)"),
        ("Expr_if(y >= 3, 5, 0) - y - x / 2", "abs(y - 2 * x)"),
        ("Expr_if(lor(x <= 1, y == 6), 0, 4) - x + y / 3", "max(y - 2 * x, 2 * x - y)"),
        ("max(y - 1, 5 - 2 * y, x) - min(x, 2)", "(y - x)**2"),
        ("y - x", "min(abs(y - 1), abs(y - 5) + 2 - x)"),
        ("(y - 2)**2 + x / 10", "Expr_if(x >= 2, y, -y)"),
    ],
)
def test_conditionals_at_either_level_against_a_grid(leader, follower):
    """The data put every optimum on the grid."""
    model = written(leader, follower, x=(0, 4, int))
    outcomes = []
    for model.x.value in range(5):
        pairs = []
        for model.follower.y.value in (k / 4 for k in range(25)):
            pairs.append((round(pyo.value(model.follower.goal), 9), pyo.value(model.goal)))
        outcomes.append(min(pairs)[1])
    assert solved(model) == min(outcomes)


def test_a_branch_need_not_be_defined_where_it_is_not_taken():
    model = written("x + y", "Expr_if(y >= 2, sqrt(y - 2), 1) + x * y / 100")
    assert bilevel.solve(model, workers=1, time_limit=60).objective == pytest.approx(2, abs=1e-3)


POINTS = [0, 1, 2, 4, 6]
SHAPES = {"convex": [0, 1, 3, 9, 17], "bumpy": [0, 4, 5, 12, 13]}


def with_curve(shape, representation="SOS2", bound="EQ"):
    """The follower makes y of its 6 units at a cost, and buys the others at the price x."""
    model = model_of(
        level("max (x - 0.5) * (6 - y)", x=(0, 5, int)), level("min cost + x * (6 - y)", y=(0, 6), cost=(None, None))
    )
    sign, follower = -1 if bound == "UB" else 1, model.follower
    follower.goal.set_value(sign * follower.cost + model.x * (6 - follower.y))
    values = [sign * value for value in SHAPES[shape]]
    options = {"pw_repn": representation, "pw_constr_type": bound, "force_pw": True}
    follower.curve = pyo.Piecewise(follower.cost, follower.y, pw_pts=POINTS, f_rule=values, **options)
    return model


@pytest.mark.parametrize(
    ("shape", "representation", "bound"),
    [
        *(("convex", r, "EQ") for r in ("SOS2", "CC", "DCC", "DLOG", "LOG", "MC", "INC")),
        *(("convex", r, b) for r, b in (("SOS2", "LB"), ("INC", "UB"))),
        *(("bumpy", r, b) for r, b in (("SOS2", "EQ"), ("LOG", "UB"), ("DCC", "LB"))),
    ],
)
def test_piecewise_in_a_follower(shape, representation, bound):
    model = with_curve(shape, representation, bound)
    assert kinds(model) == ("integer", "linear" if shape == "convex" else "integer")
    answers = (
        min((c + x * (6 - y), -(x - 0.5) * (6 - y)) for y, c in zip(POINTS, SHAPES[shape], strict=True))
        for x in range(6)
    )
    assert solved(model) == max(-loss for _, loss in answers)
    for row in model.component_data_objects(pyo.Constraint):
        assert min(row.lslack(), row.uslack()) > -1e-6


def test_certify_needs_no_values_for_what_pyomo_has_made():
    model = with_curve("convex")
    model.x.value, model.follower.y.value, model.follower.cost.value = 3, 2, 3
    assert bilevel.certify(model)
    model.follower.cost.value = 2
    assert "follower.curve" in str(bilevel.certify(model))


def test_a_curve_that_the_follower_wants_high_keeps_its_binaries():
    model = with_curve("convex")
    model.follower.goal.set_value(model.x * model.follower.y - model.follower.cost)
    assert kinds(model) == ("integer", "integer")


@pytest.mark.parametrize(("width", "most"), [(1, 2), (2, 2), (1, None)])
def test_ordered_sets_follow_their_weights(width, most):
    worth, order = [5, 4, 1, 3], [0, 2, 1, 3]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 4), within=pyo.Integers)
    model.follower = follower = bilevel.Follower()
    follower.y = y = pyo.Var(range(4), bounds=(0, most))
    follower.few = pyo.SOSConstraint(var=y, sos=width, weights={j: k + 1 for k, j in enumerate(order)})
    follower.goal = pyo.Objective(expr=sum(y[j] ** 2 - worth[j] * y[j] for j in y) + model.x * y[0])
    model.goal = pyo.Objective(expr=-model.x * y[0] - y[1] / 4)

    def outcome(x, window):
        net = {j: worth[j] - x * (j == 0) for j in window}
        amounts = {j: min(net[j] / 2, most or 9) for j in window}
        return sum(a * a - net[j] * a for j, a in amounts.items()), -x * amounts.get(0, 0) - amounts.get(1, 0) / 4

    assert solved(model) == min(min(outcome(x, order[k : k + width]) for k in range(5 - width))[1] for x in range(5))


def plant():
    """The follower is off, or on at a fixed cost, and then runs low or high. The leader pays x a unit."""
    model = model_of(level("max (6 - x) * y", x=(0, 6, int)), level("min cost - x * y", y=(0, 9), cost=(0, 50)))
    f = model.follower
    f.off, f.on = Disjunct(), Disjunct()
    f.off.rows = pyo.Constraint(expr=f.y + f.cost == 0)
    f.on.low, f.on.high = Disjunct(), Disjunct()
    for mode, (least, most, fixed, slope) in ((f.on.low, (1, 3, 2, 1)), (f.on.high, (5, 8, 6, 2))):
        mode.range = pyo.Constraint(expr=pyo.inequality(least, f.y, most))
        mode.paid = pyo.Constraint(expr=f.cost == fixed + slope * f.y)
    f.on.mode = Disjunction(expr=[f.on.low, f.on.high])
    f.state = Disjunction(expr=[f.off, f.on])
    model.licence = pyo.BooleanVar()
    model.needed = pyo.LogicalConstraint(expr=f.on.high.indicator_var.equivalent_to(model.licence))
    return model


@pytest.mark.parametrize("transformation", [None, "gdp.bigm", "gdp.hull"])
def test_nested_disjunctions_in_a_follower(transformation):
    model = plant()
    if transformation:
        pyo.TransformationFactory(transformation).apply_to(model)
    corners = [(0, 0), (1, 3), (3, 5), (5, 16), (8, 22)]
    assert solved(model) == max(-min((cost - x * y, (x - 6) * y) for y, cost in corners)[1] for x in range(7))
    on = model.follower.on
    assert [v.value for v in (on.indicator_var, on.high.indicator_var, on.low.indicator_var)] == [True, True, False]
    assert model.licence.value is True


@pytest.mark.parametrize("transformation", ["contrib.logical_to_disjunctive", "gdp.bigm"])
def test_a_transformed_boolean_stays_with_the_level_that_declares_it(transformation):
    model = written("x", "y")
    model.follower.flag, model.flag = pyo.BooleanVar(), pyo.BooleanVar()
    model.rule = pyo.LogicalConstraint(expr=model.flag.implies(model.follower.flag))
    pyo.TransformationFactory(transformation).apply_to(model)
    problem = analyse(model)
    owners = [problem.owner[problem.index(b.flag.get_associated_binary())].name for b in (model, model.follower)]
    assert owners == ["leader", "follower"]


def test_indicators_are_worked_out_where_the_user_gives_none():
    model = plant()
    model.x.value, model.follower.y.value, model.follower.cost.value, model.licence.value = 2, 3, 5, False
    assert bilevel.certify(model)
    model.follower.y.value = 4
    assert not bilevel.certify(model)


@pytest.mark.parametrize(
    "rule",
    [
        lambda a, b, c: a.implies(pyo.land(b, ~c)),
        lambda a, b, c: pyo.lor(a.xor(b), pyo.exactly(3, a, b, c)) & ~(c & a),
        lambda a, b, c: pyo.atmost(1, a, b, c).equivalent_to(~b),
        lambda a, b, c: pyo.atleast(2, a | c, b.implies(c), ~a),
    ],
)
def test_propositions_allow_just_their_truth_table(rule):
    model = written("x", "y")
    model.flag = pyo.BooleanVar(range(3))
    model.rule = pyo.LogicalConstraint(expr=rule(*model.flag.values()))
    model.x.value = model.follower.y.value = 0
    for row in itertools.product([False, True], repeat=3):
        model.flag.set_values(dict(enumerate(row)))
        assert bool(bilevel.certify(model)) == bool(pyo.value(model.rule))


def test_a_leaders_disjunction_needs_no_bounds():
    model = model_of(level("min (x - 3)**2 + y", x=(None, None)), level("min (y - x)**2", y=(None, None)))
    model.apart = Disjunction(expr=[[model.x <= 1], [model.x >= 3.5]], xor=False)
    assert solved(model) == 3.75


def test_a_structure_with_logic_can_go_to_another_process():
    problem = replace(analyse(with_curve("convex")), model=None, components=(), hints=None)
    assert pickle.loads(pickle.dumps(problem)).curves == problem.curves


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.follower.dual(m.follower.off.rows), "'follower.off.rows' is in a Disjunct"),
        (lambda m: m.add_component("d", Disjunct(rule=lambda d: d.add_component("f", bilevel.Follower()))), "'d.f'"),
        (lambda m: m.goal.set_value(MaxExpression([m.x + k for k in range(401)])), "more than 400 arguments"),
    ],
)
def test_what_is_not_taken_is_named(spoil, message):
    model = plant()
    spoil(model)
    with pytest.raises(bilevel.ModelError, match=message):
        analyse(model)
