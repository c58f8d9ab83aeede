"""What the followers do, given the leader's decision."""

import math
from collections.abc import Mapping

from ..algebra.expr import Point
from ..algebra.program import Program
from ..clock import Clock
from ..model.structure import Kind, Level
from ..solvers.dispatch import optimize
from ..solvers.interface import Outcome, Request
from .checker import SolutionChecker
from .feasibility import holds
from .shadow_prices import find_shadow_prices
from .tolerances import FOLLOWER_SOLVER

_MOST_NASH_ROUNDS = 100
_SETTLED = 1e-9
_MOST_NONLINEAR_TIE_SECONDS = 2.0


def respond(checker: SolutionChecker, decision: Mapping[int, float], clock: Clock, *, ties: bool) -> Point | None:
    """The decision with an optimal answer from each follower; None if one has none, or time runs out.

    Values for followers' variables serve as the start of a Nash game. With `ties`, each follower in
    turn picks the optimum that suits the leader, where that is cheap to find.
    """
    problem, scaled = checker.problem, checker.scaled
    point = {j: v.nearest(decision.get(j, 0.0)) for j, v in enumerate(problem.variables)}
    if scaled.steps:
        answered = respond(checker.for_form(scaled.problem), scaled.crush(point), clock, ties=ties)
        if answered is None:
            return None
        answers = ((j, value) for j, value in scaled.postsolve(answered).items() if j not in problem.leader.own)
        return point | {j: problem.variables[j].nearest(value) + 0.0 for j, value in answers}
    if problem.order is None:
        return _equilibrium(checker, point, clock)
    for follower in problem.order:
        if not _answer(checker, follower, point, clock):
            return None
        if ties and follower.stake.nonlinear.degree(follower.own) <= 1:
            point.update(_favourite(checker, follower, point, clock))
        if not _price(checker, follower, point, clock):
            return None
    return point


def mended(checker: SolutionChecker, point: Point, clock: Clock) -> Point:
    """Where constraints tie the answers to leader's variables that no follower sees, those take their best values."""
    problem = checker.problem
    if clock.expired:
        return point
    passive = problem.leader.own.difference(*(follower.parameters for follower in problem.followers))
    rows = [row for row in problem.leader.rows if not row.body.variables.isdisjoint(passive)]
    if all(holds(problem, row, point) for row in rows if not row.body.variables <= problem.leader.own):
        return point
    twin, scaled = checker.scaled.problem, checker.scaled.crush(point)
    program = twin.program(twin.leader.variables, twin.leader.rows, twin.leader.objective)
    program = program.fix({j: value for j, value in scaled.items() if j not in passive})
    patience = clock.portion(0.1, at_most=_MOST_NONLINEAR_TIE_SECONDS)
    found = optimize(program, Request(patience, tolerance=FOLLOWER_SOLVER), free_only=True)
    return point | {j: problem.variables[j].nearest(v) for j, v in checker.scaled.postsolve(found.values or {}).items()}


def _answer(checker: SolutionChecker, follower: Level, point: Point, clock: Clock) -> bool:
    best = checker.best_response(follower, point, clock)
    point.update(best.values or {})
    return best.outcome is Outcome.OPTIMAL


def _price(checker: SolutionChecker, follower: Level, point: Point, clock: Clock) -> bool:
    prices = find_shadow_prices(checker.problem, follower, point, clock) if follower.duals else {}
    point.update(prices or {})
    return prices is not None


def _equilibrium(checker: SolutionChecker, point: Point, clock: Clock) -> Point | None:
    """Followers answer one another in turn, which settles in many games but not in all."""
    for _ in range(_MOST_NASH_ROUNDS):
        before = dict(point)
        if not all(
            _answer(checker, f, point, clock) and _price(checker, f, point, clock) for f in checker.problem.followers
        ):
            return None
        if all(math.isclose(point[j], before[j], rel_tol=_SETTLED, abs_tol=_SETTLED) for j in point):
            return point
    return None


def _favourite(checker: SolutionChecker, follower: Level, point: Point, clock: Clock) -> Point:
    problem = checker.problem
    goal, coupling = problem.leader_stakes[follower]
    if not (goal.terms or coupling):
        return {}
    program: Program = problem.problem_of(follower, point)
    seen = goal.variables.union(*(row.body.variables for row in coupling)) - follower.own
    given = {j: point[j] for j in seen}
    program.add_row(program.objective, upper=program.objective.value(point))
    # A row that also holds other followers' variables may yet be mended by them.
    program.rows += [
        row.substitute(given)
        for row in coupling
        if all(problem.owner[j] in (problem.leader, follower) and j not in follower.duals for j in row.body.variables)
        or holds(problem, row, point)
    ]
    program.objective = goal.substitute(given)
    if not program.is_linear:
        if follower.kind is not Kind.LINEAR:
            return {}
        clock = clock.portion(0.1, at_most=_MOST_NONLINEAR_TIE_SECONDS)
    request = Request(clock, tolerance=FOLLOWER_SOLVER, start=point if program.has_integers else None)
    found = optimize(program, request, free_only=True)
    if found.values is None or found.outcome is Outcome.UNBOUNDED:
        return {}
    return {j: problem.variables[j].nearest(value) for j, value in found.values.items()}
