import pytest
from builders import level, model_of, seller_and_buyer

import bilevel


def test_it_reaches_the_closed_form_with_a_quadratic_follower_and_proves_nothing():
    result = bilevel.solve(seller_and_buyer(), "padm")
    assert (result.status, result.bound, result.objective) == ("feasible", None, pytest.approx(10.125, rel=1e-4))


@pytest.mark.parametrize(("domain", "best"), [((0, 4), 2.5), ((0, 4, int), 2)])
def test_it_leaves_the_high_point_for_the_followers_response(domain, best):
    # The leader would like y = 9, and gets y = x.
    model = model_of(level("max y", "2 * x <= 5", x=domain), level("min y", "y >= x", y=(0, 9)))
    assert bilevel.solve(model, "padm", reductions=False).objective == pytest.approx(best)


def test_it_declines_an_integer_follower():
    model = model_of(level("max y", x=(0, 4)), level("min y", "2 * y >= x", y=(0, 9, int)))
    with pytest.raises(bilevel.Unsupported, match="need a convex follower"):
        bilevel.solve(model, "padm")


@pytest.mark.slow
def test_it_comes_near_the_optimal_tariff():
    model = bilevel.load("energy-pricing", periods=4)
    optimum = bilevel.solve(model, "tariff-decomposition").objective
    assert bilevel.solve(model, "padm").objective == pytest.approx(optimum, rel=1e-3)
