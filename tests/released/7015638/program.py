"""A user's program, written against 7015638. It writes its files to the current folder."""

from dataclasses import dataclass

import pyomo.environ as pyo
from compass import CompassSearch

import bilevel
from bilevel.problems.energy_pricing import Tariff
from bilevel.strategies.kkt import KKT
from bilevel.study import load
from bilevel.toolkit import Outcome, Row


def market(worth=9.0, money=1.0):
    model = pyo.ConcreteModel()
    model.price = pyo.Var(bounds=(0, 10 * money))
    model.buyer = bilevel.Follower()
    model.buyer.amount = amount = pyo.Var(bounds=(0, 8))
    model.buyer.cost = pyo.Objective(expr=(model.price - worth * money) * amount + money * amount**2)
    model.revenue = pyo.Objective(expr=model.price * amount, sense=pyo.maximize)
    return model


@dataclass
class Guess(bilevel.Strategy):
    price: float = 3

    def run(self, problem, search):
        price = problem.index(problem.model.price)
        search.try_decision({price: self.price})
        relaxation = problem.relaxation()
        relaxation.rows.append(Row(problem.leader.objective, upper=0.0))
        if (found := search.optimize(relaxation)).outcome is Outcome.OPTIMAL:
            search.prove_bound(found.bound)
        search.record("guess", point=problem.named({price: self.price}))
        search.note("guessed", self.price)


def close(value, expected):
    return abs(value - expected) <= 1e-3 * abs(expected)


guess = bilevel.solve(market(money=1e6), Guess(price=3e6))
assert (guess.status, guess.details["guessed"]) == ("feasible", 3e6)
assert close(guess.objective, 9e6) and close(guess.bound, 80e6)
assert [entry["point"] for entry in guess.history if entry["event"] == "guess"] == [{"price": 3e6}]
guess.save("feasible.json")

assert close(bilevel.solve(market(money=1e6), CompassSearch(starts=1)).objective, 10.125e6)

model = market()
result = bilevel.solve(model, KKT(complementarity="big-m"), time_limit=60, gap=1e-5, seed=1)
assert result.status == bilevel.Status.OPTIMAL and close(model.price.value, 4.5)
assert close(bilevel.certify(model, pessimistic=True).pessimistic_objective, 10.125)
assert "buyer" in str(bilevel.explain(model))
result.save("optimal.json")

model.floor = pyo.Constraint(expr=model.buyer.amount >= 7)
result = bilevel.solve(model)
assert result.status == "infeasible"
result.save("infeasible.json")

bilevel.write(bilevel.load("knapsack-interdiction"), "knapsack.mps")
written, read = bilevel.solve(bilevel.load("knapsack-interdiction")), bilevel.solve(bilevel.read("knapsack.mps"))
assert close(abs(read.objective), abs(written.objective))

pricing = bilevel.load("energy-pricing", scenario=1)
result = bilevel.solve(pricing)
assert result.status == "optimal" and close(Tariff.of(pricing, result).revenue, result.objective)

runs = bilevel.compare("textbook", ["kkt", "iterative-cuts"], out="study", progress=False)
assert sorted(runs["strategy"]) == sorted(load("study")["strategy"]) == ["iterative-cuts", "kkt"]
