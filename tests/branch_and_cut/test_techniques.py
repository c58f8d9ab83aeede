"""Each cut and bound against enumeration. Small problems are given the settings that large ones get."""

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
from bilevel.strategies.branch_and_cut import arrays, benders, intersection_cuts, relaxation, solving
from bilevel.strategies.branch_and_cut.disjunctive_rows import DisjunctiveRows
from bilevel.strategies.branch_and_cut.reduced_cost_fixing import ReducedCostFixing
from bilevel.strategies.branch_and_cut.settings import TreeSettings, choose_settings
from bilevel.strategies.branch_and_cut.subproblems import ModelCache

pytestmark = pytest.mark.slow


def forced_settings(*, strengthen=False, generate_rows=False, is_dense=False):
    def forced(built):
        has_sets = all(level.free_sets for level in built.lower_levels)
        return TreeSettings(strengthen and has_sets, generate_rows and has_sets, is_dense)

    return mock.patch.object(solving, "choose_settings", forced)


def either_game(rng):
    if rng.random() < 0.6:
        return sparse_game(rng, 5, rng.choice([[6], [4, 3]]))
    return random_game(rng, [2, 3])


def relaxation_of(game):
    problem = analyse(game.model(), Clock())
    columns = relaxation.declared_columns(problem)
    box = relaxation.implied_box(problem, columns)
    levels = relaxation.lower_levels_of(problem, columns, box, ModelCache(Clock()))
    built = relaxation.build_relaxation(problem, columns, box, levels, cuts=True)
    return built, [int(variable.name.rsplit("[")[-1][:-1]) for variable in problem.variables]


def with_costs(built, points):
    costs = (points[:, level.follower.own] @ level.follower.d for level in built.lower_levels)
    return np.column_stack([points, *costs])


def holds(milp, point):
    sums = milp.matrix @ point
    sides = ((milp.row_lower, sums), (sums, milp.row_upper), (milp.lower, point), (point, milp.upper))
    return all((low <= high + 1e-7).all() for low, high in sides)


@given(seeds)
def test_presolving_and_learnt_sets_keep_every_feasible_point(seed):
    """Covers dual fixing, the cap on the cost, responses, directions, hypercubes, sets as rows, and reduced costs."""
    rng = random.Random(seed)
    game = either_game(rng)
    built, order = relaxation_of(game)
    points, alive, _ = game.answered()
    rows = [row for player in (game.leader, *game.followers) for row in player.rows]
    fits = np.isfinite(game._least(points, game.leader.costs, rows, []))
    feasible, refuted = (with_costs(built, points[fits & kind][:, order]) for kind in (alive, ~alive))
    levels = [level for level in built.lower_levels if level.free_sets]
    for point in rng.sample(list(refuted), min(len(refuted), 5)):
        for level in levels if holds(built.milp, point) else ():
            family, answer = level.free_sets, level.respond(point, is_candidate=True)
            level.add_short_directions(point)
            facets, thresholds = family.hypercube(point[level.follower.linking], answer.cost)
            assert (feasible[:, family.columns] @ family.facets[facets].T >= thresholds - 1e-7).any(axis=1).all()
    is_empty = (built.milp.lower > built.milp.upper).any()
    written = DisjunctiveRows(built.milp, [] if is_empty else [level.free_sets for level in levels], 100)
    for point in feasible:
        assert not any(level.is_in_a_free_set(point) for level in levels)
        assert holds(written.milp, written.with_selectors(point))
    if len(feasible):
        fixing = ReducedCostFixing(built.milp, built.box, Clock())
        for point in sorted(feasible, key=built.milp.costs.dot)[:10]:
            assert holds(fixing.program_below(built.milp.costs @ point), point)


@pytest.mark.parametrize(
    ("choices", "count"),
    [
        ({"strengthen": True}, "written_sets"),
        ({"strengthen": True, "generate_rows": True}, "rounds"),
        ({"is_dense": True}, "restarts"),
    ],
)
def test_each_setting(choices, count):
    used = Counter()

    @given(seeds)
    def check(seed):
        with forced_settings(**choices), mock.patch.object(ReducedCostFixing, "is_worth_a_restart", lambda *_: True):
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
        with mock.patch.object(benders, "_FEWEST_SCENARIO_VARIABLES", 0):
            used.update(agrees(game, reductions=False).details.get("branch_and_cut", {}))

    check()
    assert used["benders_cuts"] >= 10


@given(seeds)
def test_cuts_from_a_sparse_factorisation(seed):
    with (
        mock.patch.object(intersection_cuts, "_MOST_DENSE_ROWS", 0),
        mock.patch.object(arrays, "_MOST_DENSE_ENTRIES", 0),
    ):
        agrees(random_game(random.Random(seed), [2, 2], reach=12), reductions=False)


def test_the_settings_follow_the_problem():
    def chosen(leaders, followers):
        game = sparse_game(random.Random(1), leaders, [followers])
        game.followers[0].rows.append((np.ones(leaders + followers), -math.inf, leaders))
        return choose_settings(relaxation_of(game)[0])

    assert chosen(40, 10) == TreeSettings(strengthen=True, generate_rows=True, is_dense=False)
    assert chosen(8, 40) == TreeSettings(strengthen=False, generate_rows=False, is_dense=False)
