"""Models on which benchmarks/hunt.py once found a false claim, and the hunt's own means of judging."""

import math
from dataclasses import replace
from pathlib import Path
from random import Random

import pytest

# Left on the path, the folder's scripts would hide test folders of the same names.
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    from hunting import exact, unstructured
    from hunting.cases import FAMILIES, Case, draw_case, read_cases
    from hunting.judging import examine, false_claim, has_true_answer
    from hunting.problem import Level, Problem, Variable

STORED = read_cases(Path(__file__).with_name("stored_cases.jsonl"))
SHOP = Problem(
    Level({"price": Variable(0, 4, True)}, "price*amount", maximize=True),
    [Level({"amount": Variable(0, 5)}, "(2 - price)*amount", maximize=True)],
)


@pytest.mark.parametrize("case", STORED, ids=lambda case: case.name)
def test_a_stored_case_gets_its_true_answer(case):
    verdict, detail, result = examine(case.with_arguments(time_limit=60))
    assert verdict not in ("false", "crashed", "declined"), f"{case.note} {detail}"
    if case.required != "honesty":
        assert has_true_answer(case, result), f"{case.note} {result}"
    if case.required == "proof":
        assert verdict == "proven", f"{case.note} {detail}"


@pytest.mark.parametrize("family", FAMILIES)
def test_a_drawn_case_is_stored_without_loss(family, tmp_path):
    case = draw_case(1, (family,), 1.0)
    (path := tmp_path / "case.jsonl").write_text(case.to_json())
    assert [stored.to_json() for stored in read_cases(path)] == [case.to_json()]


def test_enumeration_breaks_ties_either_way():
    assert exact.by_enumeration(SHOP, pessimistic=False) == -10
    assert exact.by_enumeration(SHOP, pessimistic=True) == -5


def test_the_two_exact_methods_agree():
    problems = [unstructured.linear(Random(seed)).problem for seed in range(120)]
    problems = [p for p in problems if all(variable.integer for variable in p.leader.variables.values())]
    values = [exact.by_enumeration(problem, pessimistic=False) for problem in problems]
    assert values == [exact.by_kkt(problem, pessimistic=False) for problem in problems]
    assert sum(map(math.isfinite, values)) > 10


@pytest.mark.parametrize(
    ("claim", "words"),
    [
        ({"status": "infeasible"}, "the truth is"),
        ({"status": "unbounded"}, "the truth is"),
        ({"bound": 9.9}, "cuts off"),
        ({"objective": 10.1, "bound": 10.1}, "beats"),
        ({"objective": 9.9}, "falls short"),
    ],
)
def test_each_kind_of_false_claim_is_seen(claim, words):
    case = Case("shop", SHOP, 10.0, arguments={"workers": 1})
    verdict, _, result = examine(case)
    assert verdict == "proven"
    assert words in false_claim(case, replace(result, **claim))
