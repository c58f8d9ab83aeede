"""`Evaluator`, against closed forms, and against the certificate's solvers, which share none of its code."""

import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from builders import level, model_of, seller_and_buyer

import bilevel
from bilevel.certification.checker import SolutionChecker
from bilevel.certification.responses import respond
from bilevel.clock import Clock
from bilevel.model.analysis import analyse
from bilevel.responses.general import GeneralSolver


def test_the_seller_earns_price_times_amount():
    model = seller_and_buyer()
    evaluator = bilevel.Evaluator(model)
    assert [variable.name for variable in evaluator.variables] == ["price"]
    assert evaluator.bounds.tolist() == [[0, 10]]
    objective, violation = evaluator([[1], [4.5], [9.5]])
    assert objective == pytest.approx([4, 10.125, 0])
    assert violation.tolist() == [0, 0, 0]
    assert model.price.value is None


def separable(draw):
    curves = ["{w} * {y}**2", "{w} * exp(-{a} * {y})", "-{w} * log({y} + {a})", "{w} * ({y} - q)**4", "{w} * {y}**1.5"]
    curves += ["-{w} * sqrt({y} + {a})", "{w} / ({y} + {a})", "(1 + q) * {y}**2"]
    terms = [
        f"({draw.uniform(-3, 1)} + p) * {y} + " + draw.choice(curves).format(y=y, w=draw.randint(1, 5), a=draw.random())
        for y in "abc"
    ]
    coupling = draw.choice(["a + 2 * b + c <= 2 + q", "a + b + c == 1 + 3 * q", "p * a + b - c >= 2 * q"])
    return level("min " + " + ".join(terms), coupling, "q * a <= 1.5", "b >= p - 1", a=(0, 4), b=(0, 4), c=(0, 4))


def linear(draw, curved=""):
    """Small whole numbers, so that ties are common."""

    def row():
        return " + ".join(f"{draw.choice([1, 1, 2, 'p', -1])} * {y}" for y in "abc")

    costs = " + ".join(f"({draw.randint(-3, 1)} + {draw.choice('0pq')}) * {y}" for y in "abc")
    return level(f"min {costs}{curved}", f"{row()} <= 2 + q", f"{row()} >= p - 1", a=(0, 4), b=(0, 4), c=(0, 4))


def quadratic(draw):
    return linear(draw, " + (a + b)**2 + (b - c)**2 + c**2")


@pytest.mark.parametrize("units", [1, 1e5])
@pytest.mark.parametrize("family", [separable, linear, quadratic])
def test_each_fast_solver_agrees_with_the_certificates(family, units, monkeypatch):
    fallbacks, solve = [], GeneralSolver.solve_columns
    monkeypatch.setattr(GeneralSolver, "solve_columns", lambda *a, **k: fallbacks.append(solve(*a, **k)))
    for seed in range(8):
        draw = random.Random(seed)
        objective, rows, variables = family(draw)
        follower = objective.replace("q", f"(q / {units})").replace(f"s(q / {units})", "sq")
        follower = (follower, [row.replace("q", f"(q / {units})") for row in rows], variables)
        model = model_of(level("max 3 * a - b + p * c", p=(0, 3), q=(0, 2 * units)), follower)
        decisions = [[draw.choice([0, 1, 2, draw.uniform(0, 3)]), units * draw.randint(0, 4) / 2] for _ in range(5)]
        problem = analyse(model)
        checker = SolutionChecker(problem)
        for decision, value in zip(decisions, bilevel.Evaluator(model)(decisions).objective, strict=True):
            point = respond(checker, dict(enumerate(decision)), Clock(), ties=True)
            expected = math.nan if point is None else -problem.leader.objective.value(point)
            assert value == pytest.approx(expected, abs=2e-5, nan_ok=True), (seed, decision)
    assert len(fallbacks) <= 3


def indifferent_buyer(*leaders_rows, kind=()):
    return model_of(
        level("max price * ours", *leaders_rows, price=(0, 5)),
        level("min price * ours + 2 * rivals", "ours + rivals >= 5", ours=(0, 5, *kind), rivals=(0, 5)),
    )


@pytest.mark.parametrize("kind", [(), (int,)], ids=["linear", "integer"])
def test_ties_go_the_leaders_way_or_against_it(kind):
    prices = [[1], [2], [2.001]]
    assert bilevel.Evaluator(indifferent_buyer(kind=kind))(prices).objective == pytest.approx([5, 10, 0])
    assert bilevel.Evaluator(indifferent_buyer(kind=kind), pessimistic=True)(prices).objective == pytest.approx(
        [5, 0, 0]
    )


def test_a_tie_keeps_a_coupling_row_only_for_an_optimist():
    objective, violation = bilevel.Evaluator(indifferent_buyer("ours <= 3"))([[1], [2], [3]])
    assert (objective.tolist(), (violation > 0).tolist()) == (pytest.approx([5, 6, 0]), [True, False, False])
    violation = bilevel.Evaluator(indifferent_buyer("ours <= 3"), pessimistic=True)([[1], [2], [3]]).violation
    assert (violation > 0).tolist() == [True, True, False]


def test_a_price_that_misses_a_tie_by_roundoff_still_ties():
    assert bilevel.Evaluator(indifferent_buyer())([[2 + 1e-9]]).objective == pytest.approx([10])


@pytest.mark.parametrize("cost", ["y", "y**2"])
def test_infeasible_decisions_are_ranked_by_their_distance(cost):
    model = model_of(level("min y", "x >= 1", x=(0, 9)), level(f"min {cost}", "y >= x", y=(0, 4)))
    objective, violation = bilevel.Evaluator(model)([[0], [0.5], [2], [5], [7], [9], [12]])
    assert objective == pytest.approx([0, 0.5, 2] + [math.nan] * 4, nan_ok=True)
    assert violation[0] > violation[1] > violation[2] == 0 < violation[3] < violation[4] < violation[5] < violation[6]


def test_a_fraction_of_an_integer_is_rounded_and_counts_as_a_violation():
    evaluator = bilevel.Evaluator(model_of(level("min y", x=(0, 9, int)), level("min y", "y >= x", y=(0, 9))))
    objective, violation = evaluator([[2], [2.2]])
    assert (evaluator.integrality.tolist(), objective.tolist(), violation[0]) == ([True], [2, 2], 0)
    assert violation[1] > 0


def test_a_chain_reacts_in_order():
    model = model_of(
        level("max z", x=(0, 3)), second=level("max z", "z <= 2 * y", z=(0, 9)), first=level("min (y - x)**2", y=(0, 2))
    )
    assert bilevel.Evaluator(model)([[1], [3]]).objective == pytest.approx([2, 4])


def test_cournot_firms_reach_their_equilibrium():
    model = model_of(
        level("max tax * (a + b)", tax=(0, 9)),
        one=level("max (9 - tax - a - b) * a", a=(0, 9)),
        two=level("max (9 - tax - a - b) * b", b=(0, 9)),
    )
    assert bilevel.Evaluator(model)([[0], [3], [6]]).objective == pytest.approx([0, 12, 12], abs=1e-6)


def test_a_leaders_curve_needs_no_columns_of_its_own():
    model = seller_and_buyer()
    model.fee = pyo.Var(bounds=(0, 9))
    model.curve = pyo.Piecewise(model.fee, model.price, pw_pts=[0, 4, 10], f_rule=[0, 4, 1], pw_constr_type="EQ")
    evaluator = bilevel.Evaluator(model)
    assert [variable.name for variable in evaluator.variables] == ["price", "fee"]
    assert (evaluator([[2, 2], [6, 3], [6, 1]]).violation > 0).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("decisions", "message"),
    [([4.5], r"as \[decision\]"), ([[1, 2, 3]], "Transpose"), ([[math.nan]], "'price'"), ([["a"]], "must be numbers")],
)
def test_bad_decisions_are_refused(decisions, message):
    with pytest.raises(bilevel.InputError, match=message):
        bilevel.Evaluator(seller_and_buyer())(decisions)


def test_an_empty_batch_has_no_values():
    assert bilevel.Evaluator(seller_and_buyer())(np.empty((0, 1))).objective.shape == (0,)


def test_a_search_certifies_the_best_of_a_batch_and_no_other(monkeypatch):
    certified, certify = [], SolutionChecker.certify
    monkeypatch.setattr(SolutionChecker, "certify", lambda *a, **k: certified.append(a[1]) or certify(*a, **k))

    class Grid(bilevel.Strategy):
        def run(self, problem, search):
            assert search.evaluate(np.linspace(0, 9, 19)[:, None]).objective.max() == pytest.approx(10.125)
            assert search.try_decision({0: 1.0}) == pytest.approx(-4)
            assert (len(certified), search.state.evaluations) == (1, 20)

    assert bilevel.solve(seller_and_buyer(), Grid()).objective == pytest.approx(10.125)
