import pytest
from actors_in_races import Dreamer, Field, Liar, Naysayer
from builders import level, model_of, seller_and_buyer

import bilevel


@pytest.fixture(autouse=True)
def an_audit_that_a_busy_machine_cannot_cut_short(monkeypatch):
    monkeypatch.setattr("bilevel.engine.audit.auditing._EXTRA_SECONDS", 60.0)


def events(result):
    return [entry["event"] for entry in result.history]


@pytest.mark.parametrize("strategy", [Liar(), Naysayer(), Dreamer()], ids=lambda s: type(s).__name__)
def test_a_false_claim_is_dropped_and_recorded(strategy):
    result = bilevel.solve(seller_and_buyer(), strategy)
    assert (result.status, result.bound) == ("feasible", None)
    assert "refuted" in events(result)
    assert "discarded_bound" in result.details


@pytest.mark.parametrize("strategy", [Liar(), Naysayer(), Dreamer()], ids=lambda s: type(s).__name__)
def test_auto_goes_on_by_another_method(strategy):
    result = bilevel.solve(seller_and_buyer(), Field(false=strategy, kkt="kkt"), workers=1)
    assert (result.status, result.objective, result.strategy) == ("optimal", pytest.approx(10.125, rel=1e-4), "kkt")


def test_a_second_proof_finds_what_trials_miss():
    """The follower takes y only where the price is within 0.001 of 7.3."""
    needle = model_of(level("max y", x=(0, 10)), level("min ((x - 7.3)**2 - 1e-6) * y", y=(0, 1, int)))
    result = bilevel.solve(needle, Field(false=Liar(), honest="value-function"), workers=1, audit=True)
    assert (result.status, result.objective) == ("optimal", 1)
    assert "refuted" in events(result)


def test_a_full_audit_names_what_confirmed_the_proof():
    result = bilevel.solve(seller_and_buyer(), "kkt", audit=True)
    assert (result.status, result.details["confirmed_by"]) == ("optimal", "value-function")
    assert "confirmed by value-function" in str(result)


def test_a_full_audit_says_when_nothing_could_confirm():
    result = bilevel.solve(seller_and_buyer(), Field(kkt="kkt"), audit=True)
    assert (result.status, result.details["confirmed_by"]) == ("optimal", None)
    assert "no independent method" in result.details["audit"]


def test_without_a_proof_there_is_nothing_to_confirm():
    result = bilevel.solve(seller_and_buyer(), "iterative-cuts", audit=True)
    assert (result.details["audit"], result.details["confirmed_by"]) == ("there is no proof to confirm", None)


def test_an_answer_that_slides_along_a_curved_constraint_earns_nothing():
    class Leaning(bilevel.Strategy):
        def run(self, problem, search):
            assert not search.propose({0: 0.0, 1: 1.0, 2: 7e-4})  # The true response is kept in its place.

    model = model_of(level("max x + v", x=(0, 0)), level("max u", "u**2 + v**2 <= 1", u=(-2, 2), v=(-2, 2)))
    assert bilevel.solve(model, Leaning()).objective == pytest.approx(0, abs=1e-5)
