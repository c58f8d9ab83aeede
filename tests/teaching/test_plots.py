import io
from dataclasses import dataclass, replace

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo
import pytest
from builders import holding, level, model_of, seller_and_buyer
from matplotlib.figure import Figure

import bilevel

POLYGON = ("x + y >= 3", "y <= 2*x", "2*x + y <= 12", "3*x - 2*y <= 4")
MOORE = ("20*y - 25*x <= 30", "x + 2*y <= 10", "2*x - y <= 15", "2*x + 10*y >= 15")


@pytest.fixture
def ax():
    return Figure().add_subplot()


def legend(ax):
    return {label: artist for artist, label in zip(*ax.get_legend_handles_labels(), strict=True)}


@dataclass(frozen=True)
class Scripted(bilevel.Strategy):
    name = "scripted"
    prices: tuple = (1.0, 8.0, 3.0, 4.0)
    bounds: tuple = ()

    def run(self, problem, search):
        for bound in self.bounds:
            search.prove_bound(-bound)
        search.propose({0: 10.0, 1: 8.0})
        for price in self.prices:
            search.try_decision({0: price})
            search.record("iteration", point=problem.named(search.respond({0: price})))


def test_the_textbook_picture(ax):
    model = holding(model_of(level("min x - 4*y", x=(0, None)), level("min y", *POLYGON, y=(0, None))), x=1.5)
    assert bilevel.plot_problem(model, ax=ax) is ax
    drawn = legend(ax)
    assert {"relaxation's optimum: −21 at (3, 6)", "bilevel optimum: −12 at (4, 4)"} <= drawn.keys()
    x, y = drawn["responses = inducible region"].get_xydata()[:-1].T
    assert (x.min(), x.max()) == pytest.approx((1, 4))
    assert y == pytest.approx(np.maximum(3 - x, 1.5 * x - 2), abs=1e-6)
    inside = drawn["joint feasible set"].get_path().contains_points([(2.5, 3), (1.5, 4), (3.5, 2)])
    assert list(inside) == [True, False, False]
    assert {"row1", "row4"} <= {text.get_text() for text in ax.texts}
    assert (model.x.value, model.follower.y.value) == (1.5, None)


def test_integer_responses_are_dots(ax):
    bilevel.plot_problem(model_of(level("min -x - 10*y", x=(0, 9, int)), level("min y", *MOORE, y=(0, 9, int))), ax=ax)
    dots = legend(ax)["responses = inducible region"].get_xydata().tolist()
    assert dots == [[1, 2], [2, 2], *([x, 1] for x in range(3, 9))]
    assert "bilevel optimum: −22 at (2, 2)" in legend(ax)


@pytest.mark.parametrize(
    ("leader", "follower", "labels"),
    [
        (level("min -x - 10*y", x=(0, 9)), level("min y", *MOORE, y=(0, 9, int)), ["approached, not attained: −22.5"]),
        (level("min x", "y <= x", x=(0, 3)), level("max y", y=(0, 5)), ["the problem is infeasible", "ruled out"]),
        (level("min x - 3*y", x=(0, None)), level("min y", "y >= x", y=(0, None)), ["the problem is unbounded"]),
        (level("min x + y", x=(-2, 3)), level("min x*y", y=(0, None)), ["follower unbounded", "bilevel optimum: 0"]),
        (level("min x + y", x=(0, 2)), level("max (y - x)**2", y=(0, 3)), ["bilevel optimum: 1.5 at (1.5, 0)"]),
        (level("min x + y", x=(0, 1)), level("min y", "y >= x + 3", y=(0, 2)), ["the problem is infeasible"]),
        (level("min x - y", x=(2, 2)), level("min x", y=(0, 3)), ["bilevel optimum: −1 at (2, 3)"]),
    ],
)
def test_the_legend_says_what_is_so(ax, leader, follower, labels):
    bilevel.plot_problem(model_of(leader, follower), ax=ax)
    assert [start for start in labels if not any(label.startswith(start) for label in legend(ax))] == []


def test_both_optima_are_shown_where_ties_matter(ax):
    follower = level("min 0 * y", "y <= 1 + x", "2 * y >= x - 2", "x + y <= 8", "y >= 2 * x - 7", y=(0, 6))
    drawn = legend(bilevel.plot_problem(model_of(level("max 3 * y - x", x=(0, 6)), follower), ax=ax))
    assert {"bilevel optimum: 10 at (3.5, 4.5)", "pessimistic optimum: 4 at (5, 3)"} <= drawn.keys()
    x, y = drawn["worst of the tied responses"].get_xydata().T
    assert y == pytest.approx(np.max([0 * x, x / 2 - 1, 2 * x - 7], axis=0), abs=1e-6)


def test_a_pessimistic_value_that_is_only_approached(ax):
    model = model_of(level("max x * y", x=(0, 4)), level("max (2 - x) * y", y=(0, 5)))
    drawn = legend(bilevel.plot_problem(model, ax=ax))
    assert "pessimistic, not attained: 10 at (2, 5)" in drawn
    assert drawn["worst of the tied responses"].get_xydata() == pytest.approx(np.array([[2, 0]]))


@pytest.mark.parametrize(
    ("model", "asked", "labels"),
    [
        (seller_and_buyer(), False, []),
        (seller_and_buyer(), True, ["pessimistic: the same"]),
        (
            model_of(level("min x", "y <= 1", x=(0, 1)), level("min 0 * y", y=(0, 2))),
            False,
            ["pessimistic: infeasible"],
        ),
    ],
)
def test_the_legend_without_a_second_optimum(ax, model, asked, labels):
    bilevel.plot_problem(model, ax=ax, pessimistic=asked)
    assert [label for label in legend(ax) if label.startswith("pessimistic")] == labels


def test_a_solvers_slack_does_not_reach_the_legend(ax):
    # At x = -0.001 the answer y = 1 costs this follower only 2e-9 more than its best, and the leader would gain.
    model = model_of(level("min x - y", x=(-1, 1)), level("min x * y**2 / 2 - x**3 * y", y=(-1, 1)))
    (star,) = (line for line in bilevel.plot_problem(model, ax=ax).lines if line.get_marker() == "*")
    assert star.get_xydata()[0] == pytest.approx([0, 1], abs=2e-4)


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_legend_stays_within_the_users_figure(layout):
    figure, model = Figure(figsize=(12, 4.8), layout=layout), seller_and_buyer()
    left, right = figure.subplots(1, 2)
    result = bilevel.solve(model, Scripted(bounds=(20,)))
    bilevel.plot_problem(model, result, left)
    bilevel.plot_convergence(result, bilevel.plot_convergence(result, right))
    figure.savefig(io.BytesIO())
    for ax in (left, right):
        assert 0 <= ax.get_legend().get_window_extent().y0 < 0.1 * figure.bbox.height


def test_without_a_strategy_the_best_drawn_point_is_not_called_optimal(ax, monkeypatch):
    monkeypatch.setattr("bilevel.engine.auto.candidates", dict)
    bilevel.plot_problem(seller_and_buyer(), ax=ax)
    assert "best found, unproven: 10.125 at (4.5, 2.25)" in legend(ax)


def test_a_result_adds_its_path_and_does_not_replace_the_optimum(ax):
    model = seller_and_buyer()
    drawn = legend(bilevel.plot_problem(model, bilevel.solve(model, Scripted()), ax, xlim=(0, 9), ylim=(-1, 5)))
    assert drawn["iterates of scripted"].get_xydata() == pytest.approx(np.array([(1, 4), (8, 0.5), (3, 3), (4, 2.5)]))
    assert "solution of scripted: 10 at (4, 2.5)" in drawn
    assert any(label.startswith("bilevel optimum: 10.125") for label in drawn)
    assert (ax.get_xlim(), ax.get_ylim(), model.price.value) == ((0, 9), (-1, 5), 4)


def test_fixed_and_unused_variables_do_not_count_and_names_stay_text():
    model = model_of(level("min x + y + w", x=(0, 1), w=(0, 1), spare=(0, 1)), level("min y", y=(0, 2)))
    model.w.fix(1)
    model.follower.add_component(r"$\nonsense$", pyo.Constraint(expr=model.follower.y >= model.x))
    ax = bilevel.plot_problem(model)
    ax.figure.savefig(io.BytesIO())
    plt.close(ax.figure)
    assert ax.get_xlabel() == "x (leader)"


def test_bad_input_is_refused_before_a_figure_opens(ax):
    two = model_of(level("min x + w + y", x=(0, 1), w=(0, 1)), level("min y", y=(0, 1)))
    other = bilevel.solve(model_of(level("min x + y", x=(0, 1)), level("min y", y=(0, 1))))
    for message, call in {
        "has 2 for the leader": lambda: bilevel.plot_problem(two),
        "same model": lambda: bilevel.plot_problem(seller_and_buyer(), other),
        "as ax=": lambda: bilevel.plot_problem(seller_and_buyer(), ax),
        "xlim": lambda: bilevel.plot_problem(seller_and_buyer(), xlim=(3, 1)),
        "not Figure": lambda: bilevel.plot_problem(seller_and_buyer(), ax=ax.figure),
        "not Result": lambda: bilevel.plot_convergence(other, other),
        "bilevel.solve returns": lambda: bilevel.plot_convergence(two),
    }.items():
        with pytest.raises(bilevel.InputError, match=message):
            call()
    assert plt.get_fignums() == []


def test_convergence_shows_points_bounds_and_failures(ax, tmp_path):
    bilevel.solve(seller_and_buyer(), Scripted(bounds=(20,))).save(tmp_path / "result.json")
    assert bilevel.plot_convergence(bilevel.Result.load(tmp_path / "result.json"), ax) is ax
    values = {label: np.unique(line.get_ydata()) for label, line in legend(ax).items()}
    assert values["scripted: best certified point (feasible)"][:-1] == pytest.approx([4, 9, 10])
    assert values["scripted: proven bound"].tolist() == [20]
    assert values["scripted: failed the certificate"][0] == 80


def test_a_discarded_bound_is_not_drawn_as_proven(ax):
    bilevel.plot_convergence(bilevel.solve(seller_and_buyer(), Scripted(bounds=(5,))), ax)
    assert "scripted: proven bound" not in legend(ax)


def test_several_results_share_axes_and_one_may_be_empty(ax):
    for strategy in (Scripted(prices=()), Scripted(), Scripted(prices=(2.0,))):
        bilevel.plot_convergence(bilevel.solve(seller_and_buyer(), strategy), ax)
    assert "scripted: no certified point (rejected)" in legend(ax)
    assert len({line.get_color() for line in ax.lines if line.get_marker() == "o"}) == 2


def test_the_time_axis_holds_the_longest_of_many_results(ax):
    result = bilevel.solve(seller_and_buyer(), Scripted())
    for seconds in range(700, 0, -100):
        bilevel.plot_convergence(replace(result, seconds=seconds), ax)
    assert ax.get_xlim()[1] >= 700


def test_a_huge_first_value_does_not_flatten_the_plot(ax):
    model = model_of(level("min x + y", x=(0, 1e9)), level("min y", y=(0, 8)))

    class Descent(bilevel.Strategy):
        def run(self, problem, search):
            for x in (1e9, 9, 5, 3, 2):
                search.try_decision({0: x})

    bottom, top = bilevel.plot_convergence(bilevel.solve(model, Descent()), ax).get_ylim()
    assert 0 < bottom < 2 < 9 < top < 11


def visible_legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts() if text.get_visible()] if ax.get_legend() else []


def test_the_solution_can_be_hidden(ax):
    bilevel.plot_problem(bilevel.load("textbook"), ax=ax, solution=False)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["joint feasible set"]
    assert {line.get_marker() for line in ax.lines} == {"None"}
    assert {line.get_gid() for line in ax.lines} <= {"constraint", None}
    assert {"rows[1]", "leader gains"} <= {text.get_text() for text in ax.texts}


def test_layers_add_up_and_nothing_moves():
    model, positions, legends = bilevel.load("textbook"), set(), []
    for layers in (1, ["feasible-set", "relaxation"], 6):
        figure = Figure(layout="constrained")
        ax = bilevel.plot_problem(model, ax=figure.add_subplot(), layers=layers)
        figure.savefig(file := io.StringIO(), format="svg")
        assert ("bilevel optimum" in file.getvalue()) == (layers == 6)
        positions.add((*ax.get_position().bounds, *ax.get_xlim(), *ax.get_ylim()))
        legends.append(visible_legend(ax))
    assert np.ptp(list(positions), axis=0) == pytest.approx(0, abs=1e-3)
    assert legends[:2] == [[], ["joint feasible set", "relaxation's optimum: −63 at (9, 18)"]]
    assert legends[2][:2] == legends[1]


@pytest.mark.parametrize(("layers", "message"), [(7, "number up to 6"), (True, "not True"), (["optimun"], "optimum")])
def test_unknown_layers_are_refused(layers, message):
    with pytest.raises(bilevel.InputError, match=message):
        bilevel.plot_problem(seller_and_buyer(), layers=layers)
