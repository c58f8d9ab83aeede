"""Tells the user of an optimistic result when it counts on a follower's goodwill."""

import math

from .._building.ties import ties_matter
from ..certification.feasibility import holds
from ..certification.repair import repaired
from ..certification.worst_case import OBJECTIVE, Adversary, WorstCase
from ..clock import Clock
from ..model.structure import Kind, Structure
from .core.state import SolveState

_SHARE_OF_TIME = 0.03
_MOST_SECONDS = 1.0
_LEAST_SECONDS = 0.04
# A small problem takes a few milliseconds. Its allowance is for a busy machine.
_LEAST_SECONDS_IF_SMALL = 0.15
_MOST_VARIABLES_IF_SMALL = {Kind.LINEAR: 500, Kind.CONVEX: 500, Kind.INTEGER: 50, Kind.NONCONVEX: 0}
_SECONDS_A_TERM = 1e-5
"""About what setting up costs."""
_LEAST_CHANGE = 1e-3
_DIGITS_SHOWN = 9


def remark_on_ties(state: SolveState) -> None:
    """Sets `details["ties"]` to one line, if ties against the leader do harm and that is cheap to find out."""
    problem, point = state.problem, state.best
    if point is None or problem.pessimistic or state.unbounded or (clock := _clock_if_cheap(state)) is None:
        return
    if not any(ties_matter(problem, follower) for follower in problem.followers):
        return
    adversary = Adversary(state.checker)
    balancing = _balancing_variables(problem)
    worst = adversary.worst_case(state.checker.scaled.crush(point), clock, thorough=bool(balancing))
    if (harm := _harm(state, adversary, worst, clock)) is None:
        return
    remark = f"Followers have other optimal answers, which {harm}."
    # A pessimistic leader sets its balancing variables first, so no decision would keep such an equality.
    rows = (adversary.functions[position].row for position in worst.violated)
    if not any(row and row.lower == row.upper and not row.body.variables.isdisjoint(balancing) for row in rows):
        remark += " Solve with pessimistic=True for a decision that does not count on their goodwill."
    state.details["ties"] = remark


def _balancing_variables(problem: Structure) -> set[int]:
    """The leader's variables in coupling constraints that no follower sees. It can set them after the responses."""
    leader = problem.leader
    coupled = {j for row in leader.rows if not row.body.variables <= leader.own for j in row.body.variables}
    return coupled.intersection(leader.own).difference(*(follower.parameters for follower in problem.followers))


def _clock_if_cheap(state: SolveState) -> Clock | None:
    """The time for the search for worst responses. None if that would be too little, or the followers are linked."""
    problem = state.problem
    if any(follower.duals for follower in problem.followers):
        return None
    is_small = all(len(problem.variables) <= _MOST_VARIABLES_IF_SMALL[each.kind] for each in problem.followers)
    seconds = max(_SHARE_OF_TIME * state.clock.elapsed, _LEAST_SECONDS_IF_SMALL if is_small else _LEAST_SECONDS)
    clock = state.clock.portion(at_most=min(seconds, _MOST_SECONDS))
    terms = sum(len(row.body.terms) for level in problem.levels for row in level.rows) + len(problem.variables)
    return None if terms * _SECONDS_A_TERM > clock.remaining or problem.graph.number_of_edges() else clock


def _harm(state: SolveState, adversary: Adversary, worst: WorstCase, clock: Clock) -> str | None:
    """What the worst responses do, in words, once the leader has set its balancing variables again."""
    problem, scaled = state.problem, state.checker.scaled
    if OBJECTIVE in worst.violated:
        return "worsen the objective without end"
    value = -math.inf
    for position, changes in {**worst.violated, OBJECTIVE: {}}.items():
        row = adversary.functions[position].row
        if changes is None:  # The row's body has no maximum, so there is no point to mend.
            if row is not None and row.body.variables.isdisjoint(_balancing_variables(problem)):
                return f"break '{row.name}'"
            continue
        point = repaired(scaled, scaled.postsolve(worst.point | changes), state.clock)
        broken = next((row for row in problem.leader.rows if not holds(problem, row, point)), None)
        if broken is not None:
            return None if state.clock.expired else f"break '{broken.name}'"
        value = max(value, problem.leader.objective.value(point))
        if clock.expired:
            break
    if worst.unproven or not _LEAST_CHANGE * state.gap_denominator < value - state.objective < math.inf:
        return None
    shown = round(value, _DIGITS_SHOWN - math.ceil(math.log10(state.gap_denominator)))
    return f"change the objective to {state.in_users_sense(shown):,.8g}"
