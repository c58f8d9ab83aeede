"""A value-function cut from any response keeps every optimal response, which a fine grid finds."""

import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from decisions.penalties import near_tie, penalised_grid

import bilevel
from bilevel.clock import Clock
from bilevel.model.analysis import analyse
from bilevel.strategies.value_function.cuts import value_function_cut
from bilevel.strategies.value_function.parametric_responses import (
    binding_rows,
    constant_response,
    shifted_response,
    tracking_response,
)

# Each takes `pyomo.environ` or NumPy. Their inverses have poles, branches, or a domain that the decision can leave.
CURVES = {
    "square": lambda _, x, y: y**2,
    "quadratic": lambda _, x, y: y**2 - x * y,
    "cube": lambda _, x, y: (y - 1) ** 3,
    "root": lambda library, x, y: library.sqrt(y),
    "exp": lambda library, x, y: library.exp(y - 2),
    "log": lambda library, x, y: library.log(y),
    "reciprocal": lambda _, x, y: 1 / y,
    "product": lambda _, x, y: x * y,
}


def cut_at(problem, response, point):
    return value_function_cut(problem, problem.followers[0], response, point, itertools.count(len(problem.variables)))


@pytest.mark.parametrize("name", CURVES)
def test_cuts_under_a_coupling_equality(name):
    """The follower minimises (y - target)^2 + price z, subject to curve(x, y) + z = x and 0 <= z <= 1."""
    rng, curve = random.Random(name), CURVES[name]
    target, price = rng.uniform(0, 3), rng.uniform(-3, 3)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-1, 3))
    model.follower = follower = bilevel.Follower()
    follower.y, follower.z = pyo.Var(bounds=(0.1, 3)), pyo.Var(bounds=(0, 1))
    follower.row = pyo.Constraint(expr=curve(pyo, model.x, follower.y) + follower.z == model.x)
    follower.cost = pyo.Objective(expr=(follower.y - target) ** 2 + price * follower.z)
    model.goal = pyo.Objective(expr=follower.y)
    problem = analyse(model, Clock())
    columns, (level,) = [problem.index(v) for v in (model.x, follower.y, follower.z)], problem.followers

    ys, optimal, feasible = np.linspace(0.1, 3, 100_001), [], []
    for x in np.linspace(-0.95, 2.95, 21):
        zs = x - curve(np, x, ys)
        allowed = np.flatnonzero((zs >= 0) & (zs <= 1))
        if len(allowed):
            best = allowed[((ys - target) ** 2 + price * zs)[allowed].argmin()]
            optimal.append(dict(zip(columns, (x, ys[best], zs[best]), strict=True)))
            feasible += [dict(zip(columns, (x, ys[k], zs[k]), strict=True)) for k in (allowed[0], rng.choice(allowed))]

    removed = 0
    for point in optimal + feasible:
        on_a_bound = point | {columns[2]: 0.0}  # Then y is the pivot.
        tracking = [
            tracking_response(problem, level, at, binding_rows(problem, level, at)) for at in (point, on_a_bound)
        ]
        step = {j: rng.uniform(-0.3, 0.3) for j in level.variables}
        for response in (*tracking, constant_response(level, point), shifted_response(level, step)):
            if (cut := cut_at(problem, response, point)) is not None:
                assert max(map(cut.depth, optimal)) <= 1e-3
                removed += max(map(cut.depth, feasible)) > 1e-2
    assert removed


def big_m_problem(domain, big_m):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=domain, bounds=(0, 1))
    model.follower = follower = bilevel.Follower()
    follower.y = pyo.Var(bounds=(0, 1))
    follower.row = pyo.Constraint(expr=follower.y <= big_m * model.x)
    follower.cost = pyo.Objective(expr=-follower.y)
    model.goal = pyo.Objective(expr=follower.y)
    problem = analyse(model, Clock())
    return problem, problem.index(model.x), problem.index(follower.y)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize(("big_m", "response"), [(1, 0.5), (1e7, 5e-5), (1e9, 5e-3)])
def test_a_big_m_does_not_make_a_small_response_feasible(domain, big_m, response):
    """At x = 0 the only response is y = 0."""
    problem, x, y = big_m_problem(domain, big_m)
    point = {x: 1.0, y: response}
    assert cut_at(problem, constant_response(problem.followers[0], point), point).depth({x: 0.0, y: 0.0}) <= 0


@pytest.mark.parametrize("family", [penalised_grid, near_tie])
@pytest.mark.parametrize("integer_follower", [False, True])
def test_the_leader_gains_nothing_from_a_small_regret(family, integer_follower):
    model, truth = family(0, integer_follower=integer_follower)
    result = bilevel.solve(model, "value-function", workers=1)
    assert "discarded_bound" not in result.details
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth, rel=1e-4))
