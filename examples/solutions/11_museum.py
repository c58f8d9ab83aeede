"""Exercise 11, museum.

This is knapsack interdiction. The follower's variables are binary, so it has no KKT conditions.

The curator locks away the mask, the coin case and the dagger, and leaves the two most valuable pieces out. Together
they weigh 11 kg, so the thief takes only the vase, worth 13. Locking away the vase leaves a haul of 19.
"""

import pyomo.environ as pyo

import bilevel

ANSWER = 13

PIECES = ["vase", "clock", "mask", "coin case", "dagger"]
VALUE = dict(zip(PIECES, [13, 10, 9, 5, 3], strict=True))
WEIGHT = dict(zip(PIECES, [6, 5, 4, 3, 2], strict=True))
SHELVES = dict(zip(PIECES, [3, 2, 2, 1, 1], strict=True))


def build():
    model = pyo.ConcreteModel()
    model.locked = locked = pyo.Var(PIECES, within=pyo.Binary)
    model.safe = pyo.Constraint(expr=sum(SHELVES[piece] * locked[piece] for piece in PIECES) <= 4)
    model.thief = thief = bilevel.Follower()
    thief.taken = taken = pyo.Var(PIECES, within=pyo.Binary)
    thief.bag = pyo.Constraint(expr=sum(WEIGHT[piece] * taken[piece] for piece in PIECES) <= 10)
    thief.in_reach = pyo.Constraint(PIECES, rule=lambda _, piece: taken[piece] <= 1 - locked[piece])
    haul = sum(VALUE[piece] * taken[piece] for piece in PIECES)
    thief.haul = pyo.Objective(expr=haul, sense=pyo.maximize)
    model.loss = pyo.Objective(expr=haul)
    return model
