"""Shadow prices at a follower's optimum, found or checked with one LP over its multipliers."""

import math
from collections.abc import Mapping

from .. import numerics
from ..algebra.expr import Expr, Point
from ..algebra.program import Program, Row
from ..clock import Clock
from ..model.conditions import optimality_conditions
from ..model.structure import Level, Structure
from ..solvers.dispatch import optimize
from ..solvers.interface import Outcome, Request, Solution
from .tolerances import magnitude, row_allowance

# A constraint this many allowances from its limit still counts as binding.
_ALLOWANCES_TO_BIND = 10


def shadow_prices_hold(problem: Structure, follower: Level, point: Point, clock: Clock) -> bool | None:
    """Whether the point's prices extend to multipliers that satisfy the follower's KKT conditions; None if unknown."""
    program, _ = _multiplier_program(problem, follower, point)
    fixed = program.copy()
    for j in follower.duals:
        slack = numerics.TIGHT_TOLERANCE * abs(point[j])
        fixed.restrict(j, point[j] - slack, point[j] + slack)
    found = _least_error(fixed, clock)
    if found.objective <= 1:
        return True
    return False if found.bound > 1 else None


def find_shadow_prices(problem: Structure, follower: Level, point: Point, clock: Clock) -> Point | None:
    """Returns valid shadow prices, or None. Of several, it takes the best for a leader that uses them linearly."""
    program, error = _multiplier_program(problem, follower, point)
    found = _least_error(program, clock)
    if (values := found.values) is None or found.objective > 1:
        return None
    others = {j: value for j, value in point.items() if j not in follower.duals}
    goal = problem.leader.objective.involving(follower.duals).substitute(others)
    rows = [row.substitute(others) for row in problem.leader.rows if row.body.variables & follower.duals.keys()]
    program.rows += [row for row in rows if row.body.variables <= follower.duals.keys()]
    program.restrict(error, 0.0, values[error])
    program.objective = goal
    if program.is_linear and goal.variables <= follower.duals.keys():
        favoured = optimize(program, Request(clock, tolerance=numerics.TIGHT_TOLERANCE), free_only=True)
        if favoured.outcome is Outcome.OPTIMAL and favoured.values is not None:
            values = favoured.values
    return {j: values[j] for j in follower.duals}


def any_shadow_prices(problem: Structure, follower: Level, point: Point, clock: Clock) -> Point | None:
    """Returns valid shadow prices within their bounds, with no regard to the leader, or None."""
    program, _ = _multiplier_program(problem, follower, point)
    numbers = (number for row in program.rows for number in row.body.terms.values())
    if not all(map(math.isfinite, numbers)):  # A root has no slope at 0.
        return None
    found = _least_error(program, clock)
    if found.values is None or found.objective > 1:
        return None
    return {j: found.values[j] for j in follower.duals}


def _least_error(program: Program, clock: Clock) -> Solution:
    return optimize(program, Request(clock, tolerance=numerics.TIGHT_TOLERANCE), free_only=True)


def _multiplier_program(problem: Structure, follower: Level, point: Mapping[int, float]) -> tuple[Program, int]:
    """Minimises the stationarity error, in units of what is allowed. Returns it with that error's variable."""
    program = problem.program(follower.duals)
    conditions = optimality_conditions(problem, follower, program)
    given = {j: point[j] for j in (*follower.variables, *follower.linking_variables)}
    for side in conditions.sides:
        binds = side.slack.value(given) <= _ALLOWANCES_TO_BIND * row_allowance(problem, Row(side.slack), given)
        if not (side.equality or binds):
            program.restrict(side.multiplier, 0.0, 0.0)
    error = program.add_variable("error", 0.0)
    program.objective = Expr.variable(error)
    for j, residual in conditions.stationarity().items():
        slope = conditions.objective_gradient.get(j, Expr())
        size = max(magnitude(problem, slope, given) + abs(slope.constant), 1.0)
        allowed = Expr.variable(error) * (numerics.FEASIBILITY * size)
        program.add_row(residual.substitute(given) - allowed, upper=0.0)
        program.add_row(residual.substitute(given) + allowed, lower=0.0)
    for j, price in conditions.shadow_prices().items():
        program.add_row(price - Expr.variable(j), 0.0, 0.0)
    return program, error
