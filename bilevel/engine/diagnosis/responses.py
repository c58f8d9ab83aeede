"""Finds the followers and constraints in conflict when all constraints can hold, but not at optimal responses.

Two steps relax a bilevel problem: dropping a constraint that only the leader must keep, and handing a follower's
variables and rows to the leader. Dropping a follower's own constraint changes its responses, so is not tried.
"""

import math
from collections.abc import Callable, Collection

from ..._building.rays import improving_ray
from ...algebra.expr import Point
from ...certification.feasibility import holds
from ...clock import Clock
from ...errors import Unsupported
from ...model.reading import Unread
from ...model.structure import Level, Structure
from ..core.search import Search
from ..core.state import BoundSource
from ..core.strategy import Strategy
from ..plugins.assessing import assessments, exact_ranks
from ..plugins.registry import candidates
from .conflict import Cause, Conflict
from .deletion import irreducible_subset
from .subproblems import Subproblems

_SHARE_FOR_A_TEST = 0.4
_SHARE_FOR_A_STRATEGY = 0.7

Runner = Callable[[Strategy, str, Search], object]
"""Runs a named strategy on a search, and audits its claim."""


class ResponseFilter:
    """Shrinks an infeasible problem, by solving bilevel feasibility problems with the general exact strategies."""

    def __init__(self, subproblems: Subproblems, search: Search, run: Runner, clock: Clock) -> None:
        self._run = run
        self._subproblems = subproblems
        self._problem = subproblems.problem
        self._search = search
        self._clock = clock
        self._pessimistic = False
        self._witnesses: list[set[str]] = []
        # The others read the Pyomo model, in which nothing is left out.
        self._strategies = {name: strategy for name, strategy in candidates().items() if strategy.portable}

    def conflict(self) -> Conflict:
        """Returns an irreducible set of followers, and of the constraints that those followers do not heed."""
        problem = self._problem
        names = list(self._subproblems.owner)
        goal = problem.leader.objective_name
        if goal not in names and (problem.leader.poles or problem.pessimistic):
            names.append(goal)
        everyone = [follower.name for follower in problem.followers]
        if problem.pessimistic:
            is_infeasible_anyway = self._is_infeasible(names, everyone)
            self._pessimistic = not is_infeasible_anyway

        heeded = self._heeded_by(everyone)
        rows, is_minimal = self._fewest([name for name in names if name not in heeded], heeded, everyone)
        followers, has_fewest = irreducible_subset(
            everyone, lambda kept: self._is_infeasible([*heeded, *rows], kept), self._clock
        )
        is_minimal = is_minimal and has_fewest
        if len(followers) < len(everyone):  # The other followers' constraints are now the leader's.
            still_heeded = self._heeded_by(followers)
            handed_over = [name for name in names if name in heeded and name not in still_heeded]
            more, has_fewest = self._fewest(handed_over, {*still_heeded, *rows}, followers)
            rows += more
            is_minimal = is_minimal and has_fewest
        return self._described(rows, followers, is_minimal=is_minimal)

    def _fewest(self, names: list[str], fixed: set[str], followers: list[str]) -> tuple[list[str], bool]:
        """Filters the names, beside the fixed ones. A point that one test finds answers the later ones that it can."""
        self._witnesses.clear()

        def is_infeasible(kept: list[str]) -> bool | None:
            if any(violated.isdisjoint(kept) for violated in self._witnesses):
                return False
            return self._is_infeasible([*fixed, *kept], followers)

        return irreducible_subset(names, is_infeasible, self._clock)

    def _described(self, rows: list[str], followers: list[str], *, is_minimal: bool) -> Conflict:
        problem = self._problem
        levels = [follower for follower in problem.followers if follower.name in followers]
        if self._pessimistic:
            rows = [name for name in rows if name != problem.leader.objective_name]
        coupling = self._coupling(rows, levels)
        if self._pessimistic:
            cause, remedy = Cause.TIES, self._remedy_for_ties(coupling)
        elif coupling:
            cause, remedy = Cause.RESPONSES, self._remedy_for_coupling(coupling, levels)
        else:
            cause, remedy = Cause.NO_RESPONSE, self._why_no_response(levels)
        return Conflict(cause, rows, followers=followers, is_minimal=is_minimal, remedy=remedy, coupling=coupling)

    def _remember(self, point: Point, kept: Collection[str]) -> None:
        """Notes which of the requirements that were left out a feasible point violates."""
        if self._subproblems.has_logic or self._pessimistic:  # Then the rows at one point do not settle that.
            return
        problem = self._problem
        violated = {row.name for level in problem.levels for row in level.rows if not holds(problem, row, point)}
        violated.update(level.objective_name for level in problem.levels)
        self._witnesses.append(violated.difference(kept))

    def _is_infeasible(self, kept: Collection[str], followers: Collection[str]) -> bool | None:
        if not followers:  # That is the high-point relaxation.
            return False
        try:
            part = self._subproblems.bilevel(kept, followers, pessimistic=self._pessimistic)
        except Unread:
            return None
        if any(follower.is_simulator for follower in part.followers):
            return None
        clock = self._clock.portion(_SHARE_FOR_A_TEST)
        search = self._search_of(part, clock)
        ranks = exact_ranks(assessments(search.versions, self._strategies, clock=clock))
        for name in ranks:
            search.clock = clock.portion(_SHARE_FOR_A_STRATEGY)
            try:
                self._run(self._strategies[name], name, search)
            except Unsupported:
                continue
            if search.best is not None:
                self._remember(search.best, kept)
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
        if self._subproblems.has_logic:  # The rows of a disjunct or a Piecewise have other names than it has.
            coupling = self._subproblems.holding([problem.components[j] for j in theirs]) | coupling
        return [name for name in names if name in coupling]

    def _remedy_for_coupling(self, coupling: list[str], followers: list[Level]) -> str:
        leader = self._problem.leader
        if len(coupling) > 1 or len(followers) > 1 or coupling[0] not in {row.name for row in leader.rows}:
            return ""
        [name], [follower] = coupling, followers
        bodies = [row.body for row in leader.rows if row.name == name]
        # A product or a shadow price points to a target of the leader's, such as a least revenue.
        if not all(body.is_affine and body.variables <= follower.own | leader.own for body in bodies):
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
        if follower.is_simulator:
            return ""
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
