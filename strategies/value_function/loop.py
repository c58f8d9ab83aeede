"""One iteration of the cutting-plane method: solve the master problem, solve the followers, add cuts."""

import math
from typing import NamedTuple

from bilevel import numerics
from bilevel.toolkit import Outcome, Point, Program, Search, Solution, Structure
from bilevel.toolkit.tolerances import magnitude

from .local_solve import solve_master_locally
from .lower_level import continuous_variables
from .master import STRICT_MARGIN, MasterProblem
from .master_solver import MasterSolver
from .separation import CutSeparator
from .steps import master_step
from .unboundedness import unboundedness_reason

_FIRST_NODE_LIMIT = 1000
_NODE_LIMIT_GROWTH = 4
_NO_NODE_LIMIT = 2**30
_NARROW_MARGINS = (100 * STRICT_MARGIN, 10 * STRICT_MARGIN, STRICT_MARGIN, STRICT_MARGIN / 10)
_WIDE_MARGINS = (1e-3, 1e-2, 1e-1)
_NEIGHBOURHOOD = 1e-2
_PLAIN_ITERATIONS_WITHOUT_ACCELERATIONS = 6


class UnattainedLimit(NamedTuple):
    """An objective value that is approached as the decision nears one at which a follower's response jumps."""

    follower: str
    value: float


class CuttingPlaneLoop:
    """Alternates between the master problem and the followers, and chooses which form of the master to solve.

    The master without first-order conditions is quick. It goes first, and stands in whenever the other is slow.

    Args:
        problem: The bilevel problem.
        search: Takes the points and the bounds.
        stationarity: Whether the master may hold the followers' first-order conditions.
        node_limit: The most nodes that one master problem may ever get.
        accelerations: Without them there is no cutoff and no local solver, and the quick master goes on for longer.

    Attributes:
        master_point: The master's solution in the last iteration, if it had one.
    """

    def __init__(
        self,
        problem: Structure,
        search: Search,
        *,
        stationarity: bool,
        node_limit: int | None,
        accelerations: bool = True,
    ) -> None:
        self._problem = problem
        self._search = search
        self._node_limit = node_limit or _NO_NODE_LIMIT
        self.master = MasterProblem(problem)
        self._separator = CutSeparator(problem, search, self.master)
        self._solver = MasterSolver(problem, search, _FIRST_NODE_LIMIT, cutoff=accelerations)
        self._may_use_stationarity = stationarity and self.master.has_stationarity
        self._uses_stationarity = False
        self._uses_strict_copy = False
        self._plain_iterations_left = 1 if accelerations else _PLAIN_ITERATIONS_WITHOUT_ACCELERATIONS
        self._recourse = problem.leader.own.difference(*(follower.parameters for follower in problem.followers))
        has_continuous_leader = bool(continuous_variables(problem, problem.leader))
        self._suits_local_solver = (
            accelerations and has_continuous_leader and not self.master.relaxation(stationarity=True).is_linear
        )
        self.master_point: Point | None = None

    def iterate(self) -> str | None:
        """Runs one iteration. Returns a reason if no further one can help."""
        search, separator = self._search, self._separator
        objective, bound, allowed_gap = search.objective, search.bound, search.allowed_gap
        changes = separator.changes
        outcome = self._solve_and_separate()
        if search.done:
            return None
        if self._may_use_stationarity and not self._uses_stationarity:
            has_gained = search.objective < objective - allowed_gap or search.bound > bound + allowed_gap
            self._plain_iterations_left -= 1
            self._uses_stationarity = self._plain_iterations_left == 0 or not has_gained or outcome is Outcome.STOPPED
            return None
        # A better incumbent can shrink the allowed gap below the one that the master was solved to.
        needs_finer_gap = outcome is not Outcome.UNBOUNDED and search.allowed_gap < 0.9 * allowed_gap
        return self._prepare_next(outcome, has_changed=needs_finer_gap or separator.changes > changes)

    def unattained_limit(self) -> UnattainedLimit | None:
        """Looks beside the incumbent for a better point that only a strict inequality excludes."""
        problem, search = self._problem, self._search
        if search.best is None or all(cut.strict_above is None for cut in self.master.cuts):
            return None
        program = self.master.relaxation(stationarity=self._may_use_stationarity)
        for j, value in search.best.items():
            reach = 0.0 if problem.variables[j].integer else _NEIGHBOURHOOD * max(abs(value), problem.units[j])
            program.restrict(j, value - reach, value + reach)
        values = self._solver.solve_without_gap(program).values
        if values is None:
            return None
        point = self._rounded(values)
        limit = problem.leader.objective.value(point)
        if search.objective - limit <= numerics.ROUNDOFF * magnitude(problem, problem.leader.objective, point):
            return None
        self._separator.separate(point)
        follower = self._separator.on_boundary
        return None if follower is None else UnattainedLimit(follower, limit)

    @property
    def advice(self) -> str:
        """The end of a reason for stopping: it names the variables without finite bounds."""
        unbounded = self._solver.unbounded_variables
        if not unbounded:
            return ""
        names = ", ".join(f"'{self._problem.name(j)}'" for j in unbounded[:3])
        more = f" and {len(unbounded) - 3} more" if len(unbounded) > 3 else ""
        return f"; give finite bounds to {names}{more}"

    def _solve_and_separate(self) -> Outcome:
        search, separator = self._search, self._separator
        separator.on_boundary = None
        self.master_point = None
        build = self.master.relaxation_with_strict_copy if self._uses_strict_copy else self.master.relaxation
        program = build(stationarity=self._uses_stationarity)
        found = self._solver.solve(program)
        if found.bound == math.inf:
            search.prove_infeasible()
        else:
            search.prove_bound(found.bound)
        values = None if search.done else self._usable_point(program, found)
        if values is None:
            self._report(found.values, found.bound, len(self.master.cuts))
            return found.outcome
        self.master_point = self._rounded(values)
        old_cuts = len(self.master.cuts)
        responded = self._examine(values, is_candidate=self._gives_candidates)
        self._report(self.master_point, found.bound, old_cuts)
        if separator.on_boundary is not None and not search.done:
            self._search_off_the_boundary(separator.on_boundary)
        if responded is not None and (found.outcome is Outcome.STOPPED or not self._uses_stationarity):
            self._improve_locally(responded)
        return found.outcome

    def _report(self, point: Point | None, bound: float, old_cuts: int, margin: float = 0.0) -> None:
        """Tells a tracer of one solve of the master, and of the cuts beyond the first `old_cuts`."""
        search = self._search
        if search.tracer is None:
            return
        step = master_step(search, point, bound, self.master.cuts[old_cuts:])
        if margin:
            step = step._replace(note=f"each strict inequality is kept by a margin of {margin:g}")
        elif self._uses_stationarity:
            step = step._replace(note="with the follower's first-order conditions")
        search.tracer(step)

    @property
    def _gives_candidates(self) -> bool:
        """Without first-order conditions, the master can use a tiny regret to move a response far."""
        return self._uses_stationarity or not self._may_use_stationarity

    def _prepare_next(self, outcome: Outcome, *, has_changed: bool) -> str | None:
        """Changes whatever may help the next iteration. Returns a reason if nothing is left."""
        solver = self._solver
        if outcome is Outcome.STOPPED:
            if solver.node_limit >= self._node_limit and not has_changed:
                return self._give_up(f"the master problem is not solved in {solver.node_limit:,} nodes{self.advice}")
            solver.node_limit = min(solver.node_limit * _NODE_LIMIT_GROWTH, self._node_limit)
            self._uses_stationarity = False
            return None
        if has_changed:
            return None
        if self._separator.on_boundary is not None and not self._uses_strict_copy:
            self._uses_strict_copy = True
            return None
        if outcome is Outcome.UNBOUNDED:
            return self._handle_unbounded_master()
        if outcome is Outcome.FAILED:
            return self._give_up("the solver failed on the master problem; better scaling or tighter bounds may help")
        return self._separator.obstacle or "no cut removes the master's point, within the solvers' tolerances"

    def _handle_unbounded_master(self) -> str | None:
        best = self._search.best
        reason = None if best is None else unboundedness_reason(self._problem, self._search, best)
        if reason is not None:
            self._search.prove_unbounded(reason)
            return None
        return None if self._solver.widen_artificial_bounds() else f"the relaxation is unbounded{self.advice}"

    def _give_up(self, reason: str) -> str | None:
        """Returns the reason, unless the master without first-order conditions is yet to fail too."""
        if not self._uses_stationarity:
            return reason
        self._may_use_stationarity = self._uses_stationarity = False
        return None

    def _usable_point(self, program: Program, found: Solution) -> Point | None:
        """The solution's point or, where the program seems unbounded, one within artificial bounds."""
        if found.outcome is Outcome.INFEASIBLE:
            return None
        if found.outcome is Outcome.UNBOUNDED or (found.values is None and self._solver.unbounded_variables):
            near = self._solver.solve_within_artificial_bounds(program).values
            # The solver's own point may lie where its digits run out, so it is a last resort.
            return near or (found.values if self._search.best is None else None)
        return found.values

    def _rounded(self, values: Point) -> Point:
        return {j: variable.nearest(values[j]) for j, variable in enumerate(self._problem.variables)}

    def _examine(self, values: Point, *, is_candidate: bool) -> Point | None:
        """Tries the point's decision, and separates the point. Returns the decision with the followers' responses."""
        search, point = self._search, self._rounded(values)
        responded = search.respond(point)
        if responded is not None:
            self._try_with_best_recourse(responded)
        if not search.done and not self._separator.separate(point) and is_candidate:
            search.try_point(point)
        return responded

    def _improve_locally(self, start: Point) -> None:
        if not (self._suits_local_solver and self._may_use_stationarity) or self._search.done:
            return
        values = solve_master_locally(self._search, self.master.relaxation(stationarity=True), start)
        if values is not None:
            on_boundary = self._separator.on_boundary
            self._examine(values, is_candidate=False)
            self._separator.on_boundary = on_boundary

    def _try_with_best_recourse(self, point: Point) -> None:
        """Tries the point as it is, and then with the best values for the leader's variables that no follower sees."""
        problem, search = self._problem, self._search
        search.try_point(point)
        if not self._recourse or search.done:
            return
        program = problem.program(problem.leader.variables, problem.leader.rows, problem.leader.objective)
        program = program.fix({j: value for j, value in point.items() if j not in self._recourse})
        values = self._usable_point(program, self._solver.solve(program))
        if values is not None:
            search.try_point(point | values)

    def _search_off_the_boundary(self, follower: str) -> None:
        """Looks for points that keep the strict inequalities by a margin."""
        search, separator = self._search, self._separator
        changes, incumbent = separator.changes, search.objective
        for margin in (*_NARROW_MARGINS, *_WIDE_MARGINS):
            # Wide margins are for rows so steep that the follower's solver cannot see the narrow ones.
            is_needless = margin in _WIDE_MARGINS and search.objective < incumbent
            if is_needless or separator.changes > changes or search.done:
                break
            program = self.master.restriction(margin, stationarity=self._uses_stationarity)
            values = self._usable_point(program, self._solver.solve(program))
            if values is not None:
                old_cuts = len(self.master.cuts)
                self._examine(values, is_candidate=self._gives_candidates)
                self._report(values, -math.inf, old_cuts, margin)
        separator.on_boundary = follower
