"""Exercise 6, ties.

Every split with y + z = x is optimal for the follower, so y lies between max(0, x - 2) and min(x, 3).

An optimistic leader counts on the largest y. It takes x = 3 and expects 6, but may get as little as 0. A pessimistic
leader counts on the smallest, and has 3 max(0, x - 2) - x. That is largest at x = 5, where it is 4 and no tie is left.
"""

import pyomo.environ as pyo

import bilevel

ANSWER = 4
PESSIMISTIC = True


def build():
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(bounds=(0, 5))
    model.follower = follower = bilevel.Follower()
    follower.y = y = pyo.Var(bounds=(0, 3))
    follower.z = z = pyo.Var(bounds=(0, 2))
    follower.output = pyo.Objective(expr=y + z, sense=pyo.maximize)
    follower.budget = pyo.Constraint(expr=y + z <= x)
    model.profit = pyo.Objective(expr=3 * y - x, sense=pyo.maximize)
    return model
