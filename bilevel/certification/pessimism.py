"""The leader's objective when followers break ties against it."""

import math

from ..algebra.expr import Point
from ..algebra.program import Program
from ..clock import Clock
from ..errors import Unsupported
from ..model.conditions import impose, kink, optimality_conditions
from ..model.structure import Kind, Level, Structure
from ..reductions.forms import Forms
from ..solvers.dispatch import optimize
from ..solvers.interface import Outcome, Request
from .judge import Judge

_GAP = 1e-7
_TOLERANCE = 1e-8


def judge_for(forms: Forms) -> Judge:
    """The judge of the problem's rule for ties."""
    return Judge(forms.written, forms.scaled)


def worst_objective(problem: Structure, point: Point, clock: Clock) -> float | None:
    """Over all optimal answers to a certified point's decision; None if that is not proven in time."""
    decision = {j: point[j] for j in problem.leader.variables}
    rows = (row for follower in problem.followers for row in follower.rows)
    program = problem.program(range(len(problem.variables)), rows, -problem.leader.objective)
    for follower in problem.followers:
        reacts = problem.graph.in_degree(follower.name) > 0
        if reacts or follower.duals or (follower.kind is Kind.CONVEX and _has_multipliers(problem, follower)):
            _add_conditions(problem, follower, program)
        else:
            program.add_row(follower.stake, upper=follower.stake.value(point))
    found = optimize(program.fix(decision), Request(clock, gap=_GAP, tolerance=_TOLERANCE), free_only=True)
    if found.outcome is Outcome.UNBOUNDED and not program.sos1:
        return problem.leader.sign * math.inf
    if found.outcome is not Outcome.OPTIMAL:
        return None
    return problem.leader.sign * max(-found.objective, problem.leader.objective.value(point))


def _has_multipliers(problem: Structure, follower: Level) -> bool:
    linear_rows = all(row.body.degree(follower.own) <= 1 for row in follower.rows)
    return follower.is_convex and linear_rows and kink(follower, problem.box) is None


def _add_conditions(problem: Structure, follower: Level, program: Program) -> None:
    if not _has_multipliers(problem, follower):
        raise Unsupported(
            f"The pessimistic value needs follower '{follower.name}' to be smooth and convex with linear "
            "constraints, because it reacts to other followers or has shadow prices in use."
        )
    program.sos1 += impose(optimality_conditions(problem, follower, program), program)
