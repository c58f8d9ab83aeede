"""A function that is huge at a far point must not widen the tolerances at the points that matter."""

import pyomo.environ as pyo
import pytest

import bilevel
from bilevel._building.lattice import enumerated_optimum, integer_points
from bilevel.toolkit import Expr, Program, Row, Variable


def model_with(most):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.Integers, bounds=(0, 3))
    m.f = bilevel.Follower()
    m.f.y = pyo.Var(within=pyo.Integers, bounds=(0, most))
    return m, m.f


def proven(model):
    result = bilevel.solve(model, "decision-search", workers=1)
    assert result.status == "optimal"
    assert "discarded_bound" not in result.details
    return result.objective


@pytest.mark.parametrize(("steep", "limit", "most"), [(pyo.exp, 10, 40), (lambda y: y**6, 100, 1000)])
def test_a_steep_constraint_holds_near_the_origin(steep, limit, most):
    m, f = model_with(most)
    f.limit = pyo.Constraint(expr=steep(f.y) <= limit + m.x)
    f.gain = pyo.Objective(expr=f.y, sense=pyo.maximize)
    m.loss = pyo.Objective(expr=f.y + 0.1 * m.x)
    assert proven(m) == pytest.approx(2)


def test_a_steep_constraint_that_implies_no_bound():
    m, f = model_with(40)
    f.z = pyo.Var(within=pyo.Integers, bounds=(0, 40))
    f.limit = pyo.Constraint(expr=pyo.exp(f.y - f.z) + f.z <= 3 + m.x)
    f.gain = pyo.Objective(expr=f.y, sense=pyo.maximize)
    m.loss = pyo.Objective(expr=f.y + 0.1 * m.x)
    assert proven(m) == pytest.approx(2)  # At x = 0 the follower takes y = z = 2.


def test_a_steep_cost_makes_no_ties():
    m, f = model_with(40)
    f.cost = pyo.Objective(expr=pyo.exp(f.y) - (3 + 4 * m.x) * f.y)
    m.loss = pyo.Objective(expr=0.1 * m.x - f.y)
    assert proven(m) == pytest.approx(-2.7)  # The responses are 1, 2, 2 and 3.


def test_a_tiny_limit_is_not_lost_in_the_tolerance():
    m, f = model_with(40)
    f.failure = pyo.Constraint(expr=0.1 ** (f.y + m.x) <= 3e-10)
    f.spares = pyo.Objective(expr=f.y)
    m.gain = pyo.Objective(expr=f.y + 3 * m.x, sense=pyo.maximize)
    assert proven(m) == pytest.approx(16)  # y = 10 - x.


def test_enumeration_judges_each_point_by_its_own_terms():
    y, z = Expr.variable(0), Expr.variable(1)
    variables = {0: Variable("y", 0, 9, integer=True), 1: Variable("z", 0, 1000, integer=True)}
    assert integer_points(Program(variables, [Row(y + z * 1e10, upper=5.0)])).T.tolist() == [[k, 0] for k in range(6)]
    assert enumerated_optimum(Program(variables, [Row(z**6 + y, upper=100.0)], y - z)) == {0: 0, 1: 2}


@pytest.mark.parametrize("big_m", [1e10, 1e12])
@pytest.mark.parametrize("closed", [0, 1])
def test_a_big_m_hides_no_violation(big_m, closed):
    m, f = model_with(9)
    f.z = pyo.Var(within=pyo.Binary)
    is_open = 1 - f.z if closed else f.z
    f.limit = pyo.Constraint(expr=f.y <= 5 + big_m * is_open)
    f.gain = pyo.Objective(expr=(1 + m.x) * f.y - 50 * is_open, sense=pyo.maximize)
    m.gain = pyo.Objective(expr=f.y - m.x, sense=pyo.maximize)
    assert proven(m) == pytest.approx(5)
    m.x.value, f.y.value, f.z.value = 0, 6, closed
    assert not bilevel.certify(m)
