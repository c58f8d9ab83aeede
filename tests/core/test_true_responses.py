"""The leader gains nothing from a follower's tolerance. Each right value is worked out by hand."""

import pytest
from builders import holding, level, model_of
from hypothesis import given
from hypothesis import strategies as st

import bilevel


class Proposing(bilevel.Strategy):
    """Proposes one point, given by the variables' local names."""

    def __init__(self, **values):
        self.values = values

    def run(self, problem, search):
        names = [variable.name.rpartition(".")[2] for variable in problem.variables]
        self.accepted = search.propose({j: self.values[name] for j, name in enumerate(names)})


def counted(model, **values):
    """The objective that a solve reports for the point, and whether the point itself was accepted."""
    strategy = Proposing(**values)
    return bilevel.solve(model, strategy).objective, strategy.accepted


def seller(price, shipping, kind=()):
    """A buyer needs one unit, which a rival sells at 500. Both deliveries cost `shipping`."""
    return model_of(
        level("max price * ours", price=price),
        level(
            f"min (price + {shipping}) * ours + (500 + {shipping}) * rivals",
            "ours + rivals >= 1",
            ours=(0, 1, *kind),
            rivals=(0, 1),
        ),
    )


@pytest.mark.parametrize("kind", [(), (int,)], ids=["linear", "integer"])
def test_a_seller_who_is_a_cent_too_dear_earns_nothing(kind):
    point = {"price": 500.01, "ours": 1, "rivals": 0}
    assert counted(seller((0, 900), 1e6, kind), **point) == (0, False)
    certificate = bilevel.certify(holding(seller((0, 900), 1e6, kind), **point))
    assert certificate.refuted
    assert "nearest optimal answer gives the leader 0" in str(certificate)


@pytest.mark.parametrize("kind", [(), (int,)], ids=["linear", "integer"])
def test_a_solvers_error_in_a_price_does_not_break_a_tie(kind):
    objective, accepted = counted(seller((0, 900), 1e6, kind), price=500.00002, ours=1, rivals=0)
    assert (objective, accepted) == (pytest.approx(500), True)


def test_a_price_on_its_bound_carries_no_error():
    point = {"price": 500.00002, "ours": 1, "rivals": 0}
    assert counted(seller((500.00002, 900), 0), **point) == (0, False)


@given(st.floats(1e-3, 1), st.sampled_from([1e6, 4e6, 1e7]), st.sampled_from(["", " + (z - x)**2"]))
def test_a_penalty_hides_no_cost(moved, fine, curved):
    """Moving power costs 1 a unit and saves no fine, so none is moved, and the first town sheds 2."""
    model = model_of(
        level("max first", x=(0, 1)),
        level(
            f"min moved + {fine} * (first + second){curved}",
            "first >= 2 + moved",
            "second >= 3 - moved",
            "z + moved <= 5 + x",
            moved=(0, 1),
            first=(0, 9),
            second=(0, 9),
            z=(0, 1),
        ),
    )
    objective, accepted = counted(model, x=1, z=1, moved=moved, first=2 + moved, second=3 - moved)
    assert not accepted
    assert objective in (None, pytest.approx(2, abs=1e-9))


def test_a_true_tie_survives_beside_a_false_one():
    """The follower is indifferent to `free`, so the leader keeps that, and loses only what was moved."""
    model = model_of(
        level("max first + 10 * free", x=(0, 1)),
        level(
            "min moved + 4e6 * (first + second)",
            "first >= 2 + moved",
            "second >= 3 - moved",
            "free + moved <= 3 + x",
            moved=(0, 1),
            first=(0, 9),
            second=(0, 9),
            free=(0, 2),
        ),
    )
    assert counted(model, x=0, free=2, moved=0.5, first=2.5, second=2.5) == (pytest.approx(22), False)


def test_a_point_that_needs_a_false_response_is_rejected():
    model = model_of(level("min x", "y >= x + 2e-4", x=(1, 2)), level("min (y - x)**2", y=(0, 5)))
    result = bilevel.solve(model, Proposing(x=1, y=1.0002))
    assert result.status == "rejected"
    assert "violates 'row1'" in str(result.certificate)


def test_a_peak_is_raised_to_suit_the_true_response():
    model = model_of(level("min peak", "peak >= y", x=(1, 2), peak=(0, 9)), level("min (y - x)**2", y=(0, 5)))
    assert counted(model, x=1, y=0.9997, peak=0.9997) == (pytest.approx(1, abs=1e-8), False)


def test_a_nearly_as_good_local_optimum_is_no_tie():
    """The well at -1 is deeper by 2e-7, so the follower never takes the one at +1."""
    model = model_of(level("max y + x", x=(0, 1, int)), level("min (y**2 - 1)**2 + 1e-7 * x * y", y=(-2, 2)))
    assert counted(model, x=1, y=1) == (pytest.approx(0, abs=1e-6), False)
    assert counted(model, x=0, y=1) == (pytest.approx(1), True)


def test_the_next_follower_reacts_to_the_true_response():
    model = model_of(
        level("max z", x=(1, 2)), first=level("min (y - x)**2", y=(0, 5)), second=level("max z", "z <= y", z=(0, 5))
    )
    assert counted(model, x=2, y=2.0006, z=2.0006) == (pytest.approx(2, abs=1e-8), False)


def test_a_tiny_variable_still_breaks_a_tie():
    """After Beck, Bienstock, Schmidt and Thuerauf (2023): f >= 0.5^32 > 0, so the follower takes u = 1."""
    chain = ["a + f == 0.5", *(f"{one}**2 <= {other}" for one, other in zip("abcde", "bcdef", strict=True))]
    follower = level("max a + f * (u - x)", *chain, u=(0, 1), **dict.fromkeys("abcdef", (0, 1)))
    point = dict(zip("abcdef", [0.5, 0.25, 0.5**4, 0.5**8, 0.5**16, 0.0], strict=True))
    assert counted(model_of(level("min u", x=(1, 2)), follower), x=1, u=0, **point) == (pytest.approx(1), False)


def test_a_solvers_tolerance_rules_out_no_decision_of_a_pessimist():
    """Only a = b = 0 is feasible, though a * b = 0 holds to 1e-9 at 3e-5."""
    model = model_of(
        level("min permit", "b <= permit", permit=(0, 1, int)),
        level("min c", "a * b == 0", "a == 4 * b", a=(0, 1), b=(0, 1), c=(0, 1)),
    )
    assert bilevel.certify(holding(model, permit=0, a=0, b=0, c=0), pessimistic=True).certified
    result = bilevel.solve(model, pessimistic=True, workers=1)
    assert (result.status, result.objective) == ("optimal", 0)


@pytest.mark.parametrize("wrong", [None, 3])
def test_many_small_followers_are_each_checked(wrong):
    """Buyer k takes all that it may from the cheaper of two sellers."""
    buyers = {
        f"buyer{k}": level(f"min price * a{k} + {k} * b{k}", f"a{k} + b{k} >= 2", **{f"a{k}": (0, 5), f"b{k}": (0, 5)})
        for k in range(1, 7)
    }
    model = model_of(level("max a1 + a6", price=(0, 9)), **buyers)
    ours = {k: 2 * ((k > 3.5) != (k == wrong)) for k in range(1, 7)}
    holding(model, price=3.5, **{f"a{k}": a for k, a in ours.items()}, **{f"b{k}": 2 - a for k, a in ours.items()})
    regrets = [check.regret for check in bilevel.certify(model).followers]
    assert regrets == pytest.approx([float(k == wrong) for k in range(1, 7)])


def test_what_a_products_tolerance_saves_buys_no_other_response():
    """With buy * sell = 0, all that is bought is dumped at a loss. To 1e-9, selling 5e-5 would pay for dumping 1e-5."""
    model = model_of(
        level("min permit", "dumped <= permit", permit=(0, 1, int)),
        level(
            "min 4 * buy + dumped - 5 * sell",
            "buy == sell + dumped",
            "buy * sell == 0",
            buy=(0, 5),
            sell=(0, 1),
            dumped=(0, 2),
        ),
    )
    assert bilevel.certify(holding(model, permit=0, buy=0, sell=0, dumped=0), pessimistic=True).certified
