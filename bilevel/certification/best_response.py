"""One follower's problem, solved to proof."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from ..algebra.epigraph import epigraph_form
from ..algebra.expr import Point
from ..algebra.program import Program, Row
from ..clock import Clock
from ..model.structure import Kind, Level, Structure
from ..solvers import convex, local
from ..solvers.dispatch import optimize, run
from ..solvers.flat import sharpened
from ..solvers.interface import Outcome, Request, Solution
from .feasibility import holds
from .second_opinion import needs_one, other_answers
from .tolerances import FOLLOWER_SOLVER, PROOF_GAP, ROUNDING, magnitude, value_allowance

# Spatial branching need not end, above all on unbounded variables.
_MOST_NODES_WITHOUT_A_TIME_LIMIT = 200_000
_MOST_REMEMBERED_NUMBERS = 2_000_000
# A bound that an answer beats by this many allowed gaps was no bound.
_CONTRADICTION = 100
# SCIP's LP solver cannot go finer without exact arithmetic.
_GLOBAL_SOLVER_TOLERANCES = (1e-8, None)
# With few variables, branching is quicker than these, and the answer is polished anyway.
_FEW_VARIABLES = 3
_FEW_HEURISTICS = {"scip": {f"heuristics/{name}/freq": -1 for name in ("multistart", "nlpdiving", "mpec", "alns")}}


class BestResponses:
    """Solves followers on free solvers, and remembers the proven answers."""

    def __init__(self, problem: Structure) -> None:
        self._problem = problem
        self._known: dict[tuple[Level, tuple[float, ...]], Solution] = {}
        self._numbers_held = 0
        self._wary = False
        """A proof has been overturned, so each one now gets a second opinion."""

    def __call__(self, follower: Level, point: Mapping[int, float], clock: Clock) -> Solution:
        """OPTIMAL means proven. Objectives leave out the terms that the follower cannot affect."""
        key = (follower, tuple(point[j] for j in follower.influences))
        if (known := self._known.get(key)) is not None:
            return known
        found = self.solve(follower, self._problem.problem_of(follower, point), point, clock)
        if self._wary:
            found = self._overturned(follower, point, found, clock) or found
        if found.outcome is not Outcome.STOPPED:
            self._remember(key, found)
        return found

    def reconsider(self, follower: Level, point: Mapping[int, float], clock: Clock) -> bool:
        """Whether a second opinion finds a better answer than the proven one, which it then replaces."""
        if clock.expired or not needs_one(follower):
            return False
        better = self._overturned(follower, point, self(follower, point, clock), clock)
        if better is not None:
            self._wary, self._known, self._numbers_held = True, {}, 0
            self._remember((follower, tuple(point[j] for j in follower.influences)), better)
        return better is not None

    def tolerantly(self, follower: Level, point: Point, clock: Clock) -> Solution:
        """At the edge of the decisions that a follower can answer, rounding alone can empty its feasible set.

        Each row then gives way as far as the point's own answer needs.
        """
        program = self._problem.problem_of(follower, point)
        values = [row.body.value(point) for row in program.rows]
        program.rows = [
            Row(row.body, min(row.lower, value), max(row.upper, value))
            for row, value in zip(program.rows, values, strict=True)
        ]
        found = self.solve(follower, program, point, clock)
        # The point's answer keeps these rows, whatever the solver says.
        return Solution(Outcome.FAILED) if found.outcome is Outcome.INFEASIBLE else found

    def _remember(self, key: tuple[Level, tuple[float, ...]], found: Solution) -> None:
        self._numbers_held += len(key[1]) + len(key[0].variables) + 1
        if self._numbers_held > _MOST_REMEMBERED_NUMBERS:
            self._known, self._numbers_held = {}, 0
        self._known[key] = found

    def _overturned(
        self, follower: Level, point: Mapping[int, float], found: Solution, clock: Clock
    ) -> Solution | None:
        if found.outcome is not Outcome.OPTIMAL or found.values is None or not needs_one(follower):
            return None
        program = self._problem.problem_of(follower, point)
        allowed = self._gap_allowed(follower, {j: point[j] for j in follower.influences} | found.values)
        for answer, proven in other_answers(program, found.values, clock):
            values = {j: v.nearest(answer[j]) + 0.0 for j, v in program.variables.items()}
            value = program.objective.value(values)
            is_better = value < found.bound - _CONTRADICTION * allowed
            if is_better and all(holds(self._problem, row, values) for row in program.rows):
                return (
                    Solution(Outcome.OPTIMAL, values, value, value)
                    if proven
                    else Solution(Outcome.FAILED, values, value)
                )
        return None

    def solve(self, follower: Level, program: Program, point: Mapping[int, float], clock: Clock) -> Solution:
        """`program` is the follower's problem at `point`."""
        best: Point | None = None
        bounds: list[float] = []
        objective, bound, gap_allowed = math.inf, -math.inf, 0.0
        for found in self._attempts(follower, program, clock):
            if found.outcome is Outcome.UNBOUNDED or (found.outcome is Outcome.INFEASIBLE and best is None):
                return found
            if found.values is not None:
                values = {j: v.nearest(found.values[j]) + 0.0 for j, v in program.variables.items()}
                value = program.objective.value(values)
                if value < objective and all(holds(self._problem, row, values) for row in program.rows):
                    best, objective = values, value
                    gap_allowed = self._gap_allowed(follower, {j: point[j] for j in follower.influences} | values)
            if found.outcome is not Outcome.INFEASIBLE:
                bounds.append(found.bound)
            bound = max((b for b in bounds if b <= objective + _CONTRADICTION * gap_allowed), default=-math.inf)
            if objective - bound <= gap_allowed:
                if best is not None and program.is_continuous and program.objective.degree() > 2:
                    best = {j: program.variables[j].nearest(v) for j, v in sharpened(program, best).items()}
                    objective = program.objective.value(best)
                return Solution(Outcome.OPTIMAL, best, objective, bound)
        return Solution(Outcome.STOPPED if clock.expired else Outcome.FAILED, best, objective, bound)

    def _gap_allowed(self, follower: Level, point: Point) -> float:
        whole_numbers = all(self._problem.variables[j].integer for j in follower.variables)
        share = 10 * ROUNDING if whole_numbers and follower.stake.degree(follower.own) <= 1 else PROOF_GAP
        return share * magnitude(self._problem, follower.stake, point)

    def _attempts(self, follower: Level, program: Program, clock: Clock) -> Iterator[Solution]:
        request = Request(clock, tolerance=FOLLOWER_SOLVER)
        smooth = epigraph_form(program)
        if follower.kind is Kind.CONVEX:
            yield from convex.attempts(smooth, request)
        if smooth.is_linear:
            yield optimize(smooth, replace(request, checked=True), free_only=True)
            yield optimize(smooth, request, "scip")
            return
        size = magnitude(self._problem, program.objective, program.default_point())
        limited = replace(
            request,
            gap=FOLLOWER_SOLVER,
            absolute_gap=FOLLOWER_SOLVER * size if math.isfinite(size) else 0.0,
            node_limit=_MOST_NODES_WITHOUT_A_TIME_LIMIT if math.isinf(clock.remaining) else None,
        )
        settings = _FEW_HEURISTICS if len(program.variables) <= _FEW_VARIABLES else {}
        for tolerance in _GLOBAL_SOLVER_TOLERANCES:
            found = optimize(program, replace(limited, tolerance=tolerance, settings=settings), "scip")
            yield self._polished(program, found, request)

    def _polished(self, program: Program, found: Solution, request: Request) -> Solution:
        """A global solver places a smooth optimum only to the square root of its tolerance."""
        if found.values is None or found.outcome is not Outcome.OPTIMAL:
            return found
        whole = {j: v.nearest(found.values[j]) for j, v in program.variables.items() if v.integer}
        rest = program.fix(whole)
        if not rest.variables or rest.is_linear:
            return found
        near = run(local.solve, rest, replace(request, start=found.values))
        if near.values is None or near.outcome is not Outcome.OPTIMAL:
            return found
        values = whole | {j: _onto_bound(self._problem, j, value) for j, value in near.values.items()}
        noise = 10 * FOLLOWER_SOLVER * magnitude(self._problem, program.objective, values)
        feasible = all(holds(self._problem, row, values) for row in program.rows)
        return replace(found, values=values) if feasible and near.objective <= found.objective + noise else found


def _onto_bound(problem: Structure, index: int, value: float) -> float:
    """An interior-point method stops just short of a bound."""
    variable = problem.variables[index]
    bound = min(variable.lower, variable.upper, key=lambda end: abs(end - value))
    return bound if abs(bound - value) <= value_allowance(problem, index, value) / 100 else value
