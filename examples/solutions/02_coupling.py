"""Exercise 2, coupling.

The follower ignores the leader's constraint, and still responds with y = max(4 - x, x - 2). That keeps y >= x - 1 only
for x <= 2.5, so the leader is left with the edge from (1, 3) to (2.5, 1.5). Its best is -11, at (1, 3).

If the constraint is the follower's, the response becomes y = max(4 - x, x - 1), and the leader reaches -15 at
(19/3, 16/3). That beats exercise 1: a constraint on the follower can help the leader.
"""

import pyomo.environ as pyo

import bilevel

ANSWER = -11


def build():
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(within=pyo.NonNegativeReals)
    model.follower = follower = bilevel.Follower()
    follower.y = y = pyo.Var(within=pyo.NonNegativeReals)
    follower.cost = pyo.Objective(expr=y)
    follower.c1 = pyo.Constraint(expr=x + y >= 4)
    follower.c2 = pyo.Constraint(expr=x - y <= 2)
    follower.c3 = pyo.Constraint(expr=x + 2 * y <= 17)
    follower.c4 = pyo.Constraint(expr=y <= 2 * x + 1)
    model.cost = pyo.Objective(expr=x - 4 * y)
    model.coupling = pyo.Constraint(expr=y >= x - 1)
    return model
