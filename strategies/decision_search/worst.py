"""What one decision is worth with ties against the leader. Each optimal answer bounds that, and the worst settle it."""

import math

import numpy as np

from bilevel.toolkit import Expr, Outcome, Point, Search
from bilevel.toolkit.algebra import Array
from bilevel.toolkit.optimality import worst_answers

from .answers import NO_ANSWER, UNKNOWN, Answer, completed
from .linear import SpitefulAnswers
from .space import Space

_MOST_ROUNDS = 30


class WorstAnswers:
    def __init__(self, space: Space, search: Search, *, is_linear: bool) -> None:
        self._space, self._search, problem = space, search, search.problem
        self._linear = SpitefulAnswers(space, search) if is_linear else None
        self._later = sorted(problem.leader.own - space.position.keys())
        self._fixed = {j: v.lower for j in self._later if (v := problem.variables[j]).lower == v.upper}
        self._later = [j for j in self._later if j not in self._fixed]
        imposed = (row for f in problem.followers for row in f.rows if f.own.isdisjoint(row.body.variables))
        rows = (*problem.leader.rows, *imposed)
        self._rows = [row for row in rows if not row.body.variables <= space.position.keys()]

    def __call__(self, decision: Array, cutoff: float) -> Answer:
        search, given = self._search, self._space.point(decision) | self._fixed
        first = self._any_answer(given) if self._linear is None else self._linear(decision)
        if first.witness is None or (first.bound >= cutoff and not self._later):
            return first
        known = [dict(enumerate(first.witness.tolist())) | given]
        found = self._against(known, cutoff)
        for _ in range(_MOST_ROUNDS):
            if found.point is None or found.bound >= cutoff:
                break
            worst = worst_answers(search, found.point)
            if not worst:
                return found._replace(point=None) if worst is None else Answer(math.inf)
            value = search.problem.leader.objective.value(worst[0])
            if len(worst) == 1 and value <= found.bound + search.gap / 4 * abs(value):
                return found._replace(point=worst[0], value=value)
            if all(answers | given in known for answers in worst):
                break
            # Where nothing is left to choose, one answer says it all, and can serve as a witness.
            known = [*known, *(answers | given for answers in worst)] if self._later else [worst[-1] | given]
            found = self._against(known, cutoff)
        return found._replace(point=None)

    def _any_answer(self, given: Point) -> Answer:
        search, problem = self._search, self._search.problem
        point = dict(given)
        for follower in problem.followers:
            best = search.best_response(follower, given)
            if best.outcome is not Outcome.OPTIMAL or best.values is None:
                return NO_ANSWER if best.outcome is Outcome.INFEASIBLE else UNKNOWN
            point |= best.values
        return Answer(-math.inf, self._array(point))

    def _against(self, known: list[Point], cutoff: float) -> Answer:
        """The best values of the leader's later variables, if the followers may pick any of the known answers."""
        problem = self._search.problem
        settled = [{j: value for j, value in point.items() if j not in self._later} for point in known]
        program = problem.program(self._later, self._rows, problem.leader.objective)
        if len(known) == 1:
            return completed(self._search, program, settled[0], cutoff)._replace(witness=self._array(known[0]))
        program.objective = Expr.variable(program.add_variable("worst"))
        program.rows = [row.substitute(point) for point in settled for row in self._rows]
        for point in settled:
            program.add_row(problem.leader.objective.substitute(point) - program.objective, upper=0.0)
        found = completed(self._search, program, settled[-1], cutoff)
        return found._replace(point=found.point and {j: found.point[j] for j in known[0]})

    def _array(self, point: Point) -> Array:
        return np.array([point.get(j, 0.0) for j in range(len(self._search.problem.variables))])
