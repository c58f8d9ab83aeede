"""One line on why a gap is open, and on what would help to close it."""

import math
from collections.abc import Iterator

from .. import numerics
from ..algebra.expr import monomial_variables
from ..model.classification import is_shown_nonconvex
from ..model.structure import Kind, Structure
from ..words import listed
from .core.search import Search
from .core.state import SolveState

_WIDEST_GAP_TO_ADVISE = 0.1
_WIDEST_GAP_FROM_TOLERANCES = 10 * numerics.REFUTATION_MARGIN
# The bound is moving if the second half of the search closed this share of the gap.
_LEAST_PROGRESS = 0.02
_LEAST_SECONDS_TO_JUDGE = 2.0


def why_the_gap_is_open(search: Search, stop_reason: str | None, *, is_exact: bool) -> str:
    """Returns what the search was doing when it ended, with the remedies. `is_exact`: the strategy can prove bounds."""
    state = search.state
    if not is_exact and not state.bounds:
        return f"{state.latest} proved no bound: use the strategy 'auto' for a proof"
    if "time" in (stop_reason or "").split():  # The limit, or too little of it for a further step.
        finding, is_time_enough = _trend(state)
        remedies = ["raise the time limit"] if is_time_enough else list(_remedies_in_the_model(search))
    elif stop_reason == "evaluation limit":
        finding, remedies = "the evaluations ran out", ["raise max_evaluations"]
    elif state.invalidated:
        finding = "a proof was refuted, and no other was found"
        remedies = ["check the model for coefficients of very different sizes"]
    elif _gap(state) < _WIDEST_GAP_FROM_TOLERANCES:
        finding, remedies = "the gap is within reach of the solvers' tolerances", []
    else:
        finding = "the search was not stopped by the time limit, so more time would not help"
        remedies = list(_remedies_in_the_model(search))
        if "tried" not in state.details:
            remedies.append("use the strategy 'auto'")
    if _gap(state) < _WIDEST_GAP_TO_ADVISE:
        remedies.append(f"accept gap={_rounded_up(_gap(state)):g}")
    return f"{finding}: {'; or '.join(remedies)}" if remedies else finding


def _trend(state: SolveState) -> tuple[str, bool]:
    """Returns how the bound moved in the second half of the search, and whether more time is likely to help."""
    end = state.clock.elapsed
    if end - state.reading_seconds < max(_LEAST_SECONDS_TO_JUDGE, state.reading_seconds):
        return "the time ran out before the search was under way", True
    if not math.isfinite(state.bound):
        return f"no bound was proven in {end:.3g} s", False
    halfway = (state.reading_seconds + end) / 2
    sign = state.problem.leader.sign
    bounds = [(entry["seconds"], sign * entry["bound"]) for entry in state.history if entry["bound"] is not None]
    earlier = [bound for seconds, bound in bounds if seconds <= halfway]
    if not earlier:
        return f"the first bound came only in the last {end - halfway:.3g} s", True
    room = state.objective - earlier[-1] if state.incumbents else max(abs(state.bound), state.gap_denominator)
    if state.bound - earlier[-1] > _LEAST_PROGRESS * room:
        move = f"from {sign * earlier[-1] + 0.0:,.6g} to {sign * state.bound + 0.0:,.6g}"
        return f"the bound is still moving, {move} in the last {end - halfway:.3g} s", True
    since = next(seconds for seconds, bound in bounds if bound >= earlier[-1] - _LEAST_PROGRESS * room)
    stalled = f"the bound has hardly moved since {since:.3g} s"
    if any(entry["event"] == "incumbent" and entry["seconds"] > halfway for entry in state.history):
        return f"{stalled}, but better points are still being found", True
    return f"{stalled}, so more time is unlikely to close the gap", False


def _remedies_in_the_model(search: Search) -> Iterator[str]:
    """Looks at the presolved problem, so as not to ask for what the reductions have already supplied."""
    versions = search.versions
    problem = (versions.within_cutoff if versions.is_presolved else versions.scaled).problem
    written = versions.original
    needed = _need_bounds(problem, has_bound=math.isfinite(search.state.bound))
    # Shadow prices are not among these. A bound on one would cut off decisions.
    users = [j for level in written.levels for j in level.variables if j in needed]
    unbounded = [f"'{written.name(j)}'" for j in users if any(map(math.isinf, problem.box[j]))]
    if unbounded:
        yield f"give finite bounds to {listed(unbounded)}"
    for follower in problem.followers:
        may_be_convex = follower.kind is Kind.NONCONVEX and not follower.is_simulator
        if may_be_convex and not is_shown_nonconvex(follower, problem):
            yield f"if '{follower.name}' is convex, call {follower.name}.assume_convex() ({follower.kind_reason})"
            return


def _need_bounds(problem: Structure, *, has_bound: bool) -> set[int]:
    """The variables of products and other terms that spatial branching must enclose.

    With no bound at all, those of the leader's objective count too.
    """
    needed: set[int] = set()
    for level in problem.levels:
        objective = level.objective if level is problem.leader else level.own_objective
        for expr in (objective, *(row.body for row in level.rows)):
            for term in map(monomial_variables, expr.nonlinear.terms):
                is_convex_term = level is not problem.leader and level.is_convex and term <= level.own
                if not is_convex_term:
                    needed |= term
    if not has_bound:
        needed |= problem.leader.objective.variables
    return needed


def _gap(state: SolveState) -> float:
    return (state.objective - state.bound) / state.gap_denominator if state.incumbents else math.inf


def _rounded_up(gap: float) -> float:
    """The gap to one digit."""
    step = 10.0 ** math.floor(math.log10(max(gap, numerics.ROUNDOFF)))
    return math.ceil(gap / step) * step
