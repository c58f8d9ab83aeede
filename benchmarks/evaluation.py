"""Decisions evaluated in a CPU second: by `bilevel.Evaluator`, and by a loop written for the one model."""

from common import machine, use_free_solvers_on_one_core

use_free_solvers_on_one_core()

import time  # noqa: E402
from itertools import product  # noqa: E402

import highspy  # noqa: E402
import numpy as np  # noqa: E402
import pyomo.environ as pyo  # noqa: E402

import bilevel  # noqa: E402

BATCH, MOST_DECISIONS, MOST_SECONDS = 100, 3000, 1.0


def loaded(costs, upper, matrix, row_lower, row_upper, *, integer=False):
    """A HiGHS that minimizes costs @ y over 0 <= y <= upper and the rows."""
    solver = highspy.Highs()
    solver.silent()
    for column, cost in enumerate(costs):
        solver.addCol(cost, 0, upper, 0, [], [])
        if integer:
            solver.changeColIntegrality(column, highspy.HighsVarType.kInteger)
    for row, lowest, highest in zip(matrix, row_lower, row_upper, strict=True):
        solver.addRow(lowest, highest, np.count_nonzero(row), np.flatnonzero(row), row[row != 0])
    return solver


def production(size, *, integer=False):
    """A plant maximizes its profit within the resources that the leader allots."""
    draw, resources = np.random.default_rng(size), range(size // 2)
    needs = draw.uniform(1, 5, (len(resources), size)) * (draw.random((len(resources), size)) < 0.4)
    profit, emissions, stock = draw.uniform(1, 5, size), draw.uniform(0, 1, size), needs.sum(axis=1) + 1
    model = pyo.ConcreteModel()
    model.share = pyo.Var(resources, bounds=(0.2, 1))
    model.plant = plant = bilevel.Follower()
    plant.made = made = pyo.Var(range(size), bounds=(0, 3), domain=pyo.Integers if integer else pyo.Reals)
    plant.limit = pyo.Constraint(
        resources, rule=lambda _, i: sum(needs[i, j] * made[j] for j in made) <= stock[i] * model.share[i]
    )
    plant.profit = pyo.Objective(expr=sum(profit[j] * made[j] for j in made), sense=pyo.maximize)
    model.emissions = pyo.Objective(expr=sum(emissions[j] * made[j] for j in made))
    free, rows = np.full(len(resources), -np.inf), np.arange(len(resources), dtype=np.int32)
    solver = loaded(-profit, 3, needs, free, stock, integer=integer)
    solver.setOptionValue("mip_rel_gap", 0.0)

    def by_hand(shares):
        solver.changeRowsBounds(len(rows), rows, free, stock * shares)
        solver.run()
        return emissions @ solver.getSolution().col_value

    return model, by_hand


def tolls(width):
    """A driver takes the cheapest path across a grid, on every third arc of which the leader sets a toll."""
    nodes = list(product(range(width), repeat=2))
    arcs = [((i, j), head) for i, j in nodes for head in ((i + 1, j), (i, j + 1)) if head in nodes]
    incidence = np.array([[(node == tail) - (node == head) for tail, head in arcs] for node in nodes], dtype=float)
    supply = np.array([1.0] + [0.0] * (len(nodes) - 2) + [-1.0])
    lengths, tolled = np.random.default_rng(width).uniform(1, 9, len(arcs)), np.arange(0, len(arcs), 3, dtype=np.int32)
    model = pyo.ConcreteModel()
    model.toll = pyo.Var(tolled.tolist(), bounds=(0, 5))
    model.driver = driver = bilevel.Follower()
    driver.flow = flow = pyo.Var(range(len(arcs)), bounds=(0, 1))
    driver.balance = pyo.Constraint(
        range(len(nodes)),
        rule=lambda _, v: sum(incidence[v, a] * flow[a] for a in np.flatnonzero(incidence[v])) == supply[v],
    )
    paid = sum(model.toll[a] * flow[a] for a in model.toll)
    driver.cost = pyo.Objective(expr=paid + sum(lengths[a] * flow[a] for a in flow))
    model.revenue = pyo.Objective(expr=paid, sense=pyo.maximize)
    solver = loaded(lengths, 1, incidence, supply, supply)

    def by_hand(toll):
        solver.changeColsCost(len(tolled), tolled, lengths[tolled] + toll)
        solver.run()
        return toll @ np.array(solver.getSolution().col_value)[tolled]

    return model, by_hand


def households(count):
    """Each household splits a quota over 12 periods, with a logarithmic utility."""
    worth, periods = np.random.default_rng(count).uniform(2, 6, (count, 12)), range(12)
    model = pyo.ConcreteModel()
    model.price = pyo.Var(periods, bounds=(0.5, 3))

    def household(block, h):
        block.use = use = pyo.Var(periods, bounds=(0, None))
        block.quota = pyo.Constraint(expr=sum(use.values()) <= 15)
        block.cost = pyo.Objective(expr=sum(model.price[t] * use[t] - worth[h, t] * pyo.log(1 + use[t]) for t in use))

    model.household = bilevel.Follower(range(count), rule=household)
    revenue = sum(model.price[t] * each.use[t] for each in model.household.values() for t in periods)
    model.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)

    def by_hand(price):
        multiplier = np.zeros((count, 1))
        while True:
            use = np.maximum(worth / (price + multiplier) - 1, 0)
            excess = np.maximum(use.sum(axis=1) - 15, 0)
            if excess.max() < 1e-10:
                return (price * use).sum()
            multiplier[:, 0] += excess / ((use > 0) * worth / (price + multiplier) ** 2).sum(axis=1)

    return model, by_hand


def rate(evaluate, decisions):
    """The values of as many decisions as fit into the time, and how many that is for each CPU second."""
    values, started = [], time.process_time()
    while len(values) < len(decisions) and time.process_time() - started < MOST_SECONDS:
        values.extend(evaluate(decisions[len(values) : len(values) + BATCH]))
    return values, len(values) / (time.process_time() - started)


def compare(name, model, by_hand):
    evaluator = bilevel.Evaluator(model)
    decisions = np.random.default_rng(0).uniform(*evaluator.bounds.T, (MOST_DECISIONS, len(evaluator.bounds)))
    ours, our_rate = rate(lambda batch: evaluator(batch).objective, decisions)
    theirs, their_rate = rate(lambda batch: map(by_hand, batch), decisions)
    both = min(len(ours), len(theirs))
    agree = "" if np.allclose(ours[:both], theirs[:both], rtol=1e-6, atol=1e-6) else " The values differ."
    print(f"| {name} | {our_rate:,.0f} | {their_rate:,.0f} | {our_rate / their_rate:.2f} |{agree}", flush=True)


if __name__ == "__main__":
    print(machine())
    compare("an LP of 20 variables", *production(20))
    compare("an LP of 100 variables", *production(100))
    compare("a shortest path on 112 arcs", *tolls(8))
    compare("30 households with logarithmic utility", *households(30))
    compare("an integer program of 10 variables", *production(10, integer=True))
