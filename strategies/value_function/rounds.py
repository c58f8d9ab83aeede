"""The loop: solve the master, ask the followers, add cuts."""

import math

from bilevel.toolkit import Outcome, Point, Program, Search, Solution, Structure
from bilevel.toolkit.tolerances import magnitude

from .descent import descend
from .master import THINNEST, Master
from .parts import continuous
from .rays import unbounded_reason
from .separation import Separator
from .solving import Solver

_FIRST_NODES, _NODE_GROWTH, _NO_NODE_LIMIT = 1000, 4, 2**30
_MARGINS = (100 * THINNEST, 10 * THINNEST, THINNEST, THINNEST / 10)
_WIDE_MARGINS = (1e-3, 1e-2, 1e-1)
_NEARBY, _ROUNDING = 1e-2, 1e-12


class Rounds:
    def __init__(self, problem: Structure, search: Search, *, stationarity: bool, most_nodes: int | None) -> None:
        self._problem, self._search, self._most_nodes = problem, search, most_nodes or _NO_NODE_LIMIT
        self.master = Master(problem)
        self._separator = Separator(problem, search, self.master)
        self._solver = Solver(problem, search, _FIRST_NODES)
        self._has_conditions = stationarity and self.master.has_conditions
        # The master without first-order conditions is quick: it goes first, and stands in when the other is slow.
        self._stationary, self._first = False, True
        self._witnessed = False
        self._passive = problem.leader.own.difference(*(follower.parameters for follower in problem.followers))
        self._can_descend = bool(continuous(problem, problem.leader)) and not self.master.relaxed(True).is_linear
        self.iterate: Point | None = None
        """The master's point in the last round."""

    def play(self) -> str | None:
        """One round. Returns a reason if no further one can help."""
        search, separator, master = self._search, self._separator, self.master
        changes, objective, bound, allowed_gap = separator.changes, search.objective, search.bound, search.allowed_gap
        separator.on_edge = self.iterate = None
        program = master.witnessed(self._stationary) if self._witnessed else master.relaxed(self._stationary)
        found = self._solver.solve(program)
        if found.bound == math.inf:
            search.prove_infeasible(self._why_infeasible())
        else:
            search.prove_bound(found.bound)
        if not search.done and (values := self._point_of(program, found)) is not None:
            self.iterate = self._rounded(values)
            answered = self._examine(values, trusted=self._stationary or not self._has_conditions)
            if separator.on_edge is not None and not search.done:
                self._step_off_the_edge(separator.on_edge)
            if answered is not None and (found.outcome is Outcome.STOPPED or not self._stationary):
                self._descend_from(answered)
        if search.done:
            return None
        if self._has_conditions and not self._stationary:
            gained = search.objective < objective - allowed_gap or search.bound > bound + allowed_gap
            self._stationary = self._first or not gained or found.outcome is Outcome.STOPPED
            self._first = False
            return None
        # A better point can shrink the allowed gap below the one that the master was solved to.
        finer = found.outcome is not Outcome.UNBOUNDED and search.allowed_gap < 0.9 * allowed_gap
        return self._prepare_next(found.outcome, finer or separator.changes > changes)

    def open_limit(self) -> tuple[str, float] | None:
        """If the best point stops short of an edge: the follower that switches there, and the objective there."""
        problem, search, separator = self._problem, self._search, self._separator
        if search.best is None or all(cut.leeway is None for cut in self.master.cuts):
            return None
        program = self.master.relaxed(self._has_conditions)
        for j, value in search.best.items():
            reach = 0.0 if problem.variables[j].integer else _NEARBY * max(abs(value), problem.units[j])
            program.restrict(j, value - reach, value + reach)
        if (values := self._solver.solve_closely(program).values) is None:
            return None
        edge = self._rounded(values)
        limit = problem.leader.objective.value(edge)
        if search.objective - limit <= _ROUNDING * magnitude(problem, problem.leader.objective, edge):
            return None
        separator.refute(edge)
        return None if separator.on_edge is None else (separator.on_edge, limit)

    @property
    def advice(self) -> str:
        """The end of a reason for stopping."""
        unbounded = self._solver.open
        names = ", ".join(f"'{self._problem.name(j)}'" for j in unbounded[:3])
        more = f" and {len(unbounded) - 3} more" if len(unbounded) > 3 else ""
        return f"; give finite bounds to {names}{more}" if names else ""

    def _prepare_next(self, outcome: Outcome, changed: bool) -> str | None:
        solver = self._solver
        if outcome is Outcome.STOPPED:
            if solver.nodes >= self._most_nodes and not changed:
                return self._give_up(f"the master problem is not solved in {solver.nodes:,} nodes{self.advice}")
            solver.nodes = min(solver.nodes * _NODE_GROWTH, self._most_nodes)
            self._stationary = False
            return None
        if changed:
            return None
        if self._separator.on_edge is not None and not self._witnessed:
            self._witnessed = True
            return None
        if outcome is Outcome.UNBOUNDED:
            best = self._search.best
            if best is not None and (reason := unbounded_reason(self._problem, self._search, best)) is not None:
                self._search.prove_unbounded(reason)
                return None
            return None if solver.widen() else f"the relaxation is unbounded{self.advice}"
        if outcome is Outcome.FAILED:
            return self._give_up("the solver failed on the master problem; better scaling or tighter bounds may help")
        return self._separator.obstacle or "no cut removes the master's point, within the solvers' tolerances"

    def _give_up(self, reason: str) -> str | None:
        """The plain master may yet succeed where the one with conditions does not."""
        if self._stationary:
            self._has_conditions = self._stationary = False
            return None
        return reason

    def _point_of(self, program: Program, found: Solution) -> Point | None:
        if found.outcome is Outcome.INFEASIBLE:
            return None
        if found.outcome is Outcome.UNBOUNDED or (found.values is None and self._solver.open):
            # The solver's own point may lie where its digits run out, so it is a last resort.
            near = self._solver.solve_within_horizon(program).values
            return near or (found.values if self._search.best is None else None)
        return found.values

    def _rounded(self, values: Point) -> Point:
        return {j: v.nearest(values[j]) for j, v in enumerate(self._problem.variables)}

    def _examine(self, values: Point, *, trusted: bool) -> Point | None:
        """Tries the decision and cuts the point off. Returns the decision with the followers' own answers.

        Without first-order conditions, a point may use a tiny regret to move far, so it is not `trusted` as it is.
        """
        search, point = self._search, self._rounded(values)
        if (answered := search.respond(point)) is not None:
            self._try(answered)
        if not search.done and not self._separator.refute(point) and trusted:
            search.try_point(point)
        return answered

    def _descend_from(self, start: Point) -> None:
        if self._can_descend and self._has_conditions and not self._search.done:
            edge = self._separator.on_edge
            if (values := descend(self._search, self.master.relaxed(True), start)) is not None:
                self._examine(values, trusted=False)
            self._separator.on_edge = edge

    def _try(self, point: Point) -> None:
        """As it is, and then with the best values for the leader's variables that no follower sees."""
        problem, search = self._problem, self._search
        search.try_point(point)
        if self._passive and not search.done:
            program = problem.program(problem.leader.variables, problem.leader.rows, problem.leader.objective)
            program = program.fix({j: value for j, value in point.items() if j not in self._passive})
            if (values := self._point_of(program, self._solver.solve(program))) is not None:
                search.try_point(point | values)

    def _step_off_the_edge(self, follower: str) -> None:
        """Looks for points just beyond the decisions at which a follower has a better answer."""
        search, separator = self._search, self._separator
        changes, incumbent = separator.changes, search.objective
        for margin in (*_MARGINS, *_WIDE_MARGINS):
            # Wide margins are for rows so steep that the follower's solver cannot see the narrow ones.
            needless = margin in _WIDE_MARGINS and search.objective < incumbent
            if needless or separator.changes > changes or search.done:
                break
            program = self.master.restricted(self._stationary, margin)
            if (values := self._point_of(program, self._solver.solve(program))) is not None:
                self._examine(values, trusted=self._stationary or not self._has_conditions)
        separator.on_edge = follower

    def _why_infeasible(self) -> str:
        if not (self.master.cuts or self._stationary or any(f.duals for f in self._problem.followers)):
            return "the leader's and the followers' constraints cannot all hold together"
        followers = [cut.follower for cut in self.master.cuts if not self._stationary]
        names = list(dict.fromkeys(followers or [follower.name for follower in self._problem.followers]))
        who = " or ".join(f"'{name}'" for name in names[:3]) + (" or another" if len(names) > 3 else "")
        return f"wherever all constraints hold, follower {who} has a better answer"
