import math
import re

import pyomo.environ as pyo
import pytest
from builders import level, model_of, seller_and_buyer
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser

import bilevel
from bilevel.algebra.from_pyomo import Translator
from bilevel.teaching.as_written import ExpressionWriter, Names
from bilevel.teaching.notation import from_expr, joined, symbol


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")


def said(model):
    return " ".join(str(bilevel.explain(model)).split())


def evaluated(text, **values):
    text = re.sub(r"\|([^|]*)\|", r"abs(\1)", text).replace("·", "*").replace("^", "**")
    return eval(text, vars(math) | {"abs": abs} | values)


def test_levels_appear_as_their_author_wrote_them():
    text = said(seller_and_buyer())
    assert "Leader maximize price·amount (goal) over price ∈ [0, 10]" in text
    assert "Follower buyer minimize (price - 9)·amount + amount^2 (goal) over amount ∈ [0, 8] given price" in text
    assert "leader → buyer" in text


def test_multipliers_are_named_after_the_constraints():
    follower = level("max 3*y - z", "y + 2*z <= x", "y - z == 1", y=(0, None), z=(None, None))
    text = said(model_of(level("min x + y", x=(0, 4)), follower))
    assert "λ[row1] - μ[row2] - λ[y.lower] - 3 = 0 (for y)" in text
    assert "2·λ[row1] + μ[row2] + 1 = 0 (for z)" in text
    assert "0 ≤ λ[row1] ⟂ x - y - 2·z ≥ 0" in text
    assert "y - z - 1 = 0 (row2)" in text
    assert "negative of its objective" in text


@pytest.mark.parametrize(
    ("follower", "expected"),
    [
        (level("min y", "y >= x", y=(0, 9)), ["class linear bilevel", "optimal exactly when", "kkt applies"]),
        (level("min y", "y**2 <= x", y=(-9, 9)), ["class quadratic", "Slater"]),
        (level("min y**4 - y**2 + x*y", y=(-2, 2)), ["class polynomial", "do not ensure", "kkt does not apply"]),
        (level("min y", "y >= x", y=(0, 9, int)), ["mixed-integer linear", "None: 'follower.y' is integer"]),
        (level("min abs(y - x)", y=(0, 9)), ["class nonlinear", "'follower.goal' has no derivative"]),
        (level("max x + y", "y <= x", y=(0, 9)), ["zero-sum"]),
        (level("min y", y=(0, 9)), ["reacts to nobody"]),
    ],
)
def test_the_class_decides_what_the_conditions_mean(follower, expected):
    text = said(model_of(level("min x + y", x=(0, 4)), follower))
    assert [phrase for phrase in expected if phrase not in text] == []


def test_the_graph_tells_chains_from_games():
    leader, first = level("min x + z", "z <= 3", x=(0, 4)), level("min (y - x)**2", y=(0, 9))
    chain = said(model_of(leader, a=first, b=level("min (z - y)**2", z=(0, 9))))
    assert "in 2 rounds. a → b KKT" in chain
    assert "coupling row1" in chain
    game = model_of(leader, a=level("min (y - z/2)**2", y=(0, 9)), b=level("min (z - y/2)**2", z=(0, 9)))
    assert "Nash game a, b" in said(game)


def test_params_fixed_variables_and_named_expressions_are_defined():
    model = seller_and_buyer()
    model.tax, model.fee = pyo.Param(initialize=0.25, mutable=True), pyo.Var()
    model.fee.fix(2)
    model.net = pyo.Expression(expr=(1 - model.tax) * model.price)
    model.goal.expr = model.net * model.buyer.amount - model.fee
    text = said(model)
    assert "maximize net·amount - fee" in text
    assert "where net = (1 - tax)·price fee = 2 (fixed) tax = 0.25" in text


def test_a_name_that_two_levels_use_keeps_its_owner():
    model = seller_and_buyer()
    model.amount = pyo.Var(bounds=(0, 1))
    model.buyer.cap = pyo.Constraint(expr=model.buyer.amount <= 5 * model.amount)
    assert "buyer.amount ≤ 5·amount (cap)" in said(model)


def test_a_shadow_price_is_given_in_multipliers():
    model = model_of(level("max x", x=(0, 6)), level("min 4*y", "y >= x", y=(0, None)))
    model.goal.expr = model.follower.dual(model.follower.row1) * model.x
    assert "shadow_price[row1] = λ[row1]" in said(model)


def market(customers, periods):
    model = pyo.ConcreteModel()
    model.price = pyo.Var(range(periods), bounds=(0, 9))
    model.customer = bilevel.Follower(range(customers))
    for customer in model.customer.values():
        customer.use = use = pyo.Var(range(periods), bounds=(0, None))
        customer.cap = pyo.Constraint(range(periods), rule=lambda block, t: block.use[t] <= t + 1)
        customer.cost = pyo.Objective(expr=sum((model.price[t] - 9) * use[t] + use[t] ** 2 for t in use))
    model.revenue = pyo.Objective(expr=sum(model.price[t] * c.use[t] for c in model.customer.values() for t in c.use))
    return model


def test_indexed_models_are_summarised():
    small, large = (str(bilevel.explain(market(*size))).partition("Strategies")[0] for size in ((5, 20), (40, 50)))
    assert len(large.splitlines()) == len(small.splitlines()) < 45
    for phrase in ("first of 40 with the same components", "cap[0], first of 50", "…1,997 more…", "50 variables"):
        assert phrase in large


def test_a_few_large_followers_of_one_kind_are_shown_once():
    text = str(bilevel.explain(bilevel.load("strategic-bidding")))
    assert text.count("KKT conditions of") == text.count("first of 3 with the same components") == 1


def test_many_unrelated_components_are_cut_short():
    followers = {f"f{k}": level(f"min (y{k} - x)**2", **{f"y{k}": (0, k + 1)}) for k in range(30)}
    text = said(model_of(level("min x", *(f"x <= {k + 1}" for k in range(40)), x=(0, 1)), **followers))
    assert "… (24 more)" in text
    assert "26 more are not shown" in text


leaves = st.sampled_from(["x", "y", "2", "-3", "0.5", "1e-7"])
shapes = ["({} + {})", "({} - {})", "({} * {})", "({} / (2 + {}**2))", "(-{} + ({})**3)", "({} - -exp(sin({})))"]
formulas = st.recursive(leaves, lambda part: st.builds(str.format, st.sampled_from(shapes), part, part), max_leaves=6)


@given(formulas)
def test_printed_formulas_have_the_value_of_the_expression(text):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=0.7), pyo.Var(initialize=-1.3)
    expression = eval(text.replace("-3", "(-3)"), {"x": model.x, "y": model.y, "exp": pyo.exp, "sin": pyo.sin})
    as_written = ExpressionWriter(Names(model), None, ()).expression(expression)
    expanded = from_expr(Translator(lambda v: v is model.y)(expression), lambda j: symbol("xy"[j]))
    for formula in map(joined, (as_written, expanded)):
        if "…" not in formula.text:
            assert evaluated(formula.text, x=0.7, y=-1.3) == pytest.approx(pyo.value(expression), rel=1e-4, abs=1e-3)
        assert MathTextParser("path").parse(f"${formula.latex}$").width > 0


def test_notebooks_get_latex():
    explanation = bilevel.explain(model_of(level("min alpha/(1 + y1)", alpha=(0, 1e-7)), level("min y1", y1=(1, 2))))
    for rendering in (explanation._repr_markdown_(), explanation.latex(), explanation._repr_latex_()):
        assert r"\frac{\alpha}{1 + y_{1}}" in rendering
        assert r"\alpha \in [0,\; 10^{-7}]" in rendering
        assert r"\lambda_{\mathrm{y1.lower}}" in rendering


def test_users_names_stay_text():
    nasty = "<script>$$ \\input{x} 50%\x1b[2J\n# a"
    model = seller_and_buyer()
    model.name = nasty
    model.buyer.limit = pyo.Constraint([nasty], rule=lambda block, _: block.amount <= 7)
    explanation = bilevel.explain(model)
    markdown, latex = explanation._repr_markdown_(), explanation.latex()
    assert "\x1b" not in str(explanation)
    assert "<script" not in markdown
    assert markdown.count("$$") == 2 * markdown.count(r"\begin{aligned}")
    assert r"\input" not in latex
    assert not re.search(r"(?<!\\)[%#]", latex)


def test_the_model_is_left_alone():
    model = seller_and_buyer()
    names = [component.name for component in model.component_objects()]
    bilevel.explain(model)
    assert [component.name for component in model.component_objects()] == names
    assert model.price.value is None
