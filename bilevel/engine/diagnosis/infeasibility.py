"""Puts the reason for a proof of infeasibility into the result."""

import logging
import math

from ...clock import Clock
from ...errors import warn
from ...solvers.threads import Overdue, supervised
from ..core.search import Search
from ..core.state import BoundSource, SolveState
from .conflict import Cause, Conflict
from .relaxation import RelaxationFilter, crossed_bounds
from .responses import ResponseFilter, Runner
from .subproblems import Subproblems

_log = logging.getLogger(__name__)

# The diagnosis may take a few times as long as the proof did, within these limits and the time that is left.
_DIAGNOSIS_TO_PROOF = 3.0
_LEAST_SECONDS = 10.0
_MOST_SECONDS = 60.0
_SHARE_OF_TIME_LEFT = 0.9


def prove_crossed_bounds(state: SolveState, strategy: str) -> bool:
    """Proves the problem infeasible, and returns True, if some variable's bounds allow no value."""
    if crossed_bounds(state.problem) is None:
        return False
    state.latest = strategy
    state.add_bound(BoundSource(strategy), math.inf)
    return True


def explain_infeasibility(search: Search, run: Runner) -> None:
    """If the problem is proven infeasible, sets the reason and `details["conflict"]`. A strategy's reason follows."""
    state, prover = search.state, search.state.prover
    if state.bound < math.inf or prover is None:
        return
    started = state.clock.elapsed
    seconds = min(max(_DIAGNOSIS_TO_PROOF * started, _LEAST_SECONDS), _MOST_SECONDS)
    clock = state.clock.portion(_SHARE_OF_TIME_LEFT, at_most=seconds)
    try:
        conflict = crossed_bounds(state.problem) or supervised(lambda: _find_conflict(search, run, clock), clock)
    except Overdue:
        conflict = Conflict(Cause.UNKNOWN)
    except Exception as error:  # The proof stands without its explanation.
        warn(f"The search for the cause of infeasibility failed: {error!r}")
        conflict = Conflict(Cause.UNKNOWN)
    _log.info("the diagnosis took %.3g s", state.clock.elapsed - started)
    state.details["conflict"] = conflict.to_dict()
    given = state.proofs.get(prover)
    if not given:
        state.proofs[prover] = str(conflict)
    elif conflict.cause is not Cause.UNKNOWN:
        state.proofs[prover] = f"{conflict}; {prover.name} says: {given}"


def _find_conflict(search: Search, run: Runner, clock: Clock) -> Conflict:
    if clock.expired:
        return Conflict(Cause.UNKNOWN)
    subproblems = Subproblems(search.state.problem, clock)
    relaxation = RelaxationFilter(subproblems, clock)
    if (support := relaxation.farkas_support()) is not None:
        return relaxation.conflict(support)
    everything = list(subproblems.owner)
    cannot_hold = relaxation.is_infeasible(everything)
    if cannot_hold is None:
        return Conflict(Cause.UNKNOWN)
    if cannot_hold:
        return relaxation.conflict(everything)
    return ResponseFilter(subproblems, search, run, clock).conflict()
