"""An oracle for chains of followers, in which the later ones see binary variables of the earlier ones."""

import math
from collections.abc import Iterator

from bilevel import numerics
from bilevel.toolkit import Expr, Kind, Level, Outcome, Point, Search, Structure
from bilevel.toolkit.algebra import Array
from bilevel.toolkit.tolerances import magnitude

from .core.space import DecisionSpace
from .evaluation import RULED_OUT, UNKNOWN, Evaluation
from .optimistic import OptimisticOracle

_MOST_TIES = 64


def passed_on(problem: Structure) -> frozenset[int]:
    """Returns the followers' variables and shadow prices that other followers react to."""
    return frozenset(j for follower in problem.followers for j in follower.linking_variables) - problem.leader.own


def is_binary_chain(problem: Structure) -> bool:
    """True if the followers have an order, pass on only binary variables, and have shadow prices only if linear."""
    if problem.order is None or problem.pessimistic or any(each.solver is not None for each in problem.followers):
        return False
    if any(follower.duals and follower.kind is not Kind.LINEAR for follower in problem.followers):
        return False
    variables = (problem.variables[j] for j in passed_on(problem))
    return all(variable.integer and variable.lower >= 0 and variable.upper <= 1 for variable in variables)


class ChainOracle:
    """The optimistic value of a decision, over every way in which the earlier followers can break their ties.

    A follower's ties are listed with no-good cuts on the binaries that it passes on. With those fixed, the followers
    are independent.
    """

    def __init__(self, space: DecisionSpace, search: Search) -> None:
        self._space = space
        self._search = search
        self._independent = OptimisticOracle(space, search)
        self._passed_on = passed_on(search.problem)
        self._senders = [each for each in search.problem.order or () if not self._passed_on.isdisjoint(each.own)]

    def __call__(self, decision: Array, cutoff: float) -> Evaluation:
        bound = math.inf
        best = RULED_OUT
        for count, found in enumerate(self._evaluations(self._space.point(decision), {}, cutoff)):
            bound = min(bound, found.bound)
            if found.point is not None and found.value < best.value:
                best = found
            if numerics.exceeds_size_limit("further ties", count, _MOST_TIES, "ties") or self._search.done:
                bound = -math.inf
                break
        return Evaluation(bound, point=best.point, value=best.value)

    def _evaluations(self, given: Point, chosen: dict[Level, Point], cutoff: float) -> Iterator[Evaluation]:
        """Yields one evaluation for each way to extend the responses that have been chosen."""
        if len(chosen) == len(self._senders):
            yield self._independent.evaluate(given, chosen, cutoff)
            return
        follower = self._senders[len(chosen)]
        for response in self._tied_responses(follower, given):
            if response is None:
                yield UNKNOWN
            else:
                binaries = {j: response[j] for j in follower.own & self._passed_on}
                yield from self._evaluations(given | binaries, chosen | {follower: response}, cutoff)

    def _tied_responses(self, follower: Level, given: Point) -> Iterator[Point | None]:
        """Yields an optimal response for each value of the binaries that has one, and None if some may be missing."""
        search, problem = self._search, self._search.problem
        found = search.best_response(follower, given)
        if found.outcome is Outcome.INFEASIBLE:
            return
        if found.outcome is not Outcome.OPTIMAL or found.values is None:
            yield None
            return
        program = problem.problem_of(follower, given)
        tolerance = numerics.TIGHT_TOLERANCE if program.is_linear else numerics.DUAL_TOLERANCE
        size = magnitude(problem, program.objective, found.values)
        tied = program.objective.value(found.values) + 10 * tolerance * size
        cutoff = tied + numerics.REFUTATION_MARGIN * size
        while found.outcome is Outcome.OPTIMAL and found.values is not None:
            response = {j: problem.variables[j].nearest(found.values[j]) + 0.0 for j in follower.variables}
            yield response
            binaries = {j: response[j] for j in follower.own & self._passed_on}
            flips = Expr.affine({j: 1 - 2 * value for j, value in binaries.items()}, sum(binaries.values()))
            program.add_row(flips, lower=1.0)
            found = search.optimize(program, gap=0.0, absolute_gap=tolerance * size, tolerance=tolerance, cutoff=cutoff)
            if found.bound > tied:
                return
        yield None
