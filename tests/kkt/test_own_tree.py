"""The branch-and-bound for linear conditions, against SCIP's on the same conditions."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import bilevel


def random_model(seed, curved, priced):
    """With `curved` or `priced`, the multipliers share rows or the objective with the other variables."""
    random, size = np.random.default_rng(seed), 5
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(0, 10))
    model.follower = follower = bilevel.Follower()
    follower.y = pyo.Var(range(size), bounds=(0, 10))
    x, y = list(model.x.values()), list(follower.y.values())

    def mix(variables, low=-9):
        return sum(int(random.integers(low, 10) or 1) * variable for variable in variables)

    follower.rows = pyo.Constraint(range(4), rule=lambda _, i: mix(x + y, -4) <= int(random.integers(20, 80)))
    follower.goal = pyo.Objective(expr=mix(y) + (mix([v**2 for v in y[:3]], 1) - 9 * x[0] * y[0] if curved else 0))
    model.goal = pyo.Objective(expr=mix(x + y) + (-3 * follower.dual(follower.rows[0]) if priced else 0))
    return model


@given(seed=st.integers(0, 10**6), curved=st.booleans(), priced=st.booleans(), heuristics=st.booleans())
@example(seed=69, curved=False, priced=True, heuristics=False)
@example(seed=4974, curved=False, priced=False, heuristics=False)
def test_both_searches_prove_the_same_value(seed, curved, priced, heuristics):
    ours = bilevel.solve(random_model(seed, curved, priced), "kkt", heuristics=heuristics)
    scips = bilevel.solve(random_model(seed, curved, priced), "kkt", solver="scip", heuristics=False)
    assert "nodes" in ours.details and "nodes" not in scips.details
    assert (ours.status, scips.status) == ("optimal", "optimal")
    assert ours.objective == pytest.approx(scips.objective, rel=2e-4, abs=2e-4)


def test_a_follower_of_many_loose_parts_is_handed_to_the_general_solver():
    """Each need is met by the cheaper of two goods, so the best price is one of the rivals'."""
    rivals, needs = [0.5 + k % 9 for k in range(50)], [1 + k / 50 for k in range(50)]
    model = pyo.ConcreteModel()
    model.price = pyo.Var(bounds=(0, 10))
    model.buyer = buyer = bilevel.Follower()
    buyer.ours, buyer.theirs = pyo.Var(range(50), bounds=(0, 2)), pyo.Var(range(50), bounds=(0, 2))
    buyer.need = pyo.Constraint(range(50), rule=lambda _, k: buyer.ours[k] + buyer.theirs[k] >= needs[k])
    bill = model.price * sum(buyer.ours.values())
    buyer.cost = pyo.Objective(expr=bill + sum(rivals[k] * buyer.theirs[k] for k in range(50)))
    model.revenue = pyo.Objective(expr=bill, sense=pyo.maximize)
    best = max(price * sum(n for n, rival in zip(needs, rivals, strict=True) if rival >= price) for price in rivals)
    result = bilevel.solve(model, "kkt", time_limit=120, reductions=False)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))
    assert result.details["nodes"] < 5000
