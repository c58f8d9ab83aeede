"""Random small integer problems, against a reference that tries every point."""

import itertools
import random

import pytest
from builders import level, model_of
from hypothesis import given
from hypothesis import strategies as st

import bilevel

pytestmark = pytest.mark.slow

seeds = st.integers(0, 2**32)


def linear(rng, names):
    return " + ".join(f"{rng.choice([-5, -3, -2, -1, 1, 2, 3, 4, 7])} * {name}" for name in names)


def curved(rng, names):
    shapes = ("{} * {}", "{}**2 * {}", "abs({} - 2 * {})", "({} + {} - 1)**2")
    terms = [f"({rng.choice(shapes).format(rng.choice(names), rng.choice(names))})" for _ in range(2)]
    return linear(rng, [*names, *terms])


def random_levels(rng, sizes, expression, *, game=False):
    """The leader first. Each follower sees the levels before it or, in a game, all of them."""
    owns = [[f"v{k}{i}" for i in range(size)] for k, size in enumerate(sizes)]
    ranges = {name: (low := rng.randint(-2, 1), low + rng.randint(1, 3), int) for own in owns for name in own}
    inside = {name: rng.randint(low, high) for name, (low, high, _) in ranges.items()}
    levels = []
    for k, own in enumerate(owns):
        seen = list(ranges) if game or k == 0 else [name for names in owns[: k + 1] for name in names]
        rows = []
        for _ in range(rng.randint(0, 2)):
            body = rng.choice([linear, expression])(rng, seen)
            relation, side = rng.choice([("<=", 1), (">=", -1)] * 4 + [("==", 0)])
            rows.append(f"{body} {relation} {eval(body, dict(inside)) + side * rng.randint(0, 6)}")
        objective = f"{rng.choice(['min', 'max'])} {expression(rng, seen)}"
        levels.append(level(objective, *rows, **{name: ranges[name] for name in own}))
    return levels


def enumerated(levels):
    """The leader's optimum; None if no point is bilevel feasible."""
    ranges = {name: range(low, high + 1) for _, _, own in levels for name, (low, high, _) in own.items()}
    points = [dict(zip(ranges, values, strict=True)) for values in itertools.product(*ranges.values())]
    alive = set(range(len(points)))
    for position, (objective, rows, own) in reversed(list(enumerate(levels))):
        sign = 1 if objective.startswith("min") else -1
        cost, holds = (compile(text, "", "eval") for text in (objective[4:], " and ".join(rows) or "True"))
        costs = {k: sign * eval(cost, {}, point) for k, point in enumerate(points) if eval(holds, {}, point)}
        alive &= costs.keys()
        if position == 0:
            break
        given_values = [tuple(value for name, value in point.items() if name not in own) for point in points]
        best = {given_values[k]: costs[k] for k in sorted(costs, key=costs.get, reverse=True)}
        alive = {k for k in alive if costs[k] == best[given_values[k]]}
    return sign * min(costs[k] for k in alive) if alive else None


def check(levels):
    model = model_of(levels[0], **{f"follower{k}": follower for k, follower in enumerate(levels[1:])})
    result, optimum = bilevel.solve(model, "value-function", gap=0), enumerated(levels)
    assert result.status == ("infeasible" if optimum is None else "optimal"), levels
    assert result.objective == (None if optimum is None else pytest.approx(optimum, abs=1e-9)), levels
    assert "discarded_bound" not in result.details, levels


@given(seeds)
def test_linear_follower(seed):
    check(random_levels(random.Random(seed), (2, 3), linear))


@given(seeds)
def test_nonlinear_follower(seed):
    check(random_levels(random.Random(seed), (2, 2), curved))


@given(seeds, st.booleans(), st.sampled_from([linear, curved]))
def test_two_followers_in_a_chain_or_a_game(seed, game, expression):
    check(random_levels(random.Random(seed), (1, 2, 1), expression, game=game))
