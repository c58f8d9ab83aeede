"""A price in whole cents ties with a rival's, though 0.01 * cents is not exact in floating point."""

import pytest
from builders import level, model_of

import bilevel


@pytest.mark.parametrize("strategy", ["decision-search", "duality", "kkt"])
@pytest.mark.parametrize("base", [0.1, 300, 7e5])
@pytest.mark.parametrize("difference", [False, True], ids=["two sellers", "one coefficient"])
def test_the_seller_matches_the_rival_to_the_cent(strategy, base, difference):
    cost = f"({base} + 0.01 * cents) * ours + {base + 0.07} * theirs"
    if difference:
        cost = f"(0.01 * cents - 0.07) * {base} * ours"
    model = model_of(
        level("max cents * ours", cents=(6, 9, int)),
        level(f"min {cost}", "ours + theirs == 50", ours=(0, 25), theirs=(0, None)),
    )
    result = bilevel.solve(model, strategy, workers=1)
    assert "discarded_bound" not in result.details
    assert result.objective == pytest.approx(175)
