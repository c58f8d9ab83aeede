"""One line on what held a gap open, and what the user can do about it."""

import math

from ..model.structure import Kind, Structure
from .core.state import SolveState

_MOST_NAMED = 3


def what_held_it_open(state: SolveState, problem: Structure, reason: str | None, rank: float) -> str:
    """`problem` is the form that was searched, and `rank` that of the strategy."""
    causes = [*_causes(problem, has_bound=math.isfinite(state.bound))]
    if reason == "time limit":
        gap = (state.objective - state.bound) / state.gap_denominator if state.incumbents else math.inf
        wider = f", or accept gap={_rounded_up(gap):g}" if gap < 0.1 else ""
        return "; ".join([f"the time ran out: raise the time limit{wider}", *causes[:1]])
    if rank == 0 and not state.bounds:
        return f"{state.latest} proved no bound: use the strategy 'auto' for a proof"
    if state.invalidated:
        return "a proof was refuted, and no other was found: check the model for coefficients of very different sizes"
    return causes[0] if causes else "the solvers' tolerances are too coarse for this gap: accept a wider one"


def _causes(problem: Structure, *, has_bound: bool) -> list[str]:
    causes = []
    exprs = (expr for level in problem.levels for expr in (level.objective, *(row.body for row in level.rows)))
    curved = {j for expr in exprs for j in expr.nonlinear.variables}
    suspects = sorted(curved) if has_bound or curved else range(len(problem.variables))
    if endless := [problem.name(j) for j in suspects if math.isinf(problem.box[j][1] - problem.box[j][0])]:
        more = f" and {len(endless) - _MOST_NAMED} more" if len(endless) > _MOST_NAMED else ""
        names = ", ".join(f"'{name}'" for name in endless[:_MOST_NAMED])
        causes.append(f"no finite range is known for {names}{more}: give bounds")
    if doubtful := next((follower for follower in problem.followers if follower.kind is Kind.NONCONVEX), None):
        causes.append(f"{doubtful.kind_reason}: tighten its bounds, or if it is, call {doubtful.name}.assume_convex()")
    return causes


def _rounded_up(gap: float) -> float:
    step = 10.0 ** math.floor(math.log10(max(gap, 1e-12)))
    return math.ceil(gap / step) * step
