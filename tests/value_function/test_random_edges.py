"""A continuous decision in an integer follower's rows, against exact arithmetic on each stretch of decisions."""

import itertools
import math
import random
from fractions import Fraction

import pytest
from builders import level, model_of
from hypothesis import given, settings
from hypothesis import strategies as st

import bilevel

pytestmark = pytest.mark.slow

ANSWERS = list(itertools.product(range(3), repeat=2))


def dot(coefficients, values):
    return sum(a * b for a, b in zip(coefficients, values, strict=True))


def reference(goal, coupling, cost, rows):
    """The least value that is attained, and the least that is approached."""

    def holds(some, x, answer):
        return all(dot(row, (x, *answer)) <= limit for row, limit in some)

    def responses(x):
        costs = {answer: dot(cost, answer) for answer in ANSWERS if holds(rows, x, answer)}
        return [answer for answer in costs if costs[answer] == min(costs.values()) and holds(coupling, x, answer)]

    edges = {Fraction(limit - dot(row[1:], answer), row[0]) for row, limit in rows + coupling for answer in ANSWERS}
    edges = sorted({Fraction(-2), Fraction(2)} | {x for x in edges if abs(x) < 2})
    attained = (dot(goal, (x, *answer)) for x in edges for answer in responses(x))
    stretches = itertools.pairwise(edges)
    approached = (dot(goal, (x, *answer)) for ends in stretches for answer in responses(sum(ends) / 2) for x in ends)
    return min(attained, default=math.inf), min(approached, default=math.inf)


@settings(max_examples=4 * settings().max_examples)
@given(st.integers(0, 2**32), st.sampled_from([1e-3, 1, 1e3]), st.sampled_from([1, -1]), st.sampled_from([1, -1]))
def test_value_and_whether_it_is_attained(seed, unit, leader_sign, follower_sign):
    rng = random.Random(seed)

    def numbers(count):
        return [rng.choice([-3, -2, -1, 1, 2, 3]) for _ in range(count)]

    def text(a, b, c):
        return f"{a / unit} * x + {b} * y + {c} * z"

    def described(sign, objective, some, **variables):
        sense = "min" if sign == 1 else "max -"
        return level(f"{sense} ({text(*objective)})", *(f"{text(*row)} <= {limit}" for row, limit in some), **variables)

    goal, cost = numbers(3), numbers(2)
    coupling, rows = ([(numbers(3), rng.randint(0, 5)) for _ in range(rng.randint(*n))] for n in ((0, 1), (1, 3)))
    leader = described(leader_sign, goal, coupling, x=(-2 * unit, 2 * unit))
    follower = described(follower_sign, (0, *cost), rows, y=(0, 2, int), z=(0, 2, int))
    result = bilevel.solve(model_of(leader, follower), "value-function")
    attained, approached = reference(goal, coupling, cost, rows)
    if math.isinf(best := min(attained, approached)):
        assert result.status == "infeasible", (leader, follower)
        return
    assert result.status == "optimal", (leader, follower)
    assert leader_sign * result.objective == pytest.approx(float(best), rel=2e-4, abs=2e-4), (leader, follower)
    if attained != approached:
        assert result.details.get("attained", True) == (attained < approached), (leader, follower)
