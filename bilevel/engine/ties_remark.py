"""Tells the user of an optimistic result when it counts on a follower's goodwill."""

import math

from ..algebra.expr import Expr
from ..certification.ties.adversary import Adversary
from ..model.structure import Kind, Level, Structure
from .core.state import SolveState

_SHARE_OF_TIME, _MOST_SECONDS = 0.03, 1.0
# A small problem takes a few milliseconds. Its allowance is for a busy machine.
_LEAST_SECONDS, _LEAST_SECONDS_IF_SMALL = 0.04, 0.15
_SMALL = {Kind.LINEAR: 500, Kind.CONVEX: 500, Kind.INTEGER: 50, Kind.NONCONVEX: 0}
_SECONDS_A_TERM = 1e-5
_LEAST_CHANGE = 1e-3


def remark_on_ties(state: SolveState) -> None:
    """Sets `details["ties"]` to one line, if ties against the leader do harm and that is cheap to find out."""
    problem, point = state.problem, state.best
    if point is None or problem.pessimistic or state.unbounded or any(f.duals for f in problem.followers):
        return
    is_small = all(len(problem.variables) <= _SMALL[follower.kind] for follower in problem.followers)
    seconds = max(_SHARE_OF_TIME * state.clock.elapsed, _LEAST_SECONDS_IF_SMALL if is_small else _LEAST_SECONDS)
    clock = state.clock.portion(at_most=min(seconds, _MOST_SECONDS))
    terms = sum(len(row.body.terms) for level in problem.levels for row in level.rows) + len(problem.variables)
    if terms * _SECONDS_A_TERM > clock.remaining or problem.graph.number_of_edges():
        return
    if not any(_may_harm(problem, follower) for follower in problem.followers):
        return
    checker = state.checker
    adversary = Adversary(checker)
    worst = adversary.worst(checker.scaled.crush(point), clock, thorough=False)
    advice = "Solve with pessimistic=True for a decision that does not count on their goodwill."
    for position in worst.breaches:
        row = adversary.concerns[position].row
        harm = "worsen the objective without end" if row is None else f"break '{row.name}'"
        state.details["ties"] = f"Followers have other optimal answers, which {harm}. {advice}"
        return
    value = problem.leader.objective.value(checker.scaled.postsolve(worst.point))
    if not worst.unproven and _LEAST_CHANGE * state.gap_denominator < value - state.objective < math.inf:
        shown = round(value, 9 - math.ceil(math.log10(state.gap_denominator)))
        change = f"which change the objective to {state.in_users_sense(shown):,.8g}"
        state.details["ties"] = f"Followers have other optimal answers, {change}. {advice}"


def _may_harm(problem: Structure, follower: Level) -> bool:
    """Not where all that the leader sees of it is a multiple of its own objective, as in interdiction."""
    goal, rows = problem.leader_stakes[follower]
    return bool(rows) or not _is_multiple(goal, follower.stake)


def _is_multiple(expr: Expr, of: Expr) -> bool:
    if not expr.terms or expr.terms.keys() != of.terms.keys():
        return not expr.terms
    ratios = [coefficient / of.terms[monomial] for monomial, coefficient in expr.terms.items()]
    return math.isclose(min(ratios), max(ratios))
