"""Each device against enumeration. Small problems are given the plans that large ones get."""

import math
import random
from collections import Counter
from unittest import mock

import numpy as np
import pytest
from branch_and_cut.integer_games import agrees, random_game, seeds, sparse_game
from hypothesis import given, settings

from bilevel.clock import Clock
from bilevel.model.analysis import analyse
from bilevel.strategies.branch_and_cut import cone, master, plan, solving
from bilevel.strategies.branch_and_cut.plan import Plan, plan_for
from bilevel.strategies.branch_and_cut.shrinking import Shrinker
from bilevel.strategies.branch_and_cut.subproblems import Solvers
from bilevel.strategies.branch_and_cut.switches import Switches


def planned(*, is_strong=False, has_rounds=False, is_dense=False):
    def forced(built):
        can_have_rounds = all(part.free_sets for part in built.parts)
        return Plan(is_strong and can_have_rounds, has_rounds and can_have_rounds, is_dense)

    return mock.patch.object(solving, "plan_for", forced)


def either_game(rng):
    if rng.random() < 0.6:
        return sparse_game(rng, 5, rng.choice([[6], [4, 3]]))
    return random_game(rng, [2, 3])


def master_of(game):
    problem = analyse(game.model(), Clock())
    columns = master.columns_of(problem)
    box = master.implied_box(problem, columns)
    built = master.build(problem, columns, box, master.parts_of(problem, columns, box, Solvers(Clock())), cuts=True)
    return built, [int(variable.name.rsplit("[")[-1][:-1]) for variable in problem.variables]


def with_costs(built, points):
    costs = (points[:, part.follower.own] @ part.follower.d for part in built.parts)
    return np.column_stack([points, *costs])


def holds(milp, point):
    sums = milp.matrix @ point
    sides = ((milp.floors, sums), (sums, milp.ceilings), (milp.lower, point), (point, milp.upper))
    return all((low <= high + 1e-7).all() for low, high in sides)


@given(seeds)
def test_presolving_and_learnt_sets_keep_every_feasible_point(seed):
    """Covers dual fixing, the cap on the cost, answers, steps, chains, hypercubes, sets as rows, and reduced costs."""
    rng = random.Random(seed)
    game = either_game(rng)
    built, order = master_of(game)
    points, alive, _ = game.answered()
    rows = [row for player in (game.leader, *game.followers) for row in player.rows]
    fits = np.isfinite(game._least(points, game.leader.costs, rows, []))
    feasible, refuted = (with_costs(built, points[fits & kind][:, order]) for kind in (alive, ~alive))
    parts = [part for part in built.parts if part.free_sets]
    for point in rng.sample(list(refuted), min(len(refuted), 5)):
        for part in parts if holds(built.milp, point) else ():
            family, answer = part.free_sets, part.answer(point, is_candidate=True)
            part.learn_chains(point)
            exits, thresholds = family.hypercube(point[part.follower.linking], answer.cost)
            assert (feasible[:, family.columns] @ family.facets[exits].T >= thresholds - 1e-7).any(axis=1).all()
    switches = Switches(built.milp)
    if (built.milp.lower <= built.milp.upper).all():
        switches.write([part.free_sets for part in parts], 100)
    for point in feasible:
        assert not any(part.is_refuted(point) for part in parts)
        assert holds(switches.milp, switches.set_in(point))
    if len(feasible):
        shrinker = Shrinker(built.milp, built.box)
        for point in sorted(feasible, key=built.milp.costs.dot)[:10]:
            assert holds(shrinker.below(built.milp.costs @ point), point)


@pytest.mark.parametrize(
    ("choices", "count"),
    [
        ({"is_strong": True}, "written_sets"),
        ({"is_strong": True, "has_rounds": True}, "rounds"),
        ({"is_dense": True}, "restarts"),
    ],
)
def test_each_plan(choices, count):
    used = Counter()

    @given(seeds)
    def check(seed):
        with planned(**choices), mock.patch.object(Shrinker, "pays", lambda *_: True):
            used.update(agrees(either_game(random.Random(seed)), reductions=False).details.get("branch_and_cut", {}))

    check()
    assert used[count] >= 1


def test_decomposition_by_scenario():
    used = Counter()

    @given(seeds)
    @settings(max_examples=2 * settings().max_examples)
    def check(seed):
        rng = random.Random(seed)
        continuous = int(rng.random() < 0.15)
        game = random_game(
            rng, [2, 1, 1, 1] if continuous else [3, 2, 2, 2], reach=rng.choice([1, 2]), continuous=continuous
        )
        game.leader.rows = [
            (row * (np.arange(len(row)) < 2), low, high) for row, low, high in game.leader.rows if row[:2].any()
        ]
        with mock.patch.object(plan, "_FEWEST_SCENARIO_VARIABLES", 0):
            used.update(agrees(game, reductions=False).details.get("branch_and_cut", {}))

    check()
    assert used["benders_cuts"] >= 10


@given(seeds)
def test_cuts_from_a_sparse_factorisation(seed):
    with mock.patch.object(cone, "_MOST_DENSE_ROWS", 0):
        agrees(random_game(random.Random(seed), [2, 2], reach=12), reductions=False)


def test_the_plan_follows_the_problem():
    def chosen(leaders, followers):
        game = sparse_game(random.Random(1), leaders, [followers])
        game.followers[0].rows.append((np.ones(leaders + followers), -math.inf, leaders))
        return plan_for(master_of(game)[0])

    assert chosen(40, 10) == Plan(is_strong=True, has_rounds=True, is_dense=False)
    assert chosen(8, 40) == Plan(is_strong=False, has_rounds=False, is_dense=False)
