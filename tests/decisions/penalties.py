"""Models in which a regret that is tiny beside the follower's whole cost would be worth much to the leader.

Each function returns a model, which minimises, and its optimum in closed form.
"""

import random

import pyomo.environ as pyo

import bilevel


def _frame(integer_follower):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.Binary)
    model.follower = follower = bilevel.Follower()
    follower.rows = pyo.ConstraintList()
    follower.is_open = pyo.Var(domain=pyo.Binary if integer_follower else pyo.UnitInterval)
    return model, follower


def penalised_grid(seed, *, integer_follower=False):
    """Moving power between two towns that both shed load saves no fine, so none is moved."""
    rng = random.Random(seed)
    fine, first, second = rng.uniform(1e6, 9e6), rng.randint(2, 5), rng.randint(3, 9)
    model, grid = _frame(integer_follower)
    grid.moved = pyo.Var(bounds=(0, None))
    grid.shed = pyo.Var([1, 2], bounds=(0, 20))
    grid.rows.add(grid.moved <= grid.is_open + model.x)
    grid.rows.add(grid.shed[1] >= first + grid.moved)
    grid.rows.add(grid.shed[2] >= second - grid.moved)
    grid.cost = pyo.Objective(expr=grid.moved + fine * (grid.shed[1] + grid.shed[2]))
    model.goal = pyo.Objective(expr=0.001 * model.x - grid.shed[1])
    return model, -first


def near_tie(seed, *, integer_follower=False):
    """The leader's goods are a cent dearer than the rival's, so they only fill what the rival cannot supply."""
    rng = random.Random(seed)
    price, need, stock = rng.uniform(1e5, 1e6), rng.randint(5, 9), rng.randint(3, 4)
    model, buyer = _frame(integer_follower)
    buyer.ours, buyer.theirs = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    buyer.rows.add(buyer.ours + buyer.theirs >= need)
    buyer.rows.add(buyer.theirs <= stock - model.x)
    buyer.rows.add(buyer.theirs <= 10 * buyer.is_open)
    buyer.cost = pyo.Objective(expr=(price + 0.01) * buyer.ours + price * buyer.theirs)
    model.goal = pyo.Objective(expr=0.5 * model.x - buyer.ours)
    return model, stock - need - 0.5
