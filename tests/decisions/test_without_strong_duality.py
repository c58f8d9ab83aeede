"""Aligned followers, preference constraints and decisions at vertices, with near misses, against enumeration."""

import itertools
import random

import pyomo.environ as pyo
import pytest
from builders import level, model_of
from decisions.families import enumerated, supply_chain
from kkt.linear_problems import Problem, optimum, to_model

import bilevel
from bilevel.strategies.duality.choices import choices_of, preference_rows
from bilevel.strategies.duality.formulation import formulate
from bilevel.strategies.duality.roles import roles_of
from bilevel.toolkit import Clock
from bilevel.toolkit.conversion import analyse
from bilevel.toolkit.solvers import optimize


def solved(model, truth, **options):
    result = bilevel.solve(model, "duality", reductions=False, **options)
    expected = ("infeasible", None) if truth is None else ("optimal", pytest.approx(truth, rel=2e-4, abs=2e-4))
    assert (result.status, result.objective) == expected
    assert "discarded_bound" not in result.details
    return result.details


def planner(seed, miss=None):
    """The leader pays for capacity, and for the follower's cost."""
    model = supply_chain(seed)
    block, cost = model.follower1, model.follower1.goal.expr
    model.goal.expr = 2 * cost + sum((k - 1.5) * 7 * x for k, x in enumerate(model.x.values()))
    model.goal.sense = pyo.minimize
    model.cap = pyo.Constraint(expr=cost <= 120)
    if miss == "other weights":
        model.goal.expr -= 61 * block.unmet
    elif miss == "a floor on the cost":
        model.floor = pyo.Constraint(expr=cost >= 25)
    elif miss == "a limit on one variable":
        model.limit = pyo.Constraint(expr=block.unmet >= 0.5)
    return model


@pytest.mark.parametrize("miss", [None, "other weights", "a floor on the cost", "a limit on one variable"])
@pytest.mark.parametrize("seed", range(2))
def test_only_an_aligned_follower_loses_its_optimality_conditions(seed, miss):
    details = solved(planner(seed, miss), enumerated(planner(seed, miss)))
    assert details["followers_aligned"] == (miss is None)


def test_an_aligned_follower_may_be_integer_under_a_continuous_leader():
    model = pyo.ConcreteModel()
    model.room = pyo.Var(bounds=(0, 7))
    model.packer = packer = bilevel.Follower()
    packer.boxes = pyo.Var(within=pyo.Integers, bounds=(0, 9))
    packer.fits = pyo.Constraint(expr=2 * packer.boxes <= model.room)
    packer.goal = pyo.Objective(expr=packer.boxes, sense=pyo.maximize)
    model.goal = pyo.Objective(expr=model.room - 3 * packer.boxes)
    assert solved(model, -3)["followers_aligned"] == 1
    with pytest.raises(bilevel.Unsupported):
        bilevel.solve(model, "duality", high_point=False)


def assortment(seed, miss=None):
    """Three customers with tied and negative utilities, in odd units. The last may buy nothing."""
    rng, model = random.Random(seed), pyo.ConcreteModel()
    model.x = pyo.Var(range(4), within=pyo.Binary)
    model.follower = block = bilevel.Follower()
    block.buy = pyo.Var(range(3), range(4), within=pyo.NonNegativeReals)
    block.rows = pyo.ConstraintList()
    sizes = {key: rng.choice([1, 2, 0.5]) for key in block.buy}
    for k in range(3):
        amount = sum(sizes[k, i] * block.buy[k, i] for i in range(4))
        if miss == "a range" and k == 0:
            block.rows.add((1, amount, 3))
        else:
            block.rows.add(-amount >= -3 if k == 2 else amount == 3)
        for i in range(4):
            room = 2 if miss == "a small capacity" and i == 0 else rng.choice([3, 5])
            block.rows.add(sizes[k, i] * block.buy[k, i] <= room * (model.x[i] if i % 2 else 1 - model.x[i]))
    utility = sum(rng.randint(-1, 2) * sizes[key] * block.buy[key] for key in block.buy)
    if miss == "a floor":
        block.rows.add(block.buy[0, 1] >= 0.5 * model.x[1])
    elif miss == "a shared stock":
        block.rows.add(block.buy[0, 1] + block.buy[1, 1] <= 2)
    elif miss == "a discount":
        utility += 2 * model.x[0] * block.buy[0, 1]
    block.goal = pyo.Objective(expr=utility, sense=pyo.maximize)
    model.limit = pyo.Constraint(expr=block.buy[0, 0] + block.buy[1, 2] <= 2)
    model.goal = pyo.Objective(expr=sum(rng.randint(-9, 5) * v for v in (*block.buy.values(), *model.x.values())))
    return model


@pytest.mark.parametrize(
    ("seed", "miss"),
    [
        *itertools.product(range(6), [None]),
        *enumerate(["a range", "a small capacity", "a floor", "a shared stock", "a discount"]),
    ],
)
def test_only_a_plain_choice_gets_preference_constraints(seed, miss):
    details = solved(assortment(seed, miss), enumerated(assortment(seed, miss)))
    assert details["followers_with_preference_constraints"] == (miss is None)


def test_a_cost_that_cancels_to_roundoff_ties_with_buying_nothing():
    leader = level("min x - 3 * y - z / 2", x=(0, 1, int))
    buyer = level("min (0.1 + 0.2 - 0.3) * y + z", "y + z <= 1", "y <= x", y=(0, 1), z=(0, 1))
    problem = analyse(model_of(leader, buyer))
    (options,) = choices_of(problem, problem.followers[0])
    buys = {j: float(variable.name != "follower.z") for j, variable in enumerate(problem.variables)}
    assert not any(row.excess(buys) for row in preference_rows(options, "buyer"))


POLYTOPES = {
    "a budget": ([(1, 1, 0, 0, 5)], 2),
    "half a step more": ([(2, 2, 0, 0, 15)], 2),
    "weights": ([(1, 2, 0, 0, 10)], 2),
    "too fine a step": ([(7, 11, 0, 0, 41)], 0),
    "not unimodular": ([(1, 1, 0, 0, 5), (1, -1, 0, 0, 0)], 0),
    "a coupling row": ([(1, 1, 1, 0, 7)], None),
}


def uncertain_demands(seed, polytope):
    rng = random.Random(seed)
    costs = (rng.randint(1, 9), rng.randint(1, 9))
    demands = [(rng.randint(1, 3), 0, -3, -1, 0), (0, rng.randint(1, 3), -1, -3, 0)]
    return Problem(2, (rng.randint(0, 2), 0, -costs[0], -costs[1]), costs, tuple(demands), tuple(polytope))


@pytest.mark.parametrize("name", POLYTOPES)
@pytest.mark.parametrize("seed", range(2))
def test_decisions_are_integers_only_where_a_vertex_is_optimal(seed, name):
    polytope, at_vertices = POLYTOPES[name]
    problem = uncertain_demands(seed, polytope)
    if at_vertices is None:
        with pytest.raises(bilevel.Unsupported):
            solved(to_model(problem), None)
        return
    details = solved(to_model(problem), optimum(problem))
    assert details["decisions_at_vertices"] == at_vertices


def test_a_vertex_that_leaves_the_follower_infeasible_stays_in_the_relaxation():
    """The optimum, x = 3, is no vertex, and propagation shows that x <= 3."""
    problem = Problem(1, (0, -1), (1,), ((1, -1, 0), (0, 1, 3)), ())
    structure, clock = analyse(to_model(problem)), Clock()
    roles = roles_of(structure, high_point=True, preferences=True)
    formulation = formulate(structure, roles, clock, keep_primal=False, vertices=True)
    assert formulation.decisions_at_vertices == 1
    assert optimize(formulation.program, clock).bound <= optimum(problem) == -3


def test_each_method_can_be_switched_off():
    problem = uncertain_demands(0, POLYTOPES["a budget"][0])
    assert solved(to_model(problem), optimum(problem), vertices=False)["decisions_at_vertices"] == 0
    assert solved(planner(0), enumerated(planner(0)), high_point=False)["followers_aligned"] == 0
    details = solved(assortment(0), enumerated(assortment(0)), preferences=False)
    assert details["followers_with_preference_constraints"] == 0
