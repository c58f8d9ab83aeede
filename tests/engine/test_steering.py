"""The log, the callback, the warm start and the runners-up."""

import io
import logging
import threading
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
import pytest
from builders import holding, level, model_of, seller_and_buyer

import bilevel
from bilevel.clock import Clock
from bilevel.engine.core.search import Search
from bilevel.engine.steering.arguments import share_arguments
from bilevel.engine.steering.log import SolveLog
from bilevel.model.analysis import analyse


@dataclass
class Prices(bilevel.Strategy):
    """Tries the seller's prices in turn, and may then claim the optimum of 10.125."""

    prices: tuple[float, ...] = ()
    bound: float | None = None

    def run(self, problem, search):
        for price in self.prices:
            if not search.done:
                search.try_point(search.respond({0: price}))
        if self.bound is not None:
            search.prove_bound(-self.bound)


def revenue(price):
    return price * (9 - price) / 2


@pytest.mark.parametrize("switch", ["verbose", "tee"])
def test_the_log_shows_size_class_reductions_and_progress_and_the_logger_gets_the_same(switch, capsys, caplog):
    caplog.set_level(logging.INFO, "bilevel")
    bilevel.solve(seller_and_buyer(), "kkt", workers=1, **{switch: True})
    lines = capsys.readouterr().out.splitlines()
    assert lines == [record.getMessage() for record in caplog.records if record.name == "bilevel"]
    assert lines[1:4] == [
        "leader      maximizes 'goal'; 1 variable, 0 constraints",
        "followers   1 convex; 1 variable, 0 constraints",
        "reductions  none",
    ]
    assert lines[4].split() == ["seconds", "incumbent", "bound", "gap", "strategy"]
    *_, (_, _, incumbent, bound, gap, strategy) = (line.split() for line in lines if line.startswith("*"))
    assert (float(incumbent), strategy) == (pytest.approx(10.125, rel=1e-4), "kkt")
    assert float(gap.rstrip("%")) == pytest.approx(100 * (float(bound) / float(incumbent) - 1), abs=0.01)
    assert "status      optimal (gap closed)" in lines


def test_without_verbose_only_the_logger_gets_the_log(capsys, caplog):
    caplog.set_level(logging.INFO, "bilevel")
    bilevel.solve(seller_and_buyer(), Prices((3,)))
    assert capsys.readouterr().out == ""
    assert "status      feasible (the strategy finished)" in caplog.messages


def test_when_off_there_is_no_observer_and_no_thread():
    class Looking(bilevel.Strategy):
        def run(self, problem, search):
            search.note("seen", [search.state.observer, "bilevel-log" in (t.name for t in threading.enumerate())])

    assert bilevel.solve(seller_and_buyer(), Looking()).details["seen"] == (None, False)


def test_a_silent_search_gets_a_row_every_few_seconds(capsys):
    now = [0.0]
    clock = Clock(timer=lambda: now[0])
    log = SolveLog(clock, verbose=True)
    with log.following(Search(analyse(seller_and_buyer()), clock)):
        for now[0] in range(100):
            log.tick()
    times = [float(line.split()[0]) for line in capsys.readouterr().out.splitlines()[3:]]
    assert times[:3] == [2, 4, 6]
    assert times[-1] - times[-2] == 5


def test_a_closed_or_narrow_stream_does_not_cost_the_solve():
    model = seller_and_buyer()
    model.goal.deactivate()
    model.add_component("Erlös", pyo.Objective(expr=model.goal.expr, sense=pyo.maximize))
    narrow, closed = io.TextIOWrapper(io.BytesIO(), encoding="ascii"), io.StringIO()
    closed.close()
    for stream in (narrow, closed):
        with redirect_stdout(stream):
            assert bilevel.solve(model, Prices((3,)), verbose=True).objective == pytest.approx(9)
    assert b"maximizes 'Erl?s'" in narrow.buffer.getvalue()


def test_the_callback_sees_the_whole_history():
    seen = []
    result = bilevel.solve(seller_and_buyer(), Prices((1, 2, 4.5), bound=10.125), callback=seen.append)
    assert result.status == "optimal"
    assert tuple(seen) == result.history


def test_the_callback_stops_the_solve_at_the_point_that_it_saw():
    model = seller_and_buyer()
    result = bilevel.solve(model, Prices((1, 2, 4.5), bound=10.125), callback=lambda entry: entry["objective"] > 5)
    assert (result.status, result.stop_reason, result.bound) == ("feasible", "stopped by the callback", None)
    assert (result.objective, model.price.value) == (pytest.approx(7), 2)


def test_a_callback_cannot_spare_a_false_proof_its_audit():
    def stops_at_a_proof(entry):
        return entry["bound"] is not None

    result = bilevel.solve(seller_and_buyer(), Prices((1,), bound=4), callback=stops_at_a_proof)
    assert result.status == "feasible"
    assert "refuted" in [entry["event"] for entry in result.history]


def test_an_error_in_the_callback_reaches_the_caller_under_auto_too():
    model = seller_and_buyer()
    with pytest.raises(ZeroDivisionError):
        bilevel.solve(model, workers=1, callback=lambda entry: 1 / 0)
    assert model.price.value is None


@pytest.mark.parametrize(
    ("strategy", "warmstart", "is_used"), [("auto", None, True), ("auto", False, False), ("kkt", None, False)]
)
def test_unasked_only_auto_starts_warm(strategy, warmstart, is_used):
    result = bilevel.solve(holding(seller_and_buyer(), price=3), strategy, workers=1, warmstart=warmstart)
    assert (result.history[0]["strategy"] == "warm start") == is_used
    assert result.objective == pytest.approx(10.125)


@pytest.mark.parametrize(("price", "amount", "tried"), [(3, None, 3), (3, 8, 3), (-4, 1, 0)])
def test_a_warm_start_gets_fresh_responses_and_is_moved_into_its_bounds(price, amount, tried):
    model = holding(seller_and_buyer(), price=price, amount=amount)
    assert bilevel.solve(model, Prices(), warmstart=True).objective == pytest.approx(revenue(tried))


def test_a_warm_start_keeps_an_equilibrium_that_best_responses_would_leave():
    """Both followers are indifferent to each other's choice at x = 0."""
    model = model_of(
        level("max y + z - x", x=(0, 1)), one=level("min x * z * y", y=(0, 1)), two=level("min x * y * z", z=(0, 1))
    )
    assert bilevel.solve(holding(model, x=0, y=1, z=1), Prices(), warmstart=True).objective == 2


def test_a_pessimistic_warm_start_is_valued_at_the_worst_response():
    model = holding(model_of(level("max y", x=(0, 1)), level("min x * y", y=(0, 1))), x=0, y=1)

    class Idle(Prices):
        serves_pessimistic = True

    assert bilevel.solve(model, Idle(), warmstart=True, pessimistic=True).objective == 0


def test_the_log_says_why_a_warm_start_is_not_used(capsys):
    model = holding(seller_and_buyer(), price=1)
    model.scarce = pyo.Constraint(expr=model.buyer.amount <= 2)
    assert bilevel.solve(model, Prices(), warmstart=True, verbose=True).status == "unknown"
    assert "warm start  not used: 'scarce' is violated by 2" in capsys.readouterr().out


@dataclass
class Earlier(bilevel.Strategy):
    """A plug-in from before these arguments."""

    verbose: int | bool = True
    callback: Any = None
    warmstart: str = ""

    def run(self, problem, search):
        search.note("got", [self.verbose, self.warmstart, self.callback and self.callback()])


def test_a_plugin_still_gets_its_options_of_those_names(capsys):
    def got(**options):
        return bilevel.solve(seller_and_buyer(), Earlier, **options).details["got"]

    assert got() == (True, "", None)
    assert got(verbose=False) == (False, "", None)
    assert got(verbose=2, warmstart="start.json", callback=lambda: 7) == (2, "start.json", 7)
    assert capsys.readouterr().out == ""


def test_an_installed_plugin_cannot_take_the_arguments_from_auto():
    own, options = share_arguments({"callback": print, "warmstart": True, "verbose": 2}, [Earlier], is_auto=True)
    assert own == {"callback": print, "warmstart": True}
    assert options == {"callback": print, "verbose": 2}


@pytest.mark.parametrize("wrong", [{"verbose": "yes"}, {"tee": None}, {"callback": True}, {"warmstart": {"price": 3}}])
def test_a_wrong_value_is_refused_by_name(wrong):
    with pytest.raises(bilevel.InputError, match=f"^{next(iter(wrong))} must be"):
        bilevel.solve(seller_and_buyer(), "kkt", **wrong)


@pytest.mark.parametrize("takes_reductions", [False, True])
def test_the_runners_up_are_the_best_distinct_decisions_in_any_order_of_arrival(takes_reductions):
    model = seller_and_buyer()
    model.spare = pyo.Var(bounds=(0, 1))
    model.buyer.total = pyo.Var()
    model.buyer.defined = pyo.Constraint(expr=model.buyer.total == 2 * model.buyer.amount)
    strategy = type("Trying", (Prices,), {"takes_reductions": takes_reductions})((3, 4.5, 1, 4.499, 8.5, 4, 2, 6.5))
    result = bilevel.solve(model, strategy)
    assert [each["values"]["price"] for each in result.runners_up] == [4, 3, 6.5, 2]
    assert [each["objective"] for each in result.runners_up] == pytest.approx([revenue(p) for p in (4, 3, 6.5, 2)])
    assert bilevel.Result.from_dict(result.to_dict()).runners_up == result.runners_up
