"""Auxiliary problems that find a follower's responses for cuts. Each takes and returns a point of the whole problem."""

import math
from dataclasses import replace

from bilevel import numerics
from bilevel._building.polish import restore_feasibility
from bilevel.toolkit import Expr, Level, Point, Program, Row, Search, Solution, Structure
from bilevel.toolkit.algebra import typical_coefficient

from .cuts import ValueFunctionCut
from .lower_level import continuous_variables, scale_of

_MOST_NODES = 200
_ROUGH_GAP = 0.2


def exactly_feasible(problem: Structure, part: Level, point: Point) -> Point:
    """Returns the response moved onto the rows that the solver let it miss, or as it is if that fails.

    Missing y^2 <= 0 by 1e-8 gains the follower 1e-4, and a cut from that would remove its true response.
    """
    continuous = continuous_variables(problem, part)
    if not continuous:
        return point
    # Noise around zero would become coefficients that solvers cannot handle.
    noise = [j for j in continuous if abs(point[j]) < numerics.EPSILON * problem.units[j]]
    cleaned = point | {j: problem.variables[j].nearest(0.0) for j in noise}
    moved = cleaned | (restore_feasibility(problem.problem_of(part, point), cleaned) or {})
    return moved if math.isfinite(part.own_objective.value(moved)) else point


def interior_response(
    problem: Structure, part: Level, cut: ValueFunctionCut, point: Point, highest_cost: float, search: Search
) -> Point | None:
    """Maximizes the slack in the rows that the cut's response may violate, at a cost of at most `highest_cost`.

    Such a response stays feasible as the decision moves. This is the auxiliary problem of Mitsos et al. (2008).

    Returns:
        The point with that response, or None if none has any slack.
    """
    program = problem.problem_of(part, point)
    given = {j: point[j] for j in part.linking_variables}
    least_slack = program.add_variable("least_slack", 0.0, 1.0)
    for violation in cut.violations:
        if violation.slack is not None:
            slack = violation.slack / typical_coefficient(violation.slack)
            program.add_row(slack.substitute(given) - Expr.variable(least_slack), lower=0.0)
    program.add_row(program.objective, upper=highest_cost)
    program.objective = -Expr.variable(least_slack)
    values = _solve_briefly(program, search, _ROUGH_GAP).values
    if values is None or values[least_slack] <= numerics.NONLINEAR_TOLERANCE:
        return None
    return point | {j: values[j] for j in part.variables}


def best_nearby_response(problem: Structure, part: Level, point: Point, search: Search) -> Point | None:
    """Returns the point with a good response in a box around its own, for a follower that has no optimum."""
    program = problem.problem_of(part, point)
    for j in part.variables:
        reach = math.ceil(max(abs(point[j]), 1.0))
        program.restrict(j, point[j] - reach, point[j] + reach)
    values = _solve_briefly(program, search, _ROUGH_GAP).values
    return None if values is None else point | values


def response_within_tolerance(problem: Structure, follower: Level, point: Point, search: Search) -> Solution:
    """Solves the follower with its rows relaxed, at a decision that is feasible only within the master's tolerance."""
    program = problem.problem_of(follower, point)
    relaxed = []
    for row in program.rows:
        allowance = row.excess(point) + 10 * numerics.NONLINEAR_TOLERANCE * scale_of(problem, row.body)
        relaxed.append(Row(row.body, row.lower - allowance, row.upper + allowance))
    program.rows = relaxed
    return _solve_briefly(program, search, 0.0)


def _solve_briefly(program: Program, search: Search, gap: float) -> Solution:
    """Solves within a few nodes, and rounds the solution to the bounds and to integers."""
    found = search.optimize(program, gap=gap, tolerance=numerics.NONLINEAR_TOLERANCE, node_limit=_MOST_NODES)
    if found.values is None:
        return found
    return replace(found, values={j: variable.nearest(found.values[j]) for j, variable in program.variables.items()})
