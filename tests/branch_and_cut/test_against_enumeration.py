"""Random small problems, against a reference that tries every integer point."""

import math
import random

import numpy as np
import pytest
from branch_and_cut.integer_games import agrees, interdiction_game, random_game, seeds
from hypothesis import given

pytestmark = pytest.mark.slow


@given(seeds)
def test_one_integer_follower(seed):
    rng = random.Random(seed)
    agrees(random_game(rng, [rng.randint(0, 3), rng.randint(1, 4)], reach=5))


@given(seeds)
def test_wide_ranges(seed):
    agrees(random_game(random.Random(seed), [2, 2], reach=20))


@given(seeds)
def test_large_coefficients(seed):
    rng = random.Random(seed)
    game = random_game(rng, [2, 2])
    game.leader.costs = game.leader.costs * [rng.choice([1, 1e5]) for _ in game.bounds]
    for player in (game.leader, *game.followers):
        row = np.array([rng.choice([1e7, -1e7]), 0, 0, rng.choice([1, -1])])
        player.rows.append((row, -math.inf, float(row @ [rng.randint(*span) for span in game.bounds])))
    agrees(game)


@given(seeds)
def test_without_cuts(seed):
    agrees(random_game(random.Random(seed), [2, 3]), cuts=False)


@given(seeds)
def test_independent_followers(seed):
    agrees(random_game(random.Random(seed), [2, 2, 2, 1]))


@given(seeds)
def test_a_chain_of_followers(seed):
    agrees(random_game(random.Random(seed), [2, 2, 2], sees=lambda follower, other: other < follower))


@given(seeds)
def test_followers_in_a_nash_game(seed):
    agrees(random_game(random.Random(seed), [2, 2, 2], sees=lambda follower, other: True))


@given(seeds)
def test_continuous_follower_variables(seed):
    rng = random.Random(seed)
    continuous = rng.randint(1, 2)
    agrees(random_game(rng, [2, continuous + rng.randint(0, 1)], continuous=continuous))


@given(seeds)
def test_binary_interdiction(seed):
    agrees(interdiction_game(random.Random(seed), 7))


@given(seeds)
def test_interdiction_of_integer_and_continuous_variables(seed):
    rng = random.Random(seed)
    agrees(interdiction_game(rng, 5, reach=3) if seed % 2 else interdiction_game(rng, 3, reach=2, continuous=2))
