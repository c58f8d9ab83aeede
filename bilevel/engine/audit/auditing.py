"""What is audited, and for how long."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress

from ...clock import Clock
from ...solvers.threads import Overdue, supervised
from ..core.search import Search
from ..core.strategy import Strategy
from .quick import look_for_a_floor, try_decisions
from .second_proof import confirms, witnesses

_SHARE_OF_THE_SOLVE, _EXTRA_SECONDS, _PATIENCE = 0.1, 0.035, 0.01
_LEAST_SECONDS_TO_RECONSIDER = 0.5
# Past these, another strategy would spend the audit's time on setting up.
_QUICK_PROOF_SECONDS, _FEW_VARIABLES = 2.0, 200
_LEAST_SECONDS_FOR_A_PROOF, _SECOND_PROOF_TO_FIRST = 60.0, 20.0

Strategies = Callable[[], Mapping[str, Strategy]]


def audit(search: Search, strategies: Strategies) -> None:
    """Withdraws an incumbent, or drops a claim, that does not stand up."""
    state = search.state
    spent = state.clock.elapsed
    state.recheck_incumbent(state.clock.portion(at_most=max(_LEAST_SECONDS_TO_RECONSIDER, _SHARE_OF_THE_SOLVE * spent)))
    prover = state.prover
    if prover is None or state.clock.interrupted:
        return
    is_quick = state.solved and spent < _QUICK_PROOF_SECONDS and len(state.problem.variables) <= _FEW_VARIABLES
    # The second opinion is paid from the same share.
    left = max(_SHARE_OF_THE_SOLVE * spent - (state.clock.elapsed - spent), 0.0)
    clock = state.clock.portion(at_most=left + _EXTRA_SECONDS)
    trials = clock.portion(0.5 if is_quick else 1.0)
    check = look_for_a_floor if state.unbounded and state.incumbents else try_decisions
    with suppress(Overdue):
        supervised(lambda: check(search, trials), clock, _PATIENCE)
    for witness in witnesses(search, prover, strategies()) if is_quick else ():
        if not state.solved or clock.expired:
            break
        if witness.strategy.portable and confirms(search, witness, clock, _PATIENCE):
            break


def prove_again(search: Search, strategies: Strategies) -> None:
    """The full audit. Says in the details what confirmed the proof, or that nothing could."""
    state = search.state
    if not state.solved or (prover := state.prover) is None:
        state.details |= {"audit": "there is no proof to confirm", "confirmed_by": None}
        return
    usual = max(_LEAST_SECONDS_FOR_A_PROOF, _SECOND_PROOF_TO_FIRST * state.clock.elapsed)
    clock = search.clock.portion(at_most=usual if math.isinf(search.clock.remaining) else math.inf)
    waiting = list(witnesses(search, prover, strategies()))
    state.details |= {"audit": _unconfirmed([w.source.name for w in waiting], clock), "confirmed_by": None}
    for position, witness in enumerate(waiting, 1):
        name, started = witness.source.name, clock.elapsed
        if confirms(search, witness, clock.portion(1.0 if position == len(waiting) else 0.6)):
            took = f"in {clock.elapsed - started:.2g} s"
            if name != prover.name:
                state.details |= {"audit": f"confirmed by {name} {took}", "confirmed_by": name}
            else:
                state.details["audit"] = (
                    f"no independent method could confirm it; {name} proved it again on another form, {took}"
                )
            return
        if not state.solved:
            state.details["audit"] = f"{name} refuted the proof by {prover.name}"
            return


def _unconfirmed(names: list[str], clock: Clock) -> str:
    if not names:
        return "not confirmed: no other exact method takes this problem"
    return f"not confirmed: {', '.join(dict.fromkeys(names))} found no second proof in {clock.remaining:.3g} s"
