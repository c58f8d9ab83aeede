"""A bound for many decisions at once: the leader's best, if the followers would do whatever it liked."""

import math
from dataclasses import replace

from bilevel.toolkit import Clock, Expr, Outcome, Point, Row, Structure
from bilevel.toolkit.algebra import Array, gradient, interval, is_convex, is_smooth, separate
from bilevel.toolkit.solvers import IncrementalLP

from .space import Space

_MOST_ROUNDS = 12
_WORTH_A_TANGENT = 1e-3
_STEEPEST = 1e7


class Relaxation:
    """An LP. Curved rows are left out, and convex terms of the objective are met by tangents as the need shows."""

    def __init__(self, problem: Structure, space: Space, clock: Clock) -> None:
        program = problem.relaxation()
        goal, everything = program.objective, range(len(problem.variables))
        parts = [goal - goal.nonlinear]
        self._curves: list[tuple[int, Expr, dict[int, Expr]]] = []
        for part in separate(goal, everything):
            height = program.add_variable("height", interval(part, problem.box)[0])
            parts.append(Expr.variable(height))
            if is_smooth(part, everything) and is_convex(part, everything, problem.box):
                self._curves.append((height, part, gradient(part)))
        for j in {j for _, part, _ in self._curves for j in part.variables}:
            program.restrict(j, *problem.box[j])
        rows = [row for row in program.rows if row.body.degree() <= 1]
        self._lp = IncrementalLP(replace(program, rows=rows, objective=Expr.sum(parts)), clock, tolerance=1e-8)
        self._columns = self._lp.positions(space.variables)

    def bound(self, lower: Array, upper: Array, cutoff: float) -> float:
        """For the decisions between the two. It is refined only while it may reach the cutoff."""
        lp, bound = self._lp, -math.inf
        lp.set_bounds(lower, upper, self._columns)
        for _ in range(_MOST_ROUNDS):
            if (outcome := lp.solve()) is not Outcome.OPTIMAL:
                return math.inf if outcome is Outcome.INFEASIBLE else bound
            bound = lp.objective
            if bound >= cutoff or not self._curves:
                break
            point = lp.point()
            shortfalls = [curve.value(point) - point[height] for height, curve, _ in self._curves]
            if bound + sum(shortfalls) < cutoff < math.inf or not (tangents := self._tangents(point, shortfalls)):
                break
            lp.add_rows(tangents)
        return bound

    def _tangents(self, point: Point, shortfalls: list[float]) -> list[Row]:
        rows, size = [], abs(self._lp.objective) / len(shortfalls)
        for (height, _, partials), shortfall in zip(self._curves, shortfalls, strict=True):
            if _WORTH_A_TANGENT * size < shortfall < math.inf:
                slopes = {j: partial.value(point) for j, partial in partials.items()}
                if all(abs(slope) < _STEEPEST for slope in slopes.values()):
                    offset = point[height] + shortfall - sum(slope * point[j] for j, slope in slopes.items())
                    rows.append(Row(Expr.affine(slopes | {height: -1.0}, offset), upper=0.0))
        return rows
