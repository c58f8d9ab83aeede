"""Exercise 5, integer.

At x = 0 the follower has no feasible y. For x = 1 to 6 it responds with 3, 2, 2, 1, 1, 1, and the leader pays -10, -8,
-9, -7, -8, -9. The optimum is -10, at (1, 3).

With continuous variables the response is y = (13 - 2 x) / 5, and the optimum is -54/7, at x = 3/7. That is worse than
-10, so it is no lower bound. The high-point relaxation is one: it gives -15, at (3, 4).

The response y = 2 to x = 3 is feasible for 2 <= x <= 5. So every bilevel-feasible point has y <= 2, or x <= 1, or
x >= 6. This value-function cut removes (3, 4).
"""

import pyomo.environ as pyo

import bilevel

ANSWER = -10


def build():
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(within=pyo.Integers, bounds=(0, 6))
    model.follower = follower = bilevel.Follower()
    follower.y = y = pyo.Var(within=pyo.NonNegativeIntegers)
    follower.cost = pyo.Objective(expr=y)
    follower.c1 = pyo.Constraint(expr=2 * x + 5 * y >= 13)
    follower.c2 = pyo.Constraint(expr=x + y <= 7)
    follower.c3 = pyo.Constraint(expr=y <= x + 2)
    model.cost = pyo.Objective(expr=-x - 3 * y)
    return model
