"""One line on why a gap is open, and what the user can do about it."""

import math

from .. import numerics
from ..model.structure import Kind, Structure
from .core.state import SolveState

_MOST_NAMED = 3
_WIDEST_GAP_TO_ADVISE = 0.1


def why_the_gap_is_open(state: SolveState, stop_reason: str | None, *, is_exact: bool) -> str:
    """Returns the likeliest cause, with its remedy. `is_exact` says whether the strategy can prove bounds."""
    causes = _causes_in_the_model(state.problem, has_bound=math.isfinite(state.bound))
    if stop_reason == "time limit":
        advice = "the time ran out: raise the time limit"
        gap = (state.objective - state.bound) / state.gap_denominator if state.incumbents else math.inf
        if gap < _WIDEST_GAP_TO_ADVISE:
            advice += f", or accept gap={_rounded_up(gap):g}"
        return "; ".join([advice, *causes[:1]])
    if stop_reason == "evaluation limit" and is_exact:
        return "the evaluations ran out: raise max_evaluations"
    if not is_exact and not state.bounds:
        return f"{state.latest} proved no bound: use the strategy 'auto' for a proof"
    if state.invalidated:
        return "a proof was refuted, and no other was found: check the model for coefficients of very different sizes"
    return causes[0] if causes else "the solvers' tolerances are too coarse for this gap: accept a wider one"


def _causes_in_the_model(problem: Structure, *, has_bound: bool) -> list[str]:
    causes = []
    exprs = (expr for level in problem.levels for expr in (level.objective, *(row.body for row in level.rows)))
    nonlinear = {j for expr in exprs for j in expr.nonlinear.variables}
    suspects = sorted(nonlinear) if has_bound or nonlinear else range(len(problem.variables))
    unbounded = [f"'{problem.name(j)}'" for j in suspects if any(map(math.isinf, problem.box[j]))]
    if unbounded:
        more = f" and {len(unbounded) - _MOST_NAMED} more" if len(unbounded) > _MOST_NAMED else ""
        causes.append(f"no finite range is known for {', '.join(unbounded[:_MOST_NAMED])}{more}: give bounds")
    if nonconvex := next((follower for follower in problem.followers if follower.kind is Kind.NONCONVEX), None):
        causes.append(
            f"{nonconvex.kind_reason}: tighten its bounds, or if it is, call {nonconvex.name}.assume_convex()"
        )
    return causes


def _rounded_up(gap: float) -> float:
    """The gap to one digit."""
    step = 10.0 ** math.floor(math.log10(max(gap, numerics.ROUNDOFF)))
    return math.ceil(gap / step) * step
