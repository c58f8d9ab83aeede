"""Followers with second-order cones, against closed forms."""

import numpy as np
import pytest
from builders import level, model_of

import bilevel
from bilevel.model.analysis import analyse
from bilevel.reformulation.cones import dualise_cones
from bilevel.toolkit import Clock

BOX = dict.fromkeys("abc", (-5, 5))
X = np.linspace(0, 3, 300_001)
# A linear objective over the unit ball points along its gradient, (3 - x, 1, 1).
LENGTH = np.sqrt((3 - X) ** 2 + 2)


@pytest.mark.parametrize(
    ("leader", "follower", "values"),
    [
        ("x * a", level("max (3 - x) * a + b + c", "sqrt(a**2 + b**2 + c**2) <= 1", **BOX), X * (3 - X) / LENGTH),
        (
            "a - x**2 / 4",
            level("max a + b + c", "a**2 + b**2 + c**2 <= (x + 1)**2", **BOX),
            (X + 1) / 3**0.5 - X**2 / 4,
        ),
        # The penalty shrinks (1.2, 1.6) towards the tip, which it reaches at x = 4 / 3.
        (
            "x * a + x / 10",
            level("min (a - 1.2)**2 + (b - 1.6)**2 + 3 * x * sqrt(a**2 + b**2)", a=(-5, 5), b=(-5, 5)),
            X * 1.2 * np.maximum(1 - 0.75 * X, 0) + X / 10,
        ),
        # Up to x = 1.5 the follower stays at the tip.
        (
            "x / 4 - c",
            level("min c**2 + 1.5 * c - x * (0.6 * a + 0.8 * b)", "a**2 + b**2 <= c**2", **BOX | {"c": (0, 5)}),
            X / 4 - np.maximum(X - 1.5, 0) / 2,
        ),
    ],
)
def test_cones_are_proven(leader, follower, values):
    result = bilevel.solve(model_of(level(f"max {leader}", x=(0, 3)), follower), "kkt", workers=1, time_limit=60)
    assert (result.status, result.objective) == ("optimal", pytest.approx(values.max(), rel=2e-4))
    assert result.bound >= values.max() - 1e-6


def test_a_cone_that_some_decision_shrinks_to_a_point_is_not_dualised():
    model = model_of(level("min x", x=(0, 3)), level("max a", "sqrt(a**2 + b**2 + c**2) <= x", **BOX))
    assert not dualise_cones(analyse(model), Clock())[2]
