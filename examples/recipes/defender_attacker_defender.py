"""Defender, attacker, operator: three levels by column-and-constraint generation.

    min over protection   max over attacks   min over operation   cost

The master MILP holds one copy of the operator for each attack found so far, and gives a lower bound. One bilevel
solve finds the worst attack on the master's protection, and gives an upper bound. The operator must be feasible
after every attack, so unmet demand is allowed, at a price.
"""

import math

import pyomo.environ as pyo

import bilevel

CAPACITY = {"coal": 10, "gas": 8, "hydro": 6, "wind": 5, "oil": 7}
COST = {"coal": 3, "gas": 4, "hydro": 1, "wind": 0, "oil": 7}
DEMAND, SHORTAGE_COST = 22, 20
PLANTS = list(CAPACITY)


def operate(block, is_lost):
    """Declares the operator in a block, and returns its cost. `is_lost[p]` is linear, and 1 for a plant that is out."""
    block.output = pyo.Var(PLANTS, domain=pyo.NonNegativeReals)
    block.shortage = pyo.Var(bounds=(0, DEMAND))
    block.limit = pyo.Constraint(PLANTS, rule=lambda b, p: b.output[p] <= CAPACITY[p] * (1 - is_lost[p]))
    block.demand = pyo.Constraint(expr=sum(block.output.values()) + block.shortage >= DEMAND)
    return sum(COST[p] * block.output[p] for p in PLANTS) + SHORTAGE_COST * block.shortage


def attacker_problem(attacks):
    """Returns the two inner levels. The protection is a mutable Param, so the model is built once."""
    model = pyo.ConcreteModel()
    model.protected = pyo.Param(PLANTS, initialize=0, mutable=True)
    model.hit = pyo.Var(PLANTS, domain=pyo.Binary)
    model.budget = pyo.Constraint(expr=sum(model.hit.values()) <= attacks)
    model.operator = bilevel.Follower()
    cost = operate(model.operator, {p: model.hit[p] * (1 - model.protected[p]) for p in PLANTS})
    model.operator.cost = pyo.Objective(expr=cost)
    model.harm = pyo.Objective(expr=cost, sense=pyo.maximize)
    return model


def solve(protections=2, attacks=2, gap=1e-3):
    """Returns the plants to protect, and a lower and an upper bound on the cost after the worst attack."""
    master = pyo.ConcreteModel()
    master.protect = pyo.Var(PLANTS, domain=pyo.Binary)
    master.budget = pyo.Constraint(expr=sum(master.protect.values()) <= protections)
    master.worst = pyo.Var(bounds=(0, None))
    master.cost = pyo.Objective(expr=master.worst)
    master.after = pyo.Block(pyo.Any)
    master.cuts = pyo.ConstraintList()
    attacker = attacker_problem(attacks)

    best, upper = None, math.inf
    while True:
        lower = pyo.SolverFactory("highs").solve(master).problem.lower_bound
        protection = {p: round(master.protect[p].value) for p in PLANTS}
        attacker.protected.store_values(protection)
        result = bilevel.solve(attacker, gap=gap / 2)
        if result.status != "optimal":
            raise RuntimeError(f"The worst attack was not proven:\n{result}")
        if result.bound < upper:  # The bound, not the objective: no attack does more harm than that.
            best, upper = [p for p in PLANTS if protection[p]], result.bound
        if upper - lower <= gap * upper:
            return best, lower, upper
        is_lost = {p: round(attacker.hit[p].value) * (1 - master.protect[p]) for p in PLANTS}
        master.cuts.add(master.worst >= operate(master.after[len(master.after)], is_lost))


if __name__ == "__main__":
    protected, lower, upper = solve()
    print(f"Protect {' and '.join(protected)}. The worst case costs between {lower:.2f} and {upper:.2f}.")
