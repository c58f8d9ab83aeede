"""Substitution, splitting and tightening, each alone."""

import pyomo.environ as pyo
import pytest
from builders import level, model_of
from reductions.oracle import check, step_of

import bilevel

FREE, X = (None, None), (0, 3, int)


@pytest.mark.parametrize(
    ("follower", "kind"),
    [
        (level("min v", "v == (y - x)**2 + y", y=(0, 4), v=FREE), "convex"),
        (level("max v", "2 * v + x * y == 4 * y", y=(0, 4), v=(None, 3)), "linear"),
        (level("min v", "v >= (y - x)**2", y=(0, 4), v=(0, None)), "convex"),
        (level("min v", "v == a + b", "a == y**2", "b == -2 * x * y", y=(0, 4), v=FREE, a=FREE, b=FREE), "convex"),
        (level("min v - x * y", "v == y", "y <= 3 * n", v=(1, 2), y=(0, 4), n=(0, 1, int)), "integer"),
        (level("max y", "v == y**2 + x", y=(0, 4), v=(0, 5)), "convex"),
        (level("min v - x * y", "v == y**2", "v + y <= 2", y=(0, 4), v=FREE), "convex"),
    ],
)
def test_defined_variables(follower, kind):
    model = model_of(level("min profit", "profit == v - 2 * y + x", x=X, profit=FREE), follower)
    assert check(step_of("substitution", model)) == [kind]


@pytest.mark.parametrize(("billed", "paid"), [("v", "(y + z)"), ("(y + z)", "v")])
def test_both_levels_come_to_write_a_bill_alike(billed, paid):
    follower = level(f"min x * {paid} - 2 * y - z", "v == y + z", y=(0, 4), z=(0, 4), v=(0, None))
    step = step_of("substitution", model_of(level(f"max x * {billed}", x=X), follower))
    check(step)
    assert (step.after.leader.objective + step.after.followers[0].objective).degree() == 1


def test_definitions_keep_the_worst_answers():
    model = model_of(level("min v + y", x=X), level("min v", "v == (x - 1) * y", y=(0, 4), v=FREE))
    assert check(step_of("substitution", model, pessimistic=True)) == ["linear"]


def test_a_bound_that_only_a_priced_row_implies_still_widens_the_price():
    """At y = 1, the row and the bound on v share the marginal cost of 1 in any way."""
    model = model_of(level("min x", x=(0, 1)), level("min v", "y >= 1", "v == y - 1", y=(0, 4), v=(0, None)))
    model.goal.set_value(model.follower.dual(model.follower.row1) + model.x)
    assert bilevel.solve(model, workers=1).objective == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("pessimistic", [False, True])
def test_independent_parts(pessimistic):
    follower = level(
        "min (x - 1) * a + b - x * n - 2 * m + c * d + x**2",
        *("a + b >= 2", "2 * n + 3 * m <= 4 + x", "c + d >= 1"),
        **dict.fromkeys("abcd", (0, 3)) | {"n": (0, 3, int), "m": (0, 3, int)},
    )
    model = model_of(level("min a - 2 * b + n - m + c", x=(0, 2, int)), follower)
    assert check(step_of("independent-parts", model, pessimistic)) == ["integer", "not shown convex", "linear"]


def test_each_part_keeps_its_shadow_prices():
    follower = level("min x * a + 2 * b + c + 5 * d", "a + b == 2", "c + d == 4", **dict.fromkeys("abcd", (0, 3)))
    model = model_of(level("max x", x=(0, 3)), follower)
    first, second = (model.follower.dual(row) for row in (model.follower.row1, model.follower.row2))
    model.goal.set_value(first * model.follower.a + second)
    assert len(step_of("independent-parts", model).after.followers) == 2
    assert bilevel.solve(model, workers=1).objective == pytest.approx(2 * 2 + 5)


def test_many_parts_are_bundled():
    model = model_of(level("min x", x=X), level("min y", y=(0, 1)))
    f = model.follower
    f.z = pyo.Var(range(200), range(2), bounds=(0, 1))
    f.rows = pyo.Constraint(range(200), rule=lambda f, k: f.z[k, 0] + f.z[k, 1] >= model.x / 3)
    assert len(step_of("independent-parts", model).after.followers) == 64


@pytest.mark.parametrize(
    ("follower", "bounds"),
    [
        (level("min y**2 - (2 * x + 0.5) * y", y=(None, None, int)), (0, 4)),
        (level("min (x + 1) * y - z", "y + z <= 3", y=(1, 5), z=(0, 5)), (1, 1)),
        (level("max y - z", "y - z >= x", y=(1, 5), z=(0, 5)), (5, 5)),
    ],
)
def test_tighter_bounds(follower, bounds):
    step = step_of("dual-fixing", model_of(level("min y + x", x=X), follower), pessimistic=True)
    assert step.after.variables[1][1:3] == pytest.approx(bounds, rel=1e-5)
    check(step)


def test_a_free_polynomial_gets_bounds_that_hold_its_minima():
    """They lie at plus and minus the root of x."""
    step = step_of("dual-fixing", model_of(level("min y", x=X), level("min y**4 - 2 * x * y**2", y=FREE)))
    assert step.after.variables[1].upper == -step.after.variables[1].lower == pytest.approx(3**0.5, rel=1e-5)
    assert step.after.variables[1].upper >= 3**0.5


def test_terms_that_cancel_in_a_substitution_leave_a_tie():
    """0.1 * 3 is not 0.3 in floating point, but at x = 0 the follower does not care how much y it takes."""
    follower = level("min 0.3 * y + 0.1 * v + x * y", "v == 9 - 3 * y", y=(0, 3), v=FREE)
    step = step_of("substitution", model_of(level("max y", x=X), follower))
    assert step.after.followers[0].own_objective.linear == {}
