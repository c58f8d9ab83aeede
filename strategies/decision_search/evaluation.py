"""The value of one decision to the leader, as an oracle reports it."""

import math
from typing import NamedTuple, Protocol

from bilevel import numerics
from bilevel.toolkit import Expr, Outcome, Point, Program, Row, Search
from bilevel.toolkit.algebra import Array

RESPONSE_ERROR = 10 * numerics.FEASIBILITY
"""How far, in relative terms, a solver may place a smooth optimum from the true one."""


class Evaluation(NamedTuple):
    """What is known of one decision. The rows that hold only decision variables are left to the caller."""

    bound: float
    """No bilevel-feasible point with this decision has a lower objective."""
    response: Array | None = None
    """Values of all variables. `bound` also holds for every more restrictive decision that leaves them feasible."""
    point: Point | None = None
    """A candidate for the incumbent, if it beats the cutoff."""
    value: float = math.inf
    """The candidate's objective."""


UNKNOWN = Evaluation(-math.inf)
RULED_OUT = Evaluation(math.inf)
"""No bilevel-feasible point has this decision."""
FOLLOWER_INFEASIBLE = Evaluation(math.inf)
"""The same, because a follower has no feasible response. It is told apart by identity."""


class DecisionOracle(Protocol):
    """Evaluates decisions."""

    def __call__(self, decision: Array, cutoff: float) -> Evaluation:
        """Evaluates a decision. It may stop as soon as its bound reaches the cutoff."""


def submit(search: Search, evaluation: Evaluation) -> None:
    """Offers the evaluation's candidate, if it would improve on the incumbent."""
    if evaluation.point is None or evaluation.value >= search.objective:
        return
    if not search.try_point(evaluation.point):
        search.try_decision(evaluation.point)


def best_completion(search: Search, program: Program, fixed: Point, cutoff: float) -> Evaluation:
    """Minimizes a program over the variables that are not fixed."""
    settled_rows = (row for row in program.rows if row.body.variables <= fixed.keys())
    if not all(nearly_holds(row, fixed) for row in settled_rows):
        return RULED_OUT
    rest = program.fix(fixed)
    if math.isnan(rest.objective.constant):
        return RULED_OUT
    if not rest.variables:
        value = rest.objective.constant
        return Evaluation(value, point=fixed if value < cutoff else None, value=value)
    tolerance = numerics.TIGHT_TOLERANCE if rest.is_linear else None
    found = search.optimize(rest, gap=search.gap / 10, tolerance=tolerance)
    if found.values is None or found.outcome is Outcome.UNBOUNDED:
        return Evaluation(found.bound)
    point = fixed | found.values if found.objective < cutoff else None
    return Evaluation(found.bound, point=point, value=found.objective)


def nearly_holds(row: Row, point: Point) -> bool:
    """True unless the point breaks the row by more than an error in the responses could explain."""
    size = sum(abs(Expr({monomial: c}).value(point)) for monomial, c in row.body.terms.items())
    return row.excess(point) <= RESPONSE_ERROR * max(size, 1.0)
