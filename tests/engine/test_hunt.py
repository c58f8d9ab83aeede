"""A slice of benchmarks/hunt.py."""

from pathlib import Path

import pytest

CASES = [
    *(("kkt", family) for family in ("linear", "quadratic", "priced", "powered")),
    ("duality", "linear"),
    *(("value-function", family) for family in ("linear", "switched", "integer")),
    *((strategy, "integer") for strategy in ("branch-and-cut", "decision-search")),
]


TRAPS = [
    ("duality", "linear", [6771]),  # A ray on which the objective is level.
    ("duality", "linear", [4474]),  # Every number is tidy, but the ranges are narrow.
    ("duality", "linear", [856, 4926, 7058]),  # A proven bound lies a rounding margin from a multiplier's value.
    ("duality", "priced", [1154]),  # A ray of prices, on which rounding decides whether strong duality holds.
    ("duality", "linear", [1657]),  # SCIP loses the optimum if strong duality is given a slack below its tolerance.
    ("duality", "linear", [2625]),  # SCIP stops on a ray of a bilinear program, and calls that optimal.
    ("decision-search", "integer", [1569]),  # A limit on integers that rounding has put just below zero.
    ("kkt", "priced", [202]),  # A slack whose bound lies within SCIP's epsilon of its value.
    ("kkt", "powered", [333]),  # The answer lies where a root's argument is 0, but for rounding.
    ("kkt", "priced", [407]),  # Unbounded only at one far vertex.
    ("kkt", "priced", [411]),  # A narrow range far out, beside a free variable.
    ("value-function", "priced", [74]),  # A free variable far from the origin, at the meeting of all its limits.
    ("value-function", "switched", [452]),  # A shifted limit, whose rounding hides a whole number from HiGHS.
    ("value-function", "priced", [312]),  # A wide range, whose middle is no origin.
    ("value-function", "quadratic", [252]),  # Unbounded along a ray on which a cut is tight.
    ("value-function", "powered", [154]),  # The follower's rows leave it only the pole of its log.
]


@pytest.fixture
def examine(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    from hunting.judging import examine

    return examine


@pytest.mark.parametrize(("strategy", "family", "seeds"), [*((*case, [0, 1]) for case in CASES), *TRAPS], ids=str)
def test_no_writing_of_a_problem_gets_a_false_claim(examine, strategy, family, seeds):
    findings = [finding for seed in seeds for finding in examine(family, seed, strategy)]
    assert [finding for finding in findings if finding.verdict in ("false", "caught")] == []
    assert any(finding.verdict == "proven" for finding in findings) or (strategy, family, seeds) in TRAPS


def test_a_multiplier_whose_proven_bound_is_mere_rounding_cuts_off_nothing(examine):
    assert examine("priced", 2387, "duality")[5].verdict == "proven"
