import logging
import threading

import psutil
import pytest
from actors_in_races import Dawdler, Dier, Field, Portable, Raiser, Repenter
from builders import seller_and_buyer
from fake_time import FakeTimer

import bilevel
from bilevel.engine.core.running import run_supervised
from bilevel.engine.core.setups import DEFAULT, WITHOUT_REDUCTIONS
from bilevel.engine.core.state import BoundSource
from bilevel.engine.portfolio.local import LocalPortfolio, Member
from bilevel.engine.portfolio.messages import Claims
from bilevel.engine.portfolio.pool import WorkerPool
from bilevel.engine.portfolio.running import run_portfolio
from bilevel.errors import BilevelWarning
from bilevel.resources import thread_cap
from bilevel.toolkit import Clock, Search
from bilevel.toolkit.conversion import analyse

OPTIMUM = 10.125


@pytest.fixture(autouse=True)
def no_process_is_left():
    before = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= before


def new_search(seconds=None, workers=1):
    """A search whose time stands still, until a strategy advances `search.clock.timer`."""
    return Search(analyse(seller_and_buyer()), Clock(seconds, timer=FakeTimer()), workers=workers)


def members_of(**strategies):
    return [Member(name, strategy, strategy.rank) for name, strategy in strategies.items()]


class Prover(Portable):
    def run(self, problem, search):
        search.prove_bound(search.try_decision({0: 4.5}))


YIELDING_CALLS = {
    "checkpoint": lambda search: search.checkpoint(),
    "optimize": lambda search: search.optimize(search.problem.relaxation()),
    "propose": lambda search: search.propose({0: 4.0, 1: 2.5}),
    "prove_bound": lambda search: search.prove_bound(-1000.0),
    "try_decision": lambda search: search.try_decision({0: 4.0}),
}


@pytest.mark.parametrize("call", YIELDING_CALLS.values(), ids=YIELDING_CALLS)
def test_a_slow_favourite_yields_in_the_frameworks_methods(call, caplog):
    class Slow(Portable):
        def run(self, problem, search):
            search.clock.timer.advance(1.25)
            call(search)
            was_overtaken.append(search.solved)

    search, was_overtaken = new_search(100), []
    with caplog.at_level(logging.DEBUG, "bilevel.engine.portfolio"):
        local = LocalPortfolio(search, members_of(slow=Slow(), prover=Prover(rank=10)), 1.0, 0.0)
        local.run()
    with local.scheduler.changed:
        local.scheduler.changed.wait_for(lambda: local.tasks["slow"].has_ended)
    assert (was_overtaken, search.state.prover.name) == ([True], "prover")
    assert "prover gets a time slice" in caplog.text


@pytest.mark.parametrize("is_portable", [True, False])
def test_a_strategy_that_only_polls_does_not_starve_the_others(is_portable):
    class Poller(Dawdler):
        portable = is_portable

        def run(self, problem, search):
            search.clock.timer.advance(2)
            super().run(problem, search)

    search = new_search(100)
    run_portfolio(search, members_of(poller=Poller(), prover=Prover(rank=10)))
    assert (search.objective, search.state.details["tried"]) == (pytest.approx(-OPTIMUM), ["poller", "prover"])


def test_a_quick_proof_starts_no_process_and_no_second_strategy():
    search = new_search(workers=2)
    run_portfolio(search, members_of(prover=Prover(), other=Raiser(rank=10)))
    assert (search.solved, search.state.details) == (True, {"tried": ["prover"]})


def test_the_threads_of_worker_processes_count_against_workers():
    class Counter(Portable):
        def run(self, problem, search):
            search.note("threads", thread_cap())
            Prover().run(problem, search)

    field = Field(counter=Counter(), second=Raiser(rank=20), third=Raiser(rank=10))
    assert bilevel.solve(seller_and_buyer(), field, workers=8).details["threads"] == 6


@pytest.mark.parametrize("is_alone", [True, False])
def test_a_strategy_that_ignores_the_clock_is_left_behind(is_alone):
    class Deaf(Portable):
        def run(self, problem, search):
            search.try_decision({0: 4.0})
            search.clock.timer.advance(20)
            release.wait()

    search, release = new_search(10), threading.Event()
    try:
        if is_alone:
            run_supervised(Deaf(), "deaf", search)
        else:
            run_portfolio(search, members_of(deaf=Deaf()))
    finally:
        release.set()
    assert search.objective == pytest.approx(-10)


def test_a_seed_gives_the_same_result_with_one_worker():
    first, second = (bilevel.solve(bilevel.load("random-linear"), workers=1, seed=3) for _ in range(2))
    assert (first.status, first.objective, first.values) == ("optimal", second.objective, second.values)


def test_the_others_go_on_when_one_raises():
    with pytest.warns(BilevelWarning, match="'bad' failed.*oops"):
        result = bilevel.solve(seller_and_buyer(), Field(bad=Raiser(), kkt="kkt"), workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMUM, rel=1e-4))


@pytest.mark.slow
def test_a_worker_process_brings_back_its_proof():
    result = bilevel.solve(seller_and_buyer(), Field(slow=Dawdler(), kkt="kkt"), workers=2, time_limit=100)
    assert (result.status, result.objective, result.strategy) == ("optimal", pytest.approx(OPTIMUM, rel=1e-4), "kkt")
    assert (result.details["tried"], result.details["processes"]) == (("slow", "kkt"), 2)


@pytest.mark.slow
def test_the_others_go_on_when_a_process_dies():
    field = Field(slow=Dawdler(), dying=Dier(rank=80), kkt="kkt")
    with pytest.warns(BilevelWarning, match="its process died: it exited with code 3"):
        result = bilevel.solve(seller_and_buyer(), field, workers=2, time_limit=100)
    assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMUM, rel=1e-4))


@pytest.mark.slow
def test_a_refutation_in_a_worker_process_reaches_the_parent():
    class Waiter(Portable):
        def run(self, problem, search):
            with local.scheduler.changed:  # Until the worker has begun the other, which then stays there.
                local.scheduler.changed.wait_for(lambda: local.tasks["repenter"].is_called_off, 100)

    search = new_search(100, workers=2)
    members = members_of(waiter=Waiter(), repenter=Repenter(rank=10))
    local = LocalPortfolio(search, members, 1.0, 0.0)
    with WorkerPool(search, members, local, delay=0.0) as pool:
        local.run(pool.is_busy)
    assert ([source.name for source in search.state.invalidated], pool.processes_started) == (["repenter"], 1)
    assert (search.objective, search.bound) == (pytest.approx(-OPTIMUM), -float("inf"))


def test_no_process_takes_back_a_bound_that_it_no_longer_trusts():
    parent, worker = new_search().state, new_search().state
    liar = BoundSource("liar", WITHOUT_REDUCTIONS)
    presolved = BoundSource("presolved", DEFAULT)
    sound = BoundSource("sound", WITHOUT_REDUCTIONS)
    for source, bound in {liar: -11.0, presolved: -12.0, sound: -13.0}.items():
        worker.add_bound(source, bound)
    stale = Claims.of(worker)
    stale.add_to(parent)
    parent.invalidate(liar, "the audit found a better point")

    stale.add_to(parent)
    Claims.of(parent).add_to(worker)
    Claims.of(worker).add_to(parent)
    assert parent.bounds == worker.bounds == {sound: -13.0}
    assert (parent.refutations, worker.details["discarded_bound"]) == (1, "the audit found a better point")


@pytest.mark.parametrize("workers", [0, 1.5, True, "2"])
def test_bad_workers_are_refused(workers):
    with pytest.raises(bilevel.InputError, match="workers must be"):
        bilevel.solve(seller_and_buyer(), workers=workers)


def test_reading_gives_up_when_the_time_is_long_over(monkeypatch):
    monkeypatch.setattr("bilevel.engine.solving._PATIENCE_WITH_READING", 0.0)
    result = bilevel.solve(seller_and_buyer(), time_limit=1e-9)
    assert (result.status, result.stop_reason, result.sense) == ("unknown", "time limit", "maximize")
    assert "being read" in str(result)
