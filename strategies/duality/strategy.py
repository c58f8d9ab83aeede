"""The `duality` strategy."""

from __future__ import annotations

import math
from dataclasses import dataclass

from bilevel import Strategy, Unsupported
from bilevel.toolkit import Clock, Kind, Level, Outcome, Point, Search, Structure

from .bypasses import Design, shortest_routes
from .formulation import Formulation, formulate
from .opposition import is_opposed
from .products import MOST_VALUES, is_binary, is_small_integer

# The second serves where the solver's optimum leans on its tolerance, and so promises more than its decision gives.
_TOLERANCES = (None, 1e-9)
_MOST_TERMS_TO_ASSESS = 20_000


@dataclass(frozen=True)
class Duality(Strategy):
    """Dualises followers that the leader opposes, and imposes strong duality under a discrete leader."""

    name = "duality"
    portable = True

    @property
    def takes_reductions(self) -> bool:
        return True

    def assess(self, problem: Structure) -> float:
        opposed = [follower for follower in problem.followers if is_opposed(problem, follower)]
        for follower in problem.followers:
            _check(problem, follower, follower in opposed)
        decisions = {j for f in problem.followers for j in f.influences if _varies(problem, j)}
        all_opposed = len(opposed) == len(problem.followers)
        if not decisions or (any(_is_general_integer(problem, j) for j in decisions) and len(decisions) < 5):
            return 20
        if not all_opposed and shortest_routes(problem):
            return 60
        if sum(len(row.body.terms) for f in problem.followers for row in f.rows) > _MOST_TERMS_TO_ASSESS:
            return 55 if all_opposed else 35
        built = formulate(problem, Clock())
        if built is None or built.program.indicators or built.open_price:
            return 8
        if not built.program.is_linear:
            return 35
        return 60 if all_opposed else 45

    def run(self, problem: Structure, search: Search) -> str | None:
        if not all(is_opposed(problem, f) for f in problem.followers) and (routes := shortest_routes(problem)):
            return Design(problem, routes, search).run()
        reason = None
        for answerable in (False, True):
            if (built := formulate(problem, search.clock, answerable=answerable)) is None:
                return None
            search.note("followers_dualised", len(built.dualised))
            search.note("products_with_proven_constants", built.constants)
            search.note("indicator_constraints", len(built.program.indicators))
            attempt = _Attempt(built, search, stops_if_unanswered=bool(built.dualised) and not answerable)
            reason = attempt.run()
            if search.done or not attempt.is_cut_short:
                break
        return reason


class _Attempt:
    """A dual alone cannot tell that a decision leaves its follower no answer, so that ends the first attempt."""

    def __init__(self, built: Formulation, search: Search, *, stops_if_unanswered: bool) -> None:
        self._built, self._search, self._stops_if_unanswered = built, search, stops_if_unanswered
        self.is_cut_short = False

    def run(self) -> str | None:
        search, program, open_price = self._search, self._built.program, self._built.open_price
        for tolerance in _TOLERANCES:
            found = search.optimize(
                program,
                prefer="highs" if self._built.dualised else "scip",
                gap=search.gap / 2,
                absolute_gap=search.allowed_gap / 2 if search.best is not None else 0.0,
                cutoff=search.objective,
                tolerance=tolerance,
                on_solution=self._offer,
                on_bound=None if open_price else search.prove_bound,
                should_stop=lambda: search.done or self.is_cut_short,
            )
            if found.values is not None and not search.solved:
                self._offer(found.values)
            if found.outcome in (Outcome.UNBOUNDED, Outcome.FAILED):
                self.is_cut_short = self._stops_if_unanswered
                if found.outcome is Outcome.FAILED:
                    return "the solver ran into numerical trouble; try 'kkt' or another solver"
                return "the objective appears to be unbounded; finite bounds on the variables would settle it"
            if open_price:
                return f"no proof, since '{open_price}' has no proven bound; give it one, or try 'kkt'"
            if found.bound == math.inf and tolerance is None:
                search.prove_infeasible("no decision of the leader has optimal answers that keep all constraints")
            elif found.bound < math.inf:
                search.prove_bound(found.bound)
            if found.outcome is not Outcome.OPTIMAL or search.done or self.is_cut_short:
                break
        if found.outcome is Outcome.STOPPED and not program.indicators:
            return None
        if program.indicators:
            return "some multipliers have no proven bound; a penalty for unmet demand in the follower would give one"
        return None if search.done else "the best point of the dual model leans on the solver's tolerance; try 'kkt'"

    def _offer(self, values: Point) -> None:
        search, built = self._search, self._built
        problem, promised = search.problem, built.program.objective.value(values)
        if not promised < search.objective - search.allowed_gap / 100 * (search.best is not None):
            return
        if not built.dualised:
            search.try_point({j: values.get(j, v.nearest(0.0)) for j, v in enumerate(problem.variables)})
        if search.objective > promised + search.allowed_gap / 10:
            ties = len(built.dualised) < len(problem.followers)
            point = search.respond({j: values[j] for j in problem.leader.variables}, ties=ties)
            if point is None:
                self.is_cut_short = self._stops_if_unanswered
            elif not search.try_point(point) and ties:
                search.try_point(point | {j: values[j] for j in point.keys() & values.keys()})


def _varies(problem: Structure, j: int) -> bool:
    return problem.variables[j].lower < problem.variables[j].upper


def _is_general_integer(problem: Structure, j: int) -> bool:
    return problem.variables[j].integer and not is_binary(problem.variables[j])


def _check(problem: Structure, follower: Level, opposed: bool) -> None:
    own = follower.own
    is_quadratic = follower.stake.degree(own) == 2 and all(row.body.degree(own) <= 1 for row in follower.rows)
    if follower.kind is not Kind.LINEAR and not (opposed and follower.kind is Kind.CONVEX and is_quadratic):
        raise Unsupported(f"{follower.kind_reason}, and duality needs a linear follower, or an opposed quadratic one")
    for j in () if opposed else follower.influences:
        if _varies(problem, j) and not is_small_integer(problem.variables[j], problem.box[j]):
            raise Unsupported(
                f"'{follower.name}' reacts to '{problem.name(j)}', which is not an integer with at most "
                f"{MOST_VALUES} values, and the leader does not simply oppose that follower"
            )
