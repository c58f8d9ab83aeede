"""A root, a fractional power, a log or a division restricts the level that holds it."""

import pytest
from builders import holding, level, model_of

import bilevel


@pytest.mark.parametrize("strategy", ["kkt", "value-function"])
@pytest.mark.parametrize("cost", ["(y - x)**1.5 + y", "(y - x)**2.5 + 2 * y"])
def test_an_answer_on_the_edge_of_a_domain_is_not_lost(strategy, cost):
    model = model_of(level("max y", x=(0, 6)), level(f"min {cost}", y=(0, 20)))
    result = bilevel.solve(model, strategy)
    assert (result.status, result.objective) == ("optimal", pytest.approx(6, rel=1e-4))


def test_a_leaders_domain_does_not_bind_the_follower():
    """The follower answers y = x, so the root exists only from x = 3."""
    model = model_of(level("min x + sqrt(y - 3)", x=(0, 6)), level("min y", "y >= x", y=(0, 20)))
    result = bilevel.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3, abs=2e-3))


@pytest.mark.parametrize("goal", ["min x + 1 / y", "min x - log(y)"])
def test_a_point_where_the_leaders_objective_is_undefined_is_no_solution(goal):
    model = model_of(level(goal, x=(0, 1)), level("min y", y=(0, 1)))
    assert bilevel.solve(model, time_limit=2).status in ("infeasible", "unknown", "rejected")


def test_a_division_leaves_the_follower_both_sides_of_its_pole():
    """1 / y**2 + (y - x)**2 / 100 has a well on each side of 0, and the deeper lies on the side of x."""
    model = model_of(level("min y", x=(-1, -1)), level("min 1 / y**2 + (y - x)**2 / 100", y=(-2, 2)))
    result = bilevel.solve(model, time_limit=60)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-2, abs=1e-3))


def test_a_log_of_rounding_error_is_undefined():
    model = model_of(level("min x", x=(0, 1)), level("max log(y - x - 0.1)", "y <= 0.30000000000000004", y=(0, 1)))
    certificate = bilevel.certify(holding(model, x=0.2, y=0.30000000000000004))
    assert "undefined at this point, but for rounding" in certificate.reasons[0]
