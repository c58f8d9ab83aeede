"""`solve(pessimistic=True)` against closed forms, and what results say about ties."""

import json
import math
from pathlib import Path

import pyomo.environ as pyo
import pytest
from builders import holding, level, model_of

import bilevel


def wary(model, strategy="auto", **arguments):
    return bilevel.solve(model, strategy, pessimistic=True, workers=1, time_limit=60, **arguments)


def shop(worth=5.7, unit=1.0):
    """The seller's revenue approaches 5 * worth * unit."""
    buyer = level(f"max ({worth} - 9 * price) * packs", packs=(0, 5 * unit))
    return model_of(level("max 9 * price * packs", price=(0, 2 * worth)), buyer)


def plant(goal="max quota", *limits):
    follower = level("min clean + dirty", "clean + dirty >= quota", clean=(0, 8), dirty=(0, 8))
    return model_of(level(goal, *limits, quota=(2, 9)), follower)


@pytest.mark.parametrize(
    ("leader", "follower", "truth"),
    [
        (level("max 2 * y + 5 * z - x**2", x=(0, 4)), level("min (y + z - x)**2", y=(0, 2), z=(0, 2)), 1),
        (level("min (y - 3)**2", x=(0, 5)), level("min abs(y - x - 1) + abs(y - x + 1)", y=(-5, 10)), 1),
        (level("min (x - y)**2", x=(0, 9)), level("min cos(y)", y=(0, 10)), math.pi**2),
        (level("min x + y", x=(0, 2)), level("max (y - x)**2", y=(0, 3)), 1.5),
        (level("min x", "z <= 1", x=(0, 9)), level("min (5 - x) * y + 3 * z", "y + z == 5", y=(0, 9), z=(0, 9)), 2),
        (level("min x - y", x=(1, 2)), level("min z", y=(0, None), z=(0, 1)), 1),
    ],
    ids=["valley", "dead band", "two wells", "concave", "subsidy", "endless only with goodwill"],
)
def test_closed_forms(leader, follower, truth):
    result = wary(model := model_of(leader, follower))
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth, rel=2e-4))
    assert pyo.value(model.goal) == pytest.approx(bilevel.certify(model, pessimistic=True).pessimistic_objective)


@pytest.mark.parametrize(("worth", "unit"), [(5.7, 1), (0.0031, 1e6), (7.2e5, 1e-3)])
def test_a_value_that_is_only_approached_comes_with_a_margin_that_survives_rounding(worth, unit):
    result = wary(model := shop(worth, unit))
    assert (result.status, result.objective) == ("optimal", pytest.approx(5 * worth * unit, rel=1e-4))
    assert result.details["attained"] is False and "approached but not attained" in str(result)
    rounded = holding(model, price=float(f"{model.price.value:.6g}"))
    assert bilevel.certify(rounded, pessimistic=True).pessimistic_objective == pytest.approx(result.objective, rel=1e-5)


def test_a_gap_too_narrow_for_that_margin_is_said_to_be():
    assert "too thin to be rounded" in wary(shop(9.9), gap=1e-6).details["remark"]


def test_no_safe_decision_names_the_constraint():
    result = wary(plant("max quota", "dirty <= 1"))
    assert result.status == "infeasible"
    assert "'row1'" in wary(plant("max quota", "dirty <= 1"), "kkt").stop_reason


def test_a_chain_is_solved_if_its_first_follower_has_one_answer_and_else_refused():
    leader, last = level("min (x - 2)**2 + z - y / 2", x=(0, 4)), level("min 0 * z", "z <= y", z=(0, 4))
    result = wary(model_of(leader, first=level("min (y - x)**2", y=(0, 4)), last=last))
    assert (result.status, result.objective) == ("optimal", pytest.approx(15 / 16, rel=2e-4))
    with pytest.raises(bilevel.Unsupported, match="'last' reacts to follower 'first'"):
        wary(model_of(leader, first=level("min 0 * y", "y <= x", y=(0, 4)), last=last))


def test_shadow_prices_are_refused():
    with pytest.raises(bilevel.Unsupported, match="is a shadow price"):
        wary(bilevel.load("strategic-bidding"))


def test_a_strategy_that_knows_nothing_of_ties_gives_no_optimistic_answer():
    class Hopeful(bilevel.Strategy):
        def run(self, problem, search):
            search.try_decision({problem.index(problem.model.quota): 6.0})

    result = wary(plant("max 3 * clean + dirty"), Hopeful())
    assert (result.status, result.objective) == ("feasible", pytest.approx(6))
    assert result.values["follower.dirty"] == pytest.approx(6)


@pytest.mark.parametrize(
    ("model", "said"),
    [
        (shop(), "change the objective to 0."),
        (plant("max quota", "dirty <= 4"), "break 'row1'"),
        (plant("max clean + dirty"), None),
    ],
)
def test_an_optimistic_result_says_in_one_line_what_ties_would_do(model, said, monkeypatch):
    monkeypatch.setattr("bilevel.engine.ties_remark._LEAST_SECONDS_IF_SMALL", 1.0)
    lines = [line for line in str(bilevel.solve(model, workers=1)).splitlines() if line.startswith("ties")]
    assert [said in line for line in lines] == ([True] if said else [])


def test_a_stored_result_keeps_its_rule_and_one_of_format_1_is_optimistic(tmp_path):
    wary(shop()).save(tmp_path / "result.json")
    assert bilevel.Result.load(tmp_path / "result.json").pessimistic
    released = json.loads((Path(__file__).parents[1] / "core" / "result_version_1.json").read_text())
    assert released["format_version"] == 1 and bilevel.Result.from_dict(released).pessimistic is False
