"""Exercise 7, bridge-toll.

Each town is a follower, and takes the bridge while the toll is at most what it saves: 2, 5 or 8. Between those values
the revenue rises with the toll, so one of them is optimal. They earn 2 * 600, 5 * 300 and 8 * 100, so the toll is 5.

At that toll the second town is indifferent. A pessimistic operator charges a little less, and never quite earns 1500.
"""

import pyomo.environ as pyo

import bilevel

ANSWER = 1500

DRIVERS = {"Ash": 300, "Birch": 200, "Cedar": 100}
DETOUR = {"Ash": 5, "Birch": 8, "Cedar": 11}
CROSSING = 3


def build():
    model = pyo.ConcreteModel()
    model.toll = pyo.Var(bounds=(0, 10))

    def town(block, name):
        block.crossing = pyo.Var(bounds=(0, DRIVERS[name]))
        around = DRIVERS[name] - block.crossing
        block.cost = pyo.Objective(expr=(CROSSING + model.toll) * block.crossing + DETOUR[name] * around)

    model.town = bilevel.Follower(list(DRIVERS), rule=town)
    crossings = sum(model.town[name].crossing for name in DRIVERS)
    model.revenue = pyo.Objective(expr=model.toll * crossings, sense=pyo.maximize)
    return model
