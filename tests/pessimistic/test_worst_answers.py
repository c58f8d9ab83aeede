"""The certificate's ties, against closed forms."""

import math

import pyomo.environ as pyo
import pytest
from builders import holding, level, model_of

import bilevel


def worst(model, **values):
    certificate = bilevel.certify(holding(model, **values), pessimistic=True)
    assert certificate.certified, certificate
    return certificate.pessimistic_objective


@pytest.mark.parametrize("kind", [(), (int,)], ids=["linear", "integer"])
@pytest.mark.parametrize("money", [1e-5, 1.0, 1e6])
@pytest.mark.parametrize(("error", "sold"), [(0, 0), (-2e-16, 0), (2e-16, 0), (-1e-9, 0), (-1e-6, 5), (-1e-4, 5)])
def test_rounding_does_not_decide_a_tie_and_a_margin_does(kind, money, error, sold):
    buyer = level(f"min (9 * price - {5.7 * money}) * packs", packs=(0, 5, *kind))
    model = model_of(level("max packs", price=(0, 10 * money)), buyer)
    assert worst(model, price=5.7 * money / 9 * (1 + error), packs=5) == sold


@pytest.mark.parametrize(("error", "tolled"), [(0, 0), (-3e-16, 0), (-1e-6, 1)])
def test_a_tie_between_two_routes_is_judged_by_their_own_costs(error, tolled):
    driver = level("min (0.1 + toll) * a + 0.3 * b + 1e7 * c", "a + b + c == 1", a=(0, None), b=(0, None), c=(0, None))
    assert worst(model_of(level("max a", toll=(0, 1)), driver), toll=0.2 * (1 + error), a=1, b=0, c=0) == tolled


@pytest.mark.parametrize("kind", [(), (int,)], ids=["linear", "integer"])
def test_a_small_difference_in_the_data_is_no_tie(kind):
    follower = level("min 1e8 * a + (1e8 + 1) * b", "a + b >= 1", a=(0, 1, *kind), b=(0, 1, *kind))
    assert worst(model_of(level("max a"), follower), a=1, b=0) == 1


@pytest.mark.parametrize(
    ("follower", "answer", "least"),
    [
        (level("min (0.1 * y + 0.3 * z - 0.3)**2", y=(0, 3), z=(0, 0.5)), (3, 0), 1.5),
        (level("min (y + z - 2)**2 + 1e-4 * z", y=(0, 3), z=(0, 3)), (2, 0), 2),
        (level("min exp(y + z) - exp(2) * (y + z)", y=(0, 3), z=(0, 1.5)), (2, 0), 0.5),
        (level("max log(y) + 2 * log(z)", "y + z <= 3", y=(0.1, 3), z=(0.1, 3)), (1, 2), 1),
        (level("min (y - 1)**4 + z", y=(0, 3), z=(0, 3)), (1, 0), 1),
        (level("max y + z", "y**2 + z**2 <= 2", y=(0, 3), z=(0, 3)), (1, 1), 1),
        (level("max z", "y**2 + z**2 <= 2", y=(-3, 3), z=(0, 1)), (1, 1), -1),
        (level("min abs(y - 1) + abs(y - 2) + z", y=(0, 3), z=(0, 1)), (2, 0), 1),
        (level("min (y**2 - 1)**2 + z", y=(-2, 2), z=(0, 1)), (1, 0), -1),
        (level("min (y**2 - 1)**2 + z - 1e-3 * y", y=(-1, 1), z=(0, 1)), (1, 0), 1),
        (level("min (y * z - 1)**2", y=(0, 4), z=(0, 2)), (1, 1), 0.5),
        (level("min (y - 1.5)**2 + z", y=(0, 4, int), z=(0, 2, int)), (2, 0), 1),
        (level("min y + 2 * z", "y + 2 * z >= 4.5", y=(0, 5), z=(0, 4, int)), (4.5, 0), 0.5),
    ],
)
def test_the_least_that_each_kind_of_follower_may_pick(follower, answer, least):
    assert worst(model_of(level("max y"), follower), y=answer[0], z=answer[1]) == pytest.approx(least, abs=2e-6)


@pytest.mark.parametrize("x", [3.3, 3.5777522231929115, 2.388206535800308])
def test_both_ends_of_a_dead_band_count(x):
    model = model_of(level("min (y - 3)**2", x=(0, 5)), level("min abs(y - x - 1) + abs(y - x + 1)", y=(-5, 10)))
    assert worst(model, x=x, y=x) == pytest.approx((abs(x - 3) + 1) ** 2, rel=1e-8)


def test_the_worst_is_taken_over_all_followers_together():
    model = model_of(level("min (a - b)**2"), first=level("min 0 * a", a=(0, 2)), second=level("min 0 * b", b=(1, 5)))
    assert worst(model, a=1, b=1) == pytest.approx(25)


def test_a_coupling_constraint_must_hold_for_every_answer():
    plant = level("min clean + dirty", "clean + dirty >= quota", clean=(0, 8000), dirty=(0, 8000))
    model = model_of(level("max quota", "dirty <= 4000", quota=(0, 9000)), plant)
    assert worst(model, quota=4000, clean=4000, dirty=0) == 4000
    assert bilevel.certify(holding(model, quota=6000, clean=6000))
    [violation] = bilevel.certify(model, pessimistic=True).violations
    assert (violation.name, violation.amount) == ("row1", pytest.approx(2000))


def test_an_objective_that_ties_make_endless():
    model = model_of(level("max -y"), level("min z", y=(0, None), z=(0, 1)))
    assert worst(model, y=0, z=0) == -math.inf


@pytest.mark.parametrize(("limit", "certified"), [(6, True), (5.9, False)])
def test_a_peak_limit_on_many_followers(limit, certified):
    model, hours = pyo.ConcreteModel(), range(120)

    def household(block, _):
        block.use = pyo.Var(hours, bounds=(0, 3), initialize=lambda _, t: 2 * (t % 4 == 0))
        block.need = pyo.Constraint(range(30), rule=lambda b, day: sum(b.use[4 * day + k] for k in range(4)) == 2)
        block.bill = pyo.Objective(expr=sum((1 + t % 4 // 3) * block.use[t] for t in hours))

    model.homes = bilevel.Follower(range(3), rule=household)
    model.peak = pyo.Constraint(
        hours, rule=lambda m, t: sum(h.use[t] for h in m.homes.values()) <= (limit if t == 5 else 6)
    )
    model.cost = pyo.Objective(expr=sum(t % 4 * h.use[t] for h in model.homes.values() for t in hours))
    certificate = bilevel.certify(model, pessimistic=True)
    assert (certificate.certified, certificate.pessimistic_objective) == (certified, pytest.approx(3 * 30 * 2 * 2))
