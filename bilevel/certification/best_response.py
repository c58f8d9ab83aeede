"""Solves one follower's problem at one decision, to proven optimality."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TypeAlias

from .. import numerics
from .._building.lattice import enumerated_optimum
from .._building.monotonicity import minimize_univariate, within_reach
from .._building.polish import polish
from ..algebra.epigraph import epigraph_form
from ..algebra.expr import Atom, Expr, Point
from ..algebra.program import Program, Row
from ..clock import Clock
from ..model.structure import Kind, Level, Structure
from ..solvers import convex
from ..solvers.dispatch import optimize
from ..solvers.interface import Outcome, Request, Solution
from .feasibility import holds
from .joint_lp import solve_jointly
from .second_opinion import needs_second_opinion, other_responses
from .tolerances import PROOF_GAP, ROUNDING, magnitude
from .user_responses import UserResponses

_log = logging.getLogger(__name__)

# Spatial branching need not end, above all on unbounded variables.
MOST_NODES_WITHOUT_A_TIME_LIMIT = 200_000
_MOST_REMEMBERED_NUMBERS = 2_000_000
# A bound that a response beats by this many allowed gaps was no bound.
_GAPS_TO_REFUTE = 100
# With few variables, branching is quicker than these heuristics, and the response is polished anyway.
_FEW_VARIABLES = 3
_FEW_HEURISTICS = {"scip": {f"heuristics/{name}/freq": -1 for name in ("multistart", "nlpdiving", "mpec", "alns")}}
# A higher power of something this near 0, as a share of its terms, may be a flat optimum.
_NEAR_A_FLAT_OPTIMUM = 5e-2
_SMALL_LP = 100
_FEWEST_TO_JOIN = 4

_Key: TypeAlias = tuple[Level, tuple[float, ...]]


class BestResponses:
    """Solves the followers of a scaled problem on free solvers, and remembers the results."""

    def __init__(self, problem: Structure) -> None:
        self._problem = problem
        self._known: dict[_Key, Solution] = {}
        self._numbers_held = 0
        self._always_reconsiders = False
        """Once a proof has been overturned, each one gets a second opinion."""
        linear = (each for each in problem.followers if each.kind is Kind.LINEAR and each.solver is None)
        self._small_lps = [follower for follower in linear if 0 < len(follower.own) <= _SMALL_LP]
        self._users = UserResponses(problem, self._by_algebra)

    def __call__(self, follower: Level, point: Mapping[int, float], clock: Clock) -> Solution:
        """Returns the best response. OPTIMAL means proven. Objectives lack the terms that it cannot affect."""
        key = _key(follower, point)
        if (known := self._known.get(key)) is not None:
            return known
        if follower.solver is not None or follower.is_simulator:
            found = self._users(follower, point, clock)
        else:
            found = self._by_algebra(follower, point, clock)
            if self._always_reconsiders:
                found = self._better_response(follower, point, found, clock) or found
        if found.outcome is not Outcome.STOPPED:
            self._remember(key, found)
        return found

    def solve_small_lps(self, point: Mapping[int, float], clock: Clock) -> None:
        """Solves the small linear followers at the point as one LP, and remembers those that this proves."""
        followers = [follower for follower in self._small_lps if _key(follower, point) not in self._known]
        if len(followers) < _FEWEST_TO_JOIN:
            return
        programs = [self._problem.problem_of(follower, point) for follower in followers]
        for follower, program, found in zip(followers, programs, solve_jointly(programs, clock) or (), strict=False):
            proven = self._solve(follower, program, point, clock, [(found, False)])
            if proven.outcome is Outcome.OPTIMAL:
                self._remember(_key(follower, point), proven)

    def reconsider(self, follower: Level, point: Mapping[int, float], clock: Clock) -> bool:
        """True if a second opinion finds a better response than the proven one, which it then replaces.

        Raises:
            ModelError: If it shows the user's own solver to be wrong.
        """
        if follower.solver is not None and not clock.expired:
            found = self(follower, point, clock)
            if found.values is not None:
                self._users.verify(follower, point, found.values, clock)
            return False
        if clock.expired or not needs_second_opinion(follower):
            return False
        better = self._better_response(follower, point, self(follower, point, clock), clock)
        if better is None:
            return False
        _log.info("a second opinion overturned the best response of %s", follower.name)
        self._always_reconsiders = True
        self._forget()
        self._remember(_key(follower, point), better)
        return True

    def compare_with_users(self, follower: Level, point: Point, clock: Clock) -> None:
        """Raises `ModelError` if the point's own response clearly beats the one from the user's solver."""
        found = self(follower, point, clock)
        if found.outcome is Outcome.OPTIMAL and found.values is not None:
            self._users.compare(follower, point, found.values, {j: point[j] for j in follower.variables})

    def with_rows_widened(self, follower: Level, point: Point, clock: Clock) -> Solution:
        """Returns the best response with each row widened as far as the point's own response needs.

        At the edge of the decisions that a follower can respond to, roundoff alone can empty its feasible set.
        """
        program = self._problem.problem_of(follower, point)
        values = [row.body.value(point) for row in program.rows]
        program.rows = [
            Row(row.body, min(row.lower, value), max(row.upper, value))
            for row, value in zip(program.rows, values, strict=True)
        ]
        found = self._solve(follower, program, point, clock)
        # The point's response meets these rows, whatever the solver says.
        return Solution(Outcome.FAILED) if found.outcome is Outcome.INFEASIBLE else found

    def _by_algebra(self, follower: Level, point: Mapping[int, float], clock: Clock) -> Solution:
        return self._solve(follower, self._problem.problem_of(follower, point), point, clock)

    def _remember(self, key: _Key, found: Solution) -> None:
        follower, decision = key
        self._numbers_held += len(decision) + len(follower.variables) + 1
        if self._numbers_held > _MOST_REMEMBERED_NUMBERS:
            self._forget()
        self._known[key] = found

    def _forget(self) -> None:
        self._known = {}
        self._numbers_held = 0

    def _better_response(
        self, follower: Level, point: Mapping[int, float], found: Solution, clock: Clock
    ) -> Solution | None:
        if found.outcome is not Outcome.OPTIMAL or found.values is None or not needs_second_opinion(follower):
            return None
        program = self._problem.problem_of(follower, point)
        refuting = found.bound - _GAPS_TO_REFUTE * self._allowed_gap(follower, point, found.values)
        for response, is_proven in other_responses(program, found.values, clock):
            values = _rounded(program, response)
            value = program.objective.value(values)
            if value < refuting and self._is_feasible(program, values):
                if is_proven:
                    return Solution(Outcome.OPTIMAL, values, value, value)
                return Solution(Outcome.FAILED, values, value)
        return None

    def _solve(
        self,
        follower: Level,
        program: Program,
        point: Mapping[int, float],
        clock: Clock,
        attempts: Iterable[tuple[Solution, bool]] = (),
    ) -> Solution:
        """Goes through the attempts, by default ever slower methods, until a response and a bound meet."""
        best: Point | None = None
        objective = math.inf
        bounds: list[float] = []
        bound = -math.inf
        allowed_gap = 0.0
        for found, is_by_branching in attempts or self._attempts(follower, program, clock):
            if found.outcome is Outcome.UNBOUNDED or (found.outcome is Outcome.INFEASIBLE and best is None):
                return found
            if found.values is not None:
                values = _rounded(program, found.values)
                value = program.objective.value(values)
                if value < objective and self._is_feasible(program, values):
                    best, objective = values, value
                    allowed_gap = self._allowed_gap(follower, point, values)
            if found.outcome is not Outcome.INFEASIBLE:
                bounds.append(found.bound)
            bound = max((b for b in bounds if b <= objective + _GAPS_TO_REFUTE * allowed_gap), default=-math.inf)
            if best is not None and objective - bound <= allowed_gap:
                if is_by_branching or self._may_be_inexact(program, best, objective - bound):
                    # From a feasible start a long move only improves the response, and a flat optimum may need one.
                    best = polish(program, best, stay_near=program.row_degree > 1) or best
                return Solution(Outcome.OPTIMAL, best, program.objective.value(best), bound)
        return Solution(Outcome.STOPPED if clock.expired else Outcome.FAILED, best, objective, bound)

    def _attempts(self, follower: Level, program: Program, clock: Clock) -> Iterator[tuple[Solution, bool]]:
        """Yields solutions, each with whether it comes from spatial branch-and-bound."""
        request = Request(clock, tolerance=numerics.TIGHT_TOLERANCE)
        smooth = epigraph_form(program)
        if follower.kind is Kind.CONVEX:
            for found in convex.attempts(smooth, request):
                yield found, False
        if smooth.is_linear:
            yield optimize(smooth, replace(request, checked=True), free_only=True), False
            yield optimize(smooth, request, "scip"), False
            return
        if (best := enumerated_optimum(program)) is not None:
            value = program.objective.value(best)
            yield Solution(Outcome.OPTIMAL, best, value, value), False
        size = magnitude(self._problem, program.objective, program.default_point())
        request = replace(
            request,
            gap=numerics.TIGHT_TOLERANCE,
            absolute_gap=numerics.TIGHT_TOLERANCE * size if math.isfinite(size) else 0.0,
            node_limit=MOST_NODES_WITHOUT_A_TIME_LIMIT if math.isinf(clock.remaining) else None,
            settings=_FEW_HEURISTICS if len(program.variables) <= _FEW_VARIABLES else {},
        )
        bounded = within_reach(program)
        # SCIP's relaxations of nested powers can take seconds to close, even in one variable.
        if math.isinf(program.objective.degree()) and (ending := minimize_univariate(bounded, request.absolute_gap)):
            point, bound = ending
            yield Solution(Outcome.STOPPED, point, program.objective.value(point), bound), True
        for tolerance in (numerics.NONLINEAR_TOLERANCE, None):
            yield optimize(bounded, replace(request, tolerance=tolerance), "scip"), True

    def _may_be_inexact(self, program: Program, response: Point, gap: float) -> bool:
        """False for an active-set method's solution of an LP or a QP, and where the gap is mere roundoff."""
        if program.objective.degree() <= 2 and program.row_degree <= 1:
            return False
        if program.row_degree > 1 or _may_be_flat(program.objective, response):
            return True
        return gap > numerics.ROUNDOFF * magnitude(self._problem, program.objective, response)

    def _allowed_gap(self, follower: Level, point: Mapping[int, float], response: Point) -> float:
        is_integer = all(self._problem.variables[j].integer for j in follower.variables)
        share = 10 * ROUNDING if is_integer and follower.own_objective.degree(follower.own) <= 1 else PROOF_GAP
        given = {j: point[j] for j in follower.linking_variables}
        return share * magnitude(self._problem, follower.own_objective, given | response)

    def _is_feasible(self, program: Program, values: Point) -> bool:
        return all(holds(self._problem, row, values) for row in program.rows)


def _key(follower: Level, point: Mapping[int, float]) -> _Key:
    return follower, tuple(point[j] for j in follower.linking_variables)


def _rounded(program: Program, values: Point) -> Point:
    """The program's own variables, each within its bounds, and integer if it must be."""
    return {j: variable.nearest(values[j]) + 0.0 for j, variable in program.variables.items()}


def _may_be_flat(objective: Expr, point: Point) -> bool:
    """True if the objective holds a power above 2 of something that is near 0."""
    for monomial in objective.terms:
        for factor in set(monomial):
            base = factor.argument if isinstance(factor, Atom) else Expr.variable(factor)
            power = monomial.count(factor) * (factor.power if isinstance(factor, Atom) else 1)
            size = sum(abs(c) * max(abs(point[j]), 1.0) for j, c in base.linear.items())
            if power > 2 and numerics.ROUNDOFF * size < abs(base.value(point)) < _NEAR_A_FLAT_OPTIMUM * max(size, 1.0):
                return True
    return False
