"""Exercise 1, polygon.

The polygon's corners are (1, 3), (3, 1), (7, 5) and (3, 7). The high-point relaxation takes (3, 7), at -25.

The follower responds with y = max(4 - x, x - 2), so the inducible region is the two lower edges. They form a V, which
is not convex. The leader pays -11 at (1, 3), a local optimum, -1 at (3, 1), and -13 at (7, 5).
"""

import pyomo.environ as pyo

import bilevel

ANSWER = -13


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
    return model
