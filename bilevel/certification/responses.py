"""What the followers do at one decision, by the certificate's own solvers. `bilevel.responses` is far faster."""

import math
from collections.abc import Mapping

from .. import numerics
from .._building.ties import ties_matter
from ..algebra.expr import Point
from ..clock import Clock
from ..model.structure import Level, Structure
from ..solvers.dispatch import optimize
from ..solvers.interface import Outcome, Request
from .checker import SolutionChecker
from .curvature import has_one_response
from .feasibility import holds
from .optimal_set import FollowerProblem, OptimalSet
from .shadow_prices import find_shadow_prices
from .ties import NARROW

MOST_NASH_ROUNDS = 100
# For breaking ties where the leader's objective is not linear in them.
_SHARE_OF_TIME = 0.1
_MOST_SECONDS = 2.0


def respond(checker: SolutionChecker, decision: Mapping[int, float], clock: Clock, *, ties: bool) -> Point | None:
    """Returns the decision with an optimal response of each follower; None if one has none, or time runs out.

    Args:
        checker: The checker of the problem, which remembers best responses.
        decision: The leader's values. Any followers' values serve as the start of a Nash game.
        clock: The deadline.
        ties: Whether followers that are convex, or have a linear cost, in turn pick what suits the leader.
    """
    problem, scaled = checker.problem, checker.scaled
    point = {j: variable.nearest(decision.get(j, 0.0)) for j, variable in enumerate(problem.variables)}
    if scaled.steps:
        responded = respond(checker.for_problem(scaled.problem), scaled.crush(point), clock, ties=ties)
        if responded is None:
            return None
        for j, value in scaled.postsolve(responded).items():
            if j not in problem.leader.own:
                point[j] = problem.variables[j].nearest(value) + 0.0
        return point
    if problem.order is None:
        return _equilibrium(checker, point, clock)
    for follower in problem.order:
        if not set_response(checker, follower, point, clock, ties=ties):
            return None
    return point


def set_response(checker: SolutionChecker, follower: Level, point: Point, clock: Clock, *, ties: bool) -> bool:
    """Puts the follower's response and shadow prices into the point. False if there are none."""
    best = checker.best_response(follower, point, clock)
    if best.outcome is not Outcome.OPTIMAL:
        return False
    point.update(best.values or {})
    if ties and (follower.is_convex or follower.own_objective.degree(follower.own) <= 1):
        point.update(_optimistic_response(checker.problem, follower, point, clock))
    prices = find_shadow_prices(checker.problem, follower, point, clock) if follower.duals else {}
    point.update(prices or {})
    return prices is not None


def _equilibrium(checker: SolutionChecker, point: Point, clock: Clock) -> Point | None:
    """Best-response dynamics, which converge in many games but not in all."""
    tolerance = numerics.TIGHT_TOLERANCE
    for _ in range(MOST_NASH_ROUNDS):
        before = dict(point)
        if not all(set_response(checker, each, point, clock, ties=False) for each in checker.problem.followers):
            return None
        if all(math.isclose(point[j], before[j], rel_tol=tolerance, abs_tol=tolerance) for j in point):
            return point
    return None


def _optimistic_response(problem: Structure, follower: Level, point: Point, clock: Clock) -> Point:
    """The optimal response that is best for the leader, given one in the point. Empty if it is not found."""
    if not ties_matter(problem, follower) or has_one_response(problem, follower):
        return {}
    optimal = _optimal_set(problem, follower, point, clock)
    if optimal is None or not optimal.program.variables:
        return {}
    program = optimal.program
    goal, coupling = problem.leader_terms[problem.owner[follower.variables[0]]]
    seen = goal.variables.union(*(row.body.variables for row in coupling)) - program.variables.keys()
    given = {j: optimal.response.get(j, point[j]) for j in seen}
    for row in coupling:
        is_settled = all(j in problem.leader.own or j in follower.own for j in row.body.variables)
        # A violated row that also holds other followers' variables, or shadow prices, may yet be met through those.
        if is_settled or holds(problem, row, point):
            program.rows.append(row.substitute(given))
    program.rows = [row for row in program.rows if row.body.variables]
    program.objective = goal.substitute(given)
    if not program.is_linear:
        if not follower.is_convex:
            return {}
        clock = clock.portion(_SHARE_OF_TIME, at_most=_MOST_SECONDS)
    request = Request(clock, tolerance=numerics.TIGHT_TOLERANCE, start=point if program.has_integers else None)
    found = optimize(program, request, free_only=True)
    if found.values is None or found.outcome is Outcome.UNBOUNDED:
        return {}
    return optimal.response | {j: problem.variables[j].nearest(value) for j, value in found.values.items()}


def _optimal_set(problem: Structure, follower: Level, point: Point, clock: Clock) -> OptimalSet | None:
    """A convex follower's optimal set. For another with a linear cost, the responses no dearer than the point's."""
    best = {j: point[j] for j in follower.variables}
    if follower.is_convex:
        errors = NARROW.at(problem, point, follower.linking_variables, {})
        return FollowerProblem(problem, follower, point, errors).convex_optimal_set(best, clock)
    program = problem.problem_of(follower, point)
    program.add_row(program.objective, upper=program.objective.value(point))
    return OptimalSet(best, program)
