"""Two-stage robust location and transport, by column-and-constraint generation.

    min over capacities   building cost + max over demands   min over shipments   shipping cost

The master MILP holds one copy of the shipments for each demand found so far, and gives a lower bound. One bilevel
solve, with nature as the leader, finds the worst demand for the master's capacities, and gives an upper bound.
A demand that could not be met would not be open to nature, so unmet demand is allowed, at a price.
"""

import math

import pyomo.environ as pyo

import bilevel

DEPOTS, TOWNS = range(3), range(3)
OPENING_COST, CAPACITY_COST, LARGEST = [300, 350, 280], [6, 9, 7], 120
SHIPPING_COST = [[4, 11, 8], [10, 3, 9], [7, 8, 5]]
SHORTAGE_COST = 40
DEMAND, SURGE = [40, 55, 35], [20, 15, 25]


def ship(block, capacity, surge):
    """Declares the second stage in a block, and returns its cost. `surge[t]` lies between 0 and 1."""
    block.flow = pyo.Var(DEPOTS, TOWNS, domain=pyo.NonNegativeReals)
    block.shortage = pyo.Var(TOWNS, domain=pyo.NonNegativeReals)
    block.supply = pyo.Constraint(DEPOTS, rule=lambda b, d: sum(b.flow[d, :]) <= capacity[d])
    block.demand = pyo.Constraint(
        TOWNS, rule=lambda b, t: sum(b.flow[:, t]) + b.shortage[t] >= DEMAND[t] + SURGE[t] * surge[t]
    )
    shipping = sum(SHIPPING_COST[d][t] * block.flow[d, t] for d, t in block.flow)
    return shipping + SHORTAGE_COST * sum(block.shortage.values())


def natures_problem(budget):
    """Returns the two inner levels. The capacities are a mutable Param, so the model is built once."""
    model = pyo.ConcreteModel()
    model.capacity = pyo.Param(DEPOTS, initialize=0, mutable=True)
    model.surge = pyo.Var(TOWNS, bounds=(0, 1))
    model.budget = pyo.Constraint(expr=sum(model.surge.values()) <= budget)
    model.recourse = bilevel.Follower()
    cost = ship(model.recourse, model.capacity, model.surge)
    model.recourse.cost = pyo.Objective(expr=cost)
    model.harm = pyo.Objective(expr=cost, sense=pyo.maximize)
    return model


def solve(budget=1.5, gap=1e-3):
    """Returns the capacities, and a lower and an upper bound on the total cost in the worst case."""
    master = pyo.ConcreteModel()
    master.is_open = pyo.Var(DEPOTS, domain=pyo.Binary)
    master.capacity = pyo.Var(DEPOTS, bounds=(0, LARGEST))
    master.needs_depot = pyo.Constraint(DEPOTS, rule=lambda m, d: m.capacity[d] <= LARGEST * m.is_open[d])
    building = sum(OPENING_COST[d] * master.is_open[d] + CAPACITY_COST[d] * master.capacity[d] for d in DEPOTS)
    master.worst = pyo.Var(bounds=(0, None))
    master.cost = pyo.Objective(expr=building + master.worst)
    master.scenario = pyo.Block(pyo.Any)
    master.cuts = pyo.ConstraintList()
    nature = natures_problem(budget)

    best, upper = None, math.inf
    while True:
        lower = pyo.SolverFactory("highs").solve(master).problem.lower_bound
        capacity = {d: max(master.capacity[d].value, 0.0) for d in DEPOTS}
        nature.capacity.store_values(capacity)
        result = bilevel.solve(nature, gap=gap / 2)
        if result.status != "optimal":
            raise RuntimeError(f"The worst demand was not proven:\n{result}")
        total = pyo.value(building) + result.bound  # The bound, not the objective: no demand costs more than that.
        if total < upper:
            best, upper = capacity, total
        if upper - lower <= gap * upper:
            return best, lower, upper
        scenario = master.scenario[len(master.scenario)]
        master.cuts.add(master.worst >= ship(scenario, master.capacity, nature.surge.extract_values()))


if __name__ == "__main__":
    capacities, lower, upper = solve()
    print("Capacities:", ", ".join(f"{size:.1f}" for size in capacities.values()))
    print(f"The worst case costs between {lower:.1f} and {upper:.1f}.")
