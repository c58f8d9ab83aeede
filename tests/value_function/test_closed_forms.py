"""Problems whose answers are known on paper."""

import math
import re

import pytest
from builders import level, model_of, seller_and_buyer

import bilevel

MIRRLEES_Y = 0.957504024  # The positive root of (1 + y) / (1 - y) = exp(4 y).

OPTIMA = {
    "two wells, with a jump between them": (
        level("min (x - 2)**2 + (y - 1)**2", x=(-10, 10)),
        level("min -x * exp(-(y + 1)**2) - exp(-(y - 1)**2)", y=(-2, 2)),
        1 + (1 - MIRRLEES_Y) ** 2,
    ),
    "a tie between minima goes the leader's way": (
        level("min y", x=(1, 2)),
        level("min x * sin(y)", y=(-4, 8)),
        -math.pi / 2,
    ),
    "a concave follower": (level("max x + y", x=(0, 1)), level("min sqrt(y) - x * y", y=(0, 1)), 2),
    "a coupling constraint does not bind the follower": (
        level("max x + y", "y <= 0.5", x=(-1, 1)),
        level("max y**2 + (x - 0.25) * y", y=(-1, 1)),
        -0.75,
    ),
    "kinks": (level("max x + y", x=(0, 2)), level("min abs(y - x) + abs(y + 1) + 2 * abs(y - 1)", y=(-3, 3)), 3),
    "no multiplier exists": (
        level("min (x - 1)**2 + (y - 1)**2", x=(0, 2)),
        level("max x * y + y", "y**2 <= 0", y=(-1, 1)),
        1,
    ),
    "an equality that moves with the leader": (
        level("min y + (x - 0.5)**2", x=(0, 1)),
        level("max y**2 + 2 * z**2", "y + z == x", y=(0, 1), z=(0, 1)),
        0,
    ),
    "integer and continuous answers together": (
        level("max amount * price", price=(0, 10)),
        level("max (8 - price) * amount - 6 * go", "amount <= 3 * go", amount=(0, 3), go=(0, 1, int)),
        18,
    ),
    "a big M hides nothing": (level("max y - 3 * x", x=(0, 1, int)), level("max y", "y <= 1e9 * x", y=(0, 2, int)), 0),
    "endless integer ranges": (
        level("min x - 2 * y", x=(0, None, int)),
        level("min y", "2 * y >= x", y=(0, None, int)),
        -1,
    ),
    "an optimum far out on an endless range": (
        level("max x", "y <= 0", x=(0, None)),
        level("min y", "y >= x / 1e7 - 1", y=(0, None, int)),
        1e7,
    ),
    "a follower with an optimum at one decision only": (
        level("min y - x", x=(0, 1)),
        level("max x * y", y=(0, None, int)),
        0,
    ),
    "a master's point that leaves the follower no answer by rounding": (
        level("min x + 3 * y + z", x=(-2, 2)),
        level(
            "min y - 3 * z",
            *("3 * y - 3 * z <= x", "3 * z - 3 * y <= 3 + 2 * x", "3 * x - 2 * y - z <= 3"),
            y=(0, 2, int),
            z=(0, 2, int),
        ),
        3.5,
    ),
}


def solve(leader, follower, **options):
    return bilevel.solve(model_of(leader, follower), "value-function", **options)


@pytest.mark.parametrize("name", OPTIMA)
def test_optimum(name):
    leader, follower, optimum = OPTIMA[name]
    result = solve(leader, follower)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=2e-4, abs=2e-4)
    assert not result.details.keys() & {"discarded_bound", "attained"}


def test_cuts_alone_reach_the_optimum():
    leader, follower, optimum = OPTIMA["a coupling constraint does not bind the follower"]
    result = solve(leader, follower, stationarity=False)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=1e-4))


def test_nash_game():
    model = model_of(
        level("max tax * (a + b)", tax=(0, 10)),
        first=level("max (13 - a - b - tax) * a", a=(0, None)),
        second=level("max (11 - a - b - tax) * b", b=(0, None)),
    )
    result = bilevel.solve(model, "value-function")
    assert (result.status, result.objective) == ("optimal", pytest.approx(24, rel=1e-4))


def test_auto_falls_back_on_it():
    result = bilevel.solve(model_of(*OPTIMA["a concave follower"][:2]))
    assert (result.status, result.strategy) == ("optimal", "value-function")


def test_the_tolerance_is_stated_and_kept():
    result = bilevel.solve(seller_and_buyer(), "value-function")
    tolerance, price, amount = result.details["follower_tolerance"], *result.values.values()
    assert result.objective == pytest.approx(10.125, rel=1e-4)
    assert f"optimal to {tolerance:g}" in str(result)
    assert (amount - (9 - price) / 2) ** 2 <= tolerance * ((price + 9) * amount + amount**2)


@pytest.mark.parametrize(
    "follower",
    [level("min y", "y >= x", y=(0, 1, int)), level("min y", "x * (y - 1) >= 0", y=(0, 1))],
    ids=["integer", "continuous"],
)
@pytest.mark.parametrize(("goal", "limit"), [("min x - y", -1), ("max y - x", 1)])
def test_an_optimum_that_is_only_approached(follower, goal, limit):
    result = solve(level(goal, x=(0, 1)), follower)
    assert (result.status, result.details["attained"]) == ("optimal", False)
    assert result.bound == pytest.approx(limit)
    assert result.values["x"] > 0
    assert f"The value {limit} is approached but not attained" in str(result)


@pytest.mark.parametrize(("slope", "width"), [(1e4, 1), (1, 1e6)])
def test_a_steep_edge_is_approached(slope, width):
    result = solve(level(f"min {slope} * x - y", x=(0, width)), level("min y", f"{width} * y >= x", y=(0, 1, int)))
    assert result.bound == pytest.approx(-1)
    assert -1 < result.objective < (-0.9999 if result.status == "optimal" else -0.99)
    assert re.search("approached (without being|but not) attained", str(result))


@pytest.mark.parametrize(
    ("leader", "follower"),
    [
        (level("min x", "y >= 1", "x <= 0", x=(0, 1)), level("min y", "y >= x", y=(0, 1, int))),
        (level("min x", "y**2 <= 0.25", x=(0, 1)), level("max y**2 + x * y", y=(-1, 1))),
        (level("min x + y", x=(0, 2)), level("max y", "y >= x", y=(0, None, int))),
    ],
    ids=["feasible only in the limit", "coupling", "unbounded follower"],
)
def test_infeasible(leader, follower):
    result = solve(leader, follower)
    assert result.status == "infeasible"
    assert "'follower'" in result.stop_reason


def test_unbounded():
    result = solve(level("max x + y", x=(0, None, int)), level("min y", "2 * y >= x", y=(0, None, int)))
    assert result.status == "unbounded"
    assert "'x'" in result.stop_reason


def test_an_unbounded_problem_is_not_called_optimal_far_out():
    """For large x, y and z follow it at rates 1/5 and 2/5."""
    model = model_of(
        level("max 0.02 * x + 0.02 * z + 0.01 * w", x=(1, None)),
        first=level(
            "min 0.2 * y - 0.1 * z + 0.1 * (y**2 + z**2)",
            *("y - 2 * x <= -8", "x - y - 2 * z <= 4", "2 * y - x <= -2"),
            y=(0, None),
            z=(-2, None),
        ),
        second=level("min 0.01 * w + 0.01 * x * w", "2 * y + z - w >= -5", w=(1, 4)),
    )
    result = bilevel.solve(model, "value-function")
    assert result.status in ("feasible", "unbounded")
    assert result.bound is None


def test_rounding_in_a_cut_removes_no_far_optimum():
    """For large x, z = -2 and y = (5 x + 15) / 7."""
    model = model_of(
        level("max 2 * x + y + 3 * z", x=(None, 1e5)),
        first=level("min 3 * z + y**2 + z**2", "5 * x - 7 * y + 5 * z == -25", y=(None, None), z=(-2, None)),
        second=level("min (x - 2) * w", "7 * x + y - 3 * w <= 8", w=(None, None)),
    )
    result = bilevel.solve(model, "value-function")
    assert (result.status, result.objective) == ("optimal", pytest.approx(2e5 + (5e5 + 15) / 7 - 6, rel=1e-4))


def test_a_cut_that_leaves_one_point():
    """z = -1 and w = 0, and the leader's first row and the first follower's row bind: x = 85/19, y = 3 x - 14."""
    model = model_of(
        level(
            "max 30 * y + 20 * z - 20 * w - 10 * x**2",
            *("7e-4 * x + 4e-4 * y + 3e-4 * z - 5e-4 * w <= 26e-4", "3e6 * x - 1e6 * y - 5e6 * z + 1e6 * w <= 21e6"),
            x=(None, 1e4),
        ),
        first=level(
            "max -1e-5 * y - 2e-5 * z - 1e-5 * (y**2 + z**2)",
            "0.001 * y - 0.003 * x <= -0.014",
            y=(None, 1e4),
            z=(-1e4, 1e4),
        ),
        second=level("max -0.01 * w", "7e4 * x - 2e4 * z + 1e4 * w <= 37e4", "3 * w - 3 * y - z <= 7", w=(0, 1e4)),
    )
    x = 85 / 19
    result = bilevel.solve(model, "value-function")
    assert (result.status, result.objective) == ("optimal", pytest.approx(30 * (3 * x - 14) - 20 - 10 * x**2, rel=1e-4))


def test_missing_bounds_are_named():
    result = solve(level("max log(x) + y", x=(1, None)), level("min y**2", y=(0, 3, int)))
    assert (result.status, result.bound) == ("feasible", None)
    assert "give finite bounds to 'x'" in result.stop_reason


@pytest.mark.parametrize("goal", ["max x * log(y)", "min y**2 - y**3"])
def test_a_follower_that_runs_off_gives_no_point(goal):
    result = solve(level("min x + y", x=(1, 2)), level(goal, y=(1, None)), max_iterations=5)
    assert result.status in ("unknown", "infeasible")


def test_a_pole_gives_no_bound():
    result = solve(level("min log(x) + y", x=(0, 1)), level("min y**2", y=(0, 3)))
    assert (result.status, result.bound) == ("feasible", None)


def test_iteration_cap():
    leader, follower, optimum = OPTIMA["two wells, with a jump between them"]
    result = solve(leader, follower, max_iterations=1)
    assert (result.stop_reason, result.details["iterations"]) == ("iteration cap", 1)
    assert result.bound < optimum
    with pytest.raises(bilevel.BilevelError, match="max_iterations must be 1 or more"):
        solve(leader, follower, max_iterations=0)


def test_the_leader_gains_nothing_from_the_tolerance_on_regret():
    """The buyer spends 40% of its budget on a, so the tax of 3 earns exactly 3."""
    buyer = level("max a**0.4 * b**0.6", "(1 + tax) * a + b <= 10", a=(0, 20), b=(0, 20))
    result = bilevel.solve(model_of(level("max tax * a", tax=(0, 3)), buyer), "value-function", max_iterations=12)
    assert result.objective == pytest.approx(3, abs=1e-5)
