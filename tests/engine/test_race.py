import psutil
import pytest
from actors_in_races import Dawdler, Deaf, Dier, Field, Hog, Latecomer, Raiser
from builders import seller_and_buyer

import bilevel
from bilevel.errors import BilevelWarning

OPTIMUM = pytest.approx(10.125, rel=1e-4)


@pytest.fixture(autouse=True)
def no_process_is_left():
    before = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= before


@pytest.mark.parametrize("workers", [1, 2])
def test_a_slow_favourite_does_not_use_up_the_time(workers):
    result = bilevel.solve(seller_and_buyer(), Field(slow=Dawdler(), kkt="kkt"), workers=workers, time_limit=100)
    assert (result.status, result.objective, result.strategy) == ("optimal", OPTIMUM, "kkt")
    assert result.details["tried"] == ("slow", "kkt")
    assert result.details.get("processes", 1) == workers


def test_a_quick_problem_starts_no_process_and_no_second_strategy(monkeypatch):
    monkeypatch.setattr("bilevel.engine.portfolio.racing._SECONDS_ALONE", 60.0)
    result = bilevel.solve(seller_and_buyer(), workers=2)
    assert (result.status, len(result.details["tried"]), "processes" in result.details) == ("optimal", 1, False)


def test_a_lesser_strategy_cannot_keep_the_core(monkeypatch):
    monkeypatch.setattr("bilevel.engine.portfolio.racing._SECONDS_ALONE", 0.1)
    result = bilevel.solve(seller_and_buyer(), Field(late=Latecomer(), hog=Hog(rank=5)), workers=1, time_limit=60)
    assert (result.status, result.strategy) == ("optimal", "late")


def test_a_seed_gives_the_same_result_with_one_worker():
    first, second = (bilevel.solve(bilevel.load("random-linear"), workers=1, seed=3) for _ in range(2))
    assert (first.status, first.objective, first.values) == ("optimal", second.objective, second.values)


def test_the_others_go_on_when_one_raises():
    with pytest.warns(BilevelWarning, match="'bad' failed.*oops"):
        result = bilevel.solve(seller_and_buyer(), Field(bad=Raiser(), kkt="kkt"), workers=1)
    assert (result.status, result.objective) == ("optimal", OPTIMUM)


def test_the_others_go_on_when_a_process_dies():
    field = Field(slow=Dawdler(), dying=Dier(rank=80), kkt="kkt")
    with pytest.warns(BilevelWarning, match="its process died"):
        result = bilevel.solve(seller_and_buyer(), field, workers=2, time_limit=100)
    assert (result.status, result.objective) == ("optimal", OPTIMUM)


@pytest.mark.parametrize("strategy", [Deaf(), Field(deaf=Deaf())], ids=["alone", "in a race"])
def test_a_strategy_that_ignores_the_clock_is_left_behind(strategy):
    result = bilevel.solve(seller_and_buyer(), strategy, time_limit=1, workers=1)
    assert (result.status, result.objective, result.stop_reason) == ("feasible", pytest.approx(10), "time limit")
    assert "raise the time limit" in result.details["open_gap"]


@pytest.mark.parametrize("workers", [0, 1.5, True, "2"])
def test_bad_workers_are_refused(workers):
    with pytest.raises(bilevel.InputError, match="workers must be"):
        bilevel.solve(seller_and_buyer(), workers=workers)


def test_reading_gives_up_when_the_time_is_long_over(monkeypatch):
    monkeypatch.setattr("bilevel.engine.solving._PATIENCE_WITH_READING", 0.0)
    result = bilevel.solve(seller_and_buyer(), time_limit=1e-9)
    assert (result.status, result.stop_reason, result.sense) == ("unknown", "time limit", "maximize")
    assert "being read" in str(result)
