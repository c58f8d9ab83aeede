"""Small random flow followers that meet the conditions of a special bound or just miss one, and brute force for them.

The leader has three binaries. Everything here is solved by SciPy, one decision at a time.
"""

import itertools
import math
import random
from functools import cache, partial

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, LinearConstraint, milp

import bilevel
from bilevel.toolkit import Row
from bilevel.toolkit.conversion import analyse

DECISIONS = [dict(enumerate(values)) for values in itertools.product((0.0, 1.0), repeat=3)]
ARCS = [(0, 1), (1, 3), (0, 2), (2, 3), (1, 2), (2, 1), (0, 3)]

SHAPES = ["path", "maximum flow", "supply", "market", "dense"]
NEAR_MISSES = [
    "",
    "gains",
    "a gaining cycle",
    "three entries",
    "an entry that the leader sets",
    "negative costs",
    "free arcs",
    "fractional costs",
    "costs that the leader sets",
    "a supply that the leader sets",
    "two origins",
    "loose balances",
    "a positive lower bound",
    "a negative lower bound",
    "small capacities",
    "half-closed arcs",
    "a shared capacity",
    "a fractional bound on a binary",
    "a product among the leader's rows",
    "a shadow price",
    "a coupling constraint",
    "a bilinear leader",
    "tolls in place of closures",
    "a binary that narrows a whole cut",
]


def _market(rng, miss, x, block):
    """Offers fill one balance in the order of their costs. Returns the quantities and the cost."""
    block.y = y = pyo.Var(range(5), bounds=lambda *_: (rng.choice([0, 0, 1]), rng.randint(2, 4)))
    entries = [rng.choice([1, 1, 2, -1] if miss == "gains" else [1]) for _ in y]
    if miss == "an entry that the leader sets":
        entries[0] = 1 + x[0]
    surplus = sum(entry * y[k] for k, entry in enumerate(entries)) - 5 - 2 * x[1]
    block.rows.add(surplus >= 0 if miss == "loose balances" else rng.choice([1, -2]) * surplus == 0)
    block.rows.add(y[4] <= 1 + 3 * x[2])
    if miss in ("three entries", "a shared capacity"):
        block.rows.add(y[0] + y[1] <= 3)
    costs = [rng.randint(-3 if miss == "negative costs" else 1, 6) for _ in y]
    if miss in ("costs that the leader sets", "a bilinear leader"):
        costs[1] += 3 * x[0]
    return list(y.values()), sum(cost * y[k] for k, cost in enumerate(costs))


def _dense(rng, miss, x, block):
    """Rows with no structure. The centre of the box is strictly feasible, unless the capacities are small."""
    block.y = y = pyo.Var(range(3), bounds=(0, 4))
    for k in range(3):
        body = sum(rng.choice([-3, -2, -1, 1, 2, 3]) * (amount - 2) for amount in y.values()) + x[k] - x[(k + 1) % 3]
        block.rows.add(body <= (0 if miss == "small capacities" else 2))
    return list(y.values()), sum(rng.choice([-4, -1, 2, 5]) * amount for amount in y.values())


def _balances(rng, shape, miss, x, block):
    y, sent = block.y, {"path": 2, "supply": 4}.get(shape)
    if shape != "path":
        block.spare = pyo.Var(bounds=(0, None))
        sent = block.spare if sent is None else sent - block.spare
    if miss == "a supply that the leader sets":
        sent = sent + x[0]
    supplies = {0: sent, 1: 1, 3: -sent - 1} if miss == "two origins" else {0: sent, 3: -sent}
    gain = dict.fromkeys(ARCS, 1)
    if miss == "gains":
        gain = {arc: rng.choice([0.5, 0.8, 1]) for arc in ARCS}
    gain[1, 2] = {"a gaining cycle": 1.5, "an entry that the leader sets": 1 + x[1]}.get(miss, gain[1, 2])
    for node in range(3 if miss == "gains" and rng.random() < 0.5 else 4):
        out = sum(y[arc] * (int(arc[0] == node) - int(arc[1] == node) * gain[arc]) for arc in ARCS) - supplies.get(
            node, 0
        )
        if miss == "three entries" and node == 2:
            out += y[0, 1]
        block.rows.add(out <= 0 if miss == "loose balances" and node else rng.choice([1, -1, 3]) * out == 0)


def _network(shape, rng, miss, x, block):
    """Flow goes from node 0 to node 3, and each binary closes an arc. Returns the flows and the cost."""
    block.y = y = pyo.Var(ARCS, bounds=(0, None))
    y[rng.choice(ARCS)].setlb({"a positive lower bound": 0.5, "a negative lower bound": -1}.get(miss, 0))
    _balances(rng, shape, miss, x, block)
    open_share = dict.fromkeys(ARCS, 1)
    for k, arc in enumerate(rng.sample(ARCS, 3)):
        open_share[arc] = 1 - x[k] * (0.75 if miss == "half-closed arcs" else 1)
    if miss == "tolls in place of closures":
        open_share = dict.fromkeys(ARCS, 1)
    if miss == "a binary that narrows a whole cut":
        open_share |= {arc: 1 - x[0] / 4 for arc in ARCS if arc[0] == 0}
    for arc in ARCS:
        is_ample = shape == "path" and miss != "small capacities"
        block.rows.add(y[arc] <= (3 if is_ample else rng.randint(1, 4)) * open_share[arc])
    if miss == "a shared capacity":
        block.rows.add(sum(y[arc] for arc in rng.sample(ARCS, 2)) <= 3)
    least = {"negative costs": -4, "free arcs": 0}.get(miss, 1)
    costs = {arc: 0 if shape == "maximum flow" else rng.randint(least, least + 8) for arc in ARCS}
    if miss in ("free arcs", "negative costs"):
        costs[1, 2], costs[2, 1] = least / 4, 0
    if miss == "fractional costs":
        costs[rng.choice(ARCS)] += 0.37
    if miss in ("costs that the leader sets", "a bilinear leader"):
        costs[rng.choice(ARCS)] += 3 * x[0]
    cost = sum(costs[arc] * y[arc] for arc in ARCS)
    if miss == "tolls in place of closures":
        block.tolls = pyo.Expression(expr=sum(3 * x[k] * y[arc] for k, arc in enumerate(rng.sample(ARCS, 3))))
        cost += block.tolls
    if shape != "path":
        cost += block.spare * (-1 if shape == "maximum flow" else 25)
    return list(y.values()), cost


@cache
def drawn(shape, miss, seed):
    """Returns the structure. With an even seed the leader opposes the follower, unless the near miss forbids it."""
    rng, model = random.Random(f"{shape} {miss} {seed}"), pyo.ConcreteModel()
    model.x = x = pyo.Var(range(3), within=pyo.Binary)
    model.budget = pyo.Constraint(expr=sum(x.values()) <= 2)
    if miss == "a fractional bound on a binary":
        model.duty = pyo.Constraint(expr=10 * x[0] >= 3 - x[1])
    model.follower = block = bilevel.Follower()
    block.rows = pyo.ConstraintList()
    build = {"market": _market, "dense": _dense}.get(shape, partial(_network, shape))
    y, cost = build(rng, miss, x, block)
    block.cost = pyo.Objective(expr=cost)
    goal = -2 * cost if seed % 2 == 0 else sum(rng.randint(-5, 5) * amount for amount in y)
    if miss == "a product among the leader's rows":
        model.permit = pyo.Constraint(expr=x[0] * x[1] + x[2] >= 1)
    if miss == "a shadow price":
        price = block.dual(block.rows[1])
        model.cap = pyo.Constraint(expr=(-200, price, 200))
        goal += rng.choice([-1, 1]) * price
    if miss == "a coupling constraint":
        model.limit = pyo.Constraint(expr=y[0] <= 0.7 if seed % 2 else cost <= rng.randint(8, 40))
    if miss == "a bilinear leader":
        goal += rng.choice([-4, 4]) * x[0] * y[1]
    if hasattr(block, "tolls"):
        goal -= block.tolls
    model.goal = pyo.Objective(expr=goal)
    return analyse(model)


def optimum(program):
    """The optimal value and point of a MILP: (inf, None) if it is infeasible, and (-inf, None) if it is unbounded."""
    assert program.is_linear and not (program.sos1 or program.indicators)
    order, variables = list(program.variables), program.variables.values()

    def dense(expr):
        slopes = expr.linear
        return [slopes.get(j, 0.0) for j in order]

    rows = LinearConstraint(
        np.array([dense(row.body) for row in program.rows]),
        [row.lower - row.body.constant for row in program.rows],
        [row.upper - row.body.constant for row in program.rows],
    )
    bounds = Bounds([v.lower for v in variables], [v.upper for v in variables])
    integers = [v.integer for v in variables]
    options = {"mip_rel_gap": 0, "presolve": False}
    found = milp(dense(program.objective), constraints=rows, bounds=bounds, integrality=integers, options=options)
    if found.status != 0:
        return {2: math.inf, 3: -math.inf}[found.status], None
    return found.fun + program.objective.constant, dict(zip(order, found.x, strict=True))


def at(decision, program):
    """The program with the decision put in. Unlike `Program.fix`, it keeps the rows that become constant."""
    fixed = program.fix(decision)
    fixed.rows = [row.substitute(decision) for row in program.rows]
    return fixed


def optimal_responses(problem, decision):
    """The follower's least cost, and the program of its optimal responses that the leader's constraints allow."""
    (follower,) = problem.followers
    program = at(decision, problem.program(follower.variables, follower.rows, follower.own_objective))
    least, _ = optimum(program)
    if math.isinf(least):
        return least, None
    program.rows.append(Row(program.objective, upper=least + 1e-9))
    program.rows += [r.substitute(decision) for r in problem.leader.rows if r.body.variables.isdisjoint(follower.duals)]
    return least, program


@cache
def feasible_decisions(problem):
    """(decision, the follower's least cost, the leader's least value without shadow prices, the response there)."""
    found = []
    for decision in DECISIONS:
        if any(row.body.variables <= decision.keys() and row.excess(decision) for row in problem.leader.rows):
            continue
        least, program = optimal_responses(problem, decision)
        if program is not None:
            program.objective = problem.leader.objective.substitute(
                decision | dict.fromkeys(problem.followers[0].duals, 0)
            )
            value, response = optimum(program)
            if response is not None:
                found.append((decision, least, value, response))
    return found
