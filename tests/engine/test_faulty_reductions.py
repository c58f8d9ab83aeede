"""A reduction that changes the problem is caught at run time, and the solve goes on without it."""

from dataclasses import replace

import pytest
from builders import level, model_of

import bilevel
from bilevel.errors import BilevelWarning
from bilevel.reductions import chain
from bilevel.reductions.core.step import Step


def flips_the_follower(problem):
    return replace(problem, followers=tuple(replace(each, objective=-each.objective) for each in problem.followers))


def drops_a_row(problem):
    return replace(problem, followers=tuple(replace(each, rows=each.rows[1:]) for each in problem.followers))


def cuts_off_decisions(problem):
    return replace(problem, variables=(problem.variables[0]._replace(upper=1.0), *problem.variables[1:]))


def shifts_the_objective(problem):
    return replace(problem, leader=replace(problem.leader, objective=problem.leader.objective + 1))


class Faulty:
    name = "faulty"

    def __init__(self, change):
        self.change = change

    def apply(self, problem, clock):
        return Step(self.name, "Faulty", "", problem, self.change(problem))


def model():
    """The follower takes y = min(x, 3), so the leader gets 3 at x = 3."""
    return model_of(level("max 2 * y - x", x=(0, 4)), level("max y", "y <= x", "2 * y - 0.1 * x <= 5.7", y=(0, 9)))


@pytest.fixture
def with_rule(monkeypatch):
    monkeypatch.setattr("bilevel.engine.audit.auditing._LEAST_SECONDS_FOR_REDUCTIONS", 60.0)
    monkeypatch.setattr("bilevel.engine.pessimistic.nesting._MOST_SECONDS_FOR_REDUCTIONS", 60.0)
    monkeypatch.setattr(chain, "NAMES", (*chain.NAMES, Faulty.name))
    return lambda change: monkeypatch.setattr(chain, "RULES", (*chain.RULES, Faulty(change)))


@pytest.mark.parametrize("strategy", ["auto", "kkt"])
@pytest.mark.parametrize("change", [flips_the_follower, drops_a_row, cuts_off_decisions, shifts_the_objective])
def test_it_is_named_and_left_out(with_rule, change, strategy):
    with_rule(change)
    with pytest.warns(BilevelWarning, match="reduction 'faulty' failed its check"):
        result = bilevel.solve(model(), strategy, workers=1)
    assert (result.status, result.objective, result.bound) == ("optimal", pytest.approx(3), pytest.approx(3, rel=2e-4))


def test_it_is_caught_inside_a_pessimistic_solve(with_rule):
    with_rule(cuts_off_decisions)
    with pytest.warns(BilevelWarning, match="reduction 'faulty' failed its check"):
        result = bilevel.solve(model(), "kkt", workers=1, pessimistic=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3))


def test_the_second_opinion_does_without_it(with_rule, monkeypatch):
    """With no trial decisions at all, only a second solve can find that the optimum was cut off."""
    monkeypatch.setattr("bilevel.engine.trials.decisions.TrialDecisions.generate", lambda *_: iter(()))
    monkeypatch.setattr("bilevel.engine.audit.auditing._EXTRA_SECONDS", 60.0)
    monkeypatch.setattr("bilevel.engine.audit.auditing._QUICK_PROOF_SECONDS", 60.0)
    with_rule(cuts_off_decisions)
    result = bilevel.solve(model(), workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3))
    assert "discarded_bound" in result.details
