"""A slice of benchmarks/hunt.py."""

from pathlib import Path

import pytest

CASES = [
    *(("kkt", family) for family in ("linear", "quadratic", "priced", "powered")),
    *(("value-function", family) for family in ("linear", "switched", "integer")),
    ("branch-and-cut", "integer"),
]


@pytest.mark.parametrize(("strategy", "family"), CASES)
def test_no_writing_of_a_problem_gets_a_false_claim(monkeypatch, strategy, family):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    from hunting.judging import examine

    findings = [finding for seed in range(2) for finding in examine(family, seed, strategy)]
    assert [finding for finding in findings if finding.verdict == "false"] == []
    assert any(finding.verdict == "proven" for finding in findings)
