"""Exercise 12, power-bid.

The market operator is the follower, and the price is the shadow price of its balance.

With a bid below 20, the plant sells all 60 MW at the first rival's price of 20, and earns 600. From 20 to 35 it is the
marginal plant: it sells 55 MW at its own bid, and earns up to 25 * 55 = 1375. From 35 to 50 it sells only 15 MW, and
earns at most 600. So it bids 35, far above its cost.
"""

import pyomo.environ as pyo

import bilevel

ANSWER = 1375

OFFER = {1: 20, 2: 35, 3: 50}
CAPACITY = {1: 50, 2: 40, 3: 50}


def build():
    model = pyo.ConcreteModel()
    model.bid = pyo.Var(bounds=(0, 100))
    model.market = market = bilevel.Follower()
    market.ours = pyo.Var(bounds=(0, 60))
    market.theirs = theirs = pyo.Var(list(OFFER), bounds=lambda _, rival: (0, CAPACITY[rival]))
    market.balance = pyo.Constraint(expr=market.ours + sum(theirs.values()) == 105)
    market.cost = pyo.Objective(expr=model.bid * market.ours + sum(OFFER[rival] * theirs[rival] for rival in OFFER))
    price = market.dual(market.balance)
    model.profit = pyo.Objective(expr=(price - 10) * market.ours, sense=pyo.maximize)
    return model
