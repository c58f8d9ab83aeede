"""The audit: tries to refute an incumbent, a reduction or a bound, by means that share nothing with the proof."""

import logging
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

from ... import numerics
from ...algebra.intervals import interval
from ...clock import Clock
from ...solvers.dispatch import optimize
from ...solvers.interface import Outcome, Request
from ...solvers.threads import Overdue, supervised
from ..core.search import Search
from ..core.setups import DEFAULT
from ..core.state import BoundSource
from ..core.strategy import Strategy
from ..trials.points import keep_first, responded, trial_decisions
from ..trials.reductions import leave_out_faulty_reduction, optional_steps
from .second_proof import confirms, cross_checks

_log = logging.getLogger(__name__)

# The quick audit gets this share of the time that the solve has taken, and a little more.
_SHARE_OF_THE_SOLVE = 0.1
_EXTRA_SECONDS = 0.035
_SECONDS_OVERDUE = 0.01
# These two checks have few steps, so they mostly end sooner. Their time is for a busy machine.
_LEAST_SECONDS_TO_RECONSIDER = 0.5
_LEAST_SECONDS_FOR_REDUCTIONS = 0.1
_TRIALS_FOR_REDUCTIONS = 5
# Past these, another strategy would spend the quick audit's time on setting up.
_QUICK_PROOF_SECONDS = 2.0
_MOST_VARIABLES_TO_CROSS_CHECK = 200
# Without a time limit, the full audit gets this many times as long as the first proof took.
_SECOND_PROOF_TO_FIRST = 20.0
_LEAST_SECONDS_FOR_A_SECOND_PROOF = 60.0
_SHARE_FOR_ONE_OF_SEVERAL = 0.6

Strategies = Callable[[], Mapping[str, Strategy]]


def audit(search: Search, strategies: Strategies) -> None:
    """The quick audit, which always runs. It withdraws an incumbent, or drops a claim, that does not stand up."""
    state = search.state
    solve_seconds = state.clock.elapsed
    share = _SHARE_OF_THE_SOLVE * solve_seconds
    state.recheck_incumbent(state.clock.portion(at_most=max(_LEAST_SECONDS_TO_RECONSIDER, share)))
    if state.clock.interrupted:
        return
    _check_reductions(search, state.clock.portion(at_most=max(_LEAST_SECONDS_FOR_REDUCTIONS, share / 2)))
    if state.prover is not None:
        left = max(share - (state.clock.elapsed - solve_seconds), 0.0)
        clock = state.clock.portion(at_most=left + _EXTRA_SECONDS)
        _try_to_refute(search, strategies if _is_quick_to_cross_check(search, solve_seconds) else None, clock)
    _log.info("the audit took %.3g s, after %.3g s of search", state.clock.elapsed - solve_seconds, solve_seconds)


def prove_again(search: Search, strategies: Strategies) -> None:
    """The full audit. It notes in the result's details what confirmed the proof, or that nothing could."""
    state = search.state
    state.details["confirmed_by"] = None
    prover = state.prover
    if not state.solved or prover is None:
        state.details["audit"] = "there is no proof to confirm"
        return
    clock = search.clock
    if math.isinf(clock.remaining):
        usual = max(_LEAST_SECONDS_FOR_A_SECOND_PROOF, _SECOND_PROOF_TO_FIRST * state.clock.elapsed)
        clock = clock.portion(at_most=usual)
    checks = list(cross_checks(search, prover, strategies(), clock))
    state.details["audit"] = _unconfirmed([check.source.name for check in checks], clock)
    for check in checks:
        name, started = check.source.name, clock.elapsed
        if confirms(search, check, clock.portion(1.0 if check is checks[-1] else _SHARE_FOR_ONE_OF_SEVERAL)):
            took = f"in {clock.elapsed - started:.2g} s"
            if name == prover.name:
                again = f"{name} proved it again on another form, {took}"
                state.details["audit"] = f"no independent method could confirm it; {again}"
            else:
                state.details |= {"audit": f"confirmed by {name} {took}", "confirmed_by": name}
            return
        if not state.solved:
            state.details["audit"] = f"{name} refuted the proof by {prover.name}"
            return


def _check_reductions(search: Search, clock: Clock) -> None:
    """Tests the reductions at the incumbent and at a few trials. A fault drops every bound that rests on them."""
    state, versions = search.state, search.versions
    if search.setup != DEFAULT or not (versions.is_presolved and optional_steps(search)):
        return
    incumbent = [] if state.best is None else [versions.scaled.crush(state.best)]
    decisions = islice(trial_decisions(search, clock).generate(), _TRIALS_FOR_REDUCTIONS)
    points = chain(incumbent, responded(search, decisions, clock))
    with suppress(Overdue):
        fault = supervised(lambda: leave_out_faulty_reduction(search, points, clock), clock, _SECONDS_OVERDUE)
        if fault is not None:
            state.invalidate(BoundSource("presolve"), str(fault))


def _is_quick_to_cross_check(search: Search, solve_seconds: float) -> bool:
    if not search.solved or solve_seconds >= _QUICK_PROOF_SECONDS:
        return False
    size = len(search.state.problem.variables)
    return not numerics.exceeds_size_limit("the audit's cross-check", size, _MOST_VARIABLES_TO_CROSS_CHECK, "variables")


def _try_to_refute(search: Search, strategies: Strategies | None, clock: Clock) -> None:
    """Tries decisions against the bound, and then, if strategies are given, has one of them solve the problem again."""
    state = search.state
    prover = state.prover
    trials_clock = clock if strategies is None else clock.portion(0.5)
    check = _check_unboundedness if state.unbounded and state.incumbents else _check_bound
    with suppress(Overdue):
        supervised(lambda: check(search, trials_clock), clock, _SECONDS_OVERDUE)
    if strategies is None or prover is None or not state.solved:
        return
    for cross_check in cross_checks(search, prover, strategies(), clock):
        if clock.expired or not state.solved:
            return
        if cross_check.strategy.portable and confirms(search, cross_check, clock, _SECONDS_OVERDUE):
            return


def _check_bound(search: Search, clock: Clock) -> None:
    """A certified point that beats the bound becomes the incumbent, which drops the bound."""
    state, bound = search.state, search.state.bound
    points = responded(search, trial_decisions(search, clock).generate(), clock)
    keep_first(search, points, lambda objective: state.contradicts(objective, bound), "audit", clock)


def _check_unboundedness(search: Search, clock: Clock) -> None:
    """A problem is not unbounded if its high-point relaxation is bounded."""
    problem = search.versions.scaled.problem
    relaxation = problem.relaxation()
    relaxation.variables = {j: v._replace(integer=False) for j, v in relaxation.variables.items()}
    linear = replace(relaxation, rows=[row for row in relaxation.rows if row.body.degree() <= 1])
    lowest, _ = interval(relaxation.objective, problem.box)
    is_bounded = lowest > -math.inf
    if not is_bounded and linear.is_linear:
        is_bounded = optimize(linear, Request(clock), free_only=True).outcome is Outcome.OPTIMAL
    if is_bounded:
        for source in search.state.unbounded:
            search.state.invalidate(source, f"{source.name} called the problem unbounded, but its relaxation is not.")


def _unconfirmed(names: list[str], clock: Clock) -> str:
    if not names:
        return "not confirmed: no other exact method takes this problem"
    return f"not confirmed: {', '.join(dict.fromkeys(names))} found no second proof in {clock.remaining:.3g} s"
