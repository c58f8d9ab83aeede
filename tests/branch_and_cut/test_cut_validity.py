"""Every cut that reaches a node is checked against all bilevel-feasible points, whatever kind it is."""

import math
import random
from collections import Counter
from unittest import mock

import numpy as np
import pyomo.environ as pyo
import pytest
from branch_and_cut.integer_games import Game, Player, interdiction_game, random_game, sparse_game
from branch_and_cut.test_techniques import relaxation_of, with_costs
from decisions.penalties import near_tie, penalised_grid

import bilevel
from bilevel.clock import Clock
from bilevel.model.analysis import analyse
from bilevel.strategies.branch_and_cut import benders, solving
from bilevel.toolkit import Search
from bilevel.toolkit.tree import Node


def feasible_points(game, built, order):
    """In the tree's columns."""
    points, is_optimal, _ = game.answered()
    rows = [row for player in (game.leader, *game.followers) for row in player.rows]
    keeps_rows = np.isfinite(game._least(points, game.leader.costs, rows, []))
    points = with_costs(built, points[is_optimal & keeps_rows][:, order])
    for level in built.lower_levels:
        if level.is_projected:
            points[:, level.follower.own] = 0.0
    return points


def check_all_cuts(game):
    """Solves the game, and returns the counts of the cuts. A cut need keep only the points within SCIP's bounds."""
    built, order = relaxation_of(game)
    points = feasible_points(game, built, order)
    add_cut = Node.add_cut

    def checked(node, cut):
        columns = range(points.shape[1])
        lower, upper = node.box() if cut.is_local else np.array(list(map(node.global_range, columns))).T
        inside = points[((points >= lower - 1e-9) & (points <= upper + 1e-9)).all(axis=1)]
        assert (inside[:, cut.columns] @ cut.coefficients >= cut.limit - 1e-7 * (1 + abs(cut.limit))).all()
        return add_cut(node, cut)

    problem = analyse(game.model(), Clock())
    search = Search(problem, gap=1e-6)
    with mock.patch.object(Node, "add_cut", checked):
        solving.solve(problem, search, cuts=True)
    optimum = (points @ built.milp.costs).min(initial=math.inf)
    assert search.solved and search.objective == pytest.approx(optimum, rel=2e-6, abs=1e-5)
    return search.state.details["branch_and_cut"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "kinds"),
    [
        (lambda rng: random_game(rng, [2, 2], reach=12), ["intersection_cuts", "subtree_cuts"]),
        (lambda rng: sparse_game(rng, 4, [3, 3]), ["intersection_cuts"]),
        (lambda rng: interdiction_game(rng, 4, reach=2), ["interdiction_cuts"]),
    ],
    ids=["general integers", "a chain", "interdiction and near misses"],
)
def test_no_cut_removes_a_bilevel_feasible_point(family, kinds):
    counts = Counter()
    for seed in range(20):
        counts.update(check_all_cuts(family(random.Random(seed))))
    assert all(counts[kind] for kind in kinds)


def test_only_responses_to_binary_decisions_give_interdiction_cuts():
    """The first follower answers u = -x, which the leader forbids unless x = 0. At u = -1 the second could take 2."""
    unit = np.eye(3)
    leader = Player([0], np.array([-1.0, 0, 1]), 1, [(unit[1], 0, math.inf)])
    first = Player([1], unit[1], 1, [(unit[0] + unit[1], 0, math.inf)])
    second = Player([2], -unit[2], 1, [(unit[1] + unit[2], -math.inf, 1)])
    game = Game([(0, 1), (-1, 1), (0, 2)], leader, [first, second])
    built, order = relaxation_of(game)
    level = built.lower_levels[1]
    assert built.with_responses(np.append(unit[0][order], [0, 0]), math.inf) is None
    (point,) = feasible_points(game, built, order)
    assert level.respond(point).cost == -1
    assert level.interdiction.violated(point, -math.inf, math.inf) == []


def proves(model, truth, **options):
    result = bilevel.solve(model, "branch-and-cut", workers=1, **options)
    assert "discarded_bound" not in result.details
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth, rel=1e-4))
    return result


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", [penalised_grid, near_tie])
@pytest.mark.parametrize("integer_follower", [False, True])
def test_the_leader_gains_nothing_from_a_small_regret(family, integer_follower, seed):
    proves(*family(seed, integer_follower=integer_follower), cuts=bool(seed), reductions=False)


@pytest.mark.parametrize("family", [penalised_grid, near_tie])
def test_nor_does_it_under_decomposition(family):
    model, truth = pyo.ConcreteModel(), 0.0
    for seed in range(3):
        part, optimum = family(seed)
        part.goal.deactivate()
        model.add_component(f"part{seed}", part)
        truth += optimum
    model.goal = pyo.Objective(expr=sum(model.component(f"part{seed}").goal.expr for seed in range(3)))
    with mock.patch.object(benders, "_FEWEST_SCENARIO_VARIABLES", 0):
        assert proves(model, truth, reductions=False).details["branch_and_cut"]["benders_cuts"]
