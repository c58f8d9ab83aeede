"""Exercise 8, duopoly.

If the leader makes x, the follower maximises (80 - x - y) y, and makes y = (80 - x) / 2. The price is then 60 - x / 2,
and the leader's profit is (50 - x / 2) x. That is largest at x = 50, with y = 15, a price of 35, and a profit of 1250.

If both chose at once (Cournot), x would be 100/3 and its profit 1111. Moving first is worth the difference.
"""

import pyomo.environ as pyo

import bilevel

ANSWER = 1250


def build():
    model = pyo.ConcreteModel()
    model.output = pyo.Var(bounds=(0, 100))
    model.rival = rival = bilevel.Follower()
    rival.output = pyo.Var(bounds=(0, 100))
    price = 100 - model.output - rival.output
    rival.profit = pyo.Objective(expr=(price - 20) * rival.output, sense=pyo.maximize)
    model.profit = pyo.Objective(expr=(price - 10) * model.output, sense=pyo.maximize)
    return model
