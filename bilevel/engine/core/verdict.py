"""Sets the status, from what has been certified and proven."""

import math

from ...clock import Clock
from ...model.names import in_users_names
from .result import PRINTED_DETAILS, Result, Status
from .state import SolveState


def conclude(state: SolveState, stop_reason: str | None) -> Result:
    """Closes the solve, and returns its result."""
    with state.lock:
        state.record("end", state.latest)
        state.close()
    problem, status, prover = state.problem, status_of(state), state.prover
    best = state.incumbents[-1] if state.incumbents else None
    strategy = best.finder if best else state.latest
    if prover is not None and state.solved:
        strategy = prover.name
    certificate = best.certificate if best else state.rejection
    has_point = status in (Status.OPTIMAL, Status.FEASIBLE)
    bound = None if status is Status.UNBOUNDED else state.in_users_sense(state.bound)
    notes = {key: text for key in PRINTED_DETAILS if isinstance(text := state.details.get(key), str)}
    if has_point and best is not None and (runners_up := state.pool.runners_up(best.point)):
        state.details["runners_up"] = runners_up
    return Result(
        status=status,
        objective=state.in_users_sense(state.objective) if has_point else None,
        bound=bound,
        gap=(state.objective - state.bound) / state.gap_denominator if has_point and bound is not None else None,
        certificate=None if status is Status.INFEASIBLE else certificate,
        history=list(state.history),
        stop_reason=in_users_names(_stop_reason(state, status, stop_reason), problem.model),
        seconds=state.clock.elapsed,
        strategy=strategy,
        sense="minimize" if problem.leader.sign == 1 else "maximize",
        values=problem.named(state.best or {}),
        details=state.details | {key: in_users_names(text, problem.model) for key, text in notes.items()},
        pessimistic=problem.pessimistic,
    )


def without_reading(strategy: str, clock: Clock, sign: int, pessimistic: bool) -> Result:
    """Returns the result of a solve whose time ran out while the model was being read."""
    end = {"event": "end", "strategy": strategy, "seconds": clock.elapsed, "objective": None, "bound": None}
    return Result(
        status=Status.UNKNOWN,
        objective=None,
        bound=None,
        gap=None,
        certificate=None,
        history=[end],
        stop_reason="interrupted" if clock.interrupted else "time limit",
        seconds=clock.elapsed,
        strategy=strategy,
        sense="minimize" if sign == 1 else "maximize",
        details={"open_gap": "the time ran out while the model was being read: raise the time limit"},
        pessimistic=pessimistic,
    )


def status_of(state: SolveState) -> Status:
    """Returns the status that the incumbent and the bounds justify."""
    if state.incumbents and state.unbounded:
        return Status.UNBOUNDED
    if state.incumbents:
        return Status.OPTIMAL if state.solved else Status.FEASIBLE
    if state.bound == math.inf:
        return Status.INFEASIBLE
    return Status.REJECTED if state.rejection is not None and state.rejection.refuted else Status.UNKNOWN


def _stop_reason(state: SolveState, status: Status, given: str | None) -> str:
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return (state.prover and state.proofs.get(state.prover)) or f"proven {status}"
    if status is Status.OPTIMAL:
        return "gap closed"
    if state.clock.interrupted:
        return state.stopped_by or "interrupted"
    return given or "the strategy finished"
