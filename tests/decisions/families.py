"""Small random models with a discrete leader and linear followers, and their optimum by plain enumeration."""

import itertools
import math
import random

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy.optimize import linprog

import bilevel


def enumerated(model):
    """Two SciPy LPs for each decision. None if no decision has an acceptable optimal answer."""

    def own(block, kind):
        return list(block.component_data_objects(kind, descend_into=False))

    followers = [block for block in model.block_data_objects() if block is not model]
    decisions = [v for v in own(model, pyo.Var) if v.is_integer()]
    later = [v for v in model.component_data_objects(pyo.Var) if not v.is_integer()]

    def affine(expr):
        form = generate_standard_repn(expr, quadratic=False)
        found = dict(zip(map(id, form.linear_vars), form.linear_coefs, strict=True))
        return np.array([found.get(id(v), 0.0) for v in later]), form.constant

    def sides(blocks):
        for row in (row for block in blocks for row in own(block, pyo.Constraint)):
            terms, constant = affine(row.body)
            yield from ((s * terms, s * (end - constant)) for s, end in ((1, row.ub), (-1, row.lb)) if end is not None)

    def least(costs, rows):
        matrix, limits = zip(*rows, strict=True)
        return linprog(costs, np.array(matrix), limits, bounds=[v.bounds for v in later])

    (goal,), best = own(model, pyo.Objective), math.inf
    for values in itertools.product(*(range(v.lb, v.ub + 1) for v in decisions)):
        for variable, value in zip(decisions, values, strict=True):
            variable.fix(value)
        if any(limit < -1e-9 and not terms.any() for terms, limit in sides([model])):
            continue
        costs, rows = (
            sum(affine(o.expr * int(o.sense))[0] for f in followers for o in own(f, pyo.Objective)),
            [*sides(followers)],
        )
        if (first := least(costs, rows)).status == 0:
            terms, constant = affine(goal.expr * int(goal.sense))
            if (second := least(terms, [*rows, *sides([model]), (costs, first.fun + 1e-9)])).status == 0:
                best = min(best, second.fun + constant)
    for variable in decisions:
        variable.unfix()
        variable.set_value(None)
    return None if best == math.inf else best * int(goal.sense)


class Sketch:
    """A network of five nodes, four of whose arcs the leader can switch. Rows come in any sign and scale."""

    def __init__(self, seed, *, budget=True):
        self.random = rng = random.Random(seed)
        self.arcs = sorted(
            {(0, 1), (1, 4), (0, 2), (2, 3), (3, 4), *rng.sample(list(itertools.permutations(range(5), 2)), 6)}
        )
        self.model = model = pyo.ConcreteModel()
        model.x = pyo.Var(rng.sample(self.arcs, 4), within=pyo.Binary)
        flipped = rng.random() < 0.5
        self.hit = {a: (1 - model.x[a] if flipped else model.x[a]) if a in model.x else 0 for a in self.arcs}
        if budget:
            spent = sum(self.hit.values())
            model.budget = pyo.Constraint(expr=spent == 2 if rng.random() < 0.3 else spent <= rng.randint(1, 2))

    def numbers(self, low, high):
        return {a: self.random.randint(low, high) for a in self.arcs}

    def follower(self):
        block = bilevel.Follower()
        self.model.add_component(f"follower{len(list(self.model.block_data_objects()))}", block)
        block.rows = pyo.ConstraintList()
        return block

    def flow(self, block, supply, gain=None):
        flow = pyo.Var(self.arcs, within=pyo.NonNegativeReals)
        block.add_component(f"flow{len(block.rows)}", flow)
        for node in range(5):
            net = sum(flow[a] * ((a[0] == node) - (a[1] == node) * (gain[a] if gain else 1)) for a in self.arcs)
            block.rows.add(self.random.choice([1, -1, 3]) * (net - supply.get(node, 0)) == 0)
        return flow

    def total(self, weights, flow):
        return sum(weights[a] * flow[a] for a in self.arcs)

    def opposing(self, *goals, sense):
        for block, goal in goals:
            block.goal = pyo.Objective(expr=goal, sense=sense)
        weighted = sum(self.random.randint(1, 3) * goal for _, goal in goals)
        self.model.goal = pyo.Objective(expr=weighted - 0.25 * int(sense) * sum(self.hit.values()), sense=-sense)
        return self.model


def commodities(seed, count=2):
    """Goods share the arcs' capacities. With one, and no cost of transport, it is a maximum flow."""
    s = Sketch(seed)
    block, room, cost = s.follower(), s.numbers(1, 9), s.numbers(0, count - 1)
    block.sent = pyo.Var(range(count), within=pyo.NonNegativeReals)
    flows = [s.flow(block, {k: block.sent[k], 4 - k: -block.sent[k]}) for k in range(count)]
    for a in s.arcs:
        block.rows.add(sum(flow[a] for flow in flows) <= room[a] * (1 - s.hit[a]))
    gain = sum((4 + k) * block.sent[k] - s.total(cost, flow) for k, flow in enumerate(flows))
    return s.opposing((block, gain), sense=pyo.maximize)


def maximum_flow(seed):
    return commodities(seed, 1)


def supply_chain(seed):
    """Capacities bind, some costs are negative, and demand may have to be met."""
    s = Sketch(seed)
    block, room = s.follower(), s.numbers(2, 6)
    block.unmet = pyo.Var(bounds=(0, None if seed % 2 else 1))
    flow = s.flow(block, {0: 5 - block.unmet, 4: block.unmet - 5})
    for a in s.arcs:
        block.rows.add(flow[a] <= room[a] * (1 - s.hit[a]))
    return s.opposing((block, s.total(s.numbers(-2, 9), flow) + 30 * block.unmet), sense=pyo.minimize)


def blocked_paths(seed):
    """Some decisions leave no path, and are no solutions."""
    s, goals = Sketch(seed), []
    length, delay = s.numbers(0, 9), s.numbers(1, 9)
    for origin in (0, 2):
        flow = s.flow(block := s.follower(), {origin: 2, 4: -2})
        for a in s.arcs[::2]:
            block.rows.add(flow[a] <= 2 * (1 - s.hit[a]))
        goals.append((block, s.total({a: length[a] + delay[a] * s.hit[a] for a in s.arcs}, flow)))
    return s.opposing(*goals, sense=pyo.minimize)


def evasion(seed):
    s, goals = Sketch(seed), []
    gain = {a: percent / 100 for a, percent in s.numbers(40, 100).items()}
    for origin in (0, 2):
        block = s.follower()
        block.arrives = pyo.Var(within=pyo.NonNegativeReals)
        flow = s.flow(block, {origin: 1, 4: -block.arrives}, gain)
        for a in s.arcs:
            block.rows.add(flow[a] <= (1 if seed % 3 else 0.8) * (1 - s.hit[a]))
        goals.append((block, block.arrives))
    return s.opposing(*goals, sense=pyo.maximize)


def closures(seed, coupled=False):
    """Shortest routes, with many ties, and a leader that minds other things."""
    s, flows = Sketch(seed, budget=seed % 2), []
    for origin in (0, 2):
        flows.append(flow := s.flow(block := s.follower(), {origin: 1, 4: -1}))
        for a in s.arcs:
            block.rows.add(flow[a] <= 1 - s.hit[a])
        block.goal = pyo.Objective(expr=s.total(s.numbers(1, 4), flow))
    s.model.goal = pyo.Objective(expr=sum(s.total(s.numbers(-2, 9), flow) for flow in flows))
    if coupled:
        s.model.limit = pyo.Constraint(expr=s.total(s.numbers(0, 2), flows[0]) <= 2.5)
    return s.model


def coupled_closures(seed):
    return closures(seed, coupled=True)


def least_attack(seed):
    """The follower's cost is in a constraint of the leader's."""
    model = supply_chain(seed)
    model.del_component(model.budget)
    model.harm = pyo.Constraint(expr=model.follower1.goal.expr >= 25)
    model.goal.expr, model.goal.sense = sum((k + 1) * x for k, x in enumerate(model.x.values())), pyo.minimize
    return model


def facilities(seed):
    """One follower serves each customer from the nearest site left, so it falls into routes of one arc."""
    rng, model = random.Random(seed), pyo.ConcreteModel()
    model.x = pyo.Var(range(5), within=pyo.Binary)
    lost = [1 - x if seed % 2 else x for x in model.x.values()]
    model.budget = pyo.Constraint(expr=sum(rng.randint(1, 3) * x for x in lost) <= rng.randint(2, 7))
    model.follower = block = bilevel.Follower()
    block.serves = pyo.Var(range(3), range(5), within=pyo.NonNegativeReals)
    block.served = pyo.Constraint(range(3), rule=lambda _, i: sum(block.serves[i, :]) == 1)
    block.stands = pyo.Constraint(range(3), range(5), rule=lambda _, i, j: block.serves[i, j] <= 1 - lost[j])
    block.goal = pyo.Objective(expr=sum(rng.randint(1, 30) * share for share in block.serves.values()))
    model.goal = pyo.Objective(expr=block.goal.expr, sense=pyo.maximize)
    return model


def schedule(seed):
    """The leader delays tasks, and the follower hurries some. The multipliers are a flow along the critical path."""
    s = Sketch(seed)
    block, time, delay = s.follower(), s.numbers(2, 9), s.numbers(1, 9)
    tasks = [a for a in s.arcs if a[0] < a[1]]
    block.reached = pyo.Var(range(5), within=pyo.NonNegativeReals)
    block.saved = pyo.Var(tasks, bounds=(0, 2))
    for a in tasks:
        block.rows.add(block.reached[a[1]] >= block.reached[a[0]] + time[a] + delay[a] * s.hit[a] - block.saved[a])
    block.rows.add(sum(block.saved.values()) <= 3)
    return s.opposing((block, block.reached[4]), sense=pyo.minimize)


def slack_balances(seed):
    """Evasion with no variable for what arrives, and with balances that let flow be dropped."""
    s = Sketch(seed)
    block, gain = s.follower(), {a: percent / 100 for a, percent in s.numbers(40, 99).items()}
    block.flow = pyo.Var(s.arcs, within=pyo.NonNegativeReals)
    left = [sum(block.flow[a] * ((a[1] == n) * gain[a] - (a[0] == n)) for a in s.arcs) + int(n == 0) for n in range(5)]
    for node, rest in enumerate(left):
        block.rows.add(rest >= 0 if node == 4 or seed % 2 else rest == 0)
    for a in s.arcs:
        block.rows.add(block.flow[a] <= 1 - s.hit[a])
    return s.opposing((block, left[4]), sense=pyo.maximize)


def one_path(seed):
    """With one follower, the path's cost is a whole number of some unit."""
    s = Sketch(seed)
    flow, unit = s.flow(block := s.follower(), {0: 3, 4: -3}), (1, 0.3, 7)[seed % 3]
    length, delay = s.numbers(2, 9), s.numbers(1, 9)
    for a in s.arcs[seed % 2 :: 2]:
        block.rows.add(flow[a] <= 5 * (1 - s.hit[a]))
    cost = s.total({a: unit * (length[a] + delay[a] * s.hit[a]) for a in s.arcs}, flow)
    return s.opposing((block, cost), sense=pyo.minimize)


def unstructured(seed):
    """General integers in the follower's costs, coefficients and limits, and a continuous variable for the leader."""
    rng, model = random.Random(seed), pyo.ConcreteModel()
    model.x = pyo.Var(range(2), within=pyo.Integers, bounds=(-1, 2))
    model.later = pyo.Var(bounds=(0, 3))
    model.follower = block = bilevel.Follower()
    block.y = pyo.Var(range(3), bounds=(-1, 4))
    x, y = list(model.x.values()), list(block.y.values())

    def mix(variables):
        return sum(rng.choice([-3, -2, -1, 1, 2, 3]) * v for v in variables)

    block.rows = pyo.ConstraintList()
    for k in range(3):
        block.rows.add(mix([*y[k % 2 :], x[k % 2], *([x[0] * y[1]] if seed % 2 else [])]) <= rng.randint(0, 5))
    block.goal = pyo.Objective(expr=mix([*y, x[1] * y[0]]))
    model.limit = pyo.Constraint(expr=mix([*x, y[0]]) - model.later <= 1)
    model.goal = pyo.Objective(expr=mix([*x, *y, x[0] * y[2]]) + model.later)
    return model


FAMILIES = [maximum_flow, commodities, supply_chain, blocked_paths, evasion, closures, coupled_closures, least_attack]
FAMILIES += [facilities, schedule, slack_balances, one_path, unstructured]
