"""Sets the status, from what has been certified and proven."""

import math

from ..clock import Clock
from .ledger import Ledger
from .result import Result, Status


def conclude(ledger: Ledger, stop_reason: str | None) -> Result:
    with ledger.lock:
        ledger.record("end", ledger.latest)
        ledger.close()
    problem, status, prover = ledger.problem, status_of(ledger), ledger.prover
    best = ledger.incumbents[-1] if ledger.incumbents else None
    strategy = prover.name if prover and ledger.solved else best.finder if best else ledger.latest
    has_point = status in (Status.OPTIMAL, Status.FEASIBLE)
    bound = None if status is Status.UNBOUNDED else ledger.shown(ledger.bound)
    return Result(
        status=status,
        objective=ledger.shown(ledger.objective) if has_point else None,
        bound=bound,
        gap=(ledger.objective - ledger.bound) / ledger.yardstick if has_point and bound is not None else None,
        certificate=best.certificate if best else None if status is Status.INFEASIBLE else ledger.rejection,
        history=list(ledger.history),
        stop_reason=_stop_reason(ledger, status, stop_reason),
        seconds=ledger.clock.elapsed,
        strategy=strategy,
        sense="minimize" if problem.leader.sign == 1 else "maximize",
        values=problem.named(ledger.best or {}),
        details=dict(ledger.details),
        pessimistic=problem.pessimistic,
    )


def without_reading(strategy: str, clock: Clock, sign: int, pessimistic: bool) -> Result:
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


def status_of(ledger: Ledger) -> Status:
    if ledger.incumbents:
        return Status.UNBOUNDED if ledger.unbounded else Status.OPTIMAL if ledger.solved else Status.FEASIBLE
    if ledger.bound == math.inf:
        return Status.INFEASIBLE
    return Status.REJECTED if ledger.rejection is not None and ledger.rejection.refuted else Status.UNKNOWN


def _stop_reason(ledger: Ledger, status: Status, given: str | None) -> str:
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return (ledger.prover and ledger.proofs.get(ledger.prover)) or f"proven {status}"
    if status is Status.OPTIMAL:
        return "gap closed"
    return "interrupted" if ledger.clock.interrupted else given or "the strategy finished"
