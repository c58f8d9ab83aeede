"""Worst answers where followers react to one another, or their shadow prices are in use."""

from collections.abc import Mapping

from ...algebra.expr import Expr, Point
from ...clock import Clock
from ...errors import Unsupported
from ...model.conditions import impose, kink, optimality_conditions
from ...model.structure import Level, Structure
from ...solvers.dispatch import optimize
from ...solvers.interface import Outcome, Request
from .answers import Endless, Unproven
from .sets import TieSet

_GAP = 1e-7
_TOLERANCE = 1e-8


class LinkedAnswers:
    """As `Answers`. The followers without a tie set are held to their optimality conditions."""

    def __init__(self, problem: Structure, point: Point, sets: Mapping[Level, TieSet]) -> None:
        self.point, self._settled = dict(point), {j: point[j] for j in problem.leader.variables}
        program = problem.program(range(len(problem.variables)))
        for follower in problem.followers:
            if ties := sets.get(follower):
                self._settled.update((j, v) for j, v in ties.answer.items() if j not in ties.program.variables)
                program.rows += ties.program.rows
                continue
            linear_rows = all(row.body.degree(follower.own) <= 1 for row in follower.rows)
            if not (follower.is_convex and linear_rows and kink(follower, problem.box) is None):
                raise Unsupported(
                    f"The pessimistic value needs follower '{follower.name}' to be smooth and convex with linear "
                    "constraints, because it reacts to other followers or has shadow prices in use."
                )
            program.rows += follower.rows
            program.sos1 += impose(optimality_conditions(problem, follower, program), program)
        self._program = program.fix(self._settled)
        self.free = point.keys() - self._settled.keys()

    def may_exceed(self, expr: Expr, limit: float) -> bool:
        return not expr.variables.isdisjoint(self.free)

    def largest(self, expr: Expr, clock: Clock) -> Point:
        if expr.variables.isdisjoint(self.free):
            return {}
        self._program.objective = -expr.substitute(self._settled)
        found = optimize(self._program, Request(clock, gap=_GAP, tolerance=_TOLERANCE), free_only=True)
        if found.outcome is Outcome.UNBOUNDED and not self._program.sos1:
            raise Endless
        if found.outcome is not Outcome.OPTIMAL or found.values is None:
            raise Unproven(min(expr.variables & self.free))
        values = self._settled | {j: found.values[j] for j in self.free}
        return values if expr.value(values) > expr.value(self.point) else {}
