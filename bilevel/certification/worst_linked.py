"""Maximises an expression over the responses of followers that react to one another, or whose duals are in use."""

from collections.abc import Mapping

from .. import numerics
from ..algebra.expr import Expr, Point
from ..clock import Clock
from ..errors import Unsupported
from ..model.conditions import impose, kink, optimality_conditions
from ..model.structure import Level, Structure
from ..solvers.dispatch import optimize
from ..solvers.interface import Outcome, Request
from .optimal_set import OptimalSet
from .worst_independent import NoMaximum, UnprovenMaximum


class LinkedResponses:
    """As `IndependentResponses`, but the followers that have no optimal set are held to their KKT conditions."""

    def __init__(self, problem: Structure, point: Point, sets: Mapping[Level, OptimalSet]) -> None:
        self.point = dict(point)
        self._settled = {j: point[j] for j in problem.leader.variables}
        program = problem.program(range(len(problem.variables)))
        for follower in problem.followers:
            if (optimal := sets.get(follower)) is not None:
                self._settled.update((j, v) for j, v in optimal.response.items() if j not in optimal.program.variables)
                program.rows += optimal.program.rows
            else:
                _check_that_kkt_is_exact(problem, follower)
                program.rows += follower.rows
                program.sos1 += impose(optimality_conditions(problem, follower, program), program)
        self._program = program.fix(self._settled)
        self._free = point.keys() - self._settled.keys()

    def may_exceed(self, expr: Expr, limit: float) -> bool:
        """False if the responses do not move the expression."""
        return not expr.variables.isdisjoint(self._free)

    def maximise(self, expr: Expr, clock: Clock) -> Point:
        """Returns the changes to `point` that maximise the expression. Raises `UnprovenMaximum` or `NoMaximum`."""
        if expr.variables.isdisjoint(self._free):
            return {}
        self._program.objective = -expr.substitute(self._settled)
        request = Request(clock, gap=numerics.DUAL_TOLERANCE, tolerance=numerics.NONLINEAR_TOLERANCE)
        found = optimize(self._program, request, free_only=True)
        if found.outcome is Outcome.UNBOUNDED and not self._program.sos1:
            raise NoMaximum
        if found.outcome is not Outcome.OPTIMAL or found.values is None:
            raise UnprovenMaximum(min(expr.variables & self._free))
        values = self._settled | {j: found.values[j] for j in self._free}
        return values if expr.value(values) > expr.value(self.point) else {}


def _check_that_kkt_is_exact(problem: Structure, follower: Level) -> None:
    has_linear_rows = all(row.body.degree(follower.own) <= 1 for row in follower.rows)
    if not (follower.is_convex and has_linear_rows and kink(follower, problem.box) is None):
        raise Unsupported(
            f"The pessimistic value needs follower '{follower.name}' to be smooth and convex with linear "
            "constraints, because it reacts to other followers or has shadow prices in use."
        )
