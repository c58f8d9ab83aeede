"""The chain of reductions, as `solve` and `explain` use it."""

import pytest
from builders import level, model_of

import bilevel
from bilevel.engine.core.search import Search
from bilevel.model.analysis import analyse
from bilevel.reductions.versions import ProblemVersions

FREE = (None, None)


def chained():
    """An objective variable, a rising function, a kink, a ratio, a dominated variable and a network."""
    follower = level(
        "min v",
        "v == exp(abs(y - x) + z + w - x * a - 1.5 * b)",
        *("y / (1 + z) <= 2", "a + b <= 1"),
        y=(0, 4),
        z=(0, 1),
        w=(0, 1),
        v=FREE,
        a=(0, 1, int),
        b=(0, 1, int),
    )
    return model_of(level("max y + 2 * b - x / 2", x=(0, 4)), follower)


def test_reductions_can_be_turned_off():
    result = bilevel.solve(chained(), "kkt", workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2.75))
    with pytest.raises(bilevel.Unsupported, match="is integer"):
        bilevel.solve(chained(), "kkt", reductions=False)


def test_one_reduction_can_be_turned_off_by_name():
    assert bilevel.solve(chained(), "kkt", workers=1, reductions={"on-off": False, "ratios": True}).status == "optimal"
    with pytest.raises(bilevel.Unsupported, match="is integer"):
        bilevel.solve(chained(), "kkt", reductions={"total-unimodularity": False})


@pytest.mark.parametrize(
    ("reductions", "message"),
    [
        ({"onoff": False}, "no optional reduction 'onoff'.*on-off"),
        ({"ratios": "no"}, "'ratios'"),
        ("on-off", "mapping"),
    ],
)
def test_a_wrong_switch_is_named(reductions, message):
    with pytest.raises(bilevel.BilevelError, match=message):
        bilevel.solve(chained(), reductions=reductions)


def test_a_rule_can_be_left_out_later_and_other_searches_follow():
    versions = ProblemVersions(analyse(chained()))
    assert "ratios" in [step.name for step in versions.presolved.steps]
    versions.leave_out("ratios")
    assert "ratios" not in [step.name for step in versions.presolved.steps]
    assert Search(versions.original, reductions=versions.switches).versions.without == {"ratios"}


def test_explain_lists_each_reduction_in_order_with_its_rule():
    explanation, steps = bilevel.explain(chained()), ProblemVersions(analyse(chained())).presolved.steps
    assert [step.name for step in steps] == [
        *("substitution", "monotone-objective", "independent-parts", "ratios", "epigraph", "total-unimodularity"),
        "dual-fixing",
    ]
    sections = [part for part in str(explanation).split("\n\n") if part.startswith("Reduction")]
    for number, (step, section) in enumerate(zip(steps, sections, strict=True), 1):
        assert section.startswith(f"Reduction {number}: {step.title.lower()}")
        assert "\n  from " in section
    assert explanation.latex().isascii()


def test_a_curvature_that_the_leader_sets_fixes_no_variable():
    """The buyer uses min(4, 5 / x), which is 2 at x = 2.5."""
    model = model_of(level("min x", "y >= 1.9", "y <= 2", x=(1, 10)), level("max 10 * y - x * y**2", y=(0, 4)))
    result = bilevel.solve(model, "kkt", workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2.5, rel=2e-4))
