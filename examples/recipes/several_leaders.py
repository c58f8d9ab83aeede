"""Several leaders with a common follower, by diagonalization: each in turn best-responds to the others.

Two firms commit to their outputs, and a third then chooses its own. The loop may cycle, and an equilibrium need not
exist. So the answer comes with a proven limit on what each leader could gain by deviating alone.
"""

import pyomo.environ as pyo

import bilevel

COST = {"north": 1.0, "south": 2.0}
ENTRANT_COST, HIGHEST_PRICE = 1.5, 14.0


def build():
    """Returns one model that holds every leader's variable and objective."""
    model = pyo.ConcreteModel()
    model.output = pyo.Var(list(COST), bounds=(0, 10), initialize=0)
    model.entrant = entrant = bilevel.Follower()
    entrant.output = pyo.Var(bounds=(0, 10))
    price = HIGHEST_PRICE - sum(model.output.values()) - entrant.output
    entrant.profit = pyo.Objective(expr=(price - ENTRANT_COST) * entrant.output, sense=pyo.maximize)
    model.profit = pyo.Objective(list(COST), rule=lambda m, f: (price - COST[f]) * m.output[f], sense=pyo.maximize)
    return model


def solve_for(model, firm, *, may_move):
    """Solves the bilevel problem of one leader, with the others fixed. The model receives the solution."""
    model.profit.deactivate()
    model.profit[firm].activate()
    model.output.fix()
    if may_move:
        model.output[firm].unfix()
    result = bilevel.solve(model, gap=1e-5)
    if result.status != "optimal":
        raise RuntimeError(f"The problem of {firm} was not solved:\n{result}")
    return result


def gain_from_deviating(model, firm):
    """Returns the most that the leader can gain by changing its own decision, which is then put back."""
    decision = model.output[firm].value
    best = solve_for(model, firm, may_move=True).bound
    model.output[firm].value = decision
    return best - solve_for(model, firm, may_move=False).objective


def diagonalize(model, step_tolerance=0.02, rounds=20):
    """Leaves the last decisions in the model, and returns each leader's gain from deviating there."""
    for _ in range(rounds):
        before = model.output.extract_values()
        for firm in COST:
            solve_for(model, firm, may_move=True)
        if all(abs(model.output[firm].value - before[firm]) <= step_tolerance for firm in COST):
            break
    return {firm: gain_from_deviating(model, firm) for firm in COST}


if __name__ == "__main__":
    game = build()
    for name, gain in diagonalize(game).items():
        print(f"{name} makes {game.output[name].value:.2f}, and could gain at most {gain:.1g} by deviating.")
