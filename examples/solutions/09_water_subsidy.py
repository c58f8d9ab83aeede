"""Exercise 9, water-subsidy.

The farmer need not keep the water target, so it is the leader's constraint. In the follower's block it would be a
quota, and no subsidy would be needed.

Without a subsidy the farmer grows 20 ha of vegetables and 80 of wheat, and uses 360. At 150 a hectare, lentils earn as
much as wheat. Each hectare that changes saves 2, so 55 must change, which costs 150 * 55 = 8250.
"""

import pyomo.environ as pyo

import bilevel

ANSWER = 8250

MARGIN = {"wheat": 400, "lentils": 250, "vegetables": 700}
WATER = {"wheat": 3, "lentils": 1, "vegetables": 6}
MOST = {"wheat": 100, "lentils": 60, "vegetables": 20}


def build():
    model = pyo.ConcreteModel()
    model.subsidy = pyo.Var(bounds=(0, 500))
    model.farmer = farmer = bilevel.Follower()
    farmer.area = area = pyo.Var(list(MOST), bounds=lambda _, crop: (0, MOST[crop]))
    paid = model.subsidy * area["lentils"]
    farmer.land = pyo.Constraint(expr=sum(area.values()) <= 100)
    farmer.income = pyo.Objective(expr=sum(MARGIN[crop] * area[crop] for crop in area) + paid, sense=pyo.maximize)
    model.target = pyo.Constraint(expr=sum(WATER[crop] * area[crop] for crop in area) <= 250)
    model.cost = pyo.Objective(expr=paid)
    return model
