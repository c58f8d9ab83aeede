"""A user's program, written against 0959f8e. It writes its files to the current folder."""

import math

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

import bilevel
from bilevel.problems.energy_pricing import Tariff
from bilevel.strategies.decision_search import DecisionSearch
from bilevel.strategies.duality import Duality
from bilevel.study import load
from bilevel.toolkit import Clock, Expr, Outcome, Program
from bilevel.toolkit.algebra import gradient, interval, is_convex, tighten
from bilevel.toolkit.conversion import analyse
from bilevel.toolkit.optimality import has_dual, impose, optimality_conditions
from bilevel.toolkit.solvers import IncrementalLP, LinearProgram, Polytope, matrix_of, optimize
from bilevel.toolkit.tolerances import FOLLOWER_TOLERANCE, magnitude
from bilevel.toolkit.tree import LoadedMilp, Milp, WarmLp


def close(value, expected):
    return abs(value - expected) <= 1e-3 * max(abs(expected), 1)


def two_sellers():
    """The buyer takes 8 units from the cheaper seller. The rival asks 6."""
    model = pyo.ConcreteModel()
    model.price = pyo.Var(bounds=(0, 10), within=pyo.Integers)
    model.buyer = buyer = bilevel.Follower()
    buyer.ours, buyer.theirs = pyo.Var(bounds=(0, 8)), pyo.Var(bounds=(0, 8))
    buyer.need = pyo.Constraint(expr=buyer.ours + buyer.theirs == 8)
    buyer.bill = pyo.Objective(expr=model.price * buyer.ours + 6 * buyer.theirs)
    model.revenue = pyo.Objective(expr=model.price * buyer.ours, sense=pyo.maximize)
    return model


class SmallKKT(bilevel.Strategy):
    portable = True
    takes_reductions = True

    def run(self, problem, search):
        program = problem.relaxation()
        for follower in problem.followers:
            conditions = optimality_conditions(problem, follower, program)
            assert has_dual(conditions)
            program.sos1 += impose(conditions, program)
        brief = search.view(search.form, clock=search.clock.portion(0.5))
        found = brief.optimize(program)
        search.propose({j: found.values[j] for j in range(len(problem.variables))})
        search.prove_bound(found.bound)


class Guess(bilevel.Strategy):
    def run(self, problem, search):
        search.try_decision({problem.index(problem.model.price): 3})


for strategy in (SmallKKT(), Duality(), DecisionSearch(), "auto"):
    result = bilevel.solve(two_sellers(), strategy, workers=1, reductions=strategy == "auto")
    assert result.status == "optimal" and close(result.objective, 48), strategy
bilevel.solve(two_sellers(), audit=True).save("optimal.json")
bilevel.solve(two_sellers(), Guess()).save("feasible.json")

result = bilevel.solve(two_sellers(), pessimistic=True)
assert result.status == "optimal" and result.pessimistic and close(result.objective, 40)
result.save("pessimistic.json")

model = two_sellers()
model.floor = pyo.Constraint(expr=model.price + model.buyer.ours >= 15)
result = bilevel.solve(model)
assert result.status == "infeasible"
result.save("infeasible.json")

problem = analyse(two_sellers(), Clock())
assert interval(problem.leader.objective, problem.box) == (-80, 0)
assert magnitude(problem, problem.leader.objective, dict.fromkeys(range(3), 2.0)) > FOLLOWER_TOLERANCE

# Each LP below maximises x + y over x + 2 y <= 4 and the box [0, 2] x [0, 2], which gives (2, 1).
program = Program()
x, y = (Expr.variable(program.add_variable(name, 0.0, 2.0)) for name in "xy")
program.add_row(x + 2 * y, upper=4.0)
program.objective = -x - y
assert close(optimize(program, Clock()).objective, -3)
box = {0: (2.0, 2.0), 1: (0.0, 2.0)}
tighten(box, program.rows)
assert close(box[1][1], 1) and is_convex(x**2, {0, 1}, box) and gradient(x**2)[0].value({0: 3.0}) == 6

incremental = IncrementalLP(program, Clock(), scaled=False)
assert incremental.solve() is Outcome.OPTIMAL and np.allclose(incremental.values(), [2, 1])
assert np.allclose(incremental.row_prices(), [-0.5])

matrix = matrix_of([{0: 1.0, 1: 2.0}], {0: 0, 1: 1})
growing = LinearProgram(np.array([-math.inf]), np.array([4.0]))
growing.add_columns(np.ones(2), matrix, 0.0, 2.0)
values, multipliers = growing.solve(Clock())
assert np.allclose(values, [2, 1]) and np.allclose(multipliers, [0.5])

polytope = Polytope(matrix, np.array([[-10.0], [4.0]]), np.array([[0.0, 0.0], [2.0, 2.0]]))
assert np.allclose(polytope.furthest(np.ones(2)), [2, 1])
assert np.allclose(polytope.cheapest(-np.ones(2), 1e-9).furthest(-np.ones(2)), [2, 1])

limits = {"floors": np.array([-math.inf]), "ceilings": np.array([4.0])}
milp = Milp(-np.ones(2), np.zeros(2), np.full(2, 2.0), np.ones(2, dtype=bool), csr_array(matrix), **limits)
warm = WarmLp(milp)
assert warm.solve() and np.allclose(warm.point(), [2, 1]) and np.allclose(warm.prices(), [-0.5])
assert warm.solve(np.array([2.0])) and np.allclose(warm.point(), [2, 0])
loaded = LoadedMilp(milp, Clock(), {})
assert loaded.search().outcome is Outcome.OPTIMAL and close(loaded.bound, -3)
loaded.close()

pricing = bilevel.load("energy-pricing", scenario=1)
result = bilevel.solve(pricing)
assert result.status == "optimal" and close(Tariff.of(pricing, result).revenue, result.objective)

runs = bilevel.compare("textbook", ["kkt", "value-function"], out="study", progress=False)
assert sorted(runs["strategy"]) == sorted(load("study")["strategy"]) == ["kkt", "value-function"]
