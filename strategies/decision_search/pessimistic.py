"""The oracle for ties that go against the leader."""

import math

import numpy as np

from bilevel.toolkit import Expr, Outcome, Point, Search
from bilevel.toolkit.algebra import Array
from bilevel.toolkit.optimality import worst_answers
from bilevel.toolkit.tolerances import ROUNDING, magnitude

from .core.space import DecisionSpace
from .evaluation import FOLLOWER_INFEASIBLE, RULED_OUT, UNKNOWN, Evaluation, best_completion
from .linear import AdverseLinearResponse

_MOST_ITERATIONS = 30


class PessimisticOracle:
    """The pessimistic value of a decision, by generating responses as constraints.

    The leader's best recourse against any set of optimal responses is a lower bound. The worst responses to that
    recourse join the set, until they are no worse than the bound.
    """

    def __init__(self, space: DecisionSpace, search: Search, *, is_linear: bool) -> None:
        self._space = space
        self._search = search
        self._adverse = AdverseLinearResponse(space, search) if is_linear else None
        variables = search.problem.variables
        self._fixed = {j: variables[j].lower for j in space.recourse if variables[j].lower == variables[j].upper}
        self._recourse = [j for j in space.recourse if j not in self._fixed]
        exprs = (search.problem.leader.objective, *(row.body for row in space.coupling_rows))
        self._is_recourse_additive = all(expr.nonlinear.variables.isdisjoint(self._recourse) for expr in exprs)

    def __call__(self, decision: Array, cutoff: float) -> Evaluation:
        given = self._space.point(decision) | self._fixed
        first = self._any_response(given) if self._adverse is None else self._adverse(decision)
        if first.response is None or (first.bound >= cutoff and not self._recourse):
            return first
        known = [dict(enumerate(first.response.tolist())) | given]
        found = self._best_recourse(known, cutoff)
        for _ in range(_MOST_ITERATIONS):
            if found.point is None or found.bound >= cutoff:
                break
            worst = worst_answers(self._search, found.point)
            if worst is None:
                break
            if not worst:
                # The worst case is unbounded. A recourse variable that multiplies the response could yet undo that.
                if self._is_recourse_additive:
                    return RULED_OUT
                break
            value = self._search.problem.leader.objective.value(worst[0])
            breaks_no_row = len(worst) == 1
            if breaks_no_row and value <= found.bound + self._search.gap / 4 * abs(value):
                return found._replace(point=worst[0], value=value)
            if not all(map(self._is_exactly_feasible, worst)):
                return found._replace(point=worst[0], value=value)
            worst = [response | given for response in worst]
            if all(response in known for response in worst):
                break
            # Without recourse one response settles the decision, and it can then show dominance too.
            known = known + worst if self._recourse else worst[-1:]
            found = self._best_recourse(known, cutoff)
        return found._replace(point=None)

    def _is_exactly_feasible(self, point: Point) -> bool:
        """True if the followers' nonlinear rows hold to roundoff. Only then may the response raise a bound.

        A response that misses y z = 0 by 1e-8 can be 1e-4 from every true one.
        """
        problem = self._search.problem
        rows = (row for follower in problem.followers for row in follower.rows if not row.body.is_affine)
        return all(row.excess(point) <= ROUNDING * magnitude(problem, row.body, point) for row in rows)

    def _any_response(self, given: Point) -> Evaluation:
        point = dict(given)
        for follower in self._search.problem.followers:
            best = self._search.best_response(follower, given)
            if best.outcome is Outcome.INFEASIBLE:
                return FOLLOWER_INFEASIBLE
            if best.outcome is not Outcome.OPTIMAL or best.values is None:
                return UNKNOWN
            point |= best.values
        return Evaluation(-math.inf, self._as_array(point))

    def _best_recourse(self, known: list[Point], cutoff: float) -> Evaluation:
        """Minimizes the worst objective over the known responses, subject to the coupling rows at each of them."""
        problem, rows = self._search.problem, self._space.coupling_rows
        responses = [{j: value for j, value in point.items() if j not in self._recourse} for point in known]
        program = problem.program(self._recourse, rows, problem.leader.objective)
        if len(known) == 1:
            found = best_completion(self._search, program, responses[0], cutoff)
            return found._replace(response=self._as_array(known[0]))
        program.objective = Expr.variable(program.add_variable("worst"))
        program.rows = [row.substitute(response) for response in responses for row in rows]
        for response in responses:
            program.add_row(problem.leader.objective.substitute(response) - program.objective, upper=0.0)
        found = best_completion(self._search, program, responses[-1], cutoff)
        if found.point is None:
            return found
        return found._replace(point={j: found.point[j] for j in range(len(problem.variables))})

    def _as_array(self, point: Point) -> Array:
        return np.array([point.get(j, 0.0) for j in range(len(self._search.problem.variables))])
