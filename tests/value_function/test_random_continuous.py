"""Random problems with one variable a level, against a fine grid of decisions with exact answers."""

import math
import random

import numpy as np
import pytest
from builders import level, model_of
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

import bilevel

pytestmark = pytest.mark.slow

seeds = st.integers(0, 2**32)
fewer = settings(max_examples=settings().max_examples // 2)
GRID = np.linspace(-1, 1, 401)


def check(leader, follower, answers):
    """No decision on the grid may beat the bound, and the point's answer must be as good as the exact one."""
    result = bilevel.solve(model_of(leader, follower), "value-function")
    story = leader, follower, result

    def cost(which, x, y):
        return (1 if which[0].startswith("min") else -1) * eval(which[0][4:], {"x": x, "y": y})

    def optimal(x):
        costs = {y: cost(follower, x, y) for y in answers(x)}
        return [y for y in costs if costs[y] <= min(costs.values()) + 1e-12]

    on_grid = min((cost(leader, x, y) for x in GRID for y in optimal(x)), default=math.inf)
    assert result.status == "optimal", story
    x, y = result.values["x"], result.values["follower.y"]
    assert cost(leader, x, y) <= on_grid + 2e-4 * max(1, abs(on_grid)), story
    assert cost(follower, x, y) <= cost(follower, x, optimal(x)[0]) + 1e-5, story
    assert "discarded_bound" not in result.details, story


def numbers(rng, count):
    return [rng.choice([-1, 1]) * rng.randint(1, 30) / 10 for _ in range(count)]


def random_leader(rng):
    goal = "{} {} * x + {} * y + {} * x * y + {} * x**2".format(rng.choice(["min", "max"]), *numbers(rng, 4))
    return level(goal, x=(-1, 1))


@fewer
@given(seeds)
@example(1_153_626_052)  # SCIP's probing cuts off the optimum, -1.7837
def test_quartic_follower_under_a_moving_limit(seed):
    rng = random.Random(seed)
    a, b, c, d, e, tilt = numbers(rng, 6)
    goal = f"{rng.choice(['min', 'max'])} {a} * y**4 + {b} * y**3 + {c} * y**2 + ({d} * x + {e} / 4) * y"

    def answers(x):
        top = min(1, 0.5 + tilt / 3 * x)
        roots = Polynomial([0, d * x + e / 4, c, b, a]).deriv().roots()
        return [-1, top, *(root.real for root in roots if abs(root.imag) < 1e-9 and -1 < root.real < top)]

    check(random_leader(rng), level(goal, f"y <= 0.5 + {tilt} / 3 * x", y=(-1, 1)), answers)


@fewer
@given(seeds)
def test_integer_follower_under_a_continuous_leader(seed):
    rng = random.Random(seed)
    a, b, c, tilt = numbers(rng, 4)
    goal = f"{rng.choice(['min', 'max'])} {a} * y**2 + ({b} * x + {c}) * y"

    def answers(x):
        return [y for y in range(-3, 4) if y <= 0.3 + tilt * x + 1e-8]

    check(random_leader(rng), level(goal, f"y <= 0.3 + {tilt} * x", y=(-3, 3, int)), answers)
