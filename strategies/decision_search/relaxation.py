"""The high-point relaxation as a warm-started LP, which bounds a box of decisions at once."""

import math
from dataclasses import replace
from typing import NamedTuple

from bilevel import numerics
from bilevel.toolkit import Clock, Expr, Outcome, Point, Row, Structure
from bilevel.toolkit.algebra import Array, gradient, interval, is_convex, is_smooth, separate
from bilevel.toolkit.solvers import IncrementalLP

from .core.space import DecisionSpace

_MOST_CUTTING_ROUNDS = 12
_LARGEST_TERM_TO_TEST = 2000
_LEAST_RELATIVE_VIOLATION = 1e-3
_STEEPEST_TANGENT = 1 / numerics.DUAL_TOLERANCE


class _ConvexTerm(NamedTuple):
    epigraph: int
    """The variable that stands for the term in the objective."""
    expr: Expr
    gradient: dict[int, Expr]


class HighPointLP:
    """The leader's objective over all levels' linear rows, without integrality and the followers' optimality.

    Each nonlinear term of the objective gets an epigraph variable, bounded by interval arithmetic. Those that are
    convex on the problem's box get tangents too (outer approximation), at points within that box.
    """

    def __init__(self, problem: Structure, space: DecisionSpace, clock: Clock) -> None:
        program = problem.relaxation()
        objective = program.objective
        everything = range(len(problem.variables))
        summands = [objective - objective.nonlinear]
        self._convex_terms: list[_ConvexTerm] = []
        self._lp: IncrementalLP | None = None
        for term in separate(objective, everything):
            lowest = interval(term, problem.box)[0]
            epigraph = program.add_variable("epigraph", lowest)
            summands.append(Expr.variable(epigraph))
            if _takes_tangents(term, problem):
                self._convex_terms.append(_ConvexTerm(epigraph, term, gradient(term)))
                for j in term.variables:
                    program.restrict(j, *problem.box[j])
            elif lowest == -math.inf:
                return  # The LP would be unbounded.
        rows = [row for row in program.rows if row.body.degree() <= 1]
        linear = replace(program, rows=rows, objective=Expr.sum(summands))
        self._lp = IncrementalLP(linear, clock, tolerance=numerics.NONLINEAR_TOLERANCE)
        self._decision_columns = self._lp.positions(space.variables)

    def bound(self, lower: Array, upper: Array, cutoff: float) -> float:
        """Returns a dual bound for the decisions in a box. Tangents are added only while it may reach the cutoff."""
        lp = self._lp
        if lp is None:
            return -math.inf
        lp.set_bounds(lower, upper, self._decision_columns)
        bound = -math.inf
        for _ in range(_MOST_CUTTING_ROUNDS):
            outcome = lp.solve()
            if outcome is not Outcome.OPTIMAL:
                return math.inf if outcome is Outcome.INFEASIBLE else bound
            bound = lp.objective
            if bound >= cutoff or not self._convex_terms:
                break
            point = lp.point()
            violations = [term.expr.value(point) - point[term.epigraph] for term in self._convex_terms]
            if bound + sum(violations) < cutoff < math.inf:
                break
            tangents = self._tangents(point, violations, _LEAST_RELATIVE_VIOLATION * abs(bound) / len(violations))
            if not tangents:
                break
            lp.add_rows(tangents)
        return bound

    def _tangents(self, point: Point, violations: list[float], least_violation: float) -> list[Row]:
        rows = []
        for term, violation in zip(self._convex_terms, violations, strict=True):
            if not least_violation < violation < math.inf:
                continue
            slopes = {j: partial.value(point) for j, partial in term.gradient.items()}
            if all(abs(slope) < _STEEPEST_TANGENT for slope in slopes.values()):
                offset = point[term.epigraph] + violation - sum(slope * point[j] for j, slope in slopes.items())
                rows.append(Row(Expr.affine(slopes | {term.epigraph: -1.0}, offset), upper=0.0))
        return rows


def _takes_tangents(term: Expr, problem: Structure) -> bool:
    if term.degree() > 2 and numerics.exceeds_size_limit("tangents", term.size, _LARGEST_TERM_TO_TEST, "factors"):
        return False
    everything = range(len(problem.variables))
    return is_smooth(term, everything) and is_convex(term, everything, problem.box)
