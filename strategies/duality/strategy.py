"""The `duality` strategy."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass

from bilevel import Strategy, Unsupported
from bilevel._building.reformulations import solve_reformulation
from bilevel.toolkit import Clock, Outcome, Point, Program, Search, Structure

from .assessment import rank
from .formulation import Formulation, formulate
from .roles import Roles, roles_of

# The strong-duality row leaves the feasible set no interior, so SCIP loses points by the rounding of a substitution.
_SAFE_PRESOLVE = {"scip": {"presolving/donotmultaggr": True}}


@dataclass(frozen=True)
class Duality(Strategy):
    """Dualises followers that the leader opposes, and imposes strong duality under a discrete leader."""

    name = "duality"
    portable = True

    write: str | os.PathLike[str] | None = None
    """Also write the single-level model to this .lp, .mps or .nl file."""
    high_point: bool = True
    """Keep only the constraints of a follower whose aim the leader shares."""
    preferences: bool = True
    """Use preference constraints for a follower that takes its cheapest open option."""
    vertices: bool = True
    """Take continuous decisions as integers where some optimum lies at such a vertex."""

    @property
    def takes_reductions(self) -> bool:
        return True

    def assess(self, problem: Structure) -> float:
        return rank(problem, self._roles(problem), vertices=self.vertices)

    def program_to_write(self, problem: Structure, clock: Clock) -> Program:
        """Returns the program for `write`. It keeps the followers' constraints, so it is exact with no retry."""
        formulation = formulate(problem, self._roles(problem), clock, keep_primal=True, vertices=self.vertices)
        if formulation is None:
            raise Unsupported("the time ran out before its single-level model was built")
        if formulation.program.indicators:
            raise Unsupported("some multipliers have no proven bound, and the files hold no indicator constraints")
        return formulation.program

    def run(self, problem: Structure, search: Search) -> str | None:
        roles = self._roles(problem)
        search.note("followers_aligned", len(roles.aligned))
        search.note("followers_with_preference_constraints", len(roles.choosing))
        reason = None
        for keep_primal in (False, True):
            formulation = formulate(problem, roles, search.clock, keep_primal=keep_primal, vertices=self.vertices)
            if formulation is None:
                return None
            search.note("followers_dualised", len(formulation.dualised))
            search.note("decisions_at_vertices", formulation.decisions_at_vertices)
            search.note("products_with_proven_constants", formulation.bounded_products)
            search.note("indicator_constraints", len(formulation.program.indicators))
            attempt = _Attempt(formulation, search, lacks_primal=bool(formulation.dualised) and not keep_primal)
            reason = attempt.run()
            if search.done or not attempt.needs_primal:
                break
        return reason

    def _roles(self, problem: Structure) -> Roles:
        return roles_of(problem, high_point=self.high_point, preferences=self.preferences)


class _Attempt:
    """One solve of a formulation.

    A dual alone cannot tell that a decision leaves its follower infeasible. If the formulation lacks the primal
    constraints, the first such decision ends the attempt, with `needs_primal` set.
    """

    def __init__(self, formulation: Formulation, search: Search, *, lacks_primal: bool) -> None:
        self._formulation = formulation
        self._search = search
        self._lacks_primal = lacks_primal
        self.needs_primal = False

    def run(self) -> str | None:
        """Returns why there is no proof, unless there is one or a limit was reached."""
        search, formulation = self._search, self._formulation
        ending = solve_reformulation(
            search,
            formulation.program,
            self._submit,
            report=not formulation.unbounded_shadow_price,
            should_stop=lambda: self.needs_primal,
            prefer="scip" if formulation.has_continuous_responses and not formulation.dualised else "highs",
            settings=_SAFE_PRESOLVE,
        )
        if ending.trouble:
            self.needs_primal = self._lacks_primal
            return ending.trouble
        if formulation.unbounded_shadow_price:
            name = formulation.unbounded_shadow_price
            return f"no proof, since '{name}' has no proven bound; give it one, or try 'kkt'"
        if ending.bound == math.inf:
            search.prove_infeasible()
        if search.solved:
            return None
        if formulation.program.indicators:
            return "some multipliers have no proven bound; a penalty for unmet demand in the follower would give one"
        if search.done or ending.outcome is Outcome.STOPPED:
            return None
        return "the best point of the dual model leans on the solver's tolerance; try 'kkt'"

    def _submit(self, values: Point) -> None:
        """Tries the solver's point, and then the followers' best responses to its decision."""
        search, dualised = self._search, self._formulation.dualised
        problem, promised = search.problem, self._formulation.program.objective.value(values)
        least_gain = 0.0 if search.best is None else search.allowed_gap / 100
        if not promised < search.objective - least_gain:
            return
        if not dualised:
            search.try_point({j: values.get(j, v.nearest(0.0)) for j, v in enumerate(problem.variables)})
        if search.objective <= promised + search.allowed_gap / 10:
            return
        ties_matter = len(dualised) < len(problem.followers)
        point = search.respond({j: values[j] for j in problem.leader.variables}, ties=ties_matter)
        if point is None:
            self.needs_primal = self._lacks_primal
        elif not search.try_point(point) and ties_matter:
            search.try_point(point | {j: values[j] for j in point.keys() & values.keys()})
