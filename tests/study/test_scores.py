import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from study.actors import made_run as run
from study.actors import made_study

from bilevel.study.reporting.aggregates import performance_ratios, primal_integral, quartiles, shifted_geometric_mean
from bilevel.study.reporting.number_formats import lined_up, number, p_value, percent
from bilevel.study.reporting.scores import score


def test_shifted_geometric_mean():
    assert shifted_geometric_mean([1, 7]) == pytest.approx(math.sqrt(2 * 8) - 1)


def test_a_run_that_falls_short_is_charged_the_time_limit():
    table = {"p": {"a": run("optimal", 1, 1, 3, found_at=1)}, "q": {"a": run("crashed", seconds=0.1)}}
    (scored,) = score(made_study(table)).strategies
    assert (scored.time_to_proof, scored.time_to_best) == pytest.approx((math.sqrt(4 * 11) - 1, math.sqrt(2 * 11) - 1))


def test_performance_ratios():
    costs = {"a": {1: 1.0, 2: 8.0, 3: None, 4: None}, "b": {1: 3.0, 2: 2.0, 3: 5.0, 4: None}}
    assert performance_ratios(costs) == {"a": [1, 4, math.inf, math.inf], "b": [1, 1, 3, math.inf]}


@given(
    st.sampled_from([1, -1]), st.sampled_from([1e-6, 1.0, 1e6]), st.lists(st.integers(-5, 5), min_size=4, max_size=4)
)
def test_a_bound_is_contradicted_exactly_when_a_point_beats_it(sign, unit, numbers):
    (low_a, high_a), (low_b, high_b) = sorted(numbers[:2]), sorted(numbers[2:])
    row = {
        "a": run("feasible", sign * unit * high_a, sign * unit * low_a),
        "b": run("feasible", sign * unit * high_b, sign * unit * low_b),
    }
    scores = score(made_study({"p": row}, "minimize" if sign == 1 else "maximize", scale=min(unit, 1)))
    assert [one.contradicted for one in scores.runs] == [high_b < low_a, high_a < low_b]
    assert scores.problems[0].best == sign * unit * min(high_a, high_b)
    assert sign * scores.problems[0].bound <= sign * scores.problems[0].best


@pytest.mark.parametrize(
    ("a", "b", "doubted"),
    [
        (run("optimal", 100, 100), run("feasible", 99.999), [False, False]),
        (run("optimal", 100, 100), run("feasible", 99.9), [True, False]),
        (run("infeasible"), run("feasible", 1), [True, False]),
        (run("infeasible"), run("unbounded"), [True, False]),
        (run("optimal", 1, 1), run("unbounded"), [True, True]),
        (run("infeasible"), run("unknown", None, 5), [False, False]),
    ],
)
def test_cross_checks(a, b, doubted):
    scores = score(made_study({"p": {"a": a, "b": b}}))
    assert [one.contradicted for one in scores.runs] == doubted
    assert [bool(one.flag) for one in scores.runs] == [any(doubted)] * 2
    assert not any(one.proved and one.contradicted for one in scores.runs)


def test_the_baseline_is_a_witness_too():
    scores = score(made_study({"p": {"a": run("optimal", 5, 5)}}, baseline=4))
    assert scores.flags == ["p: a (seed 0) claims a bound of 5, but the flat tariff has a certified point of 4."]


def test_a_failed_run_has_the_full_gap_so_it_cannot_help_its_strategy():
    table = {
        "p": {"lucky": run("feasible", 100), "steady": run("feasible", 101)},
        "q": {"lucky": run("crashed", seconds=0.1), "steady": run("feasible", 104)},
    }
    steady, lucky = score(made_study(table)).strategies
    assert (steady.strategy, steady.mean_gap, lucky.mean_gap) == ("steady", pytest.approx(1 / 101 / 2), 0.5)
    assert lucky.times == [1, 10]
    assert lucky.primal_integral == pytest.approx((1 + 10) / 2)


def test_the_primal_integral_is_the_area_under_the_gap():
    assert primal_integral([(2, 0.5), (6, 0.25), (12, 0)], horizon=10) == 2 + 4 * 0.5 + 4 * 0.25
    row = {"a": run("feasible", 10, seconds=5, found_at=2), "b": run("optimal", 8, 8, 3), "c": run("unknown")}
    assert [one.primal_integral for one in score(made_study({"p": row})).runs] == pytest.approx([2 + 8 * 0.2, 3, 10])


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=9))
def test_quartiles_are_numpys(values):
    assert quartiles(values) == pytest.approx(np.quantile(values, [0.25, 0.5, 0.75]))


@pytest.mark.parametrize(("failures", "median"), [(0, 8), (1, 7.5), (2, 7), (3, None)])
def test_the_median_value_counts_failures_as_the_worst(failures, median):
    runs = [run("feasible", value) for value in (7, 8, 9)] + [run("unknown")] * failures
    (scored,) = score(made_study({"p": {"a": runs}}, "maximize")).problems
    assert scored.median_value(scored.strategies[0]) == median


@pytest.mark.parametrize(
    ("known", "bound", "best", "flag"),
    [
        (8, 7, 8, ""),
        (11, 7, 10, ""),
        (4, None, 10, "a run claims a bound of 5"),
        (None, 11, 10, "a certified point has 10"),
        (6, 7, 10, "beyond its bound"),
    ],
)
def test_the_study_files_values_count_unless_a_run_contradicts_them(known, bound, best, flag):
    study = made_study({"p": {"a": run("feasible", 10, 5)}})
    study.problems["p"] = replace(study.problems["p"], known_value=known, known_bound=bound)
    scores = score(study)
    assert (scores.problems[0].best, scores.problems[0].bound) == (best, 5 if flag else 7)
    assert scores.runs[0].gap == pytest.approx(1 - best / 10)
    assert [flag in text for text in scores.flags] == ([True] if flag else [])


def test_a_p_value_is_never_rounded_down():
    assert list(map(p_value, (0.0501, 0.05, 0.00781, 1.0, 1e-9))) == ["0.051", "0.05", "0.0079", "1", "0.0001"]


def test_numbers_read_well():
    assert list(map(number, (75935.7391, -0.0, 100.0, 1e-7, 12345678.9))) == [
        "75,935.74",
        "0",
        "100",
        "1e-07",
        "12,345,679",
    ]
    assert [percent(share, signed=True) for share in (0.05271, -0.5, 1e-9, 12.0)] == [
        "+5.27%",
        "-50.0%",
        "0%",
        "+1,200%",
    ]


def test_numbers_of_one_size_line_up():
    texts = ["75,935.74", "72,413.4", "-70,000", "12", "0.001234567", "0", "1e-07", "–"]
    assert lined_up(texts) == ["75,935.74", "72,413.40", "-70,000.00", *texts[3:]]
