"""Exercise 10, checkpoints.

This is shortest-path interdiction: both levels have the same objective, with opposite senses. The follower sends one
unit of flow, which needs no integer variables, since a network's vertices are whole.

The three routes take 8 (S-A-T), 7 (S-B-T) and 6 (S-A-B-T). Checkpoints on S-A and B-T raise them to 13, 11 and 15.
Each of the other nine pairs leaves a route of 9 or less.
"""

import pyomo.environ as pyo

import bilevel

ANSWER = 11

TIME = {("S", "A"): 2, ("S", "B"): 4, ("A", "B"): 1, ("A", "T"): 6, ("B", "T"): 3}
DELAY = {("S", "A"): 5, ("S", "B"): 2, ("A", "B"): 3, ("A", "T"): 1, ("B", "T"): 4}
SUPPLY = {"S": 1, "A": 0, "B": 0, "T": -1}


def build():
    roads = list(TIME)
    model = pyo.ConcreteModel()
    model.checkpoint = pyo.Var(roads, within=pyo.Binary)
    model.staff = pyo.Constraint(expr=sum(model.checkpoint.values()) <= 2)
    model.driver = driver = bilevel.Follower()
    driver.flow = flow = pyo.Var(roads, bounds=(0, 1))

    def balance(_, place):
        leaving = sum(flow[start, end] for start, end in roads if start == place)
        entering = sum(flow[start, end] for start, end in roads if end == place)
        return leaving - entering == SUPPLY[place]

    driver.balance = pyo.Constraint(list(SUPPLY), rule=balance)
    hours = sum((TIME[road] + DELAY[road] * model.checkpoint[road]) * flow[road] for road in roads)
    driver.hours = pyo.Objective(expr=hours)
    model.hours = pyo.Objective(expr=hours, sense=pyo.maximize)
    return model
