"""Each bound and shortcut of `decision-search`, on models that meet its conditions and on near misses."""

import itertools
import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from branch_and_cut.integer_games import interdiction_game, random_game
from decisions.penalties import near_tie, penalised_grid

import bilevel
from bilevel.clock import Clock
from bilevel.model.analysis import analyse
from bilevel.strategies.decision_search.core.space import DecisionSpace
from bilevel.strategies.decision_search.dominance import DominanceRule
from bilevel.strategies.decision_search.relaxation import HighPointLP
from bilevel.strategies.decision_search.simplicial.axes import axes_of
from bilevel.strategies.decision_search.simplicial.enclosure import ParametricQP
from bilevel.strategies.decision_search.uniqueness import strictly_convex_variables


def proves(model, truth, **options):
    result = bilevel.solve(model, "decision-search", workers=1, **options)
    assert "discarded_bound" not in result.details
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth, rel=2e-4, abs=1e-4))
    assert result.bound <= truth + 1e-6


def one_follower(cost, goal, x, y=(None, None), domain=pyo.Reals):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=x, domain=domain)
    model.follower = bilevel.Follower()
    model.follower.y = pyo.Var(bounds=y)
    model.follower.cost = pyo.Objective(expr=cost(model.x, model.follower.y))
    model.goal = pyo.Objective(expr=goal(model.x, model.follower.y))
    return model


def values_by_decision(game, problem, space):
    """For each decision: the optimistic and the pessimistic value, without the rows on decisions alone; a response."""
    points, is_optimal, _ = game.answered()
    points = points[is_optimal]
    coupling = [row for row in game.leader.rows if np.delete(row[0], game.leader.own).any()]
    values = game._least(points, game.leader.sign * game.leader.costs, coupling, [])
    points = points[:, [int(variable.name.rsplit("[")[-1][:-1]) for variable in problem.variables]]
    found = {}
    for point, value in zip(points, values, strict=True):
        best, worst, response = found.get(key := tuple(point[space.variables]), (math.inf, -math.inf, point))
        found[key] = min(best, value), max(worst, value), point if value > worst else response
    return found


def test_dominated_decisions_are_no_better_and_the_relaxation_is_below_them():
    """The games have links of either sign, rewards for steps, equalities and coupling rows."""
    dominated = 0
    for seed in range(60):
        rng = random.Random(seed)
        game = interdiction_game(rng, 3) if seed % 2 else random_game(rng, [2, 2])
        problem = analyse(game.model(), Clock())
        space = DecisionSpace(problem)
        rule, relaxation = DominanceRule(problem, space), HighPointLP(problem, space, Clock())
        values = values_by_decision(game, problem, space)
        for key, (best, worst, response) in values.items():
            decision = np.array(key)
            if (decision < space.lower).any() or (decision > space.upper).any():
                continue
            if space.is_feasible(decision):
                assert relaxation.bound(decision, decision, math.inf) <= best + 1e-6 * (1 + abs(best))
            steps = rule.dominated_steps(decision, decision != space.end, response)
            ends = np.sort([decision, np.where(steps, space.end, decision)], axis=0).astype(int)
            for other in itertools.product(*map(range, ends[0], ends[1] + 1)):
                dominated += other != key
                assert values[other][0] >= best - 1e-9 and values[other][1] >= worst - 1e-9
    assert dominated > 30


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", [penalised_grid, near_tie])
@pytest.mark.parametrize("kind", ["linear", "curved leader", "integer follower"])
def test_the_leader_gains_nothing_from_a_small_regret(family, kind, seed):
    model, truth = family(seed, integer_follower=kind == "integer follower")
    if kind == "curved leader":
        model.spare = pyo.Var(bounds=(-1, 1))
        model.goal.expr += model.spare**2
    proves(model, truth, reductions=bool(seed % 2))


@pytest.mark.parametrize("family", [penalised_grid, near_tie])
def test_nor_does_it_with_a_continuous_decision(family):
    model, truth = family(1)
    model.x.domain = pyo.UnitInterval
    proves(model, truth)


def test_a_followers_row_on_the_decision_alone_binds_the_pessimistic_leader():
    model = one_follower(lambda x, y: y, lambda x, y: y - x, x=(0, 3), y=(0, 1), domain=pyo.Integers)
    model.follower.limit = pyo.Constraint(expr=(model.x - 3) ** 2 >= 0.5)
    with pytest.warns(bilevel.errors.BilevelWarning, match="restricts the leader"):
        proves(model, -2, pessimistic=True, reductions=False)


def test_recourse_can_undo_an_unbounded_worst_case():
    """The indifferent follower makes t * y unbounded unless t = 0, which gives -1."""
    model = one_follower(lambda x, y: x, lambda x, y: -x, x=(0, 1), y=(0, None), domain=pyo.Integers)
    model.t = pyo.Var(bounds=(0, 1))
    model.goal.expr += model.t * model.follower.y - model.t
    result = bilevel.solve(model, "decision-search", pessimistic=True, reductions=False, workers=1)
    assert result.status != "infeasible" and "discarded_bound" not in result.details
    assert result.bound is None or result.bound <= -1 + 1e-6


@pytest.mark.parametrize(
    ("cost", "unique"),
    [
        (lambda x, y, z: (y - 1) ** 2 + z, "y"),
        (lambda x, y, z: y**4 + pyo.exp(z), "yz"),
        (lambda x, y, z: (y + z) ** 2, ""),
        (lambda x, y, z: x * y**2 + z**2, "z"),
        (lambda x, y, z: abs(y) + abs(y - 1) + z**2, "z"),
    ],
)
def test_only_strictly_convex_variables_count_as_unique(cost, unique):
    model = one_follower(lambda x, y: y, lambda x, y: y, x=(0, 1), y=(-2, 2))
    model.follower.z = pyo.Var(bounds=(-2, 2))
    model.follower.cost.expr = cost(model.x, model.follower.y, model.follower.z)
    problem = analyse(model, Clock())
    (follower,) = problem.followers
    found = strictly_convex_variables(follower, follower.own_objective.substitute({problem.index(model.x): 0.0}))
    assert "".join(sorted(problem.name(j)[-1] for j in found)) == unique


@pytest.mark.parametrize("seed", range(3))
def test_a_tangent_is_taken_only_where_the_objective_is_convex(seed):
    """The follower copies x, most of whose range breaks the leader's row y >= 0. There y^3 is concave."""
    rng = random.Random(seed)
    least = rng.uniform(0.1, 0.5)
    model = one_follower(lambda x, y: (y - x) ** 2, lambda x, y: y**3 - 3 * least**2 * y, (-rng.randint(4, 10), 1))
    model.forwards = pyo.Constraint(expr=model.follower.y >= 0)
    proves(model, -2 * least**3)


@pytest.mark.parametrize(
    ("function", "span", "applies"),
    [
        (lambda x: 1 / x, (0.5, 2), True),
        (lambda x: 1 / x, (-1, 1), False),
        (lambda x: x**2, (0, 1), True),
        (lambda x: x**2, (-1, 2), False),
        (lambda x: pyo.exp(-x), (0, 5), True),
        (lambda x: pyo.exp(-x), (0, None), False),
        (lambda x: x + pyo.exp(x), (0, 1), False),
    ],
)
def test_an_axis_is_one_continuous_monotone_function_on_a_finite_range(function, span, applies):
    model = one_follower(lambda x, y: y**2 - function(x) * y, lambda x, y: y, span, (-9, 9))
    assert (axes_of(analyse(model, Clock())) is not None) == applies


@pytest.mark.parametrize("seed", range(12))
def test_an_enclosure_holds_the_responses_inside_its_simplex(seed):
    """The follower is separable, so each variable's optimum is its vertex, clipped. The decision moves all the data."""
    rng = np.random.default_rng(seed)
    curvature, growth = rng.uniform(0.2, 2, (2, 3))
    cost, drift = rng.uniform(-4, 4, (2, 3))
    cost[0] = -(10.0 ** rng.choice([0, 5]))
    model = one_follower(lambda x, y: 0, lambda x, y: x, (0, 2), (0, 0))
    model.follower.z = z = pyo.Var(range(3), bounds=(-1, None))
    model.follower.limits = pyo.Constraint(range(3), rule=lambda _, k: z[k] <= 0.5 * k * model.x + 0.3)
    terms = ((curvature[k] + growth[k] * model.x) * z[k] ** 2 + (cost[k] + drift[k] * model.x) * z[k] for k in range(3))
    model.follower.cost.expr = sum(terms)
    problem = analyse(model, Clock())
    program = ParametricQP(problem, problem.followers[0], axes_of(problem), Clock())
    low = rng.uniform(0, 1)
    high = low + rng.choice([0.01, 1])
    ends = [program.solve(np.array([x])) for x in (low, high)]
    enclosure = program.enclose(ends)
    for share in np.linspace(0, 1, 9):
        x = low + share * (high - low)
        limits = 0.5 * np.arange(3) * x + 0.3
        exact = np.clip(-(cost + drift * x) / (2 * (curvature + growth * x)), -1, limits)
        response = np.zeros(4)
        response[[program.variables.index(problem.index(z[k])) for k in range(3)]] = exact
        error = program.curved_directions @ (response - (1 - share) * ends[0].values - share * ends[1].values)
        assert (np.abs(error) <= enclosure.radii + 1e-7).all()
        assert enclosure.weights @ [*response, x] <= enclosure.limit + 1e-7 * (1 + abs(enclosure.limit))
        if enclosure.largest_slacks is not None:
            assert (limits - exact <= enclosure.largest_slacks[1, :3] + 1e-7).all()
