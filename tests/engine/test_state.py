"""`SolveState` alone: incumbents, dual bounds and whom it trusts. Values are minimised, so a revenue is negative."""

import math

import pytest
from builders import level, model_of, seller_and_buyer

from bilevel.clock import Clock
from bilevel.engine.core.setups import WITHOUT_REDUCTIONS
from bilevel.engine.core.state import BoundSource, SolveState
from bilevel.engine.core.verdict import conclude, status_of
from bilevel.model.analysis import analyse
from bilevel.reductions.versions import ProblemVersions

PRESOLVED = BoundSource("one")
ALSO_PRESOLVED = BoundSource("other")
SCALED = BoundSource("third", WITHOUT_REDUCTIONS)


def state_of(model=None):
    return SolveState(ProblemVersions(analyse(model or seller_and_buyer())), Clock())


def sale(price):
    return {0: price, 1: (9 - price) / 2}


def events(state):
    return [entry["event"] for entry in state.history]


def test_only_a_better_certified_point_becomes_the_incumbent():
    state = state_of()
    assert [state.submit(point, "one") for point in (sale(3), sale(1), {0: 5, 1: 8}, sale(4))] == [-9, -4, None, -10]
    assert [(entry["event"], entry["objective"]) for entry in state.history] == [("incumbent", 9), ("incumbent", 10)]
    assert (state.best, state.objective, status_of(state)) == (sale(4), -10, "feasible")


def test_a_failed_proposal_is_a_rejection_and_a_failed_trial_is_not():
    state = state_of()
    state.submit({0: 5, 1: 8}, "one")
    assert (status_of(state), events(state)) == ("unknown", [])
    state.submit({0: 5, 1: 8}, "one", is_proposal=True)
    assert (status_of(state), events(state)) == ("rejected", ["rejected"])


def test_the_best_bound_counts_and_the_gap_is_relative():
    state = state_of()
    state.submit(sale(4), "one")
    for source, bound in ((PRESOLVED, -12), (SCALED, -10.002), (SCALED, -30), (PRESOLVED, math.nan)):
        state.add_bound(source, bound)
    assert (state.bound, state.prover, state.solved) == (-10.002, SCALED, False)
    state.add_bound(PRESOLVED, -10.0009)
    assert (state.prover, status_of(state)) == (PRESOLVED, "optimal")


def test_a_point_that_beats_a_bound_drops_it_and_all_that_rest_on_the_reductions():
    state = state_of()
    for source, bound in ((PRESOLVED, -8), (ALSO_PRESOLVED, -11), (SCALED, -12)):
        state.add_bound(source, bound)
    state.submit(sale(3), "one")
    state.add_bound(ALSO_PRESOLVED, -9)
    assert (state.bounds, state.refutations, state.solved) == ({SCALED: -12}, 1, False)
    assert events(state)[-2:] == ["refuted", "incumbent"]


def test_a_point_refutes_infeasibility_and_unboundedness_needs_one():
    state = state_of()
    state.add_bound(PRESOLVED, math.inf)
    assert status_of(state) == "infeasible"
    state.add_unboundedness(SCALED, "a ray")
    assert status_of(state) == "infeasible"
    state.submit(sale(3), "one")
    assert (status_of(state), state.bound) == ("unbounded", -math.inf)


def test_no_claim_is_taken_during_the_audit_or_past_the_evaluation_limit():
    for name, value in (("takes_claims", False), ("max_evaluations", 0)):
        state = state_of()
        setattr(state, name, value)
        state.add_bound(PRESOLVED, -11)
        state.add_unboundedness(PRESOLVED, "a ray")
        assert (state.bounds, state.unbounded) == ({}, set())


@pytest.mark.parametrize("end", [SolveState.close, lambda state: state.stop("enough")])
def test_nothing_changes_after_the_end(end):
    state = state_of()
    state.submit(sale(3), "one")
    end(state)
    state.takes_claims = True
    state.update_incumbent(sale(4), state.incumbents[-1].certificate, "late")
    state.add_bound(PRESOLVED, -9)
    result = conclude(state, None)
    assert (result.status, result.objective, result.bound, result.runners_up) == ("feasible", 9, None, ())


def test_a_point_so_far_out_that_every_tolerance_is_met_is_not_kept():
    state = state_of(model_of(level("max x", x=(0, None)), level("min y", "y >= x", y=(0, None))))
    assert (state.submit({0: 1e15, 1: 1e15}, "one"), state.submit({0: 5, 1: 5}, "one")) == (None, -5)
