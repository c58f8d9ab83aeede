"""Exercise 3, big-m.

Stationarity reads 10 - λ1 - 0.1 λ2 + 2 λ3 + λ4 - λ0 = 0, where λ0 belongs to y >= 0. At the optimum (7, 5), only c2 and
c3 bind, so 0.1 λ2 = 10 + 2 λ3, and λ2 is at least 100. No slack passes 12. So M must be at least 100.

With M = 50, only the edge of c1 is left, where λ1 = 10. The model then gives -11, at (1, 3). That point is bilevel
feasible, and no multiplier is near M, so nothing warns of the error.
"""

import pyomo.environ as pyo

import bilevel

ANSWER = 100


def build():
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(within=pyo.NonNegativeReals)
    model.follower = follower = bilevel.Follower()
    follower.y = y = pyo.Var(within=pyo.NonNegativeReals)
    follower.cost = pyo.Objective(expr=10 * y)
    follower.c1 = pyo.Constraint(expr=x + y >= 4)
    follower.c2 = pyo.Constraint(expr=0.1 * x - 0.1 * y <= 0.2)
    follower.c3 = pyo.Constraint(expr=x + 2 * y <= 17)
    follower.c4 = pyo.Constraint(expr=y <= 2 * x + 1)
    model.cost = pyo.Objective(expr=x - 4 * y)
    return model
