"""Plainer objectives, gates, ratios, cones and kinks, each alone."""

import pytest
from builders import level, model_of
from reductions.oracle import check, step_of

import bilevel

X, BOX = (0, 2, int), {"y": (0, 3), "z": (0, 3)}


def led(follower, goal="min x - y + 2 * z", *rows):
    return model_of(level(goal, *rows, x=X), follower)


@pytest.mark.parametrize("goal", ["min exp(x * y + z)", "max log(9 - x * y - z)", "max (x + 1) / (1 + x * y + z)"])
def test_plainer_objectives(goal):
    step = step_of("monotone-objective", led(level(goal, "y + z >= 2", **BOX)), pessimistic=True)
    assert check(step) == ["linear"]


@pytest.mark.parametrize("goal", ["min x * exp(y + z)", "min sin(y + z)", "min abs(y - z)", "min log(y + z)"])
def test_a_function_that_does_not_rise_strictly_to_an_optimum_stays(goal):
    assert step_of("monotone-objective", led(level(goal, **BOX))) is None


@pytest.mark.parametrize("row", ["y / (1 + z) <= x", "(y + x) / (-1 - z) >= -2", "y / (y + z + 1) == x / 5"])
def test_ratios_in_rows(row):
    assert check(step_of("ratios", led(level("max y - z / 2", row, **BOX)), pessimistic=True)) == ["linear"]


@pytest.mark.parametrize(
    ("row", "applies"),
    [("y * x == 0", True), ("2 * y * (x - 1) >= 0", True), ("y * x >= 0", False), ("y * (2 - x) <= 0", False)],
)
def test_gates(row, applies):
    follower = level("max 2 * y + z", row, "y + z <= 2.5", y=(0, None), z=(0, 1))
    step = step_of("on-off", model_of(level("min y", x=(0, 1, int)), follower), pessimistic=True)
    assert (step is not None and check(step) == ["linear"]) == applies


def test_a_denominator_of_either_sign_stays():
    assert step_of("ratios", led(level("max y", "y / (z - 1) <= x", **BOX))) is None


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


@pytest.mark.parametrize(
    "row",
    [
        "sqrt(y**2 + (z - 1)**2) <= x + 1",
        "y**2 + (x + 0.5)**2 <= z**2",
        "(y - x)**2 + 1 <= (z + 1)**2",
        "(0.5 + x)**2 <= y * z",
    ],
)
def test_cones(row):
    step = step_of("cones", led(level("min z - y / 4", row, **BOX), "min x + z - y / 4"))
    assert check(step) == ["convex"]


def test_a_double_cone_is_not_convex():
    assert step_of("cones", led(level("min y", "y**2 + x <= z**2", y=(0, 3), z=(-3, 3)))) is None


@pytest.mark.parametrize(
    ("leader", "follower", "pessimistic"),
    [
        ("min x - abs(y - 1)", level("min x * abs(y - 1) + abs(z - y)", **BOX), True),
        ("max x * abs(y - 2)", level("min x * abs(y - 2) + y", **BOX), True),
        ("max abs(y - z)", level("min (x + 1) * abs(y - z) + z - 1.5 * y", **BOX), True),
        ("min z - abs(y - 1)", level("min z", "abs(y - 1) + abs(z - 2) <= x", **BOX), True),
        ("min abs(y - x) + abs(z - 1)", level("min abs(y + z - 2)", **BOX), False),
    ],
)
def test_kinks(leader, follower, pessimistic):
    assert check(step_of("epigraph", led(follower, leader), pessimistic)) == ["linear"]


def test_a_kink_whose_weight_may_be_negative_stays():
    assert step_of("epigraph", led(level("min (x - 1) * abs(y - 1)", **BOX))) is None
