"""Repairs coupling constraints with the leader's variables that no follower sees, such as a peak or a slack."""

from .. import numerics
from ..algebra.expr import Point
from ..clock import Clock
from ..reductions.core.step import ReducedProblem
from ..solvers.dispatch import optimize
from ..solvers.interface import Request
from .feasibility import holds

_SHARE_OF_TIME = 0.1
_MOST_SECONDS = 2.0


def repaired(scaled: ReducedProblem, point: Point, clock: Clock) -> Point:
    """Returns the point with the best values of those variables, if it violates a coupling row that holds any.

    Args:
        scaled: The problem, with its scaled version, on which the solver runs.
        point: A point of `scaled.original`.
        clock: The repair takes a small share of it.
    """
    if clock.expired:
        return point
    problem = scaled.original
    leader = problem.leader
    unseen = leader.own.difference(*(follower.parameters for follower in problem.followers))
    coupling = (row for row in leader.rows if not row.body.variables <= leader.own)
    if all(row.body.variables.isdisjoint(unseen) or holds(problem, row, point) for row in coupling):
        return point
    scaled_leader = scaled.problem.leader
    program = scaled.problem.program(scaled_leader.variables, scaled_leader.rows, scaled_leader.objective)
    program = program.fix({j: value for j, value in scaled.crush(point).items() if j not in unseen})
    request = Request(clock.portion(_SHARE_OF_TIME, at_most=_MOST_SECONDS), tolerance=numerics.TIGHT_TOLERANCE)
    values = optimize(program, request, free_only=True).values or {}
    return point | {j: problem.variables[j].nearest(value) for j, value in scaled.postsolve(values).items()}
