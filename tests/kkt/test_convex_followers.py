"""Nonlinear problems, against their closed forms."""

import math

import pytest
from builders import level, model_of, seller_and_buyer

import bilevel


def cournot():
    """Each firm sells (12 - tax) / 3, so the tax earns most at 6."""
    return model_of(
        level("max tax * (a + b)", tax=(0, 12)),
        first=level("max (12 - a - b - tax) * a", a=(0, 12)),
        second=level("max (12 - a - b - tax) * b", b=(0, 12)),
    )


def supply_chain():
    """retail = (10 + wholesale) / 2 and sold = 10 - retail, so the wholesale price is best at 5."""
    return model_of(
        level("max wholesale * sold", wholesale=(0, 10)),
        shop=level("max (retail - wholesale) * (10 - retail)", retail=(0, 10)),
        buyer=level("max 10 * sold - sold**2 / 2 - retail * sold", sold=(0, 10)),
    )


def exponential_utility():
    """y = -log(price), and -price log(price) peaks at 1/e."""
    return model_of(level("max price * y", price=(0.05, 1)), level("min price * y + exp(-y)", y=(0, 10)))


def logarithmic_utility():
    """y = 4/price - 1, and (price - 1) y peaks at price 2."""
    return model_of(level("max (price - 1) * y", price=(1, 4)), level("max 4 * log(1 + y) - price * y", y=(0, 10)))


def whole_number_price():
    return model_of(level("max price * y", price=(0, 10, int)), level("min (price - 9) * y + y**2", y=(0, 8)))


def concave_leader():
    """y = min(x, 2). The leader's local optimum at x = 0 gives 1, and the global one at x = 3 gives 2."""
    return model_of(level("max (x - 1)**2 - y", x=(0, 3)), level("min (y - x)**2", y=(0, 2)))


def disc():
    """y = z = r / sqrt(2), so r = sqrt(2) / 2 is best."""
    return model_of(
        level("max y + z - r**2", r=(0.1, 2)), level("max y + z", "y**2 + z**2 <= r**2", y=(-3, 3), z=(-3, 3))
    )


def absolute_value():
    return model_of(level("max y - x / 2", x=(0, 5)), level("min abs(y - x)", y=(0, 3)))


KNOWN = {
    seller_and_buyer: 10.125,
    cournot: 24,
    supply_chain: 12.5,
    exponential_utility: 1 / math.e,
    logarithmic_utility: 1,
    whole_number_price: 10,
    concave_leader: 2,
    disc: 0.5,
    absolute_value: 1.5,
}


def assert_optimal(result, value):
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, rel=2e-4))
    assert result.bound >= value - 1e-5


@pytest.mark.parametrize("form", ["sos1", "indicator", "big-m", "strong-duality"])
@pytest.mark.parametrize("build", KNOWN)
def test_exact_forms_prove_the_closed_form(build, form):
    assert_optimal(bilevel.solve(build(), "kkt", complementarity=form, time_limit=30), KNOWN[build])


@pytest.mark.usefixtures("gurobi")
@pytest.mark.parametrize("build", KNOWN)
def test_gurobi_gives_the_same_answers(build):
    assert_optimal(bilevel.solve(build(), "kkt", solver="gurobi", time_limit=30), KNOWN[build])


@pytest.mark.parametrize("build", [seller_and_buyer, cournot, supply_chain, exponential_utility, logarithmic_utility])
def test_the_relaxation_form_finds_a_lone_peak_but_claims_no_proof(build):
    result = bilevel.solve(build(), "kkt", complementarity="relaxation")
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(KNOWN[build], rel=1e-4)


def test_the_relaxation_form_declines_an_integer_leader():
    with pytest.raises(bilevel.Unsupported, match="'price' is integer"):
        bilevel.solve(whole_number_price(), "kkt", complementarity="relaxation")


def test_convexity_that_the_user_asserts_is_recorded():
    """sqrt(1 + y^2) is convex, and has slope 1/2 at y = 1 / sqrt(3)."""
    model = model_of(level("max y - x", x=(0, 0.5)), level("min (1 + y**2) / sqrt(1 + y**2) - x * y", y=(-400, 400)))
    with pytest.raises(bilevel.Unsupported, match=r"follower\.assume_convex\(\)"):
        bilevel.solve(model, "kkt")
    model.follower.assume_convex()
    result = bilevel.solve(model, "kkt", complementarity="relaxation")
    assert result.objective == pytest.approx(3**-0.5 - 0.5, abs=1e-5)
    assert result.certificate.assumptions == ("follower 'follower' is convex",)
    assert "assuming that" in str(result)


@pytest.mark.parametrize(("scenario", "optimum"), [(1, 75_935.74), (2, 74_744.30)])
def test_the_local_start_reaches_the_optimal_tariff(scenario, optimum):
    result = bilevel.solve(bilevel.load("energy-pricing", scenario=scenario), "kkt", complementarity="relaxation")
    assert (result.status, result.objective) == ("feasible", pytest.approx(optimum, rel=1e-4))
