"""Ratios as objectives, solved and compared with the corners of the feasible set."""

import pytest
from builders import level, model_of
from reductions.oracle import step_of

import bilevel

X, BOX = (0, 2, int), {"y": (0, 3), "z": (0, 3)}


def led(follower, goal="min x - y + 2 * z", *rows):
    return model_of(level(goal, *rows, x=X), follower)


def test_a_denominator_that_two_rows_keep_positive():
    follower = level("min (1 + x * y + z) / (y + z)", "2 * y + z >= 2", "y + 2 * z >= 2", **BOX)
    model = led(follower, "min x + y - z")
    assert step_of("ratios", model).after.followers[0].kind == "linear"
    corners = [(2 / 3, 2 / 3), (2, 0), (3, 0), (3, 3), (0, 3), (0, 2)]
    truth = min(min(((1 + x * y + z) / (y + z), x + y - z) for y, z in corners)[1] for x in range(3))
    result = bilevel.solve(model, "kkt", workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth, abs=1e-4))


def test_a_ratio_as_the_objective_against_the_corners():
    model = led(level("min (4 + x * y + 3 * z) / (1 + y + z)", **BOX), "min x + y - z")
    assert step_of("ratios", model).after.followers[0].kind == "linear"
    assert step_of("ratios", model, pessimistic=True) is None
    corners = [(y, z) for y in (0, 3) for z in (0, 3)]
    truth = min(min(((4 + x * y + 3 * z) / (1 + y + z), x + y - z) for y, z in corners)[1] for x in range(3))
    result = bilevel.solve(model, "kkt", workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth, abs=1e-4))
