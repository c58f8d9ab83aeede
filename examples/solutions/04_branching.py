"""Exercise 4, branching.

The KKT conditions are 2 (y - x) + λ = 0, and 0 <= λ ⟂ 3 - y >= 0. Without complementarity the leader takes (4, 1), with
λ = 6 and the value 0. Both λ and the slack are positive, so we branch.

With λ = 0 we have y = x, and the best point is (2.5, 2.5), at 4.5. With y = 3, λ >= 0 means x >= 3, and the best point
is (4, 3), at 4. Both are bilevel feasible, and the second is optimal.
"""

import pyomo.environ as pyo

import bilevel

ANSWER = 4


def build():
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(bounds=(0, 6))
    model.follower = follower = bilevel.Follower()
    follower.y = y = pyo.Var()
    follower.cost = pyo.Objective(expr=(y - x) ** 2)
    follower.ceiling = pyo.Constraint(expr=y <= 3)
    model.cost = pyo.Objective(expr=(x - 4) ** 2 + (y - 1) ** 2)
    return model
