import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from study.actors import made_run as run
from study.actors import made_study

from bilevel.study.reporting.number_formats import lined_up, number, percent
from bilevel.study.reporting.scores import performance_ratios, score, shifted_geometric_mean
from bilevel.study.reporting.verdict import verdict


def test_shifted_geometric_mean():
    assert shifted_geometric_mean([1, 7]) == pytest.approx(math.sqrt(2 * 8) - 1)


def test_a_run_that_falls_short_is_charged_the_time_limit():
    table = {"p": {"a": run("optimal", 1, 1, 3, found_at=1)}, "q": {"a": run("crashed", seconds=0.1)}}
    (tally,) = score(made_study(table)).standings
    assert (tally.time_to_proof, tally.time_to_best) == pytest.approx((math.sqrt(4 * 11) - 1, math.sqrt(2 * 11) - 1))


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
    assert scores.boards[0].best == sign * unit * min(high_a, high_b)
    assert sign * scores.boards[0].bound <= sign * scores.boards[0].best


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


PROVEN, SLOW, FOUND, NONE = run("optimal", 8, 8, 1), run("optimal", 8, 8, 3), run("feasible", 8), run("unknown")


@pytest.mark.parametrize(
    ("row", "baseline", "headline"),
    [
        ({"a": run("feasible", 10), "b": PROVEN}, None, "b is best, 25.0% ahead of a"),
        ({"a": SLOW, "b": PROVEN}, None, "b is best: the same value as a, 3.0 times as fast"),
        ({"a": PROVEN, "b": run("optimal", 8, 8, 1.02), "c": SLOW}, None, "a and b tie"),
        ({"a": FOUND, "b": SLOW}, None, "b is best: the only one with a proof"),
        ({"a": FOUND, "b": SLOW}, 10, "b is best: 20.0% better than the flat tariff, and the only one with a proof"),
        ({"a": [FOUND] * 2, "b": [SLOW] * 2, "c": [SLOW, NONE]}, 10, "b is best: it proves the value that a only"),
        ({"a": [FOUND, SLOW], "b": [SLOW] * 2}, None, "b is best: a proof in 2 of 2 runs, against 1 for a"),
        ({"a": NONE, "b": FOUND}, None, "b is best: no other strategy found a certified point"),
        ({"a": [FOUND, NONE], "b": [run("feasible", 9)] * 2}, None, "b is best: a certified point in 2 of 2 runs"),
        ({"a": [FOUND, run("feasible", 12)], "b": [run("feasible", 9)] * 2}, None, "b is best, 12.5% ahead of a"),
        ({"a": run("optimal", 10, 10, 0.1), "b": FOUND}, None, "b is best, 25.0% ahead of a"),
        ({"a": NONE, "b": run("rejected")}, None, "No strategy found a certified point"),
        ({"a": NONE, "b": run("infeasible")}, None, "The problem is infeasible"),
        ({"a": FOUND, "b": run("unbounded")}, None, "The problem is unbounded"),
        ({"a": PROVEN}, None, "a proves 8 optimal"),
        ({"a": FOUND, "b": NONE}, 7, "No strategy beats the flat tariff"),
        ({"a": [FOUND, run("feasible", 20)]}, 9, "a reaches 14"),
        ({"a": PROVEN, "b": FOUND}, 8, "The flat tariff is already optimal"),
    ],
)
def test_the_verdict_on_one_problem(row, baseline, headline):
    assert verdict(score(made_study({"p": row}, baseline=baseline))).headline.startswith(headline)


def test_the_verdict_gives_the_gain_on_the_baseline_and_the_proven_distance():
    row = {"a": run("feasible", 110), "b": run("feasible", 105, 121)}
    assert verdict(score(made_study({"p": row}, "maximize", baseline=100))).detail == (
        "a reaches cost = 110, 10.0% better than the flat tariff. It is proven to lie within 10.0% of the optimum."
    )


@pytest.mark.parametrize(
    ("a", "b", "headline"),
    [
        ([PROVEN, NONE], [FOUND, FOUND], "b is best: the best answer in 2 of 2 runs, against 1 for a"),
        ([PROVEN, FOUND], [SLOW, SLOW], "b is best: a proof in 2 of 2 runs, against 1 for a"),
        ([SLOW, SLOW], [PROVEN, PROVEN], "b is best: as many best answers as a, 3.0 times as fast"),
    ],
)
def test_the_verdict_on_many_problems(a, b, headline):
    table = {label: {"a": a[k], "b": b[k]} for k, label in enumerate("pq")}
    assert verdict(score(made_study(table))).headline == headline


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
