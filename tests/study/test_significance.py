import itertools
import random

import numpy as np
import pytest
from scipy.stats import rankdata
from study.actors import made_run as run
from study.actors import made_study

from bilevel.study.reporting.criteria import evidence
from bilevel.study.reporting.headline import headline
from bilevel.study.reporting.scores import score
from bilevel.study.reporting.significance import holm, run_tests, signed_ranks

# Demšar (2006), "Statistical comparisons of classifiers over multiple data sets", table 6: the AUC of four variants of
# C4.5 on 14 data sets, in thousandths. The paper ranks the two 975s apart, so one is raised here.
VARIANTS = ["C4.5", "+m", "+cf", "+m+cf"]
AUC = np.array(
    [
        [763, 599, 954, 628, 882, 936, 661, 583, 775, 1000, 940, 619, 972, 957],
        [768, 591, 971, 661, 888, 931, 668, 583, 838, 1000, 962, 666, 981, 978],
        [771, 590, 968, 654, 886, 916, 609, 563, 866, 1000, 965, 614, 975.1, 946],
        [798, 569, 967, 657, 898, 931, 685, 625, 875, 1000, 962, 669, 975, 970],
    ]
).T


def test_friedmans_test_agrees_with_demsar():
    tests = run_tests(VARIANTS, -AUC)
    assert list(tests.mean_ranks.values()) == pytest.approx([3.143, 2.000, 2.893, 1.964], abs=5e-4)
    # He gives 9.28, without the correction for his three tied pairs and one tied row.
    correction = 1 - (3 * (2**3 - 2) + (4**3 - 4)) / (14 * (4**3 - 4))
    assert tests.friedman.statistic * correction == pytest.approx(9.28, abs=0.005)
    assert tests.friedman.p_value < 0.05


def test_wilcoxons_test_agrees_with_demsar():
    tests = run_tests(VARIANTS[:2], -AUC[:, :2])
    (pair,) = tests.pairs
    assert (pair.first, pair.test[:3], pair.is_significant) == ("+m", (10, 2, 2), True)
    # He has R+ = 93 and R- = 12, with two ties that take ranks 1 and 2 and are split. Here they are dropped.
    plus, minus = 93 - 1.5 - 2 * 10, 12 - 1.5 - 2 * 2
    assert pair.test.effect == pytest.approx((plus - minus) / (plus + minus))


def test_wilcoxons_test_agrees_with_the_exact_value_for_darwins_maize():
    heights = np.array([6, 8, 14, 16, 23, 24, 28, 29, 41, -48, 49, 56, 60, -67, 75])
    assert signed_ranks(heights).p_value == pytest.approx(1352 / 2**15)


@pytest.mark.parametrize("size", [1, 2, 6, 10, 13])
def test_p_values_with_ties_agree_with_enumeration(size):
    differences = np.array(random.Random(size).choices([-1, 1, 2, 2, 3], k=size))
    ranks = rankdata(abs(differences))
    sums = np.array(list(itertools.product([-1, 1], repeat=size))) @ ranks
    expected = np.mean(abs(sums) >= abs(np.sign(differences) @ ranks))
    assert signed_ranks(np.append(differences, 0)).p_value == pytest.approx(
        expected, abs=1e-12 if size <= 10 else 0.005
    )


def test_holms_correction():
    assert holm([0.01, 0.04, 0.03, 0.005, 0.6]) == pytest.approx([0.04, 0.09, 0.09, 0.025, 0.6])


@pytest.mark.parametrize("strategies", [2, 3, 8])
def test_the_least_number_of_blocks_is_sharp(strategies):
    def tested(blocks):
        return run_tests(list("abcdefgh")[:strategies], np.outer(np.arange(1, blocks + 1), np.arange(strategies)))

    least = tested(2).least_blocks
    assert tested(least).beats("a", "b") and not any(pair.is_significant for pair in tested(least - 1).pairs)


def headline_of(table, **keywords):
    scores = score(made_study(table, **keywords))
    return headline(scores, evidence(scores))


def by_problem(**columns):
    """Each strategy has a run, or a value, for each problem."""
    runs = {
        name: [run("feasible", x) if isinstance(x, int | float) else x for x in own] for name, own in columns.items()
    }
    return {f"p{k}": dict(zip(runs, row, strict=True)) for k, row in enumerate(zip(*runs.values(), strict=True))}


PROVEN, SLOW, FOUND, NONE = run("optimal", 8, 8, 1), run("optimal", 8, 8, 3), run("feasible", 8), run("unknown")
TOO_SMALL = "The study is too small to tell which strategy is best"


@pytest.mark.parametrize(
    ("row", "baseline", "text"),
    [
        ({"a": run("feasible", 10), "b": FOUND}, None, TOO_SMALL),
        ({"a": run("feasible", 10), "b": PROVEN}, None, "b proves 8 optimal; the study is too small to tell"),
        ({"a": [run("feasible", 10)] * 5, "b": [FOUND] * 5}, None, TOO_SMALL),
        ({"a": [run("feasible", 10)] * 6, "b": [FOUND] * 6}, None, "b is best: it ends closest"),
        ({"a": [FOUND] * 6, "b": [SLOW] * 6}, None, "b is best: the same values as a, and a proof sooner"),
        ({"a": [PROVEN] * 6, "b": [run("optimal", 8, 8, 1.2)] * 6}, None, "No winner: a and b reach the same values"),
        ({"a": NONE, "b": run("rejected")}, None, "No strategy found a certified point"),
        ({"a": NONE, "b": run("infeasible")}, None, "The problem is infeasible"),
        ({"a": FOUND, "b": run("unbounded")}, None, "The problem is unbounded"),
        ({"a": PROVEN, "b": run("unsupported")}, None, "a proves 8 optimal"),
        ({"a": FOUND, "b": NONE}, 7, "No strategy beats the flat tariff"),
        ({"a": PROVEN, "b": FOUND}, 8, "The flat tariff is already optimal"),
    ],
)
def test_the_headline_on_one_problem(row, baseline, text):
    assert headline_of({"p": row}, baseline=baseline).text.startswith(text)


def test_the_detail_gives_the_gain_on_the_baseline_and_the_proven_distance():
    row = {"a": run("feasible", 110), "b": run("feasible", 105, 121)}
    assert headline_of({"p": row}, sense="maximize", baseline=100).detail == (
        "a reaches cost = 110, 10.0% better than the flat tariff. It is proven to lie within 10.0% of the optimum. "
        "A test of 2 strategies needs 6 seeds, and it has 1."
    )


@pytest.mark.parametrize(
    ("columns", "text"),
    [
        ({"a": [8] * 15 + [9] * 14, "b": [9] * 15 + [8] * 14}, TOO_SMALL),
        ({"a": [9] * 7, "b": [8] * 7, "c": [NONE] * 7}, "b is best: it ends closest"),
        ({"a": [8] * 9, "b": [8] * 8 + [9], "c": [10] * 9}, "The study is too small to tell a from b"),
        ({"a": [8] * 19 + [NONE], "b": [8.1] * 20}, "No strategy is best throughout"),
        ({"a": [SLOW] * 7, "b": [PROVEN] * 7, "c": [9] * 7}, "b is best: the same values as a, and a proof sooner"),
    ],
)
def test_the_headline_on_many_problems(columns, text):
    assert headline_of(by_problem(**columns)).text.startswith(text)


def test_many_seeds_do_not_make_up_for_few_problems():
    row = {"a": [FOUND] * 30, "b": [run("feasible", 9)] * 30}
    assert headline_of({"p": row, "q": row}).text == TOO_SMALL


def test_two_copies_of_a_strategy_have_no_winner_though_one_always_runs_a_little_later():
    draw = random.Random(0)
    for status in ("feasible", "optimal"):
        values = [(draw.uniform(5, 9), draw.uniform(0.1, 5)) for _ in range(30)]
        copies = {
            name: [run(status, value, value if status == "optimal" else None, delay * time) for value, time in values]
            for name, delay in (("a", 1), ("copy", 1.15))
        }
        assert headline_of(by_problem(**copies)).text == "No winner: a and copy reach the same values"


def test_equally_good_random_strategies_seldom_have_a_winner():
    draw = np.random.default_rng(0)
    tables = (run_tests("abc", draw.random((12, 3))) for _ in range(60))
    assert sum(any(pair.is_significant for pair in tests.pairs) for tests in tables) <= 3


def test_an_unfinished_problem_is_no_block():
    study = made_study(by_problem(a=[8] * 7, b=[9] * 7))
    del study.runs["run0"]
    assert evidence(score(study)).gap.blocks == 6
