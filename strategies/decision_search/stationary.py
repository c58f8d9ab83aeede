"""A primal heuristic for nonconvex games: a local optimum of the leader, subject to first-order conditions.

Best-response dynamics would need a global solve for each player in each round. Here only the certificate does.
"""

import math

from bilevel.toolkit import Expr, Search, Structure
from bilevel.toolkit.algebra import is_smooth
from bilevel.toolkit.optimality import impose, optimality_conditions

_RELAXATIONS = (1.0, 1e-2, 1e-4, 1e-6, 1e-8)


def is_smooth_nonconvex_game(problem: Structure) -> bool:
    """True if followers play a Nash game, one of them is not shown convex, and all is continuous and smooth."""
    if problem.order is not None or problem.pessimistic or all(follower.is_convex for follower in problem.followers):
        return False
    if any(variable.integer for variable in problem.variables) or any(f.is_simulator for f in problem.followers):
        return False
    exprs = (expr for level in problem.levels for expr in (level.objective, *(row.body for row in level.rows)))
    return all(is_smooth(expr, range(len(problem.variables))) for expr in exprs)


def try_stationary_point(search: Search) -> bool:
    """Follows Scholtes' relaxation, slack * multiplier <= t, as t falls. Returns whether the result is certified."""
    problem = search.problem
    program = problem.relaxation()
    pairs = []
    for follower in problem.followers:
        pairs += impose(optimality_conditions(problem, follower, program), program)
    middles = {j: (low + high) / 2 for j, (low, high) in problem.likely_ranges().items() if math.isfinite(high - low)}
    point = {j: variable.nearest(middles.get(j, 1.0)) for j, variable in program.variables.items()}
    point |= problem.hinted_start()
    for limit in _RELAXATIONS:
        relaxed = program.copy()
        for slack, multiplier in pairs:
            relaxed.add_row(Expr.variable(slack) * Expr.variable(multiplier), upper=limit)
        point = search.optimize_locally(relaxed, point).values or point
    return search.try_point({j: point[j] for j in range(len(problem.variables))})
