"""The swap heuristic of knapsack interdiction, against brute force."""

import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel
from bilevel.strategies.branch_and_cut import handler
from bilevel.strategies.branch_and_cut.swaps import SwapSearch


@pytest.mark.parametrize("seed", range(3))
def test_swaps_keep_the_budget_and_come_near_the_optimum(seed, monkeypatch):
    draw = random.Random(seed)
    items = range(10)
    profit, weight, effort = (np.array([draw.randint(1, 99) for _ in items]) for _ in range(3))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(items, domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(effort[k] * m.x[k] for k in items) <= 150)
    m.f = bilevel.Follower()
    m.f.y = pyo.Var(items, domain=pyo.Binary)
    m.f.room = pyo.Constraint(expr=sum(weight[k] * m.f.y[k] for k in items) <= 200)
    m.f.left = pyo.Constraint(items, rule=lambda _, k: m.f.y[k] <= 1 - m.x[k])
    m.f.gain = pyo.Objective(expr=sum(profit[k] * m.f.y[k] for k in items), sense=pyo.maximize)
    m.loss = pyo.Objective(expr=m.f.gain.expr)
    sets = np.array(list(itertools.product((0, 1), repeat=len(items))))
    packings = sets[sets @ weight <= 200]

    def value(x):
        return (packings[packings @ x == 0] @ profit).max()

    found = []
    improve = SwapSearch.improve
    monkeypatch.setattr(SwapSearch, "improve", lambda self, tries: found.append(improve(self, 200)) or found[-1])
    monkeypatch.setattr(handler, "_LPS_BEFORE_SWAPS", 1)
    truth = min(map(value, sets[sets @ effort <= 150]))
    result = bilevel.solve(m, "branch-and-cut")
    assert (result.status, result.objective) == ("optimal", truth)
    assert found[0] @ effort <= 150
    assert value(found[0]) <= 1.05 * truth
