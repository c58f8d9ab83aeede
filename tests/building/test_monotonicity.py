"""The monotonicity test and univariate branch and bound, against a fine grid."""

import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel
from bilevel._building.monotonicity import minimize_univariate, within_reach
from bilevel.algebra.vectorised import evaluate
from bilevel.toolkit import Expr, Program, Row, Variable

Y = Expr.variable(0)


def program_of(objective, lower=0.0, upper=math.inf, rows=()):
    return Program({0: Variable("y", lower, upper)}, list(rows), objective)


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_and_the_point_meet_the_grid(seed):
    draw = random.Random(seed)
    waves = (Y * draw.uniform(1, 5)).apply("sin") * draw.uniform(0, 30)
    revenue = Y * ((Y + draw.uniform(1, 9)) ** -1 * 500) ** draw.uniform(0.3, 0.9)
    objective = Y ** draw.uniform(1.7, 2.5) + waves - revenue
    point, bound = minimize_univariate(within_reach(program_of(objective)), 1e-8)
    least = evaluate(objective, {0: np.linspace(0, 300, 60001)}).min()
    assert bound <= least
    assert bound <= objective.value(point) <= bound + 1e-7


@pytest.mark.parametrize(
    "program",
    [
        pytest.param(program_of(Y - (Y - 1e9) ** -1), id="a pole far out"),
        pytest.param(program_of(Y * 0.9 + Y.apply("sin")), id="a slope that keeps changing sign"),
        pytest.param(program_of(Y - Y * Y * 1e-12), id="a late fall"),
        pytest.param(program_of(Y * Y, rows=[Row(Y, lower=100.0)]), id="a row"),
    ],
)
def test_no_bound_is_made_up(program):
    assert within_reach(program).variables[0].upper == math.inf


@pytest.mark.parametrize(
    "objective", [(Y - 0.3) ** -1, (Y - 0.3).apply("log"), (Y - 0.3) ** 1.5, Y.apply("abs") - Y**0.5]
)
def test_a_function_that_is_not_smooth_throughout_is_declined(objective):
    assert minimize_univariate(program_of(objective, upper=1.0), 1e-8) is None


@pytest.mark.slow
def test_a_nonconvex_game_gets_its_equilibrium():
    """With revenue q / total and cost q, two rivals facing x make q each, where (x + q) = (x + 2 q)^2."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.05, 0.9))
    m.firm = bilevel.Follower(range(2))
    for firm in m.firm.values():
        firm.q = pyo.Var(bounds=(0, None))
    total = m.x + m.firm[0].q + m.firm[1].q
    for firm in m.firm.values():
        firm.profit = pyo.Objective(expr=firm.q / total - firm.q, sense=pyo.maximize)
    m.profit = pyo.Objective(expr=m.x / total - m.x, sense=pyo.maximize)
    x = np.linspace(0.05, 0.9, 10001)
    totals = (1 + np.sqrt(1 + 8 * x)) / 4
    result = bilevel.solve(m, "decision-search")
    assert (result.status, result.objective) == ("feasible", pytest.approx((x / totals - x).max(), rel=1e-4))
