"""Traces, against enumeration and against `solve`."""

import itertools
import random
import re
import shutil
import subprocess
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from builders import level, model_of, seller_and_buyer
from matplotlib.figure import Figure

import bilevel
from bilevel.toolkit import Expr, Relation, StepReport

POLYGON = ("x + y >= 4", "x - y <= 2", "x + 2*y <= 17", "y <= 2*x + 1")


def polygon(*coupling):
    return model_of(level("min x - 4*y", *coupling, x=(0, None)), level("min y", *POLYGON, y=(0, None)))


def moore_and_bard(example="a"):
    return bilevel.load("textbook", example=f"moore-bard-1990{example}")


def small_integer():
    follower = level("min y", "2*x + 5*y >= 13", "x + y <= 7", "y <= x + 2", y=(0, 9, int))
    return model_of(level("min -x - 3*y", x=(0, 6, int)), follower)


def random_integer(seed):
    """A problem in two to four integers from 0 to 4, and all its bilevel-feasible points, with their values."""
    draw = random.Random(seed)
    xs, ys = ["x", "u"][: draw.randint(1, 2)], ["y", "z"][: draw.randint(1, 2)]

    def linear(names):
        return " + ".join(f"{draw.choice([-5, -3, -2, -1, 1, 2, 3, 4])}*{name}" for name in names)

    sense, cost = draw.choice(["min", "max"]), linear(ys)
    goal = f"{linear(xs)} {'-' if sense == 'min' else '+'} ({cost}) + {linear(ys[1:] or xs)} + 7"
    rows = [f"{linear(xs + ys)} <= {draw.randint(0, 12)}" for _ in range(3)]
    coupling = [f"{linear(xs + ys)} <= {draw.randint(0, 12)}" for _ in range(draw.randint(0, 1))]
    feasible = []
    for decision in itertools.product(range(5), repeat=len(xs)):
        points = (dict(zip(xs + ys, decision + y, strict=True)) for y in itertools.product(range(5), repeat=len(ys)))
        allowed = [point for point in points if all(eval(row, {}, point) for row in rows)]
        least = min((eval(cost, {}, point) for point in allowed), default=None)
        for point in allowed:
            if eval(cost, {}, point) == least and all(eval(row, {}, point) for row in coupling):
                named = {name if name in xs else f"follower.{name}": value for name, value in point.items()}
                feasible.append((named, eval(goal, {}, point)))
    leader = level(f"{sense} {goal}", *coupling, **dict.fromkeys(xs, (0, 4, int)))
    return model_of(leader, level(f"min {cost}", *rows, **dict.fromkeys(ys, (0, 4, int)))), feasible


def check_against(trace, feasible):
    """Checks every claim of every step, given the bilevel-feasible points and their values."""
    sign = 1 if trace.result.sense == "minimize" else -1
    best = min((sign * value for _, value in feasible), default=None)
    if best is None:
        assert trace.result.status == "infeasible"
    else:
        assert (trace.result.status, sign * trace.result.objective) == ("optimal", pytest.approx(best, abs=1e-4))
        assert trace.steps[-1].bound == pytest.approx(sign * best, rel=1e-4, abs=1e-4)
    for step in trace:
        in_node = [(point, value) for point, value in feasible if all(c.holds(point) for c in step.conditions)]
        for cut in step.cuts:
            assert not cut.holds(step.point), f"step {step.number}: {cut} keeps its point"
            assert all(cut.holds(point) for point, _ in in_node), f"step {step.number}: {cut} is not valid"
        if step.branches:
            assert all(any(branch.holds(point) for branch in step.branches) for point, _ in in_node)
        if step.action == "infeasible":
            assert in_node == []
        if step.action == "prune":
            assert all(sign * value >= sign * step.incumbent - 1e-4 for _, value in in_node)
        if step.action == "feasible":
            assert any(step.point == pytest.approx(point, abs=1e-5) for point, _ in in_node)
        if step.bound is not None and best is not None:
            assert sign * step.bound <= best + 1e-6


@pytest.mark.parametrize("strategy", ["branch-and-cut", "value-function"])
@pytest.mark.parametrize("seed", range(8))
def test_each_cut_removes_its_point_and_keeps_every_bilevel_feasible_one(seed, strategy):
    model, feasible = random_integer(seed)
    check_against(bilevel.trace(model, strategy, max_steps=500), feasible)


@pytest.mark.parametrize("seed", range(3))
def test_without_cuts_it_branches_at_integer_points(seed):
    model, feasible = random_integer(seed)
    check_against(bilevel.trace(model, "branch-and-cut", cuts=False, max_steps=500), feasible)


def test_value_function_cuts_on_a_continuous_follower():
    points = [(x, max(4 - x, x - 2)) for x in (Fraction(k, 8) for k in range(8, 57))]
    trace = bilevel.trace(polygon(), "value-function")
    check_against(trace, [({"x": float(x), "follower.y": float(y)}, float(x - 4 * y)) for x, y in points])
    assert sum(len(step.cuts) for step in trace) >= 2


def test_value_function_cuts_on_a_curved_follower():
    trace = bilevel.trace(seller_and_buyer(), "value-function", gap=0.1, stationarity=False)
    responses = [{"price": price, "buyer.amount": max(9 - price, 0) / 2} for price in np.linspace(0, 10, 101)]
    cuts = [(step, cut) for step in trace for cut in step.cuts]
    assert len(cuts) > 3 and trace.result.objective == pytest.approx(10.125, rel=1e-4)
    assert all(not cut.holds(step.point) and all(map(cut.holds, responses)) for step, cut in cuts)


def test_the_known_steps_of_moore_and_bards_example():
    trace = bilevel.trace(moore_and_bard(), "branch-and-cut")
    steps = [(*step.point.values(), step.response["follower.y"], *map(str, step.cuts), step.bound) for step in trace]
    near = pytest.approx
    assert steps == [
        (2, 4, 2, "y ≤ 2", -42),
        (near(6, abs=1e-5), near(2), 1, "x + 6·y ≤ 14", near(-26)),
        (near(2, abs=1e-5), near(2), near(2), near(-22)),
    ]


def test_kkt_branches_on_complementarity():
    leader, follower = level("min (x - 4)**2 + (y - 1)**2", x=(0, 6)), level("min (y - x)**2", "y <= 3", y=(None, None))
    root, *children = trace = bilevel.trace(model_of(leader, follower), "kkt")
    assert [str(branch) for branch in root.branches] == ["λ[row1] = 0", "y = 3"]
    assert root.branches[0].latex() == r"\lambda_{\mathrm{row1}} = 0"
    assert [*root.point.values(), *root.response.values()] == pytest.approx([4, 1, 4, 3], abs=1e-4)
    assert [(step.node, step.action) for step in children] == [((0,), "feasible"), ((1,), "feasible")]
    bounds = [(step.bound, step.incumbent) for step in children]
    assert np.array(bounds) == pytest.approx(np.array([(0, 4.5), (4, 4)]), abs=1e-4)
    assert re.search(r"3 +1: row1 binds +\(4, 3\) +4 +y = 3 +bilevel feasible +4 +4\n", str(trace))


@pytest.mark.parametrize(
    ("build", "strategy"),
    [
        (polygon, "kkt"),
        (lambda: polygon("y >= x + 5"), "kkt"),
        (lambda: polygon("y >= x - 1"), "value-function"),
        (seller_and_buyer, "kkt"),
        (seller_and_buyer, "value-function"),
        (lambda: model_of(level("min x - 3*y", x=(0, 2)), level("min 1e-7 * y", "2*y >= x", y=(0, 5))), "kkt"),
        (lambda: bilevel.load("textbook", example="bard-falk-1982"), "kkt"),
        (lambda: bilevel.load("textbook", example="bard-1988"), "kkt"),
        (lambda: bilevel.load("strategic-bidding", units=1, rivals=2, periods=1), "kkt"),
        (lambda: bilevel.load("knapsack-interdiction", size=4), "branch-and-cut"),
        (lambda: moore_and_bard("b"), "branch-and-cut"),
    ],
)
def test_a_trace_ends_where_solve_does(build, strategy):
    model = build()
    traced = bilevel.trace(model, strategy)
    assert all(variable.value is None for variable in model.component_data_objects(pyo.Var))
    solved = bilevel.solve(model, strategy, workers=1)
    assert traced.result.status == solved.status != "feasible"
    assert traced.steps[-1].incumbent == traced.result.objective
    assert traced.result.objective == (solved.objective and pytest.approx(solved.objective, rel=2e-4))


def test_a_heuristic_shows_restrictions_and_claims_no_bound():
    trace = bilevel.trace(seller_and_buyer(), "iterative-cuts", allowance=0.5)
    solved = bilevel.solve(seller_and_buyer(), "iterative-cuts", allowance=0.5, tangents=0)
    assert (trace.result.status, trace.result.objective) == ("feasible", pytest.approx(solved.objective))
    assert {(step.action, step.bound) for step in trace} == {("restrict", None)}
    assert [str(cut) for cut in trace.steps[1].cuts] == ["price ≤ 2.25"]


@pytest.mark.parametrize(("build", "strategy"), [(polygon, "kkt"), (small_integer, "branch-and-cut")])
def test_the_textbook_form_also_solves_without_a_tracer(build, strategy):
    result = bilevel.solve(build(), strategy, accelerations=False)
    assert (result.status, result.objective) == ("optimal", pytest.approx(bilevel.solve(build()).objective))


@pytest.mark.parametrize("strategy", ["branch-and-cut", "value-function"])
def test_the_step_limit_leaves_an_honest_result(strategy):
    trace = bilevel.trace(moore_and_bard(), strategy, max_steps=1)
    assert (len(trace), trace.result.status) == (1, "feasible")
    assert "max_steps=1" in str(trace)


def test_a_plugin_can_report_steps():
    @dataclass
    class Halving(bilevel.Strategy):
        def textbook(self):
            return self

        def run(self, problem, search):
            halves = (Relation(5 - Expr.variable(0)), Relation(Expr.variable(0) - 5))
            search.tracer(StepReport("branch", {0: 10, 1: 8}, -80, branches=halves))
            search.tracer(StepReport("feasible", {0: 5, 1: 8}, -40, node=(0,)))

    step, boast = bilevel.trace(seller_and_buyer(), Halving())
    assert (boast.action, "fails the certificate" in boast.note) == ("continue", True)
    assert (*map(str, step.branches), step.bound, step.response["buyer.amount"]) == ("price ≤ 5", "price ≥ 5", 80, 0)


@pytest.mark.parametrize(
    ("build", "strategy", "options", "message"),
    [
        (lambda: bilevel.load("random-linear"), "kkt", {}, "at most 20 variables"),
        (lambda: polygon(*(f"x <= {k + 9}" for k in range(40))), "kkt", {}, "at most 40 constraints"),
        (lambda: model_of(level("min x - y", x=(0, 1)), level("min y", y=(0, None))), "kkt", {}, "finite bounds"),
        (polygon, "auto", {}, "no textbook form.*kkt"),
        (moore_and_bard, "kkt", {}, "is integer.*branch-and-cut"),
        (polygon, "kkt", {"max_steps": 0}, "max_steps"),
        (polygon, "kkt", {"gap": -1}, "gap"),
        (polygon, "kkt", {"complementarity": "big-m"}, "Leave complementarity out"),
        (dict, "kkt", {}, "(?i)model"),
    ],
)
def test_what_cannot_be_traced_is_refused(build, strategy, options, message):
    with pytest.raises(bilevel.BilevelError, match=message):
        bilevel.trace(build(), strategy, **options)


def is_shaded(ax, label, point):
    return any(path.contains_point(point) for c in ax.collections if c.get_gid() == label for path in c.get_paths())


def test_the_picture_shades_a_cut_only_within_its_node():
    trace = bilevel.trace(small_integer(), "branch-and-cut")
    (step,) = (step for step in trace if list(map(str, (*step.conditions, *step.cuts))) == ["x ≥ 3", "y ≤ 2"])
    ax = trace.plot_step(step.number, Figure().add_subplot())
    assert [is_shaded(ax, "cut off now", point) for point in ((4, 3), (4, 1.5), (1, 3))] == [True, False, False]
    assert [is_shaded(ax, "outside this node", point) for point in ((4, 3), (1, 3))] == [False, True]
    marks = {line.get_gid(): line.get_xydata()[0].round(4).tolist() for line in ax.lines if len(line.get_xdata()) == 1}
    assert (marks["this step's point"], marks["follower's response"]) == ([3, 4], [3, 2])


def test_the_tree_grows_step_by_step():
    trace = bilevel.trace(polygon(), "kkt")
    first, whole = ([text.get_text() for text in trace.plot_tree(n, Figure().add_subplot()).texts] for n in (1, None))
    assert sorted(first) == ["open", "open", "row1 binds", "step 1: -25\n(3, 7)", "λ[row1] = 0"]
    assert sum(text.startswith("step") for text in whole) == len(trace)
    with pytest.raises(bilevel.InputError, match=f"from 1 to {len(trace)}"):
        trace.plot_tree(0)


def test_slides_are_saved_and_names_stay_text(tmp_path):
    model = model_of(level("min (x - 4)**2 + (y - 1)**2", x=(0, 6)), level("min (y - x)**2", y=(None, None)))
    model.follower.add_component('"><b>$\\input{x}$ 5%', pyo.Constraint(expr=model.follower.y <= 3))
    trace = bilevel.trace(model, "kkt", max_steps=1)
    trace.save(tmp_path / "steps.html")
    trace.save(tmp_path / "steps.pdf")
    page = (tmp_path / "steps.html").read_text("utf-8")
    assert page.count("<img") == 1 and "<b>" not in page + trace._repr_html_()
    assert (tmp_path / "steps.pdf").read_bytes().startswith(b"%PDF")
    assert r"\input" not in trace.latex()
    with pytest.raises(bilevel.InputError, match=r"\.pdf or \.html"):
        trace.save(tmp_path / "steps.doc")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_table_compiles_and_fits_the_page(tmp_path):
    tables = "\n\n".join(bilevel.trace(polygon(), strategy).latex() for strategy in ("kkt", "value-function"))
    head = r"\documentclass{article}\usepackage{amsmath,amssymb}\begin{document}"
    (tmp_path / "steps.tex").write_text(f"{head}\n{tables}\n\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "steps.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert (run.returncode, re.findall("Overfull.*", run.stdout)) == (0, [])
