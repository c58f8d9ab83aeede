"""Bounds from the followers' structure, merit-order cuts and hulls, against models that use none of them."""

import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel


def plain_optimum(model):
    """The user's constant turns every such device off, and this one is far above these models' multipliers."""
    return bilevel.solve(model, "kkt", complementarity="big-m", big_m=1e3, solver="scip").objective


def prosumer(seed):
    rng, hours, model = random.Random(seed), range(3), pyo.ConcreteModel()
    model.buy, model.sell = pyo.Var(hours, bounds=(8, 30)), pyo.Var(hours, bounds=(2, 7 + seed % 2))
    model.mean = pyo.Constraint(expr=sum(model.buy.values()) <= 55)
    model.home = home = bilevel.Follower()
    home.bought, home.sold = (pyo.Var(hours, within=pyo.NonNegativeReals) for _ in range(2))
    home.charge, home.discharge, home.stored = (pyo.Var(hours, bounds=(0, rng.randint(1, 4))) for _ in range(3))
    home.rows = pyo.ConstraintList()
    for t in hours:
        home.rows.add(home.bought[t] - home.sold[t] + home.discharge[t] - home.charge[t] == rng.randint(-3, 4))
        home.rows.add(home.stored[t] == home.stored[(t - 1) % 3] + 0.9 * home.charge[t] - home.discharge[t] / 0.9)
    home.bill = pyo.Objective(expr=sum(model.buy[t] * home.bought[t] - model.sell[t] * home.sold[t] for t in hours))
    supply = sum(rng.randint(8, 20) * (home.bought[t] - home.sold[t]) for t in hours)
    model.profit = pyo.Objective(expr=home.bill.expr - supply, sense=pyo.maximize)
    return model


def auction(seed):
    """Offers and bids, some at one price, with the balance in any sign and scale."""
    rng, model = random.Random(seed), pyo.ConcreteModel()
    model.price, model.size = pyo.Var(bounds=(0, 12)), pyo.Var(bounds=(0, 9))
    model.market = market = bilevel.Follower()
    market.offer = pyo.Var(range(5), bounds=lambda *_: (rng.randint(0, 1), rng.randint(3, 6)))
    market.bid = pyo.Var(range(3), bounds=lambda *_: (0, rng.randint(2, 5)))
    market.own = pyo.Var(within=pyo.NonNegativeReals)
    market.limit = pyo.Constraint(expr=market.own <= model.size)
    factor = rng.choice([1, -1, 4])
    surplus = sum(market.offer.values()) + market.own - sum(market.bid.values())
    market.balance = pyo.Constraint(expr=factor * surplus == factor * 14.5)
    offers, bids = (sum(rng.randint(1, 8) * v for v in side.values()) for side in (market.offer, market.bid))
    market.cost = pyo.Objective(expr=offers - bids + model.price * market.own)
    model.profit = pyo.Objective(expr=(factor * market.dual(market.balance) - 1.5) * market.own, sense=pyo.maximize)
    return model


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", [prosumer, auction])
def test_bounds_and_cuts_keep_the_optimum(family, seed):
    result = bilevel.solve(family(seed), "kkt", heuristics=False)
    assert (result.status, result.objective) == ("optimal", pytest.approx(plain_optimum(family(seed)), abs=0.02))
    assert "discarded_bound" not in result.details


def test_a_merit_order_gets_cuts():
    assert bilevel.solve(auction(0), "kkt").details["merit_order_cuts"] > 0


def test_hulls_prove_a_tariff_with_curved_demand():
    """Demand is log(a / price), so a price is best where its marginal profit is the multiplier of the cap."""
    worth, cost = np.linspace(3, 9, 8), np.linspace(0.9, 0.2, 8)
    model = pyo.ConcreteModel()
    model.price = pyo.Var(range(8), bounds=(0.5, 2.9))
    model.cap = pyo.Constraint(expr=sum(model.price.values()) <= 12)
    model.buyer = buyer = bilevel.Follower()
    buyer.use = pyo.Var(range(8), bounds=(0, 5))
    buyer.cost = pyo.Objective(
        expr=sum(model.price[t] * buyer.use[t] + worth[t] * pyo.exp(-buyer.use[t]) for t in range(8))
    )
    model.profit = pyo.Objective(
        expr=sum((model.price[t] - cost[t]) * buyer.use[t] for t in range(8)), sense=pyo.maximize
    )
    prices = np.linspace(0.5, 2.9, 2000)[:, None]
    profits = (prices - cost) * np.log(worth / prices)
    best = min((profits - m * prices).max(axis=0).sum() + 12 * m for m in np.linspace(0, 1, 500))
    result = bilevel.solve(model, "kkt")
    assert (result.status, result.details["curves_enclosed"]) == ("optimal", 8)
    assert math.isclose(result.objective, best, rel_tol=2e-4) and result.bound >= best * (1 - 1e-5)


def test_kkt_alone_proves_the_papers_tariff():
    result = bilevel.solve(bilevel.load("energy-pricing"), "kkt", gap=1e-3)
    assert (result.status, result.objective) == ("optimal", pytest.approx(75_935.74, rel=1e-3))
    assert result.bound >= 75_935.73
