"""Finds the followers and constraints in conflict when all constraints can hold, but not at optimal responses.

Two steps relax a bilevel problem: dropping a constraint that only the leader must keep, and handing a follower's
variables and rows to the leader. Dropping a follower's own constraint changes its responses, so is not tried.
"""

import logging
import math
from collections.abc import Collection

from ..._building.rays import improving_ray
from ...clock import Clock
from ...errors import Unsupported
from ...model.reading import Unread
from ...model.structure import Level, Structure
from ..core.search import Search
from ..core.state import BoundSource
from ..loop import run_and_audit
from ..plugins.assessing import assessments, exact_ranks
from ..plugins.registry import candidates
from .conflict import Cause, Conflict
from .deletion import irreducible_subset
from .subproblems import Subproblems

_log = logging.getLogger(__name__)

_SHARE_FOR_A_TEST = 0.5
_SHARE_FOR_A_STRATEGY = 0.7


class ResponseFilter:
    """Shrinks an infeasible problem, by solving bilevel feasibility problems with the general exact strategies."""

    def __init__(self, subproblems: Subproblems, search: Search, clock: Clock) -> None:
        self._subproblems = subproblems
        self._problem = subproblems.problem
        self._search = search
        self._clock = clock
        self._pessimistic = False
        # The others read the Pyomo model, in which nothing is left out.
        self._strategies = {name: strategy for name, strategy in candidates().items() if strategy.portable}

    def conflict(self) -> Conflict:
        """Returns an irreducible set of followers, and then one of the constraints that those followers ignore."""
        problem, clock = self._problem, self._clock
        names = list(self._subproblems.owner)
        goal = problem.leader.objective_name
        if goal not in names and (problem.leader.poles or problem.pessimistic):
            names.append(goal)
        everyone = [follower.name for follower in problem.followers]
        if problem.pessimistic:
            is_infeasible_anyway = self._is_infeasible(names, everyone)
            self._pessimistic = not is_infeasible_anyway
        followers, has_fewest = irreducible_subset(everyone, lambda kept: self._is_infeasible(names, kept), clock)

        heeded = self._heeded_by(followers)
        ignored = [name for name in names if name not in heeded]
        rows, is_minimal = irreducible_subset(
            ignored, lambda kept: self._is_infeasible([*heeded, *kept], followers), clock
        )
        is_minimal = is_minimal and has_fewest
        levels = [follower for follower in problem.followers if follower.name in followers]
        coupling = self._coupling(rows, levels)
        if self._pessimistic:
            rows = [name for name in rows if name != goal]
            return Conflict(Cause.TIES, rows, None, followers, is_minimal, self._remedy_for_ties(coupling))
        if not coupling:
            return Conflict(Cause.NO_RESPONSE, rows, None, followers, is_minimal, self._why_no_response(levels))
        remedy = self._remedy_for_coupling(coupling, levels) if is_minimal else ""
        return Conflict(Cause.RESPONSES, rows, None, followers, is_minimal, remedy)

    def _is_infeasible(self, kept: Collection[str], followers: Collection[str]) -> bool | None:
        if not followers:  # That is the high-point relaxation.
            return False
        try:
            part = self._subproblems.bilevel(kept, followers, pessimistic=self._pessimistic)
        except Unread:
            return None
        clock = self._clock.portion(_SHARE_FOR_A_TEST)
        search = self._search_of(part, clock)
        ranks = exact_ranks(assessments(search.versions, self._strategies, clock=clock))
        for name in ranks:
            search.clock = clock.portion(_SHARE_FOR_A_STRATEGY)
            try:
                run_and_audit(self._strategies[name], name, search)
            except Unsupported:
                continue
            except Exception:  # The proof stands, so a failure to explain it must not end the solve.
                _log.info("%s failed on a part of the infeasible problem", name, exc_info=True)
            if search.best is not None:
                return False
            if search.bound == math.inf:
                return True
        return None

    def _search_of(self, part: Structure, clock: Clock) -> Search:
        outer = self._search
        search = Search(part, clock, solver=outer.solver, seed=outer.seed, reductions=outer.versions.switches)
        if not part.leader.objective.terms:
            search.state.add_bound(BoundSource("constant objective"), 0.0)  # So the first point ends the search.
        return search

    def _heeded_by(self, followers: Collection[str]) -> set[str]:
        """The requirements of these followers' own problems. A row with none of their variables binds the leader."""
        heeded = {name for name, level in self._subproblems.owner.items() if level in followers}
        for follower in self._problem.followers:
            own = {row.name for row in follower.rows if not row.body.variables.isdisjoint(follower.own)}
            own.update(follower.rows[position].name for position in follower.duals.values())
            if not self._subproblems.has_logic:
                heeded -= {row.name for row in follower.rows} - own
        return heeded

    def _coupling(self, names: list[str], followers: list[Level]) -> list[str]:
        """Those of the requirements that hold a variable or a shadow price of these followers."""
        problem = self._problem
        theirs = {j for follower in followers for j in (*follower.variables, *follower.duals)}
        exprs = [(row.name, row.body) for level in problem.levels for row in level.rows]
        exprs.append((problem.leader.objective_name, problem.leader.objective))
        coupling = {name for name, expr in exprs if not expr.variables.isdisjoint(theirs)}
        # The rows of a disjunct or a Piecewise have other names than it has.
        known = {name for name, _ in exprs}
        return [name for name in names if name in coupling or name not in known]

    def _remedy_for_coupling(self, coupling: list[str], followers: list[Level]) -> str:
        leader = self._problem.leader
        if len(coupling) > 1 or len(followers) > 1 or coupling[0] not in {row.name for row in leader.rows}:
            return ""
        [name], [follower] = coupling, followers
        if any(not row.body.variables.isdisjoint(follower.duals) for row in leader.rows if row.name == name):
            return ""
        return f"if '{follower.name}' itself must keep '{name}', declare it inside that follower"

    def _remedy_for_ties(self, coupling: list[str]) -> str:
        if any(row.lower == row.upper and row.name in coupling for row in self._problem.leader.rows):
            return "if an equality only names a quantity, make that a pyo.Expression"
        return ""

    def _why_no_response(self, followers: list[Level]) -> str:
        """Their constraints can hold, so an optimum or an equilibrium is what is missing."""
        if len(followers) > 1:
            return "they have no equilibrium, or one of them has no optimum given the others' responses"
        [follower] = followers
        problem = self._problem
        program = problem.program((*follower.variables, *follower.parameters), follower.rows, follower.own_objective)
        for j in follower.parameters:
            program.restrict(j, 0.0, 0.0)  # A ray moves no bounded variable.
        search = self._search.view(self._search.form, clock=self._clock)
        ray = improving_ray(program, search.optimize)
        advice = f"check its bounds, and the sense of '{follower.objective_name}'"
        if ray is not None:
            moving = max(ray, key=lambda j: abs(ray[j]))
            return f"it is unbounded as '{problem.name(moving)}' {'rises' if ray[moving] > 0 else 'falls'}: {advice}"
        return f"wherever it is feasible, it is unbounded or does not attain its optimum: {advice}"
